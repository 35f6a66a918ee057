/* The datasheets' numbers: LTC6804 Rev C, LTC6810 Rev 0, LTC6811 Rev B, LTC6812-1 Rev 0 and LTC6813-1, first
 * edition. */
#include "chips/ltc/ltc.h"

/* 27 kHz, 14 kHz, 7 kHz, 3 kHz, 2 kHz, 1 kHz, 422 Hz and 26 Hz. */
static const duration_t CELLS_6811 = {{1113, 1288, 2335, 3033, 4430, 7222, 12807, 201317},
                                      {1185, 2480, 213500}};
static const duration_t CELLS_6812 = {{937, 1083, 1956, 2537, 3701, 6028, 10683, 167774},
                                      {996, 2077, 178200}};
static const duration_t CELLS_6813 = {{1121, 1296, 2343, 3041, 4437, 7230, 12816, 201325},
                                      {1191, 2488, 213800}};
static const duration_t ONE_6811 = {{201, 230, 405, 523, 754, 1219, 2150, 33568}, {215, 430, 35640}};
static const duration_t ONE_6812 = {{203, 232, 407, 523, 756, 1221, 2152, 33570}, {215, 432, 35700}};
static const duration_t TWO_6812 = {{384, 442, 791, 1024, 1490, 2420, 4282, 67119}, {0}};
static const duration_t AUX_6811 = {{1113, 1288, 2335, 3033, 4430, 7222, 12807, 201317}, {0}};
static const duration_t AUX_6812 = {{1825, 2116, 3862, 5025, 7353, 12007, 21316, 335498}, {0}};
static const duration_t STATUS_6811 = {{748, 865, 1563, 2028, 2959, 4813, 8537, 134218}, {0}};
static const duration_t STATUS_6812 = {{742, 858, 1556, 2022, 2953, 4814, 8538, 134211}, {0}};
static const duration_t BOTH_6811 = {{1503, 1736, 3133, 4064, 5925, 9648, 17096, 268442},
                                     {1660, 3325, 284700}};
static const duration_t BOTH_6812 = {{1328, 1531, 2753, 3568, 5197, 8455, 14971, 234899},
                                     {1410, 2924, 249500}};
static const duration_t BOTH_6813 = {{1511, 1744, 3140, 4071, 5933, 9657, 17104, 268450},
                                     {1605, 3335, 285100}};
static const duration_t SUM_6811 = {{1322, 1526, 2748, 3562, 5192, 8450, 14966, 234893}, {0}};
static const duration_t SUM_6812 = {{1147, 1322, 2369, 3067, 4463, 7256, 12842, 201351}, {0}};
static const duration_t SUM_6813 = {{1331, 1534, 2756, 3571, 5200, 8458, 14974, 234902}, {0}};
static const duration_t BOTH_6804 = {{1564, 1736, 3133, 4064, 5925, 9648, 17096, 268442},
                                     {1674, 3325, 284700}};
/* Only 27 kHz, 7 kHz and 26 Hz are specified. The LTC6810's other commands are given the LTC6811's times. */
static const duration_t CELLS_6810 = {{524, 699, 1165, 1863, 3259, 6051, 11636, 182692}, {0}};
static const duration_t MCAL_6810 = {{1106, 1281, 2328, 3026, 4423, 7215, 12800, 201310}, {0}};

/* docs/reference/simulator.md says which of these, and of the accuracies below, still need checking. */
static const adc_mode_t MODES[ADC_MODES] = {
    {46.6, 27000, 4e-3}, {75.7, 13500, 1e-3},  {134, 6800, 250e-6},   {250.4, 3400, 150e-6},
    {483, 1700, 100e-6}, {948.4, 845, 100e-6}, {1879.4, 422, 100e-6}, {29806.6, 26, 50e-6},
};

/* No minimum is specified for the two wake-up times. */
static const timing_t TIMINGS[] = {
    [BMS_SIM_HARSH] = {400, 10, 4300, 1800000, 4400, 107},
    [BMS_SIM_TYPICAL] = {200, 10, 5500, 2000000, 3500, 100},
    [BMS_SIM_LENIENT] = {100, 5, 6700, 2200000, 2700, 91},
};

static const timing_t TIMINGS_6804[] = {
    [BMS_SIM_HARSH] = {300, 10, 4300, 1800000, 4400, 107},
    [BMS_SIM_TYPICAL] = {100, 10, 5500, 2000000, 3500, 100},
    [BMS_SIM_LENIENT] = {50, 5, 6700, 2200000, 2700, 91},
};

static const timing_t TIMINGS_6810[] = {
    [BMS_SIM_HARSH] = {300, 10, 4300, 1800000, 4400, 110},
    [BMS_SIM_TYPICAL] = {150, 10, 5500, 2000000, 3500, 100},
    [BMS_SIM_LENIENT] = {75, 5, 6700, 2200000, 2700, 91},
};

#define COMM_ON_GPIO3_TO_5 .i2c_pins = 0x18, .spi_pins = 0x1C

/* The error of a cell is specified at 3.3 V, and taken here as one of gain. */
#define LTC6804(on_bus)                                                                         \
    {                                                                                           \
        .model = {.channels = 12,                                                               \
                  .gpios = 5,                                                                   \
                  .addressed = (on_bus),                                                        \
                  .max_clock_mhz = 1,                                                           \
                  .poll_bits = (on_bus),                                                        \
                  .feeding = FED_BY_ANY_EDGE,                                                   \
                  COMM_ON_GPIO3_TO_5,                                                           \
                  .lacks_reselect = true,                                                       \
                  .timings = TIMINGS_6804},                                                     \
        .channels_per_adc = 6, .sum_step_v = 0.002, .die_codes_per_k = 75, .die_offset_k = 273, \
        .accuracy = {2.2e-3 / 3.3, 4.7e-3 / 3.3, 0.0025, 10e-3},                                \
        .durations = {&CELLS_6811, &AUX_6811, &STATUS_6811, &BOTH_6804, NULL, &ONE_6811},       \
    }

#define LTC6810(on_bus)                                                                                     \
    {                                                                                                       \
        .model = {.channels = 6,                                                                            \
                  .gpios = 4,                                                                               \
                  .addressed = (on_bus),                                                                    \
                  .max_clock_mhz = 1,                                                                       \
                  .poll_bits = 1,                                                                           \
                  .i2c_pins = 0x0C,                                                                         \
                  .spi_pins = 0x0E,                                                                         \
                  .timings = TIMINGS_6810},                                                                 \
        .channels_per_adc = 6, .features = SINCE_6811 | SINCE_6810 | ONLY_6810, .sum_step_v = 0.001,        \
        .die_codes_per_k = 75, .die_offset_k = 273, .accuracy = {1.8e-3 / 3.3, 4.7e-3 / 3.3, 0.0025, 5e-3}, \
        .durations = {&CELLS_6810, &AUX_6811, &STATUS_6811, &BOTH_6811,                                     \
                      &SUM_6811,   &ONE_6811, NULL,         &MCAL_6810},                                    \
    }

#define LTC6811(on_bus)                                                                                     \
    {                                                                                                       \
        .model = {.channels = 12,                                                                           \
                  .gpios = 5,                                                                               \
                  .addressed = (on_bus),                                                                    \
                  .max_clock_mhz = 1,                                                                       \
                  .poll_bits = 1,                                                                           \
                  COMM_ON_GPIO3_TO_5,                                                                       \
                  .timings = TIMINGS},                                                                      \
        .channels_per_adc = 6, .features = SINCE_6811 | OVERLAP | S_CONTROL, .sum_step_v = 0.002,           \
        .die_codes_per_k = 75, .die_offset_k = 273, .accuracy = {2.2e-3 / 3.3, 4.7e-3 / 3.3, 0.0025, 5e-3}, \
        .durations = {&CELLS_6811, &AUX_6811, &STATUS_6811, &BOTH_6811, &SUM_6811, &ONE_6811, &ONE_6811},   \
    }

#define LTC6812_OR_13(cells)                                                                               \
    .model = {.channels = (cells),                                                                         \
              .gpios = 9,                                                                                  \
              .max_clock_mhz = 1,                                                                          \
              .poll_bits = 1,                                                                              \
              COMM_ON_GPIO3_TO_5,                                                                          \
              .timings = TIMINGS},                                                                         \
    .channels_per_adc = (cells) / 3, .features = SINCE_6811 | OVERLAP | S_CONTROL | SINCE_6810 | EXTENDED, \
    .sum_step_v = 0.003, .die_codes_per_k = 76, .die_offset_k = 276,                                       \
    .accuracy = {3.3e-3 / 3.3, 6e-3 / 3.3, 0.0035, 7e-3}

static const part_t PARTS[] = {
    [BMS_SIM_LTC6804_1] = LTC6804(false),
    [BMS_SIM_LTC6804_2] = LTC6804(true),
    [BMS_SIM_LTC6810_1] = LTC6810(false),
    [BMS_SIM_LTC6810_2] = LTC6810(true),
    [BMS_SIM_LTC6811_1] = LTC6811(false),
    [BMS_SIM_LTC6811_2] = LTC6811(true),
    [BMS_SIM_LTC6812] = {LTC6812_OR_13(15), .rotated_slots = BIT(0) | BIT(6) | BIT(12) | BIT(3) | BIT(9),
                         .durations = {&CELLS_6812, &AUX_6812, &STATUS_6812, &BOTH_6812, &SUM_6812, &ONE_6812,
                                       &TWO_6812}},
    [BMS_SIM_LTC6813] = {LTC6812_OR_13(18),
                         .rotated_slots = BIT(0) | BIT(7) | BIT(14) | BIT(3) | BIT(10) | BIT(17),
                         .durations = {&CELLS_6813, &AUX_6812, &STATUS_6812, &BOTH_6813, &SUM_6813, &ONE_6812,
                                       &TWO_6812}},
};

const part_t *bms_sim_part(bms_sim_chip_t chip)
{
    return (unsigned)chip < BMS_COUNT(PARTS) ? &PARTS[chip] : NULL;
}

const adc_mode_t *bms_sim_adc_mode(unsigned mode)
{
    return &MODES[mode];
}

uint32_t bms_sim_conversion_us(const part_t *part, bms_sim_corner_t corner, row_t row, unsigned mode)
{
    static const int MAX_COLUMN[ADC_MODES] = {0, -1, 1, -1, -1, -1, -1, 2};
    const duration_t *duration = part->durations[row];
    if (corner == BMS_SIM_HARSH && MAX_COLUMN[mode] >= 0 && duration->max_us[0] != 0) {
        return duration->max_us[MAX_COLUMN[mode]];
    }
    return duration->typical_us[mode] * part->model.timings[corner].conversion_percent / 100;
}
