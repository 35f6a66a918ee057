#include "bms/lifetime.h"

#include <string.h>

#include "../hal/bytes.h"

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

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_lifetime_t *lifetime = state;
    if (bytes != NULL) {
        bytes[0] = VERSION;
        put_le32(bytes + 1, lifetime->operating_s);
        put_le32(bytes + 5, lifetime->starts);
        bytes += 9;
        for (unsigned quantity = 0; quantity < KEPT; quantity++, bytes += 8) {
            put_le32(bytes, (uint32_t)lifetime->extremes[quantity].min);
            put_le32(bytes + 4, (uint32_t)lifetime->extremes[quantity].max);
        }
        bms_coulomb_save(&lifetime->throughput, bytes);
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
    lifetime->operating_s = get_le32(bytes + 1);
    lifetime->starts = get_le32(bytes + 5) + 1;
    bytes += 9;
    for (unsigned quantity = 0; quantity < KEPT; quantity++, bytes += 8) {
        lifetime->extremes[quantity] =
            (bms_extremes_t){(int32_t)get_le32(bytes), (int32_t)get_le32(bytes + 4)};
    }
    bms_coulomb_restore(&lifetime->throughput, bytes);
    return BMS_OK;
}

const bms_item_type_t bms_lifetime_item = {.save = save, .restore = restore};
