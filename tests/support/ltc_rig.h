/*
 * A pack with one monitor part on simulated chips, both made from one description. ADBMS6830 chips are
 * described in `monitor_config` too, and rig_init() copies what the families have in common to
 * `adbms_config`.
 */
#ifndef BMS_LTC_RIG_H
#define BMS_LTC_RIG_H

#include "bms/adbms_monitor.h"
#include "bms/monitor.h"
#include "bms/sim.h"
#include "bms/units.h"

#define RIG_SHUTDOWN_PIN 7
#define RIG_MAX_CELLS (18 * BMS_LTC_MAX_DEVICES)
#define RIG_MAX_SENSORS (40 * BMS_LTC_MAX_DEVICES)

typedef struct {
    bms_sim_config_t world;
    bms_monitor_config_t monitor_config;
    bms_adbms_monitor_config_t adbms_config;
    bms_pack_config_t config;
    uint32_t period_us; /* Of the task that steps the pack. 0: a loop that comes when it is asked to. */

    bms_sim_t *sim;
    bms_pack_t pack;
    bms_monitor_t monitor;
    bms_adbms_monitor_t adbms;
    bms_adbms_device_t adbms_devices[BMS_ADBMS_MAX_DEVICES];
    bms_part_t parts[8];
    bms_reading_t cells[RIG_MAX_CELLS];
    bms_reading_t temperatures[RIG_MAX_SENSORS];
    bms_ltc_device_t devices[BMS_LTC_MAX_DEVICES];
    bms_sim_device_config_t sim_devices[BMS_LTC_MAX_DEVICES];
    bms_sim_mux_config_t sim_muxes[BMS_LTC_MAX_MUXES];
    uint8_t frame[BMS_LTC_FRAME_SIZE(BMS_LTC_MAX_DEVICES)];
} ltc_rig_t;

/*
 * Describes a pack with diagnostics, thermistors on GPIO1 and GPIO2, limits of 3 to 4.2 V and -20 to 60 °C,
 * and a 1 ms task. Change what you need before starting it. There is one rig: this ends the last.
 */
ltc_rig_t *rig_describe(bms_sim_chip_t chip, unsigned device_count);

/* Sets the task's period, or with 0 a tight loop. */
void rig_call_every(ltc_rig_t *rig, uint32_t period_us);

/* Gives the deadlines room for a scan that is too slow for the defaults. */
void rig_allow_slow_scan(ltc_rig_t *rig);

/* Wires the simulator as the monitor's configuration says, and returns what bms_pack_init() does. */
bms_status_t rig_init(ltc_rig_t *rig, const char **refused);

/* rig_init(), then runs through the start-up. Fails the test unless the circuit has closed. */
void rig_start(ltc_rig_t *rig);

bool rig_is_adbms(const ltc_rig_t *rig);

/* These three serve either family. */
bms_ltc_timing_t rig_timing(const ltc_rig_t *rig);
uint32_t rig_scans(const ltc_rig_t *rig);
void rig_bleed(ltc_rig_t *rig, const uint8_t *cells);

void rig_run_ms(ltc_rig_t *rig, uint64_t duration_ms);

/* Starts a fault now. */
void rig_inject(ltc_rig_t *rig, bms_sim_fault_t fault);

/* Runs until the circuit opens or `limit_ms` is over, and returns the milliseconds taken; NaN for never. */
double rig_ms_until_open(ltc_rig_t *rig, uint32_t limit_ms);

bool rig_is_closed(const ltc_rig_t *rig);

bms_status_t rig_cell_status(const ltc_rig_t *rig, unsigned cell);
bms_status_t rig_sensor_status(const ltc_rig_t *rig, unsigned sensor);

/* Gives every cell and sensor a value of its own. */
void rig_make_distinct(ltc_rig_t *rig);

/* Fails the test unless every valid reading is true, and returns how many are not valid. */
unsigned rig_check_readings(const ltc_rig_t *rig);

void rig_assert_no_violation(const ltc_rig_t *rig);

#endif
