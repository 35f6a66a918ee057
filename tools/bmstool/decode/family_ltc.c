/* The names of the LTC68xx commands, and what their options and register groups mean. */
#include <math.h>
#include <stdio.h>

#include "bms/ltc_frame.h"
#include "cli/memory.h"
#include "cli/text.h"
#include "decode/family.h"

typedef enum {
    NO_GROUP,
    GROUP_CONFIG_A,
    GROUP_CONFIG_B,
    GROUP_CELLS,
    GROUP_AUX,
    GROUP_STATUS_A,
    GROUP_STATUS_B,
    GROUP_NIBBLES,
    GROUP_COMM,
} group_kind_t;

/* In the order of the family's names. A capture with the larger chips' commands is read as the largest. */
static const bms_ltc_chip_t *const CHIPS[] = {&bms_ltc6811_1, &bms_ltc6812, &bms_ltc6813, &bms_ltc6804_1,
                                              &bms_ltc6810_1};
#define LARGEST_CHIP 2
#define LTC6810_RDSID 0x02C
#define LTC6810_CELLS 6U

enum { MODE_BITS = 0x180, CHANNEL_BITS = 0x007, PATTERN_BITS = BMS_LTC_ST1 | BMS_LTC_ST2 };

static const double THRESHOLD_STEP_V = 0.0016;

#define NAMED(command) .name = #command, .code = BMS_LTC_##command
#define CONVERSION(command, text, bits)                                          \
    {                                                                            \
        NAMED(command), .action = CONVERTS, .meaning = (text), .options = (bits) \
    }
#define GROUP(command, way, text, kind, number, is_new)                                         \
    {                                                                                           \
        NAMED(command), .action = (way), .meaning = (text), .group = (kind), .first = (number), \
                        .least_chip = (is_new) ? LARGEST_CHIP : 0                               \
    }

static const bus_command_t commands[] = {
    GROUP(WRCFGA, WRITES, "write configuration A", GROUP_CONFIG_A, 1, false),
    GROUP(RDCFGA, READS, "read configuration A", GROUP_CONFIG_A, 1, false),
    GROUP(WRCFGB, WRITES, "write configuration B", GROUP_CONFIG_B, 13, true),
    GROUP(RDCFGB, READS, "read configuration B", GROUP_CONFIG_B, 13, true),
    GROUP(RDCVA, READS, "read cells 1 to 3", GROUP_CELLS, 1, false),
    GROUP(RDCVB, READS, "read cells 4 to 6", GROUP_CELLS, 4, false),
    GROUP(RDCVC, READS, "read cells 7 to 9", GROUP_CELLS, 7, false),
    GROUP(RDCVD, READS, "read cells 10 to 12", GROUP_CELLS, 10, false),
    GROUP(RDCVE, READS, "read cells 13 to 15", GROUP_CELLS, 13, true),
    GROUP(RDCVF, READS, "read cells 16 to 18", GROUP_CELLS, 16, true),
    GROUP(RDAUXA, READS, "read GPIO1 to GPIO3", GROUP_AUX, 1, false),
    GROUP(RDAUXB, READS, "read GPIO4, GPIO5 and the reference", GROUP_AUX, 4, false),
    GROUP(RDAUXC, READS, "read GPIO6 to GPIO8", GROUP_AUX, 6, true),
    GROUP(RDAUXD, READS, "read GPIO9 and the flags of cells 13 to 18", GROUP_AUX, 9, true),
    GROUP(RDSTATA, READS, "read status A", GROUP_STATUS_A, 1, false),
    GROUP(RDSTATB, READS, "read status B", GROUP_STATUS_B, 1, false),
    GROUP(WRSCTRL, WRITES, "write the S control", GROUP_NIBBLES, 1, false),
    GROUP(RDSCTRL, READS, "read the S control", GROUP_NIBBLES, 1, false),
    GROUP(WRPWM, WRITES, "write the PWM duty", GROUP_NIBBLES, 1, false),
    GROUP(RDPWM, READS, "read the PWM duty", GROUP_NIBBLES, 1, false),
    GROUP(WRPSB, WRITES, "write the PWM duty, then the S control, of cells 13 to 18", GROUP_NIBBLES, 13,
          true),
    GROUP(RDPSB, READS, "read the PWM duty, then the S control, of cells 13 to 18", GROUP_NIBBLES, 13, true),
    GROUP(WRCOMM, WRITES, "write the bytes for an I2C or SPI slave", GROUP_COMM, 1, false),
    GROUP(RDCOMM, READS, "read the bytes of an I2C or SPI slave", GROUP_COMM, 1, false),
    {.name = "RDSID",
     .code = LTC6810_RDSID,
     .action = READS,
     .meaning = "read an LTC6810's serial number",
     .group = GROUP_NIBBLES,
     .first = 1},
    {NAMED(STCOMM), .meaning = "clock the I2C or SPI slave"},
    {NAMED(CLRSCTRL), .meaning = "clear the S control"},
    {NAMED(STSCTRL), .meaning = "start the S pulses"},
    {NAMED(MUTE), .meaning = "open the bleed switches", .least_chip = LARGEST_CHIP},
    {NAMED(UNMUTE), .meaning = "restore the bleed switches", .least_chip = LARGEST_CHIP},
    {NAMED(CLRCELL), .meaning = "clear the cell results"},
    {NAMED(CLRAUX), .meaning = "clear the GPIO results"},
    {NAMED(CLRSTAT), .meaning = "clear the status"},
    {NAMED(PLADC), .meaning = "poll for the end of a conversion"},
    {NAMED(DIAGN), .meaning = "test the multiplexer"},
    /* The first match counts: these use the channel numbers that the conversions below leave free. */
    CONVERSION(ADCVAX, "convert cells, GPIO1 and GPIO2", BMS_LTC_DCP),
    CONVERSION(ADCVSC, "convert cells and their sum", BMS_LTC_DCP),
    CONVERSION(CVST, "cell self-test", PATTERN_BITS),
    CONVERSION(AXST, "GPIO self-test", PATTERN_BITS),
    CONVERSION(STATST, "status self-test", PATTERN_BITS),
    CONVERSION(ADOL, "convert one cell with two converters", BMS_LTC_DCP),
    CONVERSION(ADCV, "convert cells", BMS_LTC_DCP | CHANNEL_BITS),
    CONVERSION(ADOW, "convert cells under a test current", BMS_LTC_PUP | BMS_LTC_DCP | CHANNEL_BITS),
    CONVERSION(ADAX, "convert GPIOs", CHANNEL_BITS),
    CONVERSION(ADAXD, "convert GPIOs with redundancy", CHANNEL_BITS),
    CONVERSION(AXOW, "convert GPIOs under a test current", BMS_LTC_PUP | CHANNEL_BITS),
    CONVERSION(ADSTAT, "convert the status", CHANNEL_BITS),
    CONVERSION(ADSTATD, "convert the status with redundancy", CHANNEL_BITS),
};

static bool is_command(const bus_command_t *command, uint16_t code)
{
    unsigned free_bits = command->action == CONVERTS ? MODE_BITS | command->options : 0U;
    unsigned pattern = code & PATTERN_BITS;
    bool lacks_pattern = command->options == PATTERN_BITS && pattern != BMS_LTC_ST1 && pattern != BMS_LTC_ST2;
    bool is_no_channel = (command->options & code & CHANNEL_BITS) == CHANNEL_BITS;
    return (code & ~free_bits) == command->code && !lacks_pattern && !is_no_channel;
}

static void describe_options(cJSON *values, const bus_command_t *command, uint16_t code,
                             const bus_state_t *state)
{
    static const char *const modes[4][2] = {
        {"422 Hz", "1 kHz"}, {"27 kHz", "14 kHz"}, {"7 kHz", "3 kHz"}, {"26 Hz", "2 kHz"}};
    unsigned md = (code & MODE_BITS) >> 7;
    char mode[48];
    snprintf(mode, sizeof mode, "%s", modes[md][state->adc_option == 1]);
    if (state->adc_option < 0) {
        text_append(mode, sizeof mode, " (%s with ADCOPT)", modes[md][1]);
    }
    cJSON_AddStringToObject(values, "mode", mode);
    cJSON_AddNumberToObject(values, "MD", md);
    if (command->options == PATTERN_BITS) {
        cJSON_AddNumberToObject(values, "ST", (code & BMS_LTC_ST1) != 0 ? 1 : 2);
    } else if ((command->options & BMS_LTC_PUP) != 0) {
        cJSON_AddNumberToObject(values, "PUP", (code & BMS_LTC_PUP) != 0);
    }
    if ((command->options & BMS_LTC_DCP) != 0) {
        cJSON_AddNumberToObject(values, "DCP", (code & BMS_LTC_DCP) != 0);
    }
    if ((command->options & CHANNEL_BITS) != 0) {
        cJSON_AddNumberToObject(values, "CH", code & CHANNEL_BITS);
    }
}

/* An LTC6810 has these in place of DCC7 to DCC12, and no GPIO5. */
static void describe_ltc6810_bits(cJSON *values, bms_ltc_settings_t *settings)
{
    static const char *const names[] = {"MCAL", "DCC0", "DTMEN", "DIS_RED", "FDRF", "SCONV"};
    for (size_t i = 0; i < COUNT(names); i++) {
        cJSON_AddNumberToObject(values, names[i], settings->discharge >> (LTC6810_CELLS + i) & 1U);
    }
    settings->discharge &= (1U << LTC6810_CELLS) - 1U;
    settings->gpio_low &= (uint16_t)((1U << bms_ltc6810_1.gpio_count) - 1U);
}

static void describe_config(cJSON *values, const bus_command_t *command, const uint8_t *group,
                            const bms_ltc_chip_t *chip)
{
    bms_ltc_settings_t settings = {0};
    if (command->group == GROUP_CONFIG_A) {
        bms_ltc_get_config_a(group, &settings);
        json_add_number(values, "undervoltage_V", (settings.undervoltage + 1) * THRESHOLD_STEP_V, 6);
        json_add_number(values, "overvoltage_V", settings.overvoltage * THRESHOLD_STEP_V, 6);
        cJSON_AddNumberToObject(values, "REFON", settings.reference_on);
        cJSON_AddNumberToObject(values, "DTEN", settings.timer_enabled);
        cJSON_AddNumberToObject(values, "ADCOPT", settings.adc_option);
        cJSON_AddNumberToObject(values, "DCTO", settings.discharge_timer);
        if (chip == &bms_ltc6810_1) {
            describe_ltc6810_bits(values, &settings);
        }
    } else {
        bms_ltc_get_config_b(group, &settings);
        cJSON_AddNumberToObject(values, "MUTE", settings.muted);
        cJSON_AddNumberToObject(values, "FDRF", settings.force_mismatch);
        cJSON_AddNumberToObject(values, "PS", settings.redundancy_path);
        cJSON_AddNumberToObject(values, "DTMEN", settings.timer_monitor);
        cJSON_AddNumberToObject(values, "DCC0", settings.gpio9_pull_down);
    }
    add_mask(values, "discharge", settings.discharge);
    add_mask(values, "gpio_low", settings.gpio_low);
}

static void describe_flags(cJSON *values, const bus_command_t *command, const uint8_t *group,
                           const bms_ltc_chip_t *chip)
{
    bms_ltc_flags_t flags = {0};
    if (command->group == GROUP_STATUS_B) {
        bms_ltc_get_status_b(group, &flags);
        cJSON_AddNumberToObject(values, "REV", flags.revision);
        cJSON_AddNumberToObject(values, "MUXFAIL", flags.mux_failed);
        cJSON_AddNumberToObject(values, "THSD", flags.thermal_shutdown);
    } else {
        bms_ltc_get_aux_d(group, &flags);
    }
    const uint32_t channels = chip == &bms_ltc6810_1 ? (1U << LTC6810_CELLS) - 1U : UINT32_MAX;
    add_mask(values, "undervoltage", flags.undervoltage & channels);
    add_mask(values, "overvoltage", flags.overvoltage & channels);
}

static double name_result(char key[24], const bus_command_t *command, unsigned index, uint16_t code,
                          const bms_ltc_chip_t *chip)
{
    static const char *const status_keys[] = {"sum_of_cells_V", "die_C", "analog_supply_V"};
    if (command->group == GROUP_STATUS_A) {
        snprintf(key, 24, "%s", status_keys[index]);
        if (index < 2) {
            return index == 0 ? code * 1e-3 * chip->stack_step_mv : bms_ltc_die_cdeg(chip, code) / 100.0;
        }
    } else if (command->group == GROUP_STATUS_B) {
        snprintf(key, 24, "digital_supply_V");
    } else if (command->code == BMS_LTC_RDAUXB && index == 2) {
        snprintf(key, 24, "reference_V");
    } else if (command->group == GROUP_AUX) {
        const unsigned gpio = command->first + index - chip->gpio_offset;
        snprintf(key, 24, "%s%u_V", gpio != 0 ? "gpio" : "s", gpio);
    } else if (chip == &bms_ltc6810_1 && command->first > LTC6810_CELLS) {
        snprintf(key, 24, "s_pins%u_V", command->first + index - LTC6810_CELLS);
    } else {
        snprintf(key, 24, "cell%u_V", command->first + index);
    }
    return code * 1e-6 * BMS_LTC_UV_PER_CODE;
}

static bms_status_t describe_results(cJSON *values, const bus_command_t *command, const uint8_t *group,
                                     const bms_ltc_chip_t *chip)
{
    bool has_flags = command->group == GROUP_STATUS_B || command->code == BMS_LTC_RDAUXD;
    bms_status_t verdict = BMS_OK;
    uint16_t codes[3];
    bms_ltc_get_codes(group, codes);
    for (unsigned i = 0; i < (has_flags ? 1U : 3U); i++) {
        char key[24];
        double value = name_result(key, command, i, codes[i], chip);
        bms_status_t status = bms_ltc_check_code(codes[i]);
        if (status == BMS_OK) {
            json_add_number(values, key, value, 6);
        } else {
            cJSON_AddNullToObject(values, key);
            verdict = verdict == BMS_OK || verdict == BMS_ERR_NO_DATA ? status : verdict;
        }
    }
    if (has_flags) {
        describe_flags(values, command, group, chip);
    }
    return verdict;
}

static void describe_nibbles(cJSON *values, const uint8_t *group)
{
    uint8_t nibbles[12];
    bms_ltc_get_nibbles(group, nibbles);
    cJSON *list = cJSON_AddArrayToObject(values, "nibbles");
    for (size_t i = 0; i < COUNT(nibbles); i++) {
        json_add_number(list, NULL, nibbles[i], 3);
    }
}

static void describe_comm(cJSON *values, const uint8_t *group)
{
    bms_ltc_comm_t bytes[3];
    bms_ltc_get_comm(group, bytes);
    for (size_t i = 0; i < COUNT(bytes); i++) {
        add_comm_byte(values, i, bytes[i].data, bytes[i].before, bytes[i].after);
    }
}

static bms_status_t describe_data(cJSON *values, const bus_command_t *command, const uint8_t *group,
                                  const bms_ltc_chip_t *chip)
{
    if (command->group == GROUP_CONFIG_A || command->group == GROUP_CONFIG_B) {
        describe_config(values, command, group, chip);
    } else if (command->group == GROUP_NIBBLES) {
        describe_nibbles(values, group);
    } else if (command->group == GROUP_COMM) {
        describe_comm(values, group);
    } else {
        return describe_results(values, command, group, chip);
    }
    return BMS_OK;
}

/* Without a command, the best guess is three results. */
static bms_status_t guess_results(cJSON *values, const uint8_t *group)
{
    uint16_t codes[3];
    bms_ltc_get_codes(group, codes);
    cJSON *list = cJSON_AddArrayToObject(values, "as_results_V");
    for (size_t i = 0; i < COUNT(codes); i++) {
        json_add_number(list, NULL,
                        bms_ltc_check_code(codes[i]) == BMS_OK ? codes[i] * 1e-6 * BMS_LTC_UV_PER_CODE : NAN,
                        6);
    }
    return (codes[0] & codes[1] & codes[2]) == 0xFFFF ? BMS_ERR_NO_DATA : BMS_OK;
}

static finding_t describe_group(cJSON *values, const bus_command_t *command, const uint8_t *group,
                                bus_state_t *state)
{
    const bms_status_t status = command != NULL ? describe_data(values, command, group, CHIPS[state->chip])
                                                : guess_results(values, group);
    bms_ltc_settings_t settings = {0};

    if (command != NULL && command->group == GROUP_CONFIG_A &&
        bms_ltc_get_config_a(group, &settings) == BMS_OK) {
        state->adc_option = settings.adc_option;
    }
    if (status == BMS_OK || status == BMS_ERR_NO_DATA) {
        return status == BMS_OK ? NO_FINDING : FINDING_CLEARED;
    }
    return status == BMS_ERR_SENSOR ? FINDING_REDUNDANCY : FINDING_RANGE;
}

const bus_family_t BUS_FAMILY_LTC = {
    .chips = (const char *const[]){"ltc6811", "ltc6812", "ltc6813", "ltc6804", "ltc6810", NULL},
    .commands = commands,
    .command_count = COUNT(commands),
    .has_addresses = true,
    .is_command = is_command,
    .group_pec = {.right_pec = pec15_of, .is_doubled = true},
    .describe_options = describe_options,
    .describe_group = describe_group,
    .advice =
        {
            [FINDING_STUCK_LOW] =
                "Real zeros carry the PEC C2 12. SDO is open drain and needs a pull-up; check also the "
                "pin's function and that the chip has power.",
            [FINDING_CLEARED] =
                "FF FF with a good PEC is no voltage. No conversion has finished since power-on or the last "
                "clear: start one, and wait for its whole time, 4.4 ms more if the reference is off.",
            [FINDING_BAD_PEC] =
                "The chip ignores a command or data with a wrong PEC. In replies, look for noise, a clock "
                "above 1 MHz, or two devices with one address.",
            [FINDING_UNKNOWN_COMMAND] =
                "The PEC is right, but no LTC6804 or LTC6810 to LTC6813 has this code.",
        },
};
