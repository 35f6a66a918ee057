#include "can_signals.h"

#include "../../hal/rom.h"
#include "can_field.h"
#include "can_messages.h"

#define FRAME_BYTES 8U
/* 2 %, as the estimator leaves: a controller that obeys must not trip the pack. */
#define MARGIN_DIVISOR 50

typedef struct {
    int64_t lowest;
    int64_t highest;
} codes_t;

static bool can_be_invalid(bms_can_content_t quantity)
{
    return quantity >= BMS_SEND_CURRENT_MA;
}

static uint8_t size_of(const bms_can_output_config_t *config)
{
    return config->size != 0 ? config->size : FRAME_BYTES;
}

static codes_t codes_of(const bms_can_field_t *field)
{
    const int64_t count = (int64_t)1 << field->bits;
    const int64_t lowest = field->is_signed ? -count / 2 : 0;
    return (codes_t){lowest, lowest + count - 1};
}

/* A larger quantity has a larger code. */
static bool rises(const bms_can_signal_t *signal)
{
    return signal->inverted == (signal->factor < 0);
}

/* The exact code of a quantity is `below` + `rest` / `step`. */
typedef struct {
    int64_t below;
    int64_t rest;
    int64_t step;
} scaled_t;

static scaled_t scale(const bms_can_signal_t *signal, int32_t quantity)
{
    const int64_t factor = signal->factor != 0 ? signal->factor : 1;
    const int64_t step = factor < 0 ? -factor : factor;
    int64_t amount = (signal->inverted ? -(int64_t)quantity : quantity) - signal->offset;

    amount *= signal->divisor != 0 ? signal->divisor : 1U;
    amount = factor < 0 ? -amount : amount;
    const int64_t rest = amount % step;
    return rest < 0 ? (scaled_t){amount / step - 1, rest + step, step}
                    : (scaled_t){amount / step, rest, step};
}

static uint32_t code_of(const bms_can_signal_t *signal, bool valid, int32_t quantity)
{
    codes_t codes = codes_of(&signal->value);
    if (!valid) {
        const int64_t reserved = signal->value.is_signed ? codes.lowest : codes.highest;
        return signal->has_fallback ? signal->code : (uint32_t)reserved;
    }
    if (can_be_invalid(signal->quantity) && !signal->has_fallback) {
        codes.lowest += signal->value.is_signed;
        codes.highest -= !signal->value.is_signed;
    }
    const scaled_t exact = scale(signal, quantity);
    const bool rounds_up =
        is_limit(signal->quantity) ? exact.rest != 0 && !rises(signal) : 2 * exact.rest >= exact.step;
    const int64_t code = exact.below + rounds_up;
    return (uint32_t)(code < codes.lowest ? codes.lowest : code > codes.highest ? codes.highest : code);
}

/* Otherwise a limit of 0 would be sent as more, or every limit as 0. */
static bool holds_zero_and_more(const bms_can_signal_t *signal)
{
    const codes_t codes = codes_of(&signal->value);
    const scaled_t zero = scale(signal, 0);
    return zero.rest == 0 && zero.below >= codes.lowest && zero.below <= codes.highest &&
           zero.below != (rises(signal) ? codes.highest : codes.lowest);
}

/* `taken` has the bits of the signals before, and gets this one's. */
static const char *check_signal(const bms_can_signal_t *signal, bms_can_frame_t *taken)
{
    if ((unsigned)signal->quantity > BMS_SEND_CAPACITY_CPCT) {
        return ROM_STRING("can_signal.quantity");
    }
    if (signal->value.bits == 0 || !field_lies_within(&signal->value, taken->size) ||
        field_read(&signal->value, taken) != 0) {
        return ROM_STRING("can_signal.value");
    }
    field_write(&signal->value, UINT32_MAX, taken);
    if (signal->divisor > INT32_MAX) {
        return ROM_STRING("can_signal.divisor");
    }
    if (is_limit(signal->quantity) && !holds_zero_and_more(signal)) {
        return signal->offset != 0 ? ROM_STRING("can_signal.offset") : ROM_STRING("can_signal.value");
    }
    if (signal->has_fallback && !can_be_invalid(signal->quantity)) {
        return ROM_STRING("can_signal.has_fallback");
    }
    const bool uses_code = signal->has_fallback || signal->quantity == BMS_SEND_CONSTANT;
    return (uses_code ? field_can_hold(&signal->value, signal->code) : signal->code == 0)
               ? NULL
               : ROM_STRING("can_signal.code");
}

const char *bms_can_signals_check(const bms_can_output_config_t *config)
{
    bms_can_frame_t taken = {.size = size_of(config)};
    const char *flaw = NULL;
    if (!can_id_fits(config->id, config->extended)) {
        return ROM_STRING("can_output.id");
    }
    if (config->size > FRAME_BYTES) {
        return ROM_STRING("can_output.size");
    }
    if (config->signals == NULL || config->signal_count == 0) {
        return ROM_STRING("can_output.signals");
    }
    if ((unsigned)config->horizon >= BMS_HORIZONS) {
        return ROM_STRING("can_output.horizon");
    }
    for (uint8_t i = 0; flaw == NULL && i < config->signal_count; i++) {
        flaw = check_signal(&config->signals[i], &taken);
    }
    return flaw;
}

static uint8_t direction_of(bms_can_content_t quantity)
{
    switch (quantity) {
    case BMS_SEND_DISCHARGE_LIMIT_MA:
    case BMS_SEND_DISCHARGE_LIMIT_W:
    case BMS_SEND_MAY_DISCHARGE:
        return DIRECTION_DISCHARGE;
    case BMS_SEND_CHARGE_LIMIT_MA:
    case BMS_SEND_CHARGE_LIMIT_W:
    case BMS_SEND_MAY_CHARGE:
        return DIRECTION_CHARGE;
    default:
        return 0;
    }
}

uint8_t bms_can_signals_directions(const bms_can_output_config_t *config)
{
    uint8_t directions = 0;
    for (uint8_t i = 0; i < config->signal_count; i++) {
        directions = (uint8_t)(directions | direction_of(config->signals[i].quantity));
    }
    return directions;
}

uint8_t bms_can_signals_allowed(const bms_pack_t *pack)
{
    /* A load during the precharge would burn its resistor. */
    if (pack->mode == BMS_MODE_PRECHARGE || pack->mode == BMS_MODE_SLEEP ||
        pack->requested_mode == BMS_MODE_SLEEP) {
        return 0;
    }
    return (uint8_t)((pack->protection.may_discharge ? DIRECTION_DISCHARGE : 0) |
                     (pack->protection.may_charge ? DIRECTION_CHARGE : 0));
}

static int32_t limit_of(const bms_can_output_config_t *config, const bms_pack_t *pack,
                        bms_can_content_t quantity)
{
    const bms_available_t available = bms_can_available(pack, config->horizon);
    const int32_t limits[] = {available.discharge_ma, available.charge_ma, available.discharge_w,
                              available.charge_w};
    const int32_t most = limits[quantity - BMS_SEND_DISCHARGE_LIMIT_MA];
    const int32_t limit = pack->estimate != NULL ? most : most - most / MARGIN_DIVISOR;
    if (limit < 0 || (bms_can_signals_allowed(pack) & direction_of(quantity)) == 0) {
        return 0;
    }
    return config->controllers != 0 ? limit / config->controllers : limit;
}

static bool is_bleeding(const bms_pack_t *pack)
{
    for (uint16_t cell = 0; pack->bleeding != NULL && cell < pack->snapshot.config->cell_count; cell++) {
        if (((unsigned)pack->bleeding[cell / 8U] >> cell % 8U & 1U) != 0) {
            return true;
        }
    }
    return false;
}

static int32_t state_of(const bms_pack_t *pack, bms_can_content_t quantity)
{
    switch (quantity) {
    case BMS_SEND_MODE:
        return (int32_t)pack->mode;
    case BMS_SEND_TRIPPED:
        return pack->protection.tripped != 0;
    case BMS_SEND_CHARGING:
        return pack->mode == BMS_MODE_CHARGE;
    case BMS_SEND_BLEEDING:
        return is_bleeding(pack);
    default:
        return (bms_can_signals_allowed(pack) & direction_of(quantity)) != 0;
    }
}

static bms_status_t get_extreme(const bms_pack_t *pack, bms_quantity_t quantity, bool highest, int32_t *value)
{
    bms_summary_t summary;
    const bms_status_t status = bms_snapshot_summarise(&pack->snapshot, quantity, &summary);
    *value = highest ? summary.max : summary.min;
    return summary.valid_count != 0 ? status : BMS_ERR_NO_DATA;
}

static bms_status_t get_reading(const bms_pack_t *pack, bms_can_content_t quantity, int32_t *value)
{
    switch (quantity) {
    case BMS_SEND_CURRENT_MA:
        return bms_snapshot_get(&pack->snapshot, BMS_CURRENT_MA, 0, value);
    case BMS_SEND_PACK_MV:
        return bms_snapshot_pack_mv(&pack->snapshot, value);
    case BMS_SEND_LINK_MV:
        return bms_snapshot_get(&pack->snapshot, BMS_LINK_MV, 0, value);
    case BMS_SEND_CELL_MIN_UV:
    case BMS_SEND_CELL_MAX_UV:
        return get_extreme(pack, BMS_CELL_UV, quantity == BMS_SEND_CELL_MAX_UV, value);
    case BMS_SEND_TEMPERATURE_MIN_CDEG:
    case BMS_SEND_TEMPERATURE_MAX_CDEG:
        return get_extreme(pack, BMS_TEMPERATURE_CDEG, quantity == BMS_SEND_TEMPERATURE_MAX_CDEG, value);
    default:
        *value =
            quantity == BMS_SEND_SOC_CPCT ? pack->estimate->display_soc_cpct : pack->estimate->capacity_cpct;
        return pack->estimate->status;
    }
}

void bms_can_signals_encode(const bms_can_output_config_t *config, const bms_pack_t *pack, uint32_t counter,
                            bms_can_frame_t *frame)
{
    *frame = (bms_can_frame_t){.id = config->id, .extended = config->extended, .size = size_of(config)};
    for (uint8_t i = 0; i < config->signal_count; i++) {
        const bms_can_signal_t *signal = &config->signals[i];
        uint32_t code = signal->quantity == BMS_SEND_COUNTER ? counter : signal->code;
        if (is_limit(signal->quantity)) {
            code = code_of(signal, true, limit_of(config, pack, signal->quantity));
        } else if (can_be_invalid(signal->quantity)) {
            int32_t value = 0;
            const bool valid = get_reading(pack, signal->quantity, &value) == BMS_OK;
            code = code_of(signal, valid, value);
        } else if (signal->quantity > BMS_SEND_COUNTER) {
            code = code_of(signal, true, state_of(pack, signal->quantity));
        }
        field_write(&signal->value, code, frame);
    }
}
