/* What an application can ask of the driver besides the cells. */
#include "adbms_private.h"

void bms_adbms_listen(bms_adbms_t *adbms, void (*on_gpios)(void *context), void *context)
{
    adbms->aux.listener = on_gpios;
    adbms->aux.context = context;
}

static bool is_stale(const bms_adbms_t *adbms)
{
    return adbms->snapshot->now_ms - adbms->aux.direct_ms > adbms->timing.gpio_ms + 1U;
}

uint16_t bms_adbms_aux_result(const bms_adbms_t *adbms, const bms_adbms_device_t *device, unsigned input)
{
    const uint16_t stored = device->aux[input];
    const bool is_output = ((unsigned)adbms->mux.outputs >> input & 1U) != 0;

    if (stored < READING_FIRST_CODE) {
        return graver(or_default(stored, BMS_ERR_NO_DATA), device->checks.diagnosis);
    }
    if (device->checks.diagnosis != BMS_OK) {
        return device->checks.diagnosis;
    }
    if (is_output) {
        return adbms->aux.delivering ? stored : (uint16_t)BMS_ERR_MUX;
    }
    return is_stale(adbms) ? (uint16_t)BMS_ERR_STALE : stored;
}

static bool has_device(const bms_adbms_t *adbms, uint8_t device)
{
    return adbms->running && device < adbms->config->device_count;
}

bms_status_t bms_adbms_gpio_uv(const bms_adbms_t *adbms, uint8_t device, uint8_t gpio, int32_t *voltage_uv)
{
    if (!has_device(adbms, device) || gpio > BMS_ADBMS_GPIOS) {
        return BMS_ERR_ARGUMENT;
    }
    const uint16_t result =
        bms_adbms_aux_result(adbms, &adbms->config->devices[device], gpio != 0 ? gpio - 1U : AUX_REFERENCE);
    if (result < READING_FIRST_CODE) {
        return (bms_status_t)result;
    }
    *voltage_uv = 100 * (int32_t)(result - READING_FIRST_CODE);
    return BMS_OK;
}

uint8_t bms_adbms_mux_input(const bms_adbms_t *adbms, uint8_t mux)
{
    return adbms->aux.delivering && mux < adbms->config->mux_count ? adbms->mux.inputs[mux] : BMS_NOWHERE;
}

bms_status_t bms_adbms_health(const bms_adbms_t *adbms, uint8_t device, bms_adbms_health_t *health)
{
    if (!has_device(adbms, device)) {
        return BMS_ERR_ARGUMENT;
    }
    const bms_adbms_device_t *state = &adbms->config->devices[device];
    const uint16_t die = state->aux[AUX_DIE];
    const bool knows_die = die >= READING_FIRST_CODE && !is_stale(adbms);

    *health = (bms_adbms_health_t){
        .status = (bms_status_t)graver(graver(state->scanned, state->link), state->checks.diagnosis),
        .flags = state->checks.flags,
        .chip = {.channels = state->channels,
                 .die_cdeg =
                     (int16_t)(knows_die ? clamp_i32(die_cdeg_of(die), INT16_MIN, INT16_MAX) : INT16_MAX),
                 .open_pin =
                     state->checks.diagnosis == BMS_ERR_OPEN_WIRE ? bms_adbms_open_pin(state) : BMS_NOWHERE,
                 .answers = state->link == BMS_OK}};
    return health->status;
}
