/* The instructions, RAM and flash of the BQ769x2 family. */
#include <math.h>

#include "bench.h"
#include "target.h"

#define CELLS 16U
#define START_S 1.5
#define MEASURED_S 2.0

static const bms_sim_config_t WORLD = {
    .cells = {.soc = 0.6},
    .ltc = {.chip = BMS_SIM_BQ76952,
            .device_count = 1,
            .each = {.thermistor_mask = 1U << BMS_SIM_BQ_TS1 | 1U << BMS_SIM_BQ_TS3}},
    .bq = {.fets = true},
};

static uint32_t size_of(target_t *target, const char *name)
{
    uint32_t size;
    (void)emulator_symbol(&target->emulator, name, &size);
    return size;
}

/* A scan's share of the polls, the samples of the current and the background checks is counted with it. */
static void measure_driver(void)
{
    target_t target;

    target_open(&target, EMULATOR_M4F, "scan_bq", &WORLD);
    target_start(&target, 0, 0);
    target_run(&target, START_S);
    for (uint16_t cell = 0; cell < CELLS; cell++) {
        bms_sim_force_voltage(target.sim, cell, 3.7 + 0.007 * cell);
    }
    const uint32_t first_scan = target_call(&target, "scans", 0, 0);
    target.instructions = 0;
    target_run(&target, MEASURED_S);
    const uint32_t scans = target_call(&target, "scans", 0, 0) - first_scan;

    for (unsigned cell = 0; cell < CELLS; cell++) {
        const double read_v = (int32_t)target_call(&target, "cell_uv", cell, 0) * 1e-6;
        require(fabs(read_v - (3.7 + 0.007 * cell)) <= 0.001, "cell %u reads %.4f V", cell + 1, read_v);
    }
    report(MEASURED_S * 1e6 / scans, "bq76952_scan_period_us");
    report((double)target.instructions / scans, "bq76952_scan_instructions_m4");
    report(size_of(&target, "bq") + size_of(&target, "snapshot") + size_of(&target, "cells"),
           "ram_bytes_bq76952");
    target_close(&target);
}

static void require_fets(target_t *target, bool on, double after_s, const char *occasion)
{
    target_run(target, after_s);
    const bms_sim_bq_state_t chip = bms_sim_bq_state(target->sim);
    require(chip.charge_on == on && chip.discharge_on == on, "the FETs are %s %s", on ? "off" : "on",
            occasion);
}

static void measure_firmware(void)
{
    target_t target;

    target_open(&target, EMULATOR_M4F, "monitor_bq", &WORLD);
    target_watch_stack(&target);
    target_start(&target, 0, 0);
    (void)target_stack_bytes(&target);
    require_fets(&target, true, START_S, "on a healthy pack");
    bms_sim_force_sensor(target.sim, 1, 61);
    require_fets(&target, false, 1, "at 61 °C");
    report(target_stack_bytes(&target), "stack_bytes_monitor_bq_m4");
    report(target_symbol(&target, "flash_bytes"), "flash_bytes_monitor_bq_m4");
    target_close(&target);
}

void measure_bq(void)
{
    measure_driver();
    measure_firmware();
}
