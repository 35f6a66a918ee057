/* Hands any bytes to the gauge and the analog inputs as their stored record, and runs the pack on. */
#include <stdlib.h>
#include <string.h>

#include "bms/analog.h"
#include "bms/gauge.h"

static uint32_t time_us;

static uint32_t now_us(void *context)
{
    (void)context;
    return time_us;
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    (void)context, (void)pin, (void)high;
    return BMS_OK;
}

/* A discharge, a charge, and a rest from full to empty, a second each. */
static bms_status_t adc_read(void *context, uint8_t channel, uint16_t *code)
{
    static const uint16_t CODES[][2] = {{1000, 3000}, {2200, 3400}, {2000, 3500}, {2000, 3500},
                                        {1000, 2400}, {2000, 2400}, {2000, 2400}};
    (void)context;
    *code = CODES[time_us / 1000000 % BMS_COUNT(CODES)][channel];
    return BMS_OK;
}

static bms_analog_t analog;
static bms_analog_channel_t channels[2];
static bms_gauge_t gauge;

static const bms_hal_t HAL = {.now_us = now_us, .pin_write = pin_write, .adc_read = adc_read};
static const bms_analog_input_t INPUTS[] = {
    {.quantity = BMS_CURRENT_MA, .channel = 0, .calibration = BMS_CALIBRATION(0.025, -50)},
    {.quantity = BMS_PACK_MV, .channel = 1, .calibration = BMS_CALIBRATION(0.006, 0)},
};
static const bms_analog_config_t ANALOG = {.inputs = INPUTS,
                                           .channels = channels,
                                           .input_count = 2,
                                           .adc_bits = 12,
                                           .samples = 1,
                                           .rest_ma = 100,
                                           .rest_ms = 200,
                                           .max_drift_ma = 500,
                                           .stuck_swing_mv = 400};
static const bms_gauge_config_t GAUGE = {.capacity_mah = 5000,
                                         .empty_mv = 15000,
                                         .full_mv = 20500,
                                         .settle_s = 1,
                                         .peukert = 1.1F,
                                         .resistance_mohm = 75};
static const bms_part_t PARTS[] = {BMS_PART(bms_analog, &analog, &ANALOG),
                                   BMS_PART(bms_gauge, &gauge, &GAUGE)};
static const bms_pack_config_t PACK = {
    .protection = {.pack_mv = {.min = 12000, .max = 22000}, .current_ma = {.min = -45000, .max = 12000}},
    .parts = PARTS,
    .part_count = BMS_COUNT(PARTS),
    .shutdown_pin = BMS_PIN(1),
    .call_interval_us = 1000,
};

/* The input is laid over a sound record, so that most of it gets past the first checks. */
static bool restores_or_changes_nothing(const bms_item_type_t *type, void *object, const uint8_t *data,
                                        size_t size)
{
    uint8_t before[BMS_STORAGE_SMALL_ITEM];
    uint8_t record[BMS_STORAGE_SMALL_ITEM];
    const uint16_t length = type->save(object, before);
    for (size_t i = 0; i < length; i++) {
        record[i] = before[i] ^ (i < size ? data[i] : 0);
    }
    return type->restore(object, record, length, 0) == BMS_OK ||
           type->restore(object, data, (uint16_t)size, 0) == BMS_OK ||
           memcmp(before, record, type->save(object, record)) == 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bms_pack_t pack;
    const size_t half = size / 2;
    time_us = 0;
    bool sound = bms_pack_init(&pack, &PACK, &HAL, NULL) == BMS_OK &&
                 restores_or_changes_nothing(&bms_gauge_item, &gauge, data, half) &&
                 restores_or_changes_nothing(&bms_analog_item, &analog, data + half, size - half);
    for (; sound && time_us < 7000000; time_us += 125000) {
        (void)bms_pack_step(&pack);
        sound = gauge.estimate.soc_cpct + gauge.depth_cpct <= 10000 &&
                gauge.estimate.capacity_cpct <= 12000 && gauge.charge_efficiency_cpct <= 10000;
    }
    if (!sound) {
        abort();
    }
    return 0;
}
