/* The time, instructions and RAM of a scan, for chains of every length. */
#include <math.h>
#include <string.h>

#include "bms/ltc.h"

#include "bench.h"
#include "target.h"

#define BUDGET_DEVICES 16U
#define BURST_MS 60U
#define GPIOS 5U
#define CYCLES 4U
#define UNTOUCHED 0xA5U
#define CODE_V 100e-6

typedef struct {
    double period_us;
    double instructions;
    uint32_t ram_bytes;
} cost_t;

static const char *const arrays[] = {"devices", "frame", "cells"};

static void paint_arrays(target_t *target)
{
    const uint8_t paint = UNTOUCHED;
    for (size_t i = 0; i < BMS_COUNT(arrays); i++) {
        uint32_t size;
        const uint32_t address = emulator_symbol(&target->emulator, arrays[i], &size);
        while (size-- != 0) {
            emulator_write(&target->emulator, address + size, &paint, 1);
        }
    }
}

/* The driver, the snapshot, and each array as far as it has been written. */
static uint32_t ram_bytes(target_t *target)
{
    uint32_t total;
    uint32_t size;
    (void)emulator_symbol(&target->emulator, "ltc", &total);
    (void)emulator_symbol(&target->emulator, "snapshot", &size);
    total += size;
    for (size_t i = 0; i < BMS_COUNT(arrays); i++) {
        const uint32_t address = emulator_symbol(&target->emulator, arrays[i], &size);
        for (uint8_t byte; size != 0; size--) {
            emulator_read(&target->emulator, address + size - 1, &byte, 1);
            if (byte != UNTOUCHED) {
                break;
            }
        }
        total += size;
    }
    return total;
}

static double cell_v(unsigned cell, unsigned round)
{
    return 3.3 + 0.001 * ((cell * 37 + round * 101) % 797);
}

static double gpio_v(unsigned device, unsigned gpio, unsigned round)
{
    return 0.5 + 0.001 * (((device * GPIOS + gpio) * 53 + round * 101) % 1999);
}

static void set_inputs(target_t *target, unsigned devices, unsigned round)
{
    for (uint16_t cell = 0; cell < bms_sim_cell_count(target->sim); cell++) {
        bms_sim_force_voltage(target->sim, cell, cell_v(cell, round));
    }
    for (unsigned device = 0; device < devices; device++) {
        for (uint8_t gpio = 1; gpio <= GPIOS; gpio++) {
            bms_sim_force_gpio(target->sim, (uint16_t)device, gpio, gpio_v(device, gpio, round));
        }
    }
}

static void check_readings(target_t *target, unsigned devices, unsigned round)
{
    for (unsigned cell = 0; cell < bms_sim_cell_count(target->sim); cell++) {
        const double read_v = (int32_t)target_call(target, "cell_uv", cell, 0) * 1e-6;
        require(fabs(read_v - cell_v(cell, round)) <= CODE_V, "cell %u reads %.4f V", cell + 1, read_v);
    }
    for (unsigned device = 0; device < devices; device++) {
        for (unsigned gpio = 1; gpio <= GPIOS; gpio++) {
            const double read_v = (int32_t)target_call(target, "gpio_uv", device, gpio) * 1e-6;
            require(fabs(read_v - gpio_v(device, gpio, round)) <= CODE_V, "GPIO%u of device %u reads %.4f V",
                    gpio, device + 1, read_v);
        }
    }
}

/* Runs until the step in which a cycle begins, and returns the scans that have been completed by then. */
static uint32_t run_cycle(target_t *target)
{
    const uint64_t deadline_us = bms_sim_now_us(target->sim) + BMS_SIM_SECONDS(1);
    const uint32_t cycle = target_call(target, "cycle_began_ms", 0, 0);
    do {
        require(bms_sim_now_us(target->sim) < deadline_us, "the driver has stopped");
        bms_sim_advance(target->sim, target_call_at(target, target->step, (const uint32_t[4]){0}));
    } while (target_call(target, "cycle_began_ms", 0, 0) == cycle);
    return target_call(target, "scans", 0, 0);
}

static cost_t measure(unsigned devices, unsigned burst_ms)
{
    const bms_sim_config_t world = {.ltc = {.chip = BMS_SIM_LTC6811_1, .device_count = (uint8_t)devices}};
    target_t target;

    target_open(&target, EMULATOR_M4F, "scan", &world);
    paint_arrays(&target);
    target_start(&target, devices, burst_ms);
    set_inputs(&target, devices, 0);
    (void)run_cycle(&target);
    const uint32_t first_scan = run_cycle(&target);
    const uint64_t from_us = bms_sim_now_us(target.sim);
    check_readings(&target, devices, 0);

    uint32_t scans = 0;
    target.instructions = 0;
    set_inputs(&target, devices, 1);
    for (unsigned cycle = 0; cycle < CYCLES; cycle++) {
        scans = run_cycle(&target) - first_scan;
    }
    check_readings(&target, devices, 1);
    const cost_t cost = {(double)(bms_sim_now_us(target.sim) - from_us) / scans,
                         (double)target.instructions / scans, ram_bytes(&target)};
    target_close(&target);
    return cost;
}

void measure_scan(void)
{
    cost_t verified[BMS_LTC_MAX_DEVICES + 1];
    for (unsigned devices = 1; devices <= BMS_LTC_MAX_DEVICES; devices++) {
        verified[devices] = measure(devices, 0);
        report(verified[devices].period_us, "verified_scan_period_us_x%u", devices);
        report(verified[devices].instructions, "verified_scan_instructions_m4_x%u", devices);
        report(verified[devices].ram_bytes, "driver_ram_bytes_x%u", devices);
    }
    const cost_t mean = measure(BUDGET_DEVICES, BURST_MS);
    report(mean.period_us, "scan_period_us");
    report(mean.instructions, "scan_instructions_m4");
    report(verified[BUDGET_DEVICES].period_us, "verified_scan_period_us");
    report(verified[BUDGET_DEVICES].instructions, "verified_scan_instructions_m4");
    report((verified[BMS_LTC_MAX_DEVICES].ram_bytes - verified[1].ram_bytes) / (BMS_LTC_MAX_DEVICES - 1.0),
           "ram_bytes_per_ltc6811");
}
