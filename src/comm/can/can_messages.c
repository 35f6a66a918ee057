#include "can_messages.h"

#include "../../hal/arith.h"

#define CURRENT_BITS 24U
#define VOLTAGE_BITS 20U
#define TEMPERATURE_BITS 16U
#define POSITION_BITS 10U
#define CRC_BYTE 6U
#define CRC_POLYNOMIAL 0x1DU

/* In steps of 10, rounded. A voltage is signed too, since a discharged link can read just below zero. */
APART static void put_tens(can_writer_t *writer, bool valid, int32_t value, unsigned bits)
{
    bms_can_put_signed(writer, valid, value / 10 + value % 10 / 5, bits);
}

/* Counted from 1, so that 0 can mean none. */
static void put_position(can_writer_t *writer, bool valid, uint16_t index, unsigned bits)
{
    const uint32_t position = index + (uint32_t)1;
    bms_can_put(writer, valid && position >> bits == 0 ? position : 0, bits);
}

APART static void put_flag(can_writer_t *writer, uint32_t any)
{
    bms_can_put(writer, any != 0, 1);
}

static void put_status(can_writer_t *writer, const bms_pack_t *pack, bool commanded)
{
    const bms_protection_t *protection = &pack->protection;
    int32_t current_ma = 0;
    int32_t pack_mv = 0;
    const bms_status_t current = bms_snapshot_get(&pack->snapshot, BMS_CURRENT_MA, 0, &current_ma);
    const bms_status_t voltage = bms_snapshot_pack_mv(&pack->snapshot, &pack_mv);

    bms_can_put(writer, pack->mode, 4);
    bms_can_put(writer, pack->requested_mode, 4);
    put_flag(writer, pack->closed);
    put_flag(writer, protection->tripped);
    put_flag(writer, protection->may_charge);
    put_flag(writer, protection->may_discharge);
    put_flag(writer, protection->latched);
    put_flag(writer, protection->warnings);
    bms_can_put(writer, commanded, 2);
    bms_can_put_signed(writer, current == BMS_OK, current_ma, CURRENT_BITS);
    put_tens(writer, voltage == BMS_OK, pack_mv, VOLTAGE_BITS);
}

static uint8_t add_to_crc(uint8_t crc, uint8_t byte)
{
    crc ^= byte;
    for (unsigned bit = 0; bit < 8; bit++) {
        crc = (uint8_t)((crc & 0x80U) != 0 ? (unsigned)crc << 1 ^ CRC_POLYNOMIAL : (unsigned)crc << 1);
    }
    return crc;
}

bool bms_can_has_good_crc(const bms_can_frame_t *frame)
{
    uint8_t crc = add_to_crc(add_to_crc(UINT8_MAX, (uint8_t)frame->id), (uint8_t)(frame->id >> 8));
    for (unsigned i = 0; i < sizeof frame->data; i++) {
        crc = i != CRC_BYTE ? add_to_crc(crc, frame->data[i]) : crc;
    }
    return (crc ^ frame->data[CRC_BYTE]) == UINT8_MAX;
}

can_status_t bms_can_decode_status(const bms_can_frame_t *frame)
{
    can_reader_t reader = {frame->data, 8};
    can_status_t status;
    status.closed = bms_can_get(&reader, 1) != 0;
    status.tripped = bms_can_get(&reader, 1) != 0;
    reader.position = 16;
    status.has_current = bms_can_get_signed(&reader, &status.current_ma, CURRENT_BITS);
    return status;
}

bms_fault_set_t bms_can_decode_faults(const bms_can_frame_t *frame)
{
    can_reader_t reader = {frame->data, 0};
    return bms_can_get(&reader, 32);
}

/* Bounded, so that the product of two fits. */
APART static int32_t hundreds(int32_t value)
{
    return clamp_i32(value / 100, 0, INT16_MAX);
}

bms_available_t bms_can_available(const bms_pack_t *pack, unsigned horizon)
{
    const bms_window_t *window = &pack->config->protection.current_ma;
    bms_available_t available = {0, 0, 0, 0};
    int32_t pack_mv;
    if (pack->estimate != NULL) {
        return pack->estimate->status == BMS_OK ? pack->estimate->available[horizon] : available;
    }
    if (bms_snapshot_pack_mv(&pack->snapshot, &pack_mv) == BMS_OK) {
        const int32_t decivolts = hundreds(pack_mv);
        available.discharge_ma = -window->min;
        available.charge_ma = window->max;
        available.discharge_w = hundreds(available.discharge_ma) * decivolts / 100;
        available.charge_w = hundreds(available.charge_ma) * decivolts / 100;
    }
    return available;
}

/* Rounded down and clipped, so that it never promises too much. */
static void put_limit(can_writer_t *writer, bool allowed, int32_t steps, unsigned bits)
{
    bms_can_put(writer, allowed ? (uint32_t)clamp_i32(steps, 0, ((int32_t)1 << bits) - 1) : 0, bits);
}

static void put_limits(can_writer_t *writer, const bms_pack_t *pack, unsigned horizon)
{
    const bms_available_t available = bms_can_available(pack, horizon);
    put_limit(writer, pack->protection.may_discharge, available.discharge_w / 10, 16);
    put_limit(writer, pack->protection.may_charge, available.charge_w / 10, 16);
    put_limit(writer, pack->protection.may_discharge, available.discharge_ma / 100, 14);
    put_limit(writer, pack->protection.may_charge, available.charge_ma / 100, 14);
}

/* The extremes are unknown while any reading is. */
static void put_range(can_writer_t *writer, const bms_pack_t *pack, bms_quantity_t quantity)
{
    bms_summary_t summary;
    const bool valid = bms_snapshot_summarise(&pack->snapshot, quantity, &summary) == BMS_OK;
    if (quantity == BMS_CELL_UV) {
        bms_can_put_cell(writer, valid, summary.min);
        bms_can_put_cell(writer, valid, summary.max);
    } else {
        put_tens(writer, valid, summary.min, 13);
        put_tens(writer, valid, summary.max, 13);
        put_tens(writer, valid, summary.mean, 13);
    }
    put_position(writer, valid, summary.min_index, POSITION_BITS);
    put_position(writer, valid, summary.max_index, POSITION_BITS);
}

static void put_first_fault(can_writer_t *writer, const bms_protection_t *protection)
{
    const bms_fault_t *fault = &protection->first;
    const bool tripped = protection->tripped != 0;
    bms_can_put_unsigned(writer, tripped, fault->kind, 8);
    bms_can_put_signed(writer, tripped && fault->kind < BMS_LIMITS, fault->value, 24);
    bms_can_put(writer, tripped ? fault->cause : 0U, 6);
    put_position(writer, tripped, fault->index, POSITION_BITS);
    put_position(writer, tripped, fault->device, 6);
    bms_can_put_unsigned(writer, tripped, fault->channel, 6);
}

static void put_estimate(can_writer_t *writer, const bms_pack_t *pack, unsigned message)
{
    const bool valid = pack->estimate != NULL && pack->estimate->status == BMS_OK;
    const bms_estimate_t none = {.status = BMS_ERR_NO_DATA};
    const bms_estimate_t *estimate = valid ? pack->estimate : &none;
    if (message == BMS_CAN_SOC) {
        bms_can_put_unsigned(writer, valid, estimate->soc_cpct, 16);
        bms_can_put_unsigned(writer, valid, estimate->display_soc_cpct, 16);
        bms_can_put_unsigned(writer, valid, estimate->soc_sigma_cpct, 14);
        bms_can_put_unsigned(writer, valid, estimate->capacity_cpct, 14);
    } else {
        bms_can_put_unsigned(writer, valid, estimate->energy_left_mwh / 100U, 24);
        bms_can_put_unsigned(writer, valid, estimate->resistance_cpct, 16);
        bms_can_put_unsigned(writer, valid, estimate->run_time_s, 20);
    }
}

/* Tells the invalid readings of the last frame from its filling. */
APART static void put_in_last_frame(can_writer_t *writer, uint16_t count)
{
    bms_can_put(writer, count != 0 ? (count - 1U) % CAN_READINGS_PER_FRAME + 1U : 0U, 2);
}

static void put_system(can_writer_t *writer, const bms_pack_t *pack)
{
    int32_t link_mv = 0;
    const bms_status_t link = bms_snapshot_get(&pack->snapshot, BMS_LINK_MV, 0, &link_mv);
    bms_can_put(writer, pack->fan_duty_cpct, 16);
    bms_can_put(writer, pack->late_calls, 16);
    put_tens(writer, link == BMS_OK, link_mv, VOLTAGE_BITS);
    put_flag(writer, pack->estimate != NULL && pack->estimate->wrong_model);
    put_in_last_frame(writer, pack->snapshot.config->cell_count);
    put_in_last_frame(writer, pack->snapshot.config->temperature_count);
}

static void put_readings(can_writer_t *writer, const bms_pack_t *pack, bms_quantity_t quantity, uint8_t group)
{
    unsigned bleeding = 0;
    bms_can_put(writer, group, 8);
    for (unsigned i = 0; i < CAN_READINGS_PER_FRAME; i++) {
        const uint16_t index = (uint16_t)(group * CAN_READINGS_PER_FRAME + i);
        int32_t value = 0;
        const bool valid = bms_snapshot_get(&pack->snapshot, quantity, index, &value) == BMS_OK;
        if (quantity != BMS_CELL_UV) {
            bms_can_put_signed(writer, valid, value, TEMPERATURE_BITS);
            continue;
        }
        bms_can_put_cell(writer, valid, value);
        if (pack->bleeding != NULL && index < pack->snapshot.config->cell_count) {
            bleeding |= ((unsigned)pack->bleeding[index / 8U] >> index % 8U & 1U) << i;
        }
    }
    bms_can_put(writer, bleeding, CAN_READINGS_PER_FRAME);
}

can_readings_t bms_can_decode_readings(const bms_can_frame_t *frame, bms_quantity_t quantity)
{
    can_reader_t reader = {frame->data, 0};
    can_readings_t readings;
    readings.first = (uint16_t)(bms_can_get(&reader, 8) * CAN_READINGS_PER_FRAME);
    for (unsigned i = 0; i < CAN_READINGS_PER_FRAME; i++) {
        if (quantity == BMS_CELL_UV) {
            readings.valid[i] = bms_can_get_cell(&reader, &readings.values[i]);
        } else {
            readings.valid[i] = bms_can_get_signed(&reader, &readings.values[i], TEMPERATURE_BITS);
        }
    }
    return readings;
}

void bms_can_encode(can_writer_t *writer, const bms_pack_t *pack, unsigned message, uint8_t group,
                    bool commanded)
{
    switch (message) {
    case BMS_CAN_STATUS:
        put_status(writer, pack, commanded);
        break;
    case BMS_CAN_FAULTS:
        bms_can_put(writer, pack->protection.tripped, 32);
        bms_can_put(writer, pack->protection.warnings, 28);
        break;
    case BMS_CAN_CELL_RANGE:
    case BMS_CAN_TEMPERATURE_RANGE:
        put_range(writer, pack, message == BMS_CAN_CELL_RANGE ? BMS_CELL_UV : BMS_TEMPERATURE_CDEG);
        break;
    case BMS_CAN_FIRST_FAULT:
        put_first_fault(writer, &pack->protection);
        break;
    case BMS_CAN_SOC:
    case BMS_CAN_ENERGY:
        put_estimate(writer, pack, message);
        break;
    case BMS_CAN_SYSTEM:
        put_system(writer, pack);
        break;
    case BMS_CAN_CELLS:
    case BMS_CAN_TEMPERATURES:
        put_readings(writer, pack, message == BMS_CAN_CELLS ? BMS_CELL_UV : BMS_TEMPERATURE_CDEG, group);
        break;
    default:
        put_limits(writer, pack, message - BMS_CAN_LIMITS_2_S);
        break;
    }
}
