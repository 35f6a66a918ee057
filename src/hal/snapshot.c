#include "bms/snapshot.h"

#include <string.h>

#include "arith.h"
#include "config_of.h"
#include "reading.h"
#include "refuse.h"

#define DEFAULT_MAX_AGE_MS 1000U
/* Time stamps have 16 bits. Old readings are marked stale this often, before a wrap could renew them. */
#define SWEEP_MS 16000U
#define UV_PER_STEP 100
#define MAX_CELL_UV 6500000L

static bool is_scalar(bms_quantity_t quantity)
{
    return quantity >= BMS_CURRENT_MA;
}

uint16_t bms_snapshot_count(const bms_snapshot_t *snapshot, bms_quantity_t quantity)
{
    if (is_scalar(quantity)) {
        return quantity < BMS_QUANTITIES ? 1 : 0;
    }
    return quantity == BMS_CELL_UV ? layout_of(snapshot)->cell_count : layout_of(snapshot)->temperature_count;
}

static bms_reading_t *array_of(const bms_snapshot_t *snapshot, bms_quantity_t quantity)
{
    return quantity == BMS_CELL_UV ? layout_of(snapshot)->cells : layout_of(snapshot)->temperatures;
}

static OUT_OF_LINE const bms_reading_t *readings_of(const bms_snapshot_t *snapshot, bms_quantity_t quantity)
{
    return is_scalar(quantity) ? &snapshot->scalars[quantity - BMS_CURRENT_MA] : array_of(snapshot, quantity);
}

bms_reading_t *bms_snapshot_reading(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index)
{
    if (index >= bms_snapshot_count(snapshot, quantity)) {
        return NULL;
    }
    return is_scalar(quantity) ? &snapshot->scalars[quantity - BMS_CURRENT_MA]
                               : &array_of(snapshot, quantity)[index];
}

static uint16_t age_of(const bms_reading_t *reading, uint32_t now_ms)
{
    return (uint16_t)(now_ms - reading->time_ms);
}

static OUT_OF_LINE bms_status_t status_of(const bms_reading_t *reading, uint32_t now_ms, uint16_t max_age_ms)
{
    if (reading->code < READING_FIRST_CODE) {
        return reading->code == 0 ? BMS_ERR_NO_DATA : (bms_status_t)reading->code;
    }
    return age_of(reading, now_ms) > max_age_ms ? BMS_ERR_STALE : BMS_OK;
}

static OUT_OF_LINE int32_t value_of(const bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t code)
{
    const int32_t steps = (int32_t)code - (int32_t)READING_FIRST_CODE;
    if (is_scalar(quantity)) {
        return snapshot->values[quantity - BMS_CURRENT_MA];
    }
    return quantity == BMS_CELL_UV ? steps * UV_PER_STEP : steps + (int32_t)READING_MIN_CDEG;
}

/* Marks as stale what will be too old `elapsed_ms` from now. */
static OUT_OF_LINE void sweep(bms_snapshot_t *snapshot, uint16_t elapsed_ms)
{
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        bms_reading_t *reading;
        for (uint16_t i = 0; (reading = bms_snapshot_reading(snapshot, (bms_quantity_t)quantity, i)) != NULL;
             i++) {
            if (reading->code >= READING_FIRST_CODE &&
                add_u16(age_of(reading, snapshot->now_ms), elapsed_ms) > snapshot->max_age_ms[quantity]) {
                reading->code = BMS_ERR_STALE;
            }
        }
    }
}

bms_status_t bms_snapshot_init(bms_snapshot_t *snapshot, const bms_snapshot_config_t *config, uint32_t now_us,
                               const char **refused)
{
    if (config->cell_count != 0 && IS_NULL(config->cells)) {
        return REFUSE(refused, "snapshot.cells");
    }
    if (config->temperature_count != 0 && IS_NULL(config->temperatures)) {
        return REFUSE(refused, "snapshot.temperatures");
    }
    memset(snapshot, 0, sizeof *snapshot);
    snapshot->config = config;
    if (layout_of(snapshot) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    snapshot->now_us = now_us;
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        bms_reading_t *reading;
        snapshot->max_age_ms[quantity] = DEFAULT_MAX_AGE_MS;
        for (uint16_t i = 0; (reading = bms_snapshot_reading(snapshot, (bms_quantity_t)quantity, i)) != NULL;
             i++) {
            *reading = (bms_reading_t){0, 0};
        }
    }
    return BMS_OK;
}

void bms_snapshot_set_max_age(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint32_t max_age_ms)
{
    if (quantity < BMS_QUANTITIES) {
        snapshot->max_age_ms[quantity] = (uint16_t)min_u32(max_age_ms, BMS_MAX_AGE_MS);
    }
}

void bms_snapshot_advance(bms_snapshot_t *snapshot, uint32_t now_us)
{
    const uint32_t elapsed_us = now_us - snapshot->now_us;
    if (elapsed_us < 1000U) {
        return;
    }
    const uint32_t elapsed_ms = elapsed_us / 1000U;
    const uint16_t aged_ms = saturate_u16(elapsed_ms);
    snapshot->unswept_ms = add_u16(snapshot->unswept_ms, aged_ms);
    if (snapshot->unswept_ms >= SWEEP_MS) {
        snapshot->unswept_ms = 0;
        sweep(snapshot, aged_ms);
    }
    snapshot->now_ms += elapsed_ms;
    snapshot->now_us = now_us - elapsed_us % 1000U;
}

/* The code that holds a value, or the status that says why none can. */
static uint16_t code_of(bms_quantity_t quantity, int32_t value)
{
    if (quantity != BMS_CELL_UV) {
        return quantity == BMS_TEMPERATURE_CDEG ? temperature_code(value) : (uint16_t)READING_FIRST_CODE;
    }
    if (value < 0 || value > MAX_CELL_UV) {
        return BMS_ERR_RANGE;
    }
    return (uint16_t)((uint16_t)((value + UV_PER_STEP / 2) / UV_PER_STEP) + READING_FIRST_CODE);
}

void bms_snapshot_set(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index, int32_t value,
                      uint16_t age_ms)
{
    bms_reading_t *reading = bms_snapshot_reading(snapshot, quantity, index);
    if (reading == NULL) {
        return;
    }
    age_ms = add_u16(age_ms, snapshot->backlog_ms);
    reading->code = age_ms > BMS_MAX_AGE_MS ? (uint16_t)BMS_ERR_STALE : code_of(quantity, value);
    reading->time_ms = (uint16_t)(snapshot->now_ms - age_ms);
    if (is_scalar(quantity)) {
        snapshot->values[quantity - BMS_CURRENT_MA] = value;
    }
    snapshot->updates[quantity]++;
}

void bms_snapshot_invalidate(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index,
                             bms_status_t cause)
{
    bms_reading_t *reading = bms_snapshot_reading(snapshot, quantity, index);
    if (reading != NULL) {
        /* Whatever the caller passes, the code must not come out as a value. */
        reading->code = (unsigned)cause < READING_FIRST_CODE ? (uint16_t)cause : 0;
    }
}

static inline bms_status_t get(const bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index,
                               int32_t *value)
{
    if (index >= bms_snapshot_count(snapshot, quantity)) {
        return BMS_ERR_ARGUMENT;
    }
    const bms_reading_t *reading = &readings_of(snapshot, quantity)[index];
    const bms_status_t status = status_of(reading, snapshot->now_ms, snapshot->max_age_ms[quantity]);
    if (status == BMS_OK) {
        *value = value_of(snapshot, quantity, reading->code);
    }
    return status;
}

bms_status_t bms_snapshot_get(const bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index,
                              int32_t *value)
{
    /* Most parts ask for the current in every step, and with it named the compiler drops most of the work. */
    if (!SMALL_CODE && quantity == BMS_CURRENT_MA) {
        return get(snapshot, BMS_CURRENT_MA, index, value);
    }
    return get(snapshot, quantity, index, value);
}

uint16_t bms_snapshot_age_ms(const bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index)
{
    if (index >= bms_snapshot_count(snapshot, quantity)) {
        return UINT16_MAX;
    }
    const bms_reading_t *reading = &readings_of(snapshot, quantity)[index];
    const bms_status_t status = status_of(reading, snapshot->now_ms, snapshot->max_age_ms[quantity]);
    return status == BMS_OK ? age_of(reading, snapshot->now_ms) : UINT16_MAX;
}

uint8_t bms_snapshot_updates(const bms_snapshot_t *snapshot, bms_quantity_t quantity)
{
    return quantity < BMS_QUANTITIES ? snapshot->updates[quantity] : 0;
}

static void note_invalid(bms_summary_t *summary, bms_status_t status, unsigned index)
{
    if (status > summary->status && status != BMS_ERR_BYPASSED) {
        summary->status = status;
        summary->invalid_index = (uint16_t)index;
    }
}

static uint32_t date_and_code(uint16_t time_ms, unsigned code)
{
    return (uint32_t)time_ms << 16 | code;
}

/* By how many codes a reading is above `least`. One that is below it, or has another date, seems far above.
 */
static uint32_t excess_of(const bms_reading_t *reading, uint32_t least)
{
    return date_and_code(reading->time_ms, reading->code) - least;
}

/*
 * A short cut. The readings after a valid one mostly have its date and lie between the extremes so far, and
 * one comparison shows both. Adds the codes of those to `sum`, and returns how many they are.
 */
static unsigned sum_alike(const bms_reading_t *valid, unsigned left, unsigned lowest, unsigned highest,
                          uint32_t *sum)
{
    const uint32_t least = date_and_code(valid->time_ms, lowest);
    const uint32_t span = highest - lowest;
    const bms_reading_t *next = valid + 1;
    const bms_reading_t *const end = next + left;
    uint32_t excess = 0;

    for (const bms_reading_t *fours_end = end - left % 4U; next != fours_end; next += 4) {
        const uint32_t four[] = {excess_of(next, least), excess_of(next + 1, least),
                                 excess_of(next + 2, least), excess_of(next + 3, least)};
        if (four[0] > span || four[1] > span || four[2] > span || four[3] > span) {
            break;
        }
        excess += four[0] + four[1] + four[2] + four[3];
    }
    for (; next != end && excess_of(next, least) <= span; next++) {
        excess += excess_of(next, least);
    }
    const unsigned count = (unsigned)(next - valid - 1);
    *sum += excess + (uint32_t)count * lowest;
    return count;
}

bms_status_t bms_snapshot_summarise(const bms_snapshot_t *snapshot, bms_quantity_t quantity,
                                    bms_summary_t *summary)
{
    const unsigned count = bms_snapshot_count(snapshot, quantity);
    unsigned valid = count;
    unsigned lowest = UINT16_MAX;
    unsigned highest = 0;
    uint32_t sum = 0;

    *summary = (bms_summary_t){.status = BMS_OK};
    if (count == 0) {
        summary->status = BMS_ERR_NO_DATA;
        return BMS_ERR_NO_DATA;
    }
    const bms_reading_t *readings = readings_of(snapshot, quantity);
    const uint32_t now_ms = snapshot->now_ms;
    const uint16_t max_age_ms = snapshot->max_age_ms[quantity];
    for (unsigned i = 0; i < count; i++) {
        const unsigned code = readings[i].code;
        const bms_status_t status = status_of(&readings[i], now_ms, max_age_ms);
        if (status != BMS_OK) {
            note_invalid(summary, status, i);
            valid--;
            continue;
        }
        if (code < lowest) {
            lowest = code;
            summary->min_index = (uint16_t)i;
        }
        if (code > highest) {
            highest = code;
            summary->max_index = (uint16_t)i;
        }
        sum += code;
        if (!SMALL_CODE) {
            i += sum_alike(&readings[i], count - i - 1U, lowest, highest, &sum);
        }
    }
    if (valid != 0) {
        summary->valid_count = (uint16_t)valid;
        summary->min = value_of(snapshot, quantity, (uint16_t)lowest);
        summary->max = value_of(snapshot, quantity, (uint16_t)highest);
        summary->mean = value_of(snapshot, quantity, (uint16_t)(sum / valid));
        if (quantity == BMS_CELL_UV) {
            summary->mean += (int32_t)(sum % valid * UV_PER_STEP / valid);
        }
    } else if (summary->status == BMS_OK) {
        summary->status = BMS_ERR_NO_DATA;
    }
    return summary->status;
}

bms_status_t bms_snapshot_pack_mv(const bms_snapshot_t *snapshot, int32_t *pack_mv)
{
    bms_summary_t cells;
    if (layout_of(snapshot)->cell_count == 0) {
        return bms_snapshot_get(snapshot, BMS_PACK_MV, 0, pack_mv);
    }
    if (bms_snapshot_summarise(snapshot, BMS_CELL_UV, &cells) == BMS_OK) {
        /* In two parts, as the sum in microvolts could overflow. */
        const uint32_t mean_uv = (uint32_t)cells.mean;
        *pack_mv = (int32_t)(mean_uv / 1000U * cells.valid_count +
                             (mean_uv % 1000U * cells.valid_count + 500U) / 1000U);
    }
    return cells.status;
}
