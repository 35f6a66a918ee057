/* The charge control as bytes; docs/reference/formats.md gives the layout. */
#include "../../hal/bytes.h"
#include "control_private.h"

#define VERSION 1U
#define SECONDS_PER_HOUR 3600U
enum { AT_VERSION, AT_STAGE, AT_FLAGS, AT_UNFILLED_H, AT_FULL = AT_UNFILLED_H + 2, SIZE = AT_FULL + 2 };
enum { IS_EMPTY = 1, IS_FORCED = 2 };

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_charge_control_t *control = state;
    if (bytes != NULL) {
        bytes[AT_VERSION] = VERSION;
        bytes[AT_STAGE] = (uint8_t)control->stage;
        bytes[AT_FLAGS] =
            (uint8_t)((control->cycle.empty ? IS_EMPTY : 0) | (control->cycle.forced ? IS_FORCED : 0));
        put_le16(&bytes[AT_UNFILLED_H], control->cycle.unfilled_h);
        put_le16(&bytes[AT_FULL], control->cycle.full_cpct);
    }
    return SIZE;
}

static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_charge_control_t *control = state;
    if (size != SIZE || bytes[AT_VERSION] != VERSION) {
        return BMS_ERR_VERSION;
    }
    const uint16_t full_cpct = get_le16(&bytes[AT_FULL]);
    if (bytes[AT_STAGE] > BMS_STAGE_FLOAT || full_cpct < LEAST_FULL_CPCT || full_cpct > BMS_CPCT(100)) {
        return BMS_ERR_CORRUPT;
    }
    control->stage = (bms_charge_stage_t)bytes[AT_STAGE];
    control->cycle.full_cpct = full_cpct;
    control->cycle.empty = (bytes[AT_FLAGS] & IS_EMPTY) != 0;
    control->cycle.forced = (bytes[AT_FLAGS] & IS_FORCED) != 0;
    control->cycle.unfilled_h = saturate_u16(get_le16(&bytes[AT_UNFILLED_H]) +
                                             (off_s != BMS_OFF_UNKNOWN ? off_s / SECONDS_PER_HOUR : 0));
    if (control->stage == BMS_STAGE_FLOAT) {
        control->voltage.target_uv = control->config->float_uv;
    }
    return BMS_OK;
}

const bms_item_type_t bms_charge_control_item = {.save = save, .restore = restore};
