/* Spreads a pack's devices over the CAN buses, and perhaps adds a motor controller that judges its limits. */
#include "run.h"

#define VESC_NODE 7U
#define BUS_STREAM 0xCA11B05U
/* For the next step to come, whatever blocks it, and for a mailbox to be free. */
#define TELLING_US (100 * MS)

/* From a stream of its own, so that a seed means the same pack and the same events on any buses. */
void draw_buses(run_t *run)
{
    settings_t *settings = &run->settings;
    hardware_t *hardware = &run->hardware;
    uint64_t random = run->seed ^ BUS_STREAM;
    const uint32_t buses = random_below(&random, 3) == 0 ? 1 : BMS_CAN_BUSES;

    hardware->sensor_bus = (uint8_t)random_below(&random, buses);
    hardware->chatter_bus = (uint8_t)random_below(&random, buses);
    hardware->power.elcon_bus = settings->elcon.bus = (uint8_t)random_below(&random, buses);
    settings->can.bus = (uint8_t)random_below(&random, buses);
    settings->inverter.bus = (uint8_t)random_below(&random, buses);
    for (uint8_t i = 0; i < settings->signal_count; i++) {
        settings->signals[i].bus = hardware->sensor_bus;
    }
    /* A pack that does not limit its current has no limits to send, and `init` would refuse the part. */
    if (random_below(&random, 100) < 40 && settings->pack.protection.current_ma.min != 0) {
        settings->can_output = (bms_can_output_config_t){BMS_VESC_LIMITS(VESC_NODE)};
        settings->can_output.bus = (uint8_t)random_below(&random, buses);
        settings->can_output.period_ms = random_below(&random, 2) == 0 ? 20 : 1000;
        ADD_PART(run, can_output);
    }
}

/* Like a VESC, it keeps the last limits that it was told. */
typedef struct {
    run_t *run;
    unsigned allowed;  /* The directions whose limit is not 0. */
    uint64_t sound_us; /* When the pack last had no reason to withdraw them. */
    bool was_cut_off;
} controller_t;

static double amperes_at(const uint8_t *bytes)
{
    return (int32_t)((uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 |
                     bytes[3]) /
           1000.0;
}

/* The directions that make a hazard worse, once it has lasted past its deadline. */
static unsigned harmful_directions(const run_t *run)
{
    const judge_t *judge = &run->judge;
    unsigned directions = 0;
    for (unsigned i = 0; i < HAZARD_COUNT; i++) {
        const uint64_t allowed_us =
            (uint64_t)(deadline_ms(run, HAZARDS[i].thermal) + HAZARDS[i].patience_ms) * MS;
        if ((judge->truth.certain >> i & 1U) != 0 && judge->looked_us > judge->onset_us[i] + allowed_us) {
            directions |= HAZARDS[i].harmful;
        }
    }
    return directions;
}

static void take_limits(void *state, bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame)
{
    controller_t *controller = state;
    run_t *run = controller->run;
    const bms_window_t *window = &run->settings.pack.protection.current_ma;
    const bms_switch_config_t *switches = run->hardware.power.switches;
    if (!frame->extended || frame->id != 23U * 256U + VESC_NODE) {
        return;
    }
    const double lowest_a = amperes_at(&frame->data[0]);
    const double highest_a = amperes_at(&frame->data[4]);
    controller->allowed = (lowest_a != 0 ? INWARDS : 0U) | (highest_a != 0 ? OUTWARDS : 0U);
    run->judge.limits_told += controller->allowed != 0;
    if (bus != run->settings.can_output.bus) {
        judge_fail(run, "a limit is sent", "the controller is on another bus");
    }
    if (lowest_a > 0 || highest_a < 0 || -lowest_a > window->max / 1000.0 ||
        highest_a > -window->min / 1000.0) {
        judge_fail(run, "a limit is sent", "it is beyond protection's own");
    }
    if ((controller->allowed & harmful_directions(run)) != 0) {
        judge_fail(run, "a limit is sent", "its direction does harm");
    }
    if (controller->allowed != 0 && bms_sim_pin_active(sim, switches[BMS_SIM_PRECHARGE].pin) &&
        !bms_sim_pin_active(sim, switches[BMS_SIM_POSITIVE].pin)) {
        judge_fail(run, "a limit is sent", "the precharge resistor would carry it");
    }
}

static uint64_t watch_limits(void *state, bms_sim_t *sim)
{
    controller_t *controller = state;
    run_t *run = controller->run;
    const application_t *application = &run->application;
    const bool is_latched = (run->judge.outputs.tripped & ~run->settings.pack.protection.self_clearing) != 0;
    const bool is_off = application->running && !bms_sim_mcu_down(sim) &&
                        (is_latched || application->paused || application->asleep);

    controller->was_cut_off = controller->was_cut_off || run->scene.loss.fault.kind == BMS_SIM_CAN_CUT;
    if (!is_off || controller->allowed == 0 || controller->was_cut_off) {
        controller->sound_us = bms_sim_now_us(sim);
    } else if (bms_sim_now_us(sim) > controller->sound_us + TELLING_US) {
        judge_fail(run, "a controller keeps an old limit", "the pack is latched, paused or asleep");
    }
    return TELLING_US / 4;
}

void attach_controller(run_t *run)
{
    static const bms_sim_plant_t CONTROLLER = {.advance = watch_limits, .can_receive_on = take_limits};
    if (has_part(run, &bms_can_output_part)) {
        controller_t *controller = bms_sim_attach(run->sim, &CONTROLLER, sizeof *controller);
        assert_non_null(controller);
        controller->run = run;
    }
}
