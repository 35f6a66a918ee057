/* Finds a sensor that warms too fast. Each has a follower that may move only at the allowed rate. */
#include "bms/units.h"

#include "../../hal/arith.h"
#include "guard_private.h"

/* The lead that noise, or a thermistor that settles, cannot give. */
#define MARGIN_CDEG BMS_CDEG(3)
#define CONFIRM_MS 1000U
/* A follower counts in this share of 0.01 °C, so a rate a minute moves it by that number in a tenth of a
 * second. */
#define TENTHS_PER_MINUTE 600
#define TENTH_MS 100U
/* Keeps a follower's step within 31 bits. */
#define MAX_TENTHS 18000U

void bms_guard_temperatures(bms_guard_t *guard, const guard_view_t *view)
{
    const bms_snapshot_t *snapshot = view->snapshot;
    int32_t *followers = guard->config->memory + snapshot->config->cell_count;
    const uint32_t tenths = (snapshot->now_ms - guard->temperatures_ms) / TENTH_MS;
    const int32_t reach = (int32_t)(min_u32(tenths, MAX_TENTHS) * guard->config->rise_cdeg_per_min);
    bms_fault_t fault = {.kind = BMS_FAULT_TEMPERATURE_RISE, .quantity = BMS_TEMPERATURE_CDEG};
    int32_t largest_lead = 0;
    bms_summary_t summary;

    if (bms_snapshot_summarise(snapshot, BMS_TEMPERATURE_CDEG, &summary) != BMS_OK) {
        return;
    }
    guard->temperatures_ms += tenths * TENTH_MS;
    for (uint16_t sensor = 0; sensor < snapshot->config->temperature_count; sensor++) {
        int32_t *follower = &followers[sensor];
        int32_t cdeg;
        if (bms_snapshot_get(snapshot, BMS_TEMPERATURE_CDEG, sensor, &cdeg) != BMS_OK) {
            *follower = GUARD_UNKNOWN; /* It is bypassed. */
            continue;
        }
        const int32_t scaled = cdeg * TENTHS_PER_MINUTE;
        *follower =
            *follower == GUARD_UNKNOWN ? scaled : clamp_i32(scaled, *follower - reach, *follower + reach);
        if (scaled - *follower > largest_lead) {
            largest_lead = scaled - *follower;
            fault.index = sensor;
            fault.value = cdeg;
        }
    }
    const bool ahead = largest_lead > (int32_t)MARGIN_CDEG * TENTHS_PER_MINUTE;
    bms_guard_judge(view, &fault, bms_guard_confirm(view, &guard->rise, ahead, CONFIRM_MS));
}
