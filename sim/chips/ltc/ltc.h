/* The state of the simulated LTC chips, and what their pieces offer each other. */
#ifndef BMS_SIM_PRIVATE_LTC_H
#define BMS_SIM_PRIVATE_LTC_H

#include "chips/chain.h"

#define MAX_ADCS 3
#define ADC_MODES 8

/* The result registers as one array, in the order of their groups, so that a set of them is a mask. */
enum {
    SLOT_GPIO1 = MAX_CHANNELS,
    SLOT_REF2 = SLOT_GPIO1 + 5,
    SLOT_GPIO6,
    SLOT_GPIO9 = SLOT_GPIO6 + 3,
    SLOT_SC,
    SLOT_ITMP,
    SLOT_VA,
    SLOT_VD,
    SLOTS,
};

#define CELL_SLOTS 0x0003FFFFU
#define AUX_SLOTS 0x0FFC0000U
#define STATUS_SLOTS 0xF0000000U

#define CFGA0_ADCOPT 0x01U
#define CFGA0_DTEN 0x02U
#define CFGA0_REFON 0x04U
#define CFGA4_MCAL 0x40U /* These five on an LTC6810. */
#define CFGA5_SCONV 0x08U
#define CFGA5_FDRF 0x04U
#define CFGA5_DIS_RED 0x02U
#define CFGA5_DTMEN 0x01U
#define CFGB1_DCC0 0x04U
#define CFGB1_DTMEN 0x08U
#define CFGB1_FDRF 0x40U
#define CFGB1_MUTE 0x80U

enum { MODE_27_KHZ, MODE_14_KHZ, MODE_7_KHZ, MODE_26_HZ = 7 };

/* Where ADOL puts the readings of the first cell of the second ADC, and of the third. */
#define OVERLAP_SLOT 6U
#define SECOND_OVERLAP_SLOT 12U

/* An LTC6810 puts the voltages at its S pins where other chips have cells 7 to 12. */
#define SLOT_S1 6U

/* The rows of the table of conversion times. */
typedef enum {
    TIME_CELLS,
    TIME_AUX,
    TIME_STATUS,
    TIME_CELLS_AUX,
    TIME_CELLS_SUM,
    TIME_ONE,
    TIME_TWO,
    TIME_CELLS_MCAL,
    TIMES
} row_t;

/* Typical times for each mode, fastest first, and the maxima specified for 27 kHz, 7 kHz and 26 Hz. */
typedef struct {
    uint32_t typical_us[ADC_MODES];
    uint32_t max_us[3];
} duration_t;

typedef struct {
    double slot_us;      /* The typical time for which each input is sampled. */
    double bandwidth_hz; /* At -3 dB. */
    double noise_v;      /* The most, either way. */
} adc_mode_t;

/* How far a healthy chip may be off, either way. */
typedef struct {
    double gain;      /* As a share, in the 7 kHz mode and the slower ones. */
    double fast_gain; /* In the two faster ones. */
    double stack_gain;
    double reference_v;
} accuracy_t;

/* What only some parts have. The traits of a command are those that it needs. */
enum {
    SINCE_6811 = 0x01, /* PWM, ADCVSC, the redundant filter, and the modes of MD = 00. */
    OVERLAP = 0x02,
    S_CONTROL = 0x04,
    SINCE_6810 = 0x08, /* MUTE and AXOW. */
    EXTENDED = 0x10,   /* The registers that came with the LTC6812. */
    ONLY_6810 =
        0x20, /* One converter, results for the S pins and S0, its own bits in CFG, a serial number. */
};

typedef struct {
    model_t model;
    uint8_t channels_per_adc;
    uint8_t features;
    uint32_t rotated_slots; /* The cells that the redundant filter visits with PS = 0. */
    double sum_step_v;
    double die_codes_per_k;
    double die_offset_k;
    accuracy_t accuracy;
    const duration_t *durations[TIMES];
} part_t;

static inline bool has(const part_t *part, unsigned features)
{
    return (part->features & features) == features;
}

/* The results of ADAX: S0 if there is one, the GPIOs and the second reference. */
static inline uint32_t aux_slots(const part_t *part)
{
    return low_bits(part->model.gpios + 1U + has(part, ONLY_6810)) << SLOT_GPIO1;
}

typedef enum { CLRSCTRL, MUTE, UNMUTE } control_t;

typedef enum {
    GROUP_CFGA,
    GROUP_CFGB,
    GROUP_S_CONTROL,
    GROUP_PWM,
    GROUP_PSB,
    GROUP_COMM,
    GROUP_SID,
    GROUP_CVA, /* To CVF. */
    GROUP_AUXA = GROUP_CVA + 6,
    GROUP_AUXD = GROUP_AUXA + 3,
    GROUP_STATA,
    GROUP_STATB,
} group_t;

typedef enum {
    ADCV,
    ADOW,
    CVST,
    ADOL,
    ADAX,
    ADAXD,
    AXOW,
    AXST,
    ADSTAT,
    ADSTATD,
    STATST,
    ADCVAX,
    ADCVSC,
    DIAGN,
} conversion_kind_t;

/* What a conversion command asks for. */
typedef struct {
    conversion_kind_t kind;
    uint32_t slots;
    row_t row;
    unsigned mode;
    unsigned pattern; /* ST. */
    bool pull_up;
} request_t;

typedef struct {
    request_t request;
    uint32_t unsampled_slots;
    uint64_t sample_us; /* When the next of them are sampled. */
    uint64_t start_us;
    double step_us; /* From one sample to the next. */
    double next_us; /* `sample_us` unrounded, and counted from `start_us`. */
    double codes_per_v[MAX_ADCS];
    double noise_codes;
    double ripple_passed;
    uint16_t results[SLOTS];
} conversion_t;

/* Where a healthy chip lies within its accuracy. */
typedef struct {
    double adc_share[MAX_ADCS]; /* Of the limit for the mode. */
    double stack_gain;
    double die_k;
} errors_t;

typedef struct {
    device_t device;

    /* The conversion that is running, or has ended and not been looked at. */
    conversion_t conversion;
    uint32_t converting_slots;
    uint32_t flagging_slots;
    bool diagnosing;
    uint64_t reference_us; /* From when REFON has the reference up. */
    uint32_t conversions;

    uint16_t results[SLOTS];
    uint32_t under_flags;
    uint32_t over_flags;
    uint8_t cfga[GROUP_BYTES];
    uint8_t cfgb[GROUP_BYTES];
    uint8_t pwm[MAX_CHANNELS / 2];
    uint8_t s_control[MAX_CHANNELS / 2];
    bool muted;
    bool muxfail;
    bool thsd;

    /* The discharge timer, and the balancing that it keeps up after the watchdog has expired. */
    uint64_t discharge_end_us;
    uint64_t pwm_due_us;
    unsigned pwm_slot;
    uint32_t monitor_code;

    errors_t errors;
    uint16_t stuck_results[SLOTS];
} chip_t;

/* What all chips of a simulator share. */
typedef struct ltc {
    const part_t *part;
    double ripple_hz; /* For which `ripple_passed` was worked out. */
    double ripple_passed[ADC_MODES];
} ltc_t;

static inline chip_t *chip_of(device_t *device)
{
    return (chip_t *)device;
}

/* ltc_parts.c: the datasheet's numbers. */
const part_t *bms_sim_part(bms_sim_chip_t chip);
const adc_mode_t *bms_sim_adc_mode(unsigned mode);
uint32_t bms_sim_conversion_us(const part_t *part, bms_sim_corner_t corner, row_t row, unsigned mode);

/* ltc_commands.c. A command's subject is a group_t, a conversion_kind_t, a control_t, or the slots to clear.
 */
const command_t *bms_sim_ltc_commands(size_t *count);
bool bms_sim_ltc_has_command(const bms_sim_t *sim, const command_t *command, unsigned options);

/* ltc_registers.c. `data` is NULL for a write with a wrong PEC. */
void bms_sim_chip_read(bms_sim_t *sim, chip_t *chip, group_t group, uint8_t *data);
void bms_sim_chip_write(bms_sim_t *sim, chip_t *chip, group_t group, const uint8_t *data);
void bms_sim_chip_clear(bms_sim_t *sim, chip_t *chip, uint32_t slots);

/* ltc_core.c: resets, timers and switches. */
void bms_sim_chip_reset(bms_sim_t *sim, device_t *device);
void bms_sim_chip_overheat(bms_sim_t *sim, device_t *device);
void bms_sim_chip_wake(bms_sim_t *sim, device_t *device);
void bms_sim_chip_start_discharge_timer(bms_sim_t *sim, chip_t *chip);
unsigned bms_sim_chip_discharge_left(const bms_sim_t *sim, const chip_t *chip);
void bms_sim_chip_drive_switches(bms_sim_t *sim, chip_t *chip);
void bms_sim_chip_drive_gpios(bms_sim_t *sim, chip_t *chip);
void bms_sim_chips_tick(bms_sim_t *sim);

/* Whether a bit in byte 5 of an LTC6810's CFG is set, and does what it is remembered to do. */
static inline bool obeys_6810_bit(const bms_sim_t *sim, const chip_t *chip, unsigned bit)
{
    return has(sim->ltc->part, ONLY_6810) && (chip->cfga[5] & bit) &&
           !(sim->config.ltc.ltc6810_variants & BMS_SIM_LTC6810_INERT_BITS);
}

static inline bool forces_redundancy_failure(const bms_sim_t *sim, const chip_t *chip)
{
    return (chip->cfgb[1] & CFGB1_FDRF) || obeys_6810_bit(sim, chip, CFGA5_FDRF);
}

/* The readings below which, and above which, a cell is flagged. */
static inline uint32_t under_code(const bms_sim_t *sim, const chip_t *chip)
{
    const bool plus_one =
        !has(sim->ltc->part, ONLY_6810) || (sim->config.ltc.ltc6810_variants & BMS_SIM_LTC6810_VUV_PLUS_ONE);
    return ((chip->cfga[1] | (chip->cfga[2] & 0x0FU) << 8) + plus_one) * 16U;
}

static inline uint32_t over_code(const chip_t *chip)
{
    return (uint32_t)(chip->cfga[2] >> 4 | chip->cfga[3] << 4) * 16U;
}

/* ltc_adc.c: conversions. */
void bms_sim_chip_convert(bms_sim_t *sim, chip_t *chip, const command_t *command, unsigned code);
void bms_sim_chip_collect(const bms_sim_t *sim, chip_t *chip); /* Stores results that are complete. */
void bms_sim_chips_sample(bms_sim_t *sim);

/* ltc_measure.c: the results. `ripple` is what the pins see. */
void bms_sim_chip_draw_errors(bms_sim_t *sim, device_t *device);
void bms_sim_chip_prepare(const bms_sim_t *sim, const chip_t *chip,
                          conversion_t *conversion); /* For its request. */
void bms_sim_chip_measure(bms_sim_t *sim, chip_t *chip, conversion_t *conversion, uint32_t slots,
                          ripple_t ripple);
void bms_sim_chip_freeze(bms_sim_t *sim, chip_t *chip);

#endif
