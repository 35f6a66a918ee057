/* What the application can ask of a driver. */
#include "ltc_readout.h"

/* NULL if there is no such device, or `init` has failed. */
static const bms_ltc_device_t *find_device(const bms_ltc_t *ltc, uint8_t device)
{
    return ltc->cycle.stage != STAGE_OFF && device < config_of(ltc)->device_count
               ? &config_of(ltc)->devices[device]
               : NULL;
}

/* Gives a result times `scale`. */
static bms_status_t unpack(unsigned result, int32_t scale, int32_t *value)
{
    if (result < READING_FIRST_CODE) {
        return (bms_status_t)result;
    }
    *value = (int32_t)(result - READING_FIRST_CODE) * scale;
    return BMS_OK;
}

void bms_ltc_listen(bms_ltc_t *ltc, void (*on_gpios)(void *context), void *context)
{
    ltc->gpios.listener = on_gpios;
    ltc->gpios.context = context;
}

bms_status_t bms_ltc_gpio_uv(const bms_ltc_t *ltc, uint8_t device, uint8_t gpio, int32_t *voltage_uv)
{
    const bms_ltc_device_t *found = find_device(ltc, device);
    if (found == NULL || gpio > config_of(ltc)->chip->gpio_count) {
        return BMS_ERR_ARGUMENT;
    }
    return unpack(gpio_result(ltc, found, gpio), BMS_LTC_UV_PER_CODE, voltage_uv);
}

uint16_t bms_ltc_gpio_age_ms(const bms_ltc_t *ltc)
{
    return saturate_u16(gpio_age_ms(ltc));
}

uint8_t bms_ltc_mux_input(const bms_ltc_t *ltc, uint8_t mux)
{
    return ltc->mux.ready && mux < config_of(ltc)->mux_count ? ltc->mux.inputs[mux] : BMS_NOWHERE;
}

bms_ltc_ripple_t bms_ltc_ripple(const bms_ltc_t *ltc)
{
    if (ltc->ripple.care == CARE_FILTERED_SCAN) {
        return BMS_LTC_RIPPLE_FILTERED;
    }
    return ltc->ripple.care >= CARE_SPREAD ? BMS_LTC_RIPPLE_SAMPLED : BMS_LTC_RIPPLE_IGNORED;
}

bms_status_t bms_ltc_die_temperature(const bms_ltc_t *ltc, uint8_t device, int32_t *temperature_cdeg)
{
    const bms_ltc_device_t *found = find_device(ltc, device);
    int32_t code = 0;
    const bms_status_t status =
        found != NULL ? unpack(vet_result(ltc, found, found->die), 1, &code) : BMS_ERR_ARGUMENT;
    if (status == BMS_OK) {
        *temperature_cdeg = bms_ltc_die_cdeg(config_of(ltc)->chip, (uint16_t)code);
    }
    return status;
}

bms_status_t bms_ltc_stack_mv(const bms_ltc_t *ltc, uint8_t device, int32_t *stack_mv)
{
    const bms_ltc_device_t *found = find_device(ltc, device);
    return found != NULL
               ? unpack(vet_result(ltc, found, found->stack), config_of(ltc)->chip->stack_step_mv, stack_mv)
               : BMS_ERR_ARGUMENT;
}

bms_status_t bms_ltc_health(const bms_ltc_t *ltc, uint8_t device, bms_ltc_health_t *health)
{
    const bms_ltc_device_t *found = find_device(ltc, device);
    if (found == NULL) {
        return BMS_ERR_ARGUMENT;
    }
    health->status = (bms_status_t)graver(graver(found->link, found->fault), found->diagnosis);
    health->untested = found->untested;
    health->suspected = found->suspected;
    health->confirmed = found->confirmed;
    health->open_pin = (found->suspected & WIRE_CHECKS) != 0 ? found->open_pin : BMS_NOWHERE;
    return health->status;
}

uint8_t bms_ltc_reachable(const bms_ltc_t *ltc)
{
    uint8_t count = 0;
    const bms_ltc_device_t *device;
    while ((device = find_device(ltc, count)) != NULL && device->link == BMS_OK) {
        count++;
    }
    return count;
}

uint32_t bms_ltc_channels(const bms_ltc_t *ltc, uint8_t device)
{
    const bms_ltc_device_t *found = find_device(ltc, device);
    return found != NULL ? found->channels : 0;
}

uint8_t bms_ltc_cell_count(const bms_ltc_t *ltc, uint8_t device)
{
    return (uint8_t)bms_count_bits(bms_ltc_channels(ltc, device));
}

bms_status_t bms_ltc_locate(const bms_ltc_t *ltc, uint16_t cell, uint8_t *device, uint8_t *channel)
{
    const bms_ltc_device_t *found;
    for (uint8_t i = 0; (found = find_device(ltc, i)) != NULL; i++) {
        uint8_t number = 1;
        for (uint32_t left = found->channels; left != 0; left >>= 1, number++) {
            if ((left & 1U) != 0 && cell-- == 0) {
                *device = i;
                *channel = number;
                return BMS_OK;
            }
        }
    }
    return BMS_ERR_ARGUMENT;
}
