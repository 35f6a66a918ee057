/* Gathers what the parts write, need and drive, and checks that it fits together. */
#include "../hal/arith.h"
#include "../hal/reading.h"
#include "../hal/refuse.h"
#include "supervisor.h"

/* A reading without data has no use for its time stamp, which holds this while the reading is claimed. */
#define CLAIMED 1U

/* The bit of a number within its byte of a set. */
static OUT_OF_LINE uint8_t bit_of(uint8_t number)
{
    return (uint8_t)(1U << number % 8U);
}

static OUT_OF_LINE APART void deny(bms_claims_t *claims, const char *field)
{
    if (claims->refused == NULL) {
        claims->refused = field != NULL ? field : bms_field_parts;
    }
}

static OUT_OF_LINE void lengthen(uint16_t *time_ms, uint16_t extra_ms)
{
    *time_ms = add_u16(*time_ms, extra_ms);
}

static OUT_OF_LINE uint16_t to_ms(uint32_t duration_us)
{
    return saturate_u16(bms_ceil_us_to_ms(duration_us));
}

void bms_pack_declare(bms_pack_t *pack, const bms_source_t *source)
{
    if (source->quantity < BMS_QUANTITIES && source->refresh_ms != 0) {
        bms_raise_u16(&pack->sampling.refresh_ms[source->quantity], source->refresh_ms);
        if (pack->claims != NULL) {
            pack->claims->declared |= bit_of((uint8_t)source->quantity);
        }
    }
    bms_raise_u16(&pack->sampling.startup_ms, source->startup_ms);
    pack->busy_us += source->busy_us;
}

uint32_t bms_pack_declare_rare(bms_pack_t *pack, uint32_t busy_us)
{
    return pack->claims->rare_busy_us += busy_us;
}

void bms_pack_claim_readings(bms_pack_t *pack, bms_quantity_t quantity, uint16_t first, uint16_t count,
                             const char *field)
{
    bms_claims_t *claims = pack->claims;
    if (claims == NULL || pack->snapshot.config == NULL) {
        return;
    }
    if (claims->is_own) {
        claims->own_claims |= bit_of((uint8_t)quantity);
    }
    for (; count != 0; count--) {
        bms_reading_t *reading = bms_snapshot_reading(&pack->snapshot, quantity, first++);
        if (reading == NULL || reading->time_ms == CLAIMED) {
            deny(claims, field);
            return;
        }
        reading->time_ms = CLAIMED;
    }
}

void bms_pack_need(bms_pack_t *pack, bms_quantity_t quantity, const char *field)
{
    if (quantity == BMS_PACK_MV && pack_config(pack)->snapshot.cell_count != 0) {
        quantity = BMS_CELL_UV;
    }
    if (pack->claims != NULL && quantity < BMS_QUANTITIES && pack->claims->needed[quantity] == NULL) {
        pack->claims->needed[quantity] = field;
    }
}

/* A part could activate a shared pin by releasing it in its own polarity, so none is started. */
static OUT_OF_LINE void deny_pin(bms_claims_t *claims, const char *field)
{
    deny(claims, field);
    claims->vetoed = true;
}

bool bms_pack_reserve_pin(bms_pack_t *pack, bms_pin_t pin, const char *field)
{
    bms_claims_t *claims = pack->claims;
    const unsigned byte = (uint8_t)pin / 8U;
    const uint8_t bit = bit_of((uint8_t)pin);
    if (pin == 0) {
        return false;
    }
    if (claims->pins == NULL || (claims->pins[byte] & bit) != 0) {
        deny_pin(claims, field);
        return false;
    }
    claims->pins[byte] |= bit;
    return true;
}

void bms_pack_claim_pin(bms_pack_t *pack, bms_pin_t pin, bms_pin_role_t role, const char *field)
{
    if (pack->claims == NULL) {
        return;
    }
    const uint8_t index = pack->claims->pin_index;
    pack->claims->pin_index = (uint8_t)(index + (role != BMS_ROLE_SIGNAL));
    /* A second claim may have the other polarity, so that to release it would activate the first. */
    if (bms_pack_reserve_pin(pack, pin, field)) {
        (void)bms_outputs_write(pack, pin, false, index);
        if (role != BMS_ROLE_SIGNAL && !bms_outputs_add(pack, pin, role, index)) {
            deny_pin(pack->claims, field);
        }
    }
}

void bms_claims_note_source(bms_claims_t *claims, bms_pack_t *pack, const bms_part_type_t *type,
                            uint32_t busy_us)
{
    const uint8_t declared = claims->declared;

    claims->declared = 0;
    if (type->rank == RANK_OWN) {
        /* Two such parts can divide the cells or sensors between them, but not a single reading. */
        if ((claims->own_declared & declared) >> BMS_CURRENT_MA != 0) {
            deny(claims, NULL);
        }
        claims->own_declared |= declared;
        pack->unclaimed =
            (uint8_t)(pack->unclaimed | (type->claim != NULL ? declared & ~claims->own_claims : declared));
    }
    if (declared != 0 && (type->start == NULL || type->rank >= RANK_OWN)) {
        const uint16_t busy_ms = to_ms(busy_us);
        if (claims->unhurried == 0 || busy_ms < claims->least_busy_ms) {
            claims->least_busy_ms = busy_ms;
        }
        claims->unhurried |= declared;
    }
}

static bool has_unclaimed_reading(bms_snapshot_t *snapshot, bms_quantity_t quantity)
{
    const bms_reading_t *reading;
    for (uint16_t i = 0; (reading = bms_snapshot_reading(snapshot, quantity, i)) != NULL; i++) {
        if (reading->time_ms != CLAIMED) {
            return true;
        }
    }
    return false;
}

/* The field to refuse if the sources of a quantity do not cover its readings and needs; otherwise NULL. */
static APART const char *find_gap(const bms_claims_t *claims, bms_pack_t *pack, bms_quantity_t quantity,
                                  bool has_unclaimed_source)
{
    if (pack->sampling.refresh_ms[quantity] == 0 || bms_snapshot_count(&pack->snapshot, quantity) == 0) {
        /* Protection names the window of cells or sensors that nothing measures at all. */
        return claims->needed[quantity];
    }
    if (!has_unclaimed_reading(&pack->snapshot, quantity)) {
        return has_unclaimed_source ? bms_field_parts : NULL;
    }
    if (has_unclaimed_source || quantity > BMS_TEMPERATURE_CDEG) {
        return NULL;
    }
    return quantity == BMS_CELL_UV ? bms_field_cell_count : bms_field_temperature_count;
}

void bms_claims_check(bms_claims_t *claims, bms_pack_t *pack)
{
    uint8_t unclaimed = pack->unclaimed;
    for (uint8_t quantity = 0; quantity < BMS_QUANTITIES && claims->refused == NULL;
         quantity++, unclaimed >>= 1) {
        claims->refused = find_gap(claims, pack, (bms_quantity_t)quantity, (unclaimed & 1U) != 0);
    }
}

void bms_claims_add_blocking(bms_pack_t *pack)
{
    const bms_claims_t *claims = pack->claims;
    bms_sampling_t *sampling = &pack->sampling;
    const uint16_t rare_ms = to_ms(claims->rare_busy_us);
    const uint16_t busy_ms = to_ms(pack->busy_us + claims->rare_busy_us);
    uint8_t unhurried = claims->unhurried;

    for (uint8_t quantity = 0; quantity < BMS_QUANTITIES; quantity++, unhurried >>= 1) {
        if (sampling->refresh_ms[quantity] != 0) {
            lengthen(&sampling->refresh_ms[quantity],
                     (unhurried & 1U) != 0 ? (uint16_t)(busy_ms - claims->least_busy_ms) : rare_ms);
        }
    }
    lengthen(&sampling->startup_ms, busy_ms);
    sampling->interval_ms = pack->plan.tick_ms;
    lengthen(&sampling->interval_ms, to_ms(pack_config(pack)->call_interval_us));
    lengthen(&sampling->interval_ms, busy_ms);
}

static void restore_latches(bms_pack_t *pack)
{
    const bms_claims_t *claims = pack->claims;
    uint8_t kind = 0;

    bms_protection_raise(&pack->protection, (bms_fault_kind_t)claims->first_kind, claims->first_index);
    for (bms_fault_set_t left = claims->restored; left != 0; left >>= 1, kind++) {
        if ((left & 1U) != 0) {
            bms_protection_raise(&pack->protection, (bms_fault_kind_t)kind, 0);
        }
    }
}

void bms_claims_keep_latch(bms_claims_t *claims, bms_fault_kind_t kind, uint16_t index)
{
    if (claims->restore == NULL) {
        claims->restore = restore_latches;
        claims->first_kind = (uint8_t)kind;
        claims->first_index = index;
    }
    claims->restored |= BMS_FAULT_BIT(kind);
}

void bms_pack_check_writer(bms_pack_t *pack, bms_quantity_t quantity, uint16_t index,
                           const bms_reading_t *written)
{
    const bms_reading_t *reading = bms_snapshot_reading(&pack->snapshot, quantity, index);
    if (((unsigned)pack->unclaimed >> quantity & 1U) != 0 && written->code != 0 &&
        reading->code >= READING_FIRST_CODE &&
        (reading->code != written->code || reading->time_ms != written->time_ms)) {
        bms_pack_raise(pack, BMS_FAULT_SENSOR, index);
    }
}
