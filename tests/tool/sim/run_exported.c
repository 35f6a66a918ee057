/* Runs an exported pack as `bmstool sim` runs the start of a scenario, and prints what the firmware sends.
 * Arguments: drive or charge, the seconds to run, the load in watts, and when to cut the chips' link. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pack.h"
#include "pack_sim.h"

#define SLICE_US 100000U

static void print_frames(bms_sim_t *sim)
{
    bms_can_frame_t frame;
    for (uint64_t time_us; bms_sim_can_take(sim, &frame, &time_us);) {
        printf("(%.6f) can0 %0*lX#", (double)time_us / 1e6, frame.extended ? 8 : 3, (unsigned long)frame.id);
        for (uint8_t i = 0; i < frame.size; i++) {
            printf("%02X", frame.data[i]);
        }
        putchar('\n');
    }
}

static void print_serial(bms_sim_t *sim)
{
    char bytes[256];
    for (uint8_t port = 0; port < BMS_SIM_SERIAL_PORTS; port++) {
        for (size_t size; (size = bms_sim_serial_take(sim, port, bytes, sizeof bytes)) != 0;) {
            (void)fwrite(bytes, 1, size, stdout);
        }
    }
}

/* The driver keeps to the pack's limit, and gives up when that is next to nothing after the first 2 s. */
static void drive(const bms_sim_t *sim, double load_w)
{
    static double driven_s;
    const bms_estimate_t *estimate = pack.estimate;
    const bool may_drive = pack.mode == BMS_MODE_DRIVE && estimate->status == BMS_OK;
    driven_s += pack.mode == BMS_MODE_DRIVE ? SLICE_US / 1e6 : 0;
    if (may_drive && driven_s > 2 && estimate->available[BMS_HORIZON_10_S].discharge_w < load_w / 10) {
        (void)bms_pack_request(&pack, BMS_MODE_STANDBY);
    }
    const double load_a = fmin(load_w / bms_sim_battery(sim).voltage_v,
                               estimate->available[BMS_HORIZON_2_S].discharge_ma / 1e3);
    bms_sim_power_set_load(pack_rig.power, may_drive && pack.requested_mode == BMS_MODE_DRIVE ? -load_a : 0);
}

static void run_slice(bms_sim_t *sim)
{
    bms_sim_run_pack(sim, &pack, PACK_STEP_PERIOD_US, SLICE_US - bms_sim_now_us(sim) % SLICE_US);
}

int main(int argc, char **argv)
{
    const char *refused = "its arguments";
    bms_sim_t *sim;
    if (argc != 5 || pack_sim_create(&sim, &refused) != BMS_OK) {
        return printf("refused: %s\n", refused) != 0;
    }
    const bool charging = strcmp(argv[1], "charge") == 0;
    const bms_sim_fault_t cut = {.kind = BMS_SIM_LINK_CUT, .at_us = BMS_SIM_SECONDS(strtod(argv[4], NULL))};
    if ((PACK_DEVICES != 0 && bms_sim_inject(sim, &cut, &refused) != BMS_OK) ||
        pack_init(bms_sim_hal(sim), &refused) != BMS_OK) {
        return printf("refused: %s\n", refused) != 0;
    }
    bms_sim_power_plug(pack_rig.power, charging);
#ifdef PACK_CONTACTORS_INTERLOCK_PIN
    for (bool was_closed = false; !was_closed && pack.protection.tripped == 0; run_slice(sim)) {
        was_closed = pack.closed;
    }
#endif
    (void)bms_pack_request(&pack, charging ? BMS_MODE_CHARGE : BMS_MODE_DRIVE);
    while (bms_sim_now_us(sim) < BMS_SIM_SECONDS(strtod(argv[2], NULL))) {
        run_slice(sim);
        if (!charging) {
            drive(sim, strtod(argv[3], NULL));
        }
    }
    printf("%u %u %.9f %s\n", pack.protection.electrical_reaction_ms, pack.estimate->soc_cpct,
           bms_sim_battery(sim).soc_mean,
           pack.protection.tripped != 0 ? bms_fault_name((bms_fault_kind_t)pack.protection.first.kind)
                                        : "none");
    print_frames(sim);
    print_serial(sim);
    bms_sim_destroy(sim);
    return 0;
}
