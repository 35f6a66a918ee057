/*
 * The fields that may change while a pack runs. None of them is claimed, sizes any memory or enters the plan
 * of the scans, and settings_trial.c renews all that is worked out from them.
 */
#include "bms/charger.h"
#include "bms/fan.h"
#include "bms/inverter.h"
#include "bms/supply.h"
#include "bms/units.h"

#include "settings_private.h"

typedef enum { TYPE_I32, TYPE_U32, TYPE_I16, TYPE_U16 } type_t;

typedef struct {
    int8_t rank;    /* Of the part in whose configuration it lies, or IN_LIMITS. */
    uint8_t offset; /* In that configuration. */
    uint8_t count;  /* Fields of this type in a row. */
    uint8_t type;
    uint8_t unit;
} field_t;

#define IN_LIMITS INT8_MIN
#define FIELDS(rank, module, member, count, type, unit)                                  \
    {                                                                                    \
        rank, offsetof(bms_##module##_config_t, member), count, TYPE_##type, UNIT_##unit \
    }
#define WINDOW(member, unit) \
    FIELDS(IN_LIMITS, protection, member, sizeof(bms_window_t) / sizeof(int32_t), I32, unit)

static const field_t fields[] = {
    WINDOW(cell_uv, UV),
    WINDOW(temperature_cdeg, CDEG),
    WINDOW(current_ma, MA),
    WINDOW(pack_mv, MV),
    WINDOW(charge_temperature_cdeg, CDEG),
    FIELDS(IN_LIMITS, protection, charging_above_ma, 1, I32, MA),
    FIELDS(IN_LIMITS, protection, electrical_timing.ride_through_ms, 1, U16, MS),
    FIELDS(IN_LIMITS, protection, temperature_timing.ride_through_ms, 1, U16, MS),
    FIELDS(IN_LIMITS, protection, backoff_ms, 1, U16, MS),
    FIELDS(RANK_CHARGER, charger, cell_uv, 1, I32, UV),
    FIELDS(RANK_CHARGER, charger, current_ma, 1, I32, MA),
    FIELDS(RANK_CHARGER, charger, end_ma, 1, I32, MA),
    FIELDS(RANK_CHARGER, charger, timeout_s, 1, U32, S),
    FIELDS(RANK_SUPPLY, supply, full_uv, 1, I32, UV),
    FIELDS(RANK_SUPPLY, supply, pause_uv, 1, I32, UV),
    FIELDS(RANK_SUPPLY, supply, pause_delta_uv, 1, I32, UV),
    FIELDS(RANK_SUPPLY, supply, timeout_s, 1, U32, S),
    FIELDS(RANK_INVERTER, inverter, control.full_uv, 4, I32, UV),
    FIELDS(RANK_INVERTER, inverter, control.charge_ma, 2, I32, MA),
    FIELDS(RANK_BALANCING, balancing, floor_uv, 1, I32, UV),
    FIELDS(RANK_BALANCING, balancing, delta_uv, 1, I32, UV),
    FIELDS(RANK_BALANCING, balancing, top_uv, 1, I32, UV),
    FIELDS(RANK_BALANCING, balancing, top_delta_uv, 1, I32, UV),
    FIELDS(RANK_FAN, fan, floor_cdeg, 1, I16, CDEG),
    FIELDS(RANK_FAN, fan, full_cdeg, 1, I16, CDEG),
    FIELDS(RANK_FAN, fan, floor_duty_cpct, 1, U16, CPCT),
};

static bool lies_in(const field_t *field, const void *config, const void *address)
{
    for (uint8_t i = 0; i < field->count; i++) {
        if ((const uint8_t *)config + field->offset + i * sizeof(int32_t) == address) {
            return true;
        }
    }
    return false;
}

static const field_t *find_field(const bms_pack_t *pack, const bms_setting_t *setting)
{
    const bms_pack_config_t *config = pack_config(pack);
    for (const field_t *field = fields; field != fields + BMS_COUNT(fields); field++) {
        if (field->rank == IN_LIMITS && lies_in(field, &config->protection, setting->field)) {
            return field;
        }
        for (uint8_t i = 0; field->rank != IN_LIMITS && i < config->part_count; i++) {
            const bms_part_t *part = &config->parts[i];
            if (part->type->rank == field->rank && lies_in(field, part->config, setting->field)) {
                return field;
            }
        }
    }
    return NULL;
}

bool bms_setting_is_possible(const bms_pack_t *pack, const bms_setting_t *setting)
{
    const field_t *field = find_field(pack, setting);
    if (field == NULL) {
        return false;
    }
    switch (field->type) {
    case TYPE_I16:
        return setting->min >= INT16_MIN && setting->max <= INT16_MAX;
    case TYPE_U16:
        return setting->min >= 0 && setting->max <= (int32_t)UINT16_MAX;
    default:
        return field->type == TYPE_I32 || setting->min >= 0;
    }
}

int32_t bms_setting_read(const bms_pack_t *pack, const bms_setting_t *setting)
{
    switch (find_field(pack, setting)->type) {
    case TYPE_I16:
        return *(const int16_t *)setting->field;
    case TYPE_U16:
        return *(const uint16_t *)setting->field;
    default:
        return *(const int32_t *)setting->field;
    }
}

void bms_setting_write(const bms_pack_t *pack, const bms_setting_t *setting, int32_t value)
{
    if (find_field(pack, setting)->type >= TYPE_I16) {
        *(uint16_t *)setting->field = (uint16_t)value;
    } else {
        *(int32_t *)setting->field = value;
    }
}

unit_t bms_setting_unit(const bms_pack_t *pack, const bms_setting_t *setting)
{
    return (unit_t)find_field(pack, setting)->unit;
}
