#include "bms/lifetime.h"

#include <string.h>

#include "../hal/stored_fields.h"

#define VERSION 1U
#define SCAN_MS 100U
#define KEPT (BMS_PACK_MV + 1)

static void widen(bms_extremes_t *extremes, int32_t low, int32_t high)
{
    if (low < extremes->min) {
        extremes->min = low;
    }
    if (high > extremes->max) {
        extremes->max = high;
    }
}

static void take_in(bms_lifetime_t *lifetime, const bms_snapshot_t *snapshot, bms_quantity_t quantity)
{
    bms_summary_t summary;
    (void)bms_snapshot_summarise(snapshot, quantity, &summary);
    if (summary.valid_count != 0) {
        widen(&lifetime->extremes[quantity], summary.min, summary.max);
    }
}

void bms_lifetime_init(bms_lifetime_t *lifetime, const bms_snapshot_t *snapshot)
{
    memset(lifetime, 0, sizeof *lifetime);
    lifetime->starts = 1;
    lifetime->counted_ms = snapshot->now_ms;
    lifetime->scanned_ms = snapshot->now_ms;
    for (unsigned quantity = 0; quantity < KEPT; quantity++) {
        lifetime->extremes[quantity] = (bms_extremes_t){INT32_MAX, INT32_MIN};
    }
}

void bms_lifetime_step(bms_lifetime_t *lifetime, const bms_snapshot_t *snapshot)
{
    if (snapshot->now_ms - lifetime->scanned_ms >= SCAN_MS) {
        const uint32_t seconds = (snapshot->now_ms - lifetime->counted_ms) / 1000U;
        lifetime->operating_s += seconds;
        lifetime->counted_ms += seconds * 1000U;
        lifetime->scanned_ms = snapshot->now_ms;
        take_in(lifetime, snapshot, BMS_CELL_UV);
        take_in(lifetime, snapshot, BMS_TEMPERATURE_CDEG);
        /* A lost voltage keeps its last value, which serves the energy better than none. */
        if (bms_snapshot_pack_mv(snapshot, &lifetime->pack_mv) == BMS_OK) {
            widen(&lifetime->extremes[BMS_PACK_MV], lifetime->pack_mv, lifetime->pack_mv);
        }
    }
    if (bms_coulomb_follow(&lifetime->throughput, snapshot, lifetime->pack_mv) != 0) {
        take_in(lifetime, snapshot, BMS_CURRENT_MA);
    }
}

uint32_t bms_lifetime_cycles(const bms_lifetime_t *lifetime, uint32_t capacity_mah)
{
    return capacity_mah != 0 ? (uint32_t)(lifetime->throughput.charge_out_uah / 1000U / capacity_mah) : 0;
}

#define FIELD(member) STORED_FIELD(bms_lifetime_t, member)

/* What lies between the version and the throughput. */
static const stored_field_t stored[] ROM = {
    FIELD(operating_s),
    FIELD(starts),
    FIELD(extremes[BMS_CELL_UV].min),
    FIELD(extremes[BMS_CELL_UV].max),
    FIELD(extremes[BMS_TEMPERATURE_CDEG].min),
    FIELD(extremes[BMS_TEMPERATURE_CDEG].max),
    FIELD(extremes[BMS_CURRENT_MA].min),
    FIELD(extremes[BMS_CURRENT_MA].max),
    FIELD(extremes[BMS_PACK_MV].min),
    FIELD(extremes[BMS_PACK_MV].max),
    END_OF_FIELDS,
};

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_lifetime_t *lifetime = state;
    if (bytes != NULL) {
        bytes[0] = VERSION;
        bms_coulomb_save(&lifetime->throughput, bms_fields_save(lifetime, bytes + 1, stored));
    }
    return BMS_LIFETIME_SAVED_SIZE;
}

static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_lifetime_t *lifetime = state;
    (void)off_s;
    if (size != BMS_LIFETIME_SAVED_SIZE || bytes[0] != VERSION) {
        return BMS_ERR_VERSION;
    }
    bms_coulomb_restore(&lifetime->throughput, bms_fields_restore(lifetime, bytes + 1, stored));
    lifetime->starts++;
    return BMS_OK;
}

const bms_item_type_t bms_lifetime_item = {.save = save, .restore = restore};
