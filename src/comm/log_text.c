#include "log_text.h"

#include "../hal/arith.h"
#include "../hal/config_of.h"
#include "../hal/rom.h"

#define CHECKSUM_START 0xFFFFU
/* Within these the charge of a row fits 32 bits. */
#define MAX_MEAN_MA 10000000L
#define MAX_MEAN_MS 140000L

/* The groups of columns, in the order of their names. */
enum { TIME, CURRENT, VOLTAGE, LINK, SOC, DISPLAY_SOC, CELLS, TEMPERATURES, CHECK };

static uint16_t add_to_checksum(uint16_t checksum, const char *text, size_t size)
{
    for (; size != 0; size--) {
        checksum ^= (uint16_t)((unsigned)(uint8_t)*text++ << 8);
        for (uint8_t bit = 0; bit < 8; bit++) {
            checksum = (uint16_t)((unsigned)checksum << 1 ^ ((checksum & 0x8000U) != 0 ? 0x1021U : 0U));
        }
    }
    return checksum;
}

uint16_t bms_serial_log_checksum(const char *text, size_t size)
{
    return add_to_checksum(CHECKSUM_START, text, size);
}

void bms_log_put_char(bms_serial_log_t *log, char character)
{
    if (log->size < sizeof log->text) {
        log->text[log->size++] = character;
    }
}

void bms_log_put_text(bms_serial_log_t *log, const char *rom_text)
{
    for (; rom_u8(rom_text) != 0; rom_text++) {
        bms_log_put_char(log, (char)rom_u8(rom_text));
    }
}

void bms_log_put_number(bms_serial_log_t *log, int32_t value, uint8_t decimals)
{
    char digits[10];
    uint8_t count = 0;
    uint32_t rest = (uint32_t)value;
    if (value < 0) {
        bms_log_put_char(log, '-');
        rest = 0U - rest;
    }
    do {
        digits[count++] = (char)('0' + rest % 10U);
        rest /= 10U;
    } while (rest != 0 || count <= decimals);
    while (count != 0) {
        if (count == decimals) {
            bms_log_put_char(log, '.');
        }
        bms_log_put_char(log, digits[--count]);
    }
}

static void put_time(bms_serial_log_t *log, uint32_t now_ms)
{
    const uint32_t elapsed_ms = now_ms - log->second_ms;
    const uint16_t fraction_ms = (uint16_t)(elapsed_ms % 1000U);
    log->time_s += elapsed_ms / 1000U;
    log->second_ms = now_ms - fraction_ms;
    /* All but the last digit of the seconds, then that digit with the fraction. */
    if (log->time_s >= 10U) {
        bms_log_put_number(log, (int32_t)(log->time_s / 10U), 0);
    }
    bms_log_put_number(log, (uint16_t)(log->time_s % 10U) * 1000 + (int32_t)fraction_ms, 3);
}

static void put_ending(bms_serial_log_t *log)
{
    if (log->line == LOG_HEADER) {
        bms_log_put_text(log, ROM_STRING("check"));
    } else {
        uint16_t checksum = log->checksum;
        bms_log_put_char(log, '*');
        for (uint8_t i = 0; i < 4; i++, checksum = (uint16_t)(checksum << 4)) {
            const uint8_t digit = (uint8_t)(checksum >> 12);
            bms_log_put_char(log, (char)(digit + (digit < 10 ? '0' : 'A' - 10)));
        }
    }
    bms_log_put_text(log, ROM_STRING("\r\n"));
    log->line = LOG_NO_LINE;
}

/* A pack limits its current if, and only if, it measures it. */
static bool has_current(const bms_pack_t *pack)
{
    const bms_pack_config_t *config = ONLY(bms_pack, pack->config);
    return config->protection.current_ma.min != 0;
}

void bms_log_count_charge(bms_serial_log_t *log, const bms_pack_t *pack)
{
    if (!has_current(pack)) {
        return;
    }
    const bms_snapshot_t *snapshot = &pack->snapshot;
    const uint16_t elapsed_ms = (uint16_t)((uint16_t)snapshot->now_ms - log->stepped_ms);
    int32_t current_ma;
    log->stepped_ms = (uint16_t)snapshot->now_ms;
    if (elapsed_ms != 0 && log->charge_ms < MAX_MEAN_MS &&
        bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK) {
        if (current_ma > MAX_MEAN_MA || current_ma < -MAX_MEAN_MA) {
            log->charge_ms = MAX_MEAN_MS;
            return;
        }
        log->charge_a_ms += current_ma / 1000 * (int32_t)elapsed_ms;
        log->charge_ma_ms += current_ma % 1000 * (int32_t)elapsed_ms;
        log->charge_ms += (int32_t)elapsed_ms;
    }
}

static bool take_mean_current(bms_serial_log_t *log, const bms_snapshot_t *snapshot, int32_t *current_ma)
{
    const int32_t time_ms = log->charge_ms;
    const bool valid = bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, current_ma) == BMS_OK;
    if (time_ms != 0) {
        *current_ma = log->charge_a_ms / time_ms * 1000 +
                      (log->charge_a_ms % time_ms * 1000 + log->charge_ma_ms) / time_ms;
    }
    log->charge_a_ms = 0;
    log->charge_ma_ms = 0;
    log->charge_ms = 0;
    return valid && time_ms < MAX_MEAN_MS;
}

static uint16_t columns_in(const bms_pack_t *pack, uint8_t group)
{
    switch (group) {
    case CURRENT:
        return has_current(pack);
    case LINK:
        return pack->sampling.refresh_ms[BMS_LINK_MV] != 0;
    case SOC:
    case DISPLAY_SOC:
        return pack->estimate != NULL;
    case CELLS:
        return layout_of(&pack->snapshot)->cell_count;
    case TEMPERATURES:
        return layout_of(&pack->snapshot)->temperature_count;
    default:
        return 1;
    }
}

static void put_name(bms_serial_log_t *log)
{
    bms_log_put_text(
        log, bms_rom_name(
                 ROM_STRING("time_s\0current_A\0voltage_V\0link_V\0soc\0display_soc\0cell\0temperature\0"),
                 log->field));
    if (log->field >= CELLS) {
        bms_log_put_number(log, (int32_t)log->index + 1, 0);
        bms_log_put_char(log, '_');
        bms_log_put_char(log, log->field == CELLS ? 'V' : 'C');
    }
}

static void put_value(bms_serial_log_t *log, const bms_pack_t *pack)
{
    const bms_snapshot_t *snapshot = &pack->snapshot;
    const uint8_t group = log->field;
    int32_t value = 0;
    uint8_t decimals = 3;
    bool valid = false;

    if (group == TIME) {
        put_time(log, snapshot->now_ms);
    } else if (group == CURRENT) {
        valid = has_current(pack) && take_mean_current(log, snapshot, &value);
    } else if (group == VOLTAGE) {
        valid = bms_snapshot_pack_mv(snapshot, &value) == BMS_OK;
    } else if (group == LINK) {
        valid = bms_snapshot_get(snapshot, BMS_LINK_MV, 0, &value) == BMS_OK;
    } else if (group == CELLS) {
        valid = bms_snapshot_get(snapshot, BMS_CELL_UV, log->index, &value) == BMS_OK;
        value /= 100;
        decimals = 4;
    } else if (group == TEMPERATURES) {
        valid = bms_snapshot_get(snapshot, BMS_TEMPERATURE_CDEG, log->index, &value) == BMS_OK;
        decimals = 2;
    } else if (pack->estimate->status == BMS_OK) {
        valid = true;
        value = group == SOC ? pack->estimate->soc_cpct : pack->estimate->display_soc_cpct;
        decimals = 4;
    }
    if (valid) {
        bms_log_put_number(log, value, decimals);
    }
}

static void put_vehicle_soc(bms_serial_log_t *log, const bms_vehicle_soc_t *vehicle)
{
    if (log->line == LOG_HEADER) {
        bms_log_put_text(log, ROM_STRING("vehicle_soc"));
    } else if (vehicle->status == BMS_OK) {
        bms_log_put_number(log, vehicle->soc_cpct, 4);
    }
    bms_log_put_char(log, ',');
}

static void put_column(bms_serial_log_t *log, const bms_pack_t *pack)
{
    while (log->index >= columns_in(pack, log->field)) {
        log->index = 0;
        log->field++;
    }
    if (log->field == CHECK) {
        if (log_config(log)->more_columns != NULL && log_config(log)->more_columns->put_field(log, pack)) {
            return;
        }
        /* It is no group of its own, so that only.h can drop all trace of it. */
        if (log_config(log)->vehicle_soc != NULL) {
            put_vehicle_soc(log, log_config(log)->vehicle_soc);
            log->checksum = add_to_checksum(log->checksum, log->text, log->size);
        }
        put_ending(log);
        return;
    }
    if (log->line == LOG_HEADER) {
        put_name(log);
    } else {
        put_value(log, pack);
    }
    bms_log_put_char(log, ',');
    log->index++;
}

/* Protection keeps the details of the first cause only. */
static void put_detail(bms_serial_log_t *log, const bms_fault_t *first, uint8_t detail)
{
    const bool limit = first->kind < BMS_LIMITS;
    if (log->line != LOG_FAULT || first->kind != log->subject) {
        return;
    }
    if (detail == 0) {
        bms_log_put_text(log, ROM_STRING("index "));
        bms_log_put_number(log, (int32_t)first->index + 1, 0);
    } else if (limit) {
        bms_log_put_text(log, ROM_STRING("value "));
        bms_log_put_number(log, first->value, 0);
    } else if (first->cause != BMS_OK) {
        bms_log_put_text(log, ROM_STRING("cause "));
        bms_log_put_text(log, bms_status_name((bms_status_t)first->cause));
    }
}

static void put_word(bms_serial_log_t *log, const bms_pack_t *pack)
{
    const uint8_t word = log->field++;
    if (word == 0) {
        bms_log_put_text(log, ROM_STRING("# "));
        put_time(log, pack->snapshot.now_ms);
        bms_log_put_text(log, bms_rom_name(ROM_STRING(" fault\0 cleared\0 mode\0"), log->line));
    } else if (word == 1) {
        bms_log_put_text(log, log->line == LOG_MODE ? bms_mode_name((bms_mode_t)log->subject)
                                                    : bms_fault_name((bms_fault_kind_t)log->subject));
    } else if (word < 4) {
        put_detail(log, &pack->protection.first, (uint8_t)(word - 2U));
    } else {
        put_ending(log);
        return;
    }
    if (log->size != 0) {
        bms_log_put_char(log, ' ');
    }
}

void bms_log_begin(bms_serial_log_t *log, uint8_t line)
{
    log->line = line;
    log->field = 0;
    log->index = 0;
    log->checksum = CHECKSUM_START;
}

OUT_OF_LINE void bms_log_next_field(bms_serial_log_t *log, const bms_pack_t *pack)
{
    log->sent = 0;
    log->size = 0;
    if (log->line < LOG_HEADER) {
        put_word(log, pack);
    } else {
        put_column(log, pack);
    }
    log->checksum = add_to_checksum(log->checksum, log->text, log->size);
}
