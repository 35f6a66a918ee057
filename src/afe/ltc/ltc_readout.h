/* A device's stored results, as bms_ltc_accept() gives them. Inline, because each thermistor needs one. */
#ifndef BMS_LTC_READOUT_H
#define BMS_LTC_READOUT_H

#include "ltc_private.h"

static inline uint32_t gpio_age_ms(const bms_ltc_t *ltc)
{
    return ltc->snapshot->now_ms - ltc->gpios.sampled_ms;
}

/* A stored result, or the reason why it can no longer be trusted. */
static inline unsigned vet_result(const bms_ltc_t *ltc, const bms_ltc_device_t *device, unsigned stored)
{
    if (stored < READING_FIRST_CODE) {
        return graver((uint8_t)or_default(stored, BMS_ERR_NO_DATA), device->diagnosis);
    }
    if (device->diagnosis != BMS_OK) {
        return device->diagnosis;
    }
    return gpio_age_ms(ltc) > ltc->timing.cell_ms + 1U ? (unsigned)BMS_ERR_STALE : stored;
}

/* For a GPIO that the chip has. */
static inline unsigned gpio_result(const bms_ltc_t *ltc, const bms_ltc_device_t *device, unsigned gpio)
{
    if (may_have_muxes(ltc) && !ltc->mux.ready && ((unsigned)ltc->mux.outputs << 1 >> gpio & 1U) != 0) {
        return BMS_ERR_MUX;
    }
    return vet_result(ltc, device, device->aux[aux_slot(ltc, gpio)]);
}

#endif
