/* The flash and stack of whole firmwares. Each image is run, to show that all it should do is in it. */
#include <math.h>

#include "bms/sim_power.h"

#include "bench.h"
#include "firmware/firmware.h"
#include "target.h"

#define HIGH_CELL 100U

static void open_pack(target_t *target, const char *image, bms_sim_chip_t chip)
{
    static bms_model_t model;
    model = bms_model_pan18650pf;
    const bms_sim_config_t world = {
        .cells = {.capacity_ah = model.capacity_ah,
                  .soc = 0.6,
                  .model = modelled_cell,
                  .model_context = &model,
                  .step_us = 100000},
        .ltc = {.chip = chip,
                .device_count = DEVICES,
                .each = {.channel_mask = (1U << CELLS / DEVICES) - 1U,
                         .thermistor_mask = (1U << THERMISTORS_PER_DEVICE) - 1U},
                .ntc = semitec_103jt},
        .storage = {.size = SECTORS * SECTOR_BYTES, .sector_size = SECTOR_BYTES},
    };
    target_open(target, EMULATOR_M4F, image, &world);
}

static void require_circuit(target_t *target, bool closed, double after_s, const char *occasion)
{
    target_run(target, after_s);
    require(bms_sim_pin(target->sim, SHUTDOWN_PIN) == closed, "the shutdown circuit is %s %s",
            closed ? "open" : "closed", occasion);
}

static void measure_monitor(const char *image, bms_sim_chip_t chip)
{
    target_t target;
    open_pack(&target, image, chip);
    target_start(&target, 0, 0);
    require_circuit(&target, true, 1, "on a healthy pack");
    bms_sim_force_voltage(target.sim, HIGH_CELL, 4.21);
    require_circuit(&target, false, 0.5, "at 4.21 V");

    bms_sim_force_voltage(target.sim, HIGH_CELL, NAN);
    target_start(&target, 0, 0);
    require_circuit(&target, true, 1, "after a restart");
    bms_sim_force_sensor(target.sim, THERMISTORS - 1, 61);
    require_circuit(&target, false, 1, "at 61 °C");
    report(target_symbol(&target, "flash_bytes"), "flash_bytes_%s_m4", image);
    target_close(&target);
}

static bms_sim_power_t *attach_circuit(bms_sim_t *sim)
{
    static const bms_sim_power_config_t circuit = {
        .switches = {{BMS_PIN(POSITIVE_PIN)}, {BMS_PIN(NEGATIVE_PIN)}, {BMS_PIN(PRECHARGE_PIN)}},
        .shutdown_pin = BMS_PIN(SHUTDOWN_PIN),
        .precharge_ohm = 50,
        .link_codes_per_v = 1 / LINK_VOLTS_PER_CODE,
        .link_channel = LINK_CHANNEL,
        .charger_v = 4.2 * CELLS,
        .charger_a = 10,
        .set_points = true,
        .elcon = true,
    };
    bms_sim_power_t *power;
    require(bms_sim_power_attach(&power, sim, &circuit, NULL) == BMS_OK, "the simulator refuses the circuit");
    bms_sim_set_analog(sim, CURRENT_CHANNEL,
                       &(bms_sim_analog_t){BMS_SIM_PACK_CURRENT, ZERO_CURRENT_CODE, 1 / AMPERES_PER_CODE, 0});
    return power;
}

static void request(target_t *target, bms_mode_t mode)
{
    require(target_call(target, "bms_pack_request", target_symbol(target, "pack"), mode) == BMS_OK,
            "the pack refuses to %s", bms_mode_name(mode));
}

static void drive(target_t *target, bms_sim_power_t *power)
{
    request(target, BMS_MODE_DRIVE);
    bms_sim_force_sensor(target->sim, 0, 40);
    require_circuit(target, true, 2.5, "on a healthy pack");
    bms_sim_power_set_load(power, -6);
    target_run(target, 0.5);
    require(fabs(bms_sim_current(target->sim) + 6) < 0.01, "the pack does not drive");
    require(fabs(bms_sim_pwm(target->sim, FAN_CHANNEL) - 0.5) < 0.02, "the fan is not at half speed");
    bms_sim_power_set_load(power, 0);
}

static void charge(target_t *target)
{
    bms_sim_set_soc(target->sim, HIGH_CELL, 0.7);
    request(target, BMS_MODE_CHARGE);
    require_circuit(target, true, 7, "in a charge");
    require(bms_sim_current(target->sim) > 0.1, "the pack does not charge");
    require(bms_sim_cell(target->sim, HIGH_CELL).bled_j > 0, "the high cell is not bled");
}

static void trip(target_t *target, const bms_sim_fault_t *fault)
{
    const uint64_t stored = bms_sim_counters(target->sim)->storage_bytes;
    require(bms_sim_inject(target->sim, fault, NULL) == BMS_OK, "the simulator refuses a fault");
    require_circuit(target, false, 1, "after a fault");
    require(bms_sim_current(target->sim) == 0, "current flows after a fault");
    require(bms_sim_counters(target->sim)->storage_bytes > stored, "a fault is not stored");
}

/* A drive, a charge with bleeding, a cut link and an open wire. */
static void measure_controller(const char *image, const char *suffix)
{
    target_t target;
    open_pack(&target, image, BMS_SIM_LTC6811_1);
    bms_sim_power_t *power = attach_circuit(target.sim);
    target_watch_stack(&target);
    target_start(&target, 0, 0);
    report(target_stack_bytes(&target), "init_stack_bytes_m4%s", suffix);
    drive(&target, power);
    charge(&target);
    report((double)target.instructions / ((double)bms_sim_now_us(target.sim) / 1e6),
           "full_instructions_per_s_m4%s", suffix);
    trip(&target, &(bms_sim_fault_t){.kind = BMS_SIM_LINK_CUT, .device = 9});
    trip(&target, &(bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .device = 3, .channel = 5});
    report(target_stack_bytes(&target), "stack_bytes_m4%s", suffix);
    report(target_symbol(&target, "flash_bytes"), "flash_bytes_full_m4%s", suffix);
    target_close(&target);
}

void measure_packs(void)
{
    measure_monitor("monitor", BMS_SIM_LTC6811_1);
    measure_monitor("monitor_diagnostics", BMS_SIM_LTC6811_1);
    measure_monitor("monitor_adbms", BMS_SIM_ADBMS6830);
    measure_controller("full", "");
    measure_controller("full_fast", "_o2");
}
