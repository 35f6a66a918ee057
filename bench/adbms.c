/* The instructions and RAM of the ADBMS6830 driver. Its scan includes the wire test and every other check. */
#include <math.h>

#include "bench.h"
#include "firmware/firmware.h"
#include "target.h"

#define MEASURED_S 4
#define CODE_V 150e-6

static double cell_v(unsigned cell)
{
    return 3.3 + 0.001 * (cell * 37 % 797);
}

/* Its state, its part of the frame, and its cells in the snapshot. */
static uint32_t ram_bytes_per_device(const target_t *target)
{
    static const char *const arrays[] = {"devices", "frame", "cells"};
    uint32_t total = 0;
    for (size_t i = 0; i < BMS_COUNT(arrays); i++) {
        uint32_t size;
        (void)emulator_symbol(&target->emulator, arrays[i], &size);
        total += size;
    }
    return total / DEVICES;
}

void measure_adbms(void)
{
    const bms_sim_config_t world = {.ltc = {.chip = BMS_SIM_ADBMS6830, .device_count = DEVICES}};
    target_t target;

    target_open(&target, EMULATOR_M4F, "adbms_scan", &world);
    target_start(&target, 0, 0);
    target_run(&target, 1);
    for (uint16_t cell = 0; cell < bms_sim_cell_count(target.sim); cell++) {
        bms_sim_force_voltage(target.sim, cell, cell_v(cell));
    }
    const uint32_t first_scan = target_call(&target, "scans", 0, 0);
    target.instructions = 0;
    target_run(&target, MEASURED_S);
    const uint32_t scans = target_call(&target, "scans", 0, 0) - first_scan;
    for (unsigned cell = 0; cell < bms_sim_cell_count(target.sim); cell++) {
        const double read_v = (int32_t)target_call(&target, "cell_uv", cell, 0) * 1e-6;
        require(fabs(read_v - cell_v(cell)) <= CODE_V, "cell %u of the ADBMS6830 reads %.4f V", cell + 1,
                read_v);
    }
    report((double)target.instructions / scans, "adbms6830_scan_instructions_m4");
    report(ram_bytes_per_device(&target), "ram_bytes_per_adbms6830");
    target_close(&target);
}
