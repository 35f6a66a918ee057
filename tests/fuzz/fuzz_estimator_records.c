/* Hands any bytes to the estimator and its cells as their stored records, then any readings. */
#include <stdlib.h>

#include "bms/estimator.h"
#include "bms/units.h"

#define CELLS 3

static struct {
    const uint8_t *data;
    size_t size;
    uint32_t time_us;
} input;

static uint8_t next_byte(void)
{
    if (input.size == 0) {
        return 0;
    }
    input.size--;
    return *input.data++;
}

static uint32_t now_us(void *context)
{
    (void)context;
    return input.time_us;
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    (void)context, (void)pin, (void)high;
    return BMS_OK;
}

static bms_status_t declare(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    (void)state, (void)config, (void)refused;
    bms_pack_declare(pack, &(bms_source_t){BMS_CELL_UV, 20, 20, 0});
    bms_pack_declare(pack, &(bms_source_t){BMS_CURRENT_MA, 20, 20, 0});
    return BMS_OK;
}

static uint32_t measure(void *state, bms_pack_t *pack)
{
    (void)state;
    for (uint16_t i = 0; i < CELLS; i++) {
        bms_snapshot_set(&pack->snapshot, BMS_CELL_UV, i, 3700000 + 25000 * (int8_t)next_byte(), 0);
    }
    const int32_t root = (int8_t)next_byte() * 10;
    bms_snapshot_set(&pack->snapshot, BMS_CURRENT_MA, 0, root * root * root, 0);
    return BMS_IDLE_US;
}

static bms_estimator_t estimator;
static bms_cell_difference_t differences[CELLS];
static uint16_t soc_cpct[CELLS];
static bms_reading_t cells[CELLS];

static const bms_hal_t HAL = {.now_us = now_us, .pin_write = pin_write};
static const bms_part_type_t SOURCE = {.init = declare, .step = measure, .measures = true};
static const bms_estimator_config_t ESTIMATOR = {.ekf.model = &bms_model_pan18650pf,
                                                 .cells = {differences, soc_cpct, 0}};
static const bms_part_t PARTS[] = {{&SOURCE, &input, &input},
                                   BMS_PART(bms_estimator, &estimator, &ESTIMATOR)};
static const bms_pack_config_t PACK = {
    .snapshot = {.cells = cells, .cell_count = CELLS},
    .protection = {.cell_uv = {.min = 3000000, .max = 4200000}, .current_ma = {.min = -20000, .max = 5000}},
    .parts = PARTS,
    .part_count = BMS_COUNT(PARTS),
    .shutdown_pin = BMS_PIN(1),
    .call_interval_us = 1000,
};

/* The input is laid over a sound record, so that most of it gets past the first checks. */
static void restore(const bms_item_type_t *type, void *object)
{
    uint8_t record[BMS_ESTIMATOR_SAVED_BYTES];
    const uint16_t size = type->save(object, record);
    for (size_t i = 0; i < size; i++) {
        record[i] ^= next_byte();
    }
    (void)type->restore(object, record, size, ((uint32_t)1 << next_byte() % 32) - 2);
}

static bool is_sound(const bms_estimate_t *estimate)
{
    const bms_available_t *available = &estimate->available[BMS_HORIZON_2_S];
    return estimate->soc_cpct <= 10000 && estimate->display_soc_cpct <= 10000 && soc_cpct[0] <= 10000 &&
           estimate->capacity_cpct <= 12500 && estimate->resistance_cpct <= 50000 &&
           estimate->energy_left_mwh < 60000 && (uint32_t)available->discharge_ma <= 20000 &&
           (uint32_t)available->charge_ma <= 5000 && available->discharge_w >= 0 && available->charge_w >= 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bms_pack_t pack;
    input.data = data;
    input.size = size;
    input.time_us = 0;
    bool sound = bms_pack_init(&pack, &PACK, &HAL, NULL) == BMS_OK &&
                 bms_ekf_set_soc(&estimator.ekf, 0.5F, 0.1F) == BMS_OK;
    restore(&bms_estimator_item, &estimator);
    restore(&bms_cell_soc_item, &estimator.cells);
    for (unsigned step = 0; sound && (step < 20 || input.size != 0); step++) {
        input.time_us += 100000U * (1U + next_byte());
        (void)bms_pack_step(&pack);
        (void)bms_pack_reset(&pack);
        sound = is_sound(&estimator.estimate);
    }
    if (!sound) {
        abort();
    }
    return 0;
}
