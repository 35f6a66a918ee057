/* The names of the ADBMS6830's commands, and what their options and register groups mean. */
#include <math.h>
#include <stdio.h>

#include "bms/adbms.h"
#include "cli/memory.h"
#include "decode/family.h"

typedef enum {
    CELLS,
    GPIOS,
    AUX, /* the GPIOs, then two more inputs */
    CELLS_AND_S,
    ALL_AUX,
    CONFIG_A,
    CONFIG_B,
    STATUS_A,
    STATUS_B,
    STATUS_C,
    STATUS_D,
    STATUS_E,
    PWM,
    COMM,
    SERIAL_NUMBER,
} group_kind_t;

enum { RD = 0x100, CONT = 0x080, DCP = 0x010, RSTF = 0x004, CELL_OW = 0x003 };
enum { AUX_OW = 0x100, PUP = 0x080, CH4 = 0x040, CH = 0x00F };

#define CLEARED 0x8000U
#define AT_RESET 0x7FFFU

#define ACT(label, number, text)                            \
    {                                                       \
        .name = #label, .code = (number), .meaning = (text) \
    }
#define CONVERT(label, number, text, bits)                                                         \
    {                                                                                              \
        .name = #label, .code = (number), .action = CONVERTS, .meaning = (text), .options = (bits) \
    }
#define WRITE(label, number, text, kind, from)                                                         \
    {                                                                                                  \
        .name = #label, .code = (number), .action = WRITES, .meaning = "write " text, .group = (kind), \
        .first = (from)                                                                                \
    }
#define READ(label, number, text, kind, from)                                                        \
    {                                                                                                \
        .name = #label, .code = (number), .action = READS, .meaning = "read " text, .group = (kind), \
        .first = (from)                                                                              \
    }
#define READ_ALL(label, number, text, kind, bytes)                                      \
    {                                                                                   \
        .name = #label, .code = (number), .action = READS,                              \
        .meaning = "read all " text " of a single device", .group = (kind), .first = 1, \
        .data_bytes = (bytes)                                                           \
    }
#define READ_CELLS(stem, text, a, b, c, d, e, f)                                                   \
    READ(stem##A, a, text " 1 to 3", CELLS, 1), READ(stem##B, b, text " 4 to 6", CELLS, 4),        \
        READ(stem##C, c, text " 7 to 9", CELLS, 7), READ(stem##D, d, text " 10 to 12", CELLS, 10), \
        READ(stem##E, e, text " 13 to 15", CELLS, 13), READ(stem##F, f, text " 16", CELLS, 16)

static const bus_command_t COMMANDS[] = {
    WRITE(WRCFGA, 0x001, "configuration A", CONFIG_A, 1),
    READ(RDCFGA, 0x002, "configuration A", CONFIG_A, 1),
    WRITE(WRCFGB, 0x024, "configuration B", CONFIG_B, 1),
    READ(RDCFGB, 0x026, "configuration B", CONFIG_B, 1),
    READ_CELLS(RDCV, "cells", 0x004, 0x006, 0x008, 0x00A, 0x009, 0x00B),
    READ_CELLS(RDAC, "averaged cells", 0x044, 0x046, 0x048, 0x04A, 0x049, 0x04B),
    READ_CELLS(RDFC, "filtered cells", 0x012, 0x013, 0x014, 0x015, 0x016, 0x017),
    READ_CELLS(RDSV, "the S-ADC's cells", 0x003, 0x005, 0x007, 0x00D, 0x00E, 0x00F),
    READ_ALL(RDCVALL, 0x00C, "cells", CELLS, 32),
    READ_ALL(RDACALL, 0x04C, "averaged cells", CELLS, 32),
    READ_ALL(RDFCALL, 0x018, "filtered cells", CELLS, 32),
    READ_ALL(RDSALL, 0x010, "S results", CELLS, 32),
    READ_ALL(RDCSALL, 0x011, "C and S results", CELLS_AND_S, 64),
    READ_ALL(RDACSALL, 0x051, "averaged and S results", CELLS_AND_S, 64),
    READ_ALL(RDASALL, 0x035, "auxiliary and status groups", ALL_AUX, 68),
    READ(RDAUXA, 0x019, "GPIO1 to GPIO3", AUX, 1),
    READ(RDAUXB, 0x01A, "GPIO4 to GPIO6", AUX, 4),
    READ(RDAUXC, 0x01B, "GPIO7 to GPIO9", AUX, 7),
    READ(RDAUXD, 0x01F, "GPIO10 and the stack", AUX, 10),
    READ(RDRAXA, 0x01C, "redundant GPIO1 to GPIO3", GPIOS, 1),
    READ(RDRAXB, 0x01D, "redundant GPIO4 to GPIO6", GPIOS, 4),
    READ(RDRAXC, 0x01E, "redundant GPIO7 to GPIO9", GPIOS, 7),
    READ(RDRAXD, 0x025, "redundant GPIO10", GPIOS, 10),
    READ(RDSTATA, 0x030, "status A", STATUS_A, 1),
    READ(RDSTATB, 0x031, "status B", STATUS_B, 1),
    READ(RDSTATC, 0x032, "status C", STATUS_C, 1),
    READ(RDSTATC, 0x072, "status C, and force SPIFLT", STATUS_C, 1),
    READ(RDSTATD, 0x033, "status D", STATUS_D, 1),
    READ(RDSTATE, 0x034, "status E", STATUS_E, 1),
    WRITE(CLRFLAG, 0x717, "ones to clear flags of status C", STATUS_C, 1),
    WRITE(CLOVUV, 0x715, "ones to clear voltage flags", STATUS_D, 1),
    WRITE(WRPWMA, 0x020, "the PWM duty of cells 1 to 12", PWM, 1),
    READ(RDPWMA, 0x022, "the PWM duty of cells 1 to 12", PWM, 1),
    WRITE(WRPWMB, 0x021, "the PWM duty of cells 13 to 16", PWM, 13),
    READ(RDPWMB, 0x023, "the PWM duty of cells 13 to 16", PWM, 13),
    WRITE(WRCOMM, 0x721, "the bytes for an I2C or SPI slave", COMM, 1),
    READ(RDCOMM, 0x722, "the bytes of an I2C or SPI slave", COMM, 1),
    READ(RDSID, 0x02C, "the serial number", SERIAL_NUMBER, 1),
    ACT(STCOMM, 0x723, "clock the I2C or SPI slave"),
    ACT(CLRCELL, 0x711, "clear the cell results"),
    ACT(CLRAUX, 0x712, "clear the auxiliary results"),
    ACT(CLRFC, 0x714, "clear the filtered results"),
    ACT(CLRSPIN, 0x716, "clear the S results"),
    ACT(MUTE, 0x028, "open the bleed switches"),
    ACT(UNMUTE, 0x029, "restore the bleed switches"),
    ACT(SNAP, 0x02D, "freeze the results"),
    ACT(UNSNAP, 0x02F, "release the results"),
    ACT(RSTCC, 0x02E, "reset the command counter"),
    ACT(SRST, 0x027, "reset, and go to sleep"),
    ACT(PLADC, 0x718, "poll every converter"),
    ACT(PLCADC, 0x71C, "poll the C-ADCs"),
    ACT(PLSADC, 0x71D, "poll the S-ADCs"),
    ACT(PLAUX, 0x71E, "poll the auxiliary converter"),
    ACT(PLAUX2, 0x71F, "poll the redundant auxiliary converter"),
    CONVERT(ADCV, 0x260, "convert cells", RD | CONT | DCP | RSTF | CELL_OW),
    CONVERT(ADSV, 0x168, "convert cells with the S-ADCs", CONT | DCP | CELL_OW),
    CONVERT(ADAX, 0x410, "convert auxiliary inputs", AUX_OW | PUP | CH4 | CH),
    CONVERT(ADAX2, 0x400, "convert GPIOs with the redundant converter", CH),
};

static bool is_command(const bus_command_t *command, uint16_t code)
{
    return (code & ~command->options) == command->code;
}

static uint16_t trailer_of(const uint8_t *bytes, size_t size)
{
    return bms_adbms_trailer(bytes, size - 2, bytes[size - 2] >> 2);
}

/* The bits of a field, given by its mask. */
static void add_field(cJSON *values, const char *key, unsigned word, unsigned mask)
{
    cJSON_AddNumberToObject(values, key, (word & mask) >> __builtin_ctz(mask));
}

static void describe_options(cJSON *values, const bus_command_t *command, uint16_t code,
                             const bus_state_t *state)
{
    static const struct {
        const char *key;
        unsigned mask;
    } of_cells[] = {{"RD", RD}, {"CONT", CONT}, {"DCP", DCP}, {"RSTF", RSTF}, {"OW", CELL_OW}};
    (void)state;

    if ((command->options & DCP) != 0) {
        for (size_t i = 0; i < COUNT(of_cells); i++) {
            if ((command->options & of_cells[i].mask) != 0) {
                add_field(values, of_cells[i].key, code, of_cells[i].mask);
            }
        }
        if ((code & CONT) != 0 && (code & DCP) != 0) {
            cJSON_AddStringToObject(values, "note", "the chip may ignore CONT together with DCP");
        }
        return;
    }
    if ((command->options & PUP) != 0) {
        add_field(values, "OW", code, AUX_OW);
        add_field(values, "PUP", code, PUP);
    }
    cJSON_AddNumberToObject(values, "CH", (code & CH4) >> 2 | (code & CH));
}

static unsigned word_at(const uint8_t *group, size_t byte)
{
    return group[byte] | (unsigned)group[byte + 1] << 8;
}

/* NaN for a register that holds no result. */
static double volts_at(const uint8_t *group, size_t index)
{
    const unsigned word = word_at(group, 2 * index);
    return word == CLEARED || word == AT_RESET ? NAN : (1500000 + 150 * (int16_t)word) / 1e6;
}

/* These return whether every result was there. */
static bool add_result(cJSON *values, const char *key, double value)
{
    json_add_number(values, key, value, 6);
    return !isnan(value);
}

static bool add_results(cJSON *values, const char *stem, const bus_command_t *command, unsigned last,
                        const uint8_t *group)
{
    bool is_whole = true;
    for (unsigned i = 0; command->first + i <= last && (i < 3 || command->data_bytes != 0); i++) {
        char key[24];
        snprintf(key, sizeof key, "%s%u_V", stem, command->first + i);
        is_whole = add_result(values, key, volts_at(group, i)) && is_whole;
    }
    return is_whole;
}

/* Where the order of the words is not known. */
static bool add_unnamed_results(cJSON *values, const uint8_t *group, size_t count)
{
    cJSON *list = cJSON_AddArrayToObject(values, "as_results_V");
    bool has_any = false;
    for (size_t i = 0; i < count; i++) {
        has_any = add_result(list, NULL, volts_at(group, i)) || has_any;
    }
    return has_any;
}

static bool describe_results(cJSON *values, const bus_command_t *command, const uint8_t *group)
{
    bool is_whole = true;
    if (command->group == STATUS_A) {
        is_whole = add_result(values, "reference_V", volts_at(group, 0));
        return add_result(values, "die_C", volts_at(group, 1) / 7.5e-3 - 273) && is_whole;
    }
    if (command->group == STATUS_B) {
        is_whole = add_result(values, "digital_supply_V", volts_at(group, 0));
        is_whole = add_result(values, "analog_supply_V", volts_at(group, 1)) && is_whole;
        return add_result(values, "VRES_V", volts_at(group, 2)) && is_whole;
    }
    if (command->group == CELLS) {
        return add_results(values, "cell", command, BMS_ADBMS_CHANNELS, group);
    }
    is_whole = add_results(values, "gpio", command, BMS_ADBMS_GPIOS, group);
    if (command->group == AUX && command->first == BMS_ADBMS_GPIOS) {
        is_whole = add_result(values, "VMV_V", volts_at(group, 1)) && is_whole;
        is_whole = add_result(values, "stack_V", 25 * volts_at(group, 2)) && is_whole;
    }
    return is_whole;
}

static void describe_config_a(cJSON *values, const uint8_t *group)
{
    static const double comparison_mv[] = {5.1, 8.1, 9.0, 10.05, 15, 19.95, 25.05, 40.05};
    add_field(values, "REFON", group[0], 0x80);
    json_add_number(values, "comparison_mV", comparison_mv[group[0] & 7], 6);
    add_field(values, "FLAG_D", group[1], 0xFF);
    add_field(values, "SOAKON", group[2], 0x80);
    add_field(values, "OWRNG", group[2], 0x40);
    add_field(values, "OWA", group[2], 0x38);
    add_mask(values, "gpio_low", ~word_at(group, 3) & 0x3FFU);
    add_field(values, "SNAP_ST", group[5], 0x20);
    add_field(values, "MUTE_ST", group[5], 0x10);
    add_field(values, "COMM_BK", group[5], 0x08);
    add_field(values, "FC", group[5], 0x07);
}

static double threshold_v(unsigned twelve_bits)
{
    return 1.5 + 2.4e-3 * ((int)(twelve_bits ^ 0x800U) - 0x800);
}

static void describe_config_b(cJSON *values, const uint8_t *group)
{
    json_add_number(values, "undervoltage_V", threshold_v(word_at(group, 0) & 0xFFFU), 6);
    json_add_number(values, "overvoltage_V", threshold_v(word_at(group, 1) >> 4), 6);
    add_field(values, "DTMEN", group[3], 0x80);
    add_field(values, "DTRNG", group[3], 0x40);
    add_field(values, "DCTO", group[3], 0x3F);
    add_mask(values, "discharge", word_at(group, 4));
}

static void describe_status_c(cJSON *values, const uint8_t *group)
{
    static const char *const names[] = {"VA_OV", "VA_UV", "VD_OV",   "VD_UV", "CED",  "CMED",
                                        "SED",   "SMED",  "VDEL",    "VDE",   "COMP", "SPIFLT",
                                        "SLEEP", "THSD",  "TMODCHK", "OSCCHK"};
    add_mask(values, "mismatch", word_at(group, 0));
    add_field(values, "CT", (unsigned)group[2] << 8 | group[3], 0x1FFC);
    cJSON *flags = cJSON_AddArrayToObject(values, "flags");
    for (size_t i = 0; i < COUNT(names); i++) {
        if ((group[4 + i / 8] & 0x80U >> i % 8) != 0) {
            cJSON_AddItemToArray(flags, cJSON_CreateString(names[i]));
        }
    }
}

static void describe_status_d(cJSON *values, const uint8_t *group)
{
    uint32_t masks[2] = {0, 0};
    for (unsigned bit = 0; bit < 2 * BMS_ADBMS_CHANNELS; bit++) {
        masks[bit % 2] |= ((unsigned)group[bit / 8] >> bit % 8 & 1U) << bit / 2;
    }
    add_mask(values, "undervoltage", masks[0]);
    add_mask(values, "overvoltage", masks[1]);
    add_field(values, "OC_CNTR", group[5], 0xFF);
}

static void describe_pwm(cJSON *values, const bus_command_t *command, const uint8_t *group)
{
    cJSON *list = cJSON_AddArrayToObject(values, "nibbles");
    for (unsigned i = 0; i < 12 && command->first + i <= BMS_ADBMS_CHANNELS; i++) {
        json_add_number(list, NULL, (unsigned)group[i / 2] >> 4 * (i % 2) & 0x0FU, 3);
    }
}

static bool describe_data(cJSON *values, const bus_command_t *command, const uint8_t *group)
{
    switch (command->group) {
    case CONFIG_A:
        describe_config_a(values, group);
        return true;
    case CONFIG_B:
        describe_config_b(values, group);
        return true;
    case STATUS_C:
        describe_status_c(values, group);
        return true;
    case STATUS_D:
        describe_status_d(values, group);
        return true;
    case STATUS_E:
        add_mask(values, "gpio_high", word_at(group, 4) & 0x3FFU);
        add_field(values, "REV", group[5], 0xF0);
        return true;
    case PWM:
        describe_pwm(values, command, group);
        return true;
    case COMM:
        for (size_t i = 0; i < 3; i++) {
            add_comm_byte(values, i, group[2 * i + 1], group[2 * i] >> 4, group[2 * i] & 0x0FU);
        }
        return true;
    case SERIAL_NUMBER:
        add_field(values, "device_id", group[1], 0x7E);
        return true;
    case CELLS_AND_S:
    case ALL_AUX:
        return add_unnamed_results(values, group, command->data_bytes / 2);
    default:
        return describe_results(values, command, group);
    }
}

static finding_t describe_group(cJSON *values, const bus_command_t *command, const uint8_t *group,
                                bus_state_t *state)
{
    const bool is_whole =
        command != NULL ? describe_data(values, command, group) : add_unnamed_results(values, group, 3);
    (void)state;
    if (command == NULL || command->action == READS) {
        add_field(values, "counter",
                  group[command != NULL && command->data_bytes != 0 ? command->data_bytes : 6], 0xFC);
    }
    return is_whole ? NO_FINDING : FINDING_CLEARED;
}

const bus_family_t BUS_FAMILY_ADBMS = {
    .chips = (const char *const[]){"adbms6830", "ades1830", NULL},
    .commands = COMMANDS,
    .command_count = COUNT(COMMANDS),
    .is_command = is_command,
    .group_pec = {.right_pec = trailer_of},
    .describe_options = describe_options,
    .describe_group = describe_group,
    .advice =
        {
            [FINDING_STUCK_LOW] = "Real zeros with the counter 0 end in 03 E3. Check the pull-up of the data "
                                  "line, the pin's function and that the chip has power.",
            [FINDING_CLEARED] = "00 80 or FF 7F with a good PEC is no voltage. That input has not been "
                                "converted since power-on or the last clear: start a conversion, and wait "
                                "for its whole time, 4.4 ms more if the reference is off.",
            [FINDING_BAD_PEC] = "The chip ignores a command or data with a wrong PEC. Data take PEC10, over "
                                "the six bytes and then the six bits of the counter, which are 0 in a write. "
                                "In replies, look for noise or a clock above 2 MHz.",
            [FINDING_UNKNOWN_COMMAND] = "The PEC is right, but this is none of the ADBMS6830's commands, "
                                        "unless for low-power monitoring or the retention registers.",
        },
};
