/* The board, and the firmware around the library: it starts the pack, steps it and passes on requests. */
#include <string.h>

#include "run.h"

#define RETRY_US (10 * MS)
#define LONGEST_SLEEP_US (3000 * MS)

void narrate(const run_t *run, const char *format, ...)
{
    if (run->narrates) {
        va_list arguments;
        va_start(arguments, format);
        printf("%9.4f s  ", (double)bms_sim_now_us(run->sim) * 1e-6);
        (void)vprintf(format, arguments);
        printf("\n");
        va_end(arguments);
    }
}

typedef struct {
    uint32_t period_us;
    uint64_t due_us;
    uint8_t bus;
} chatter_t;

static uint64_t send_chatter(void *state, bms_sim_t *sim)
{
    chatter_t *chatter = state;
    const uint64_t now_us = bms_sim_now_us(sim);
    if (now_us >= chatter->due_us) {
        chatter->due_us = now_us + chatter->period_us;
        bms_sim_can_inject_on(sim, chatter->bus, &(bms_can_frame_t){.id = CHATTER_ID, .size = 8});
    }
    return chatter->due_us - now_us;
}

void build_hardware(run_t *run)
{
    static const bms_sim_plant_t CHATTER = {.advance = send_chatter};
    const hardware_t *hardware = &run->hardware;

    assert_int_equal(bms_sim_create(&run->sim, &hardware->world, NULL), BMS_OK);
    /* The pull resistors. */
    bms_sim_set_pin_active(run->sim, hardware->shutdown_pin, false);
    bms_sim_set_pin_active(run->sim, hardware->power.enable_pin, false);
    for (unsigned i = 0; i < BMS_SIM_SWITCHES; i++) {
        bms_sim_set_pin_active(run->sim, hardware->power.switches[i].pin, false);
    }
    bms_sim_set_pin_active(run->sim, run->settings.button.pin, false);
    bms_sim_set_pin_active(run->sim, run->settings.guard.insulation_pin, true);

    assert_int_equal(bms_sim_power_attach(&run->power, run->sim, &hardware->power, NULL), BMS_OK);
    bms_sim_power_plug(run->power, false);
    for (size_t i = 0; i < SOURCE_COUNT; i++) {
        if (hardware->shares[i].quantities != 0 && SOURCES[i].attach != NULL) {
            SOURCES[i].attach(run, &hardware->shares[i]);
        }
    }
    for (uint16_t i = 0; i < hardware->sensor_count; i++) {
        set_sensor_temperature(run, i, ROOM_C);
    }
    if (hardware->chatter_us != 0) {
        chatter_t *chatter = bms_sim_attach(run->sim, &CHATTER, sizeof *chatter);
        assert_non_null(chatter);
        chatter->period_us = hardware->chatter_us;
        chatter->bus = hardware->chatter_bus;
    }
    attach_judge(run);
    attach_controller(run);
}

/* A task comes at its next tick. An application that sleeps comes after `delay_us`, and somewhat late. */
static void plan_call(run_t *run, uint32_t delay_us)
{
    application_t *application = &run->application;
    const uint64_t now_us = bms_sim_now_us(run->sim);
    if (application->period_us != 0) {
        application->next_call_us = (now_us / application->period_us + 1) * application->period_us;
    } else {
        application->next_call_us = now_us + (delay_us < LONGEST_SLEEP_US ? delay_us : LONGEST_SLEEP_US) + 1 +
                                    below(run, run->settings.pack.call_interval_us);
    }
}

/* Having called the library, the application steps it before it sleeps again. */
static void finish_call(run_t *run)
{
    judge_look(run);
    if (run->application.period_us == 0) {
        run->application.next_call_us = bms_sim_now_us(run->sim);
    }
}

const char *start_pack(run_t *run, const bms_pack_config_t *config)
{
    application_t *application = &run->application;
    const char *refused = "a failure of the HAL";

    *application = (application_t){.period_us = application->period_us, .starting = true};
    judge_look(run);
    const bms_status_t status = bms_pack_init(&run->ram.pack, config, bms_sim_hal(run->sim), &refused);
    narrate(run, "init: %s", status == BMS_OK ? "accepted" : refused);
    application->running = status == BMS_OK;
    application->retries = status == BMS_ERR_HAL;
    judge_look(run);
    application->starting = false;
    plan_call(run, application->retries ? RETRY_US : 0);
    return status == BMS_OK ? NULL : refused;
}

void restart_mcu(run_t *run)
{
    judge_look(run);
    run->application.running = false;
    bms_sim_restart_mcu(run->sim);
    memset(&run->ram, 0, sizeof run->ram);
    (void)start_pack(run, &run->settings.pack);
}

/* An inverter waits for the precharge. */
static void apply_load(run_t *run)
{
    const bms_sim_power_state_t power = bms_sim_power_state(run->power);
    const bool connected = power.closed[BMS_SIM_POSITIVE] && power.closed[BMS_SIM_NEGATIVE];
    bms_sim_power_set_load(run->power, connected ? run->scene.load_a : 0);
}

void run_for(run_t *run, uint32_t duration_ms)
{
    application_t *application = &run->application;
    const uint64_t end_us = bms_sim_now_us(run->sim) + (uint64_t)duration_ms * MS;

    apply_load(run);
    judge_look(run);
    while (application->next_call_us < end_us) {
        bms_sim_advance_to(run->sim, application->next_call_us);
        if (bms_sim_mcu_down(run->sim)) {
            restart_mcu(run);
        } else if (application->retries) {
            (void)start_pack(run, &run->settings.pack);
        } else {
            plan_call(run, bms_pack_step(&run->ram.pack));
        }
        if (run->scene.load_a != 0) {
            apply_load(run);
        }
        if (run->ram.pack.protection.tripped != run->judge.outputs.tripped) {
            judge_look(run);
        }
    }
    bms_sim_advance_to(run->sim, end_us);
    judge_look(run);
}

void request_mode(run_t *run, bms_mode_t mode)
{
    application_t *application = &run->application;
    if (mode == BMS_MODE_SLEEP) {
        pause_pack(run, false); /* The sleep part does the pausing from here on. */
        application->asleep = true;
    }
    if (bms_pack_request(&run->ram.pack, mode) == BMS_OK) {
        application->asleep = mode == BMS_MODE_SLEEP;
    }
    finish_call(run);
}

void pause_pack(run_t *run, bool paused)
{
    if (!run->application.asleep) {
        run->application.paused = paused;
        bms_pack_pause(&run->ram.pack, paused);
        finish_call(run);
    }
}

void reset_faults(run_t *run)
{
    run->application.resetting = true;
    (void)bms_pack_reset(&run->ram.pack);
    finish_call(run);
    run->application.resetting = false;
}
