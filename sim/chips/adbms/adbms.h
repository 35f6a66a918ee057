/* The state of the simulated ADBMS6830, and what its pieces offer each other. */
#ifndef BMS_SIM_PRIVATE_ADBMS_H
#define BMS_SIM_PRIVATE_ADBMS_H

#include "chips/chain.h"

#define CHANNELS 16U
#define GPIOS 10U
#define ALL_CHANNELS 0xFFFFU

#define CLEARED 0x8000U
#define ZERO_CODE_V 1.5
#define CODE_V 150e-6
#define THRESHOLD_CODES 16 /* In one step of VUV and VOV. */

#define CFGA0_REFON 0x80U
#define CFGA0_CTH 0x07U
#define CFGA2_SOAKON 0x80U
#define CFGA2_OWRNG 0x40U
#define CFGA5_SNAP_ST 0x20U
#define CFGA5_MUTE_ST 0x10U
#define CFGA5_COMM_BK 0x08U
#define CFGA5_FC 0x07U
#define CFGB3_DTMEN 0x80U
#define CFGB3_DTRNG 0x40U
#define CFGB3_DCTO 0x3FU

/* Bytes 4 and 5 of status group C. */
enum {
    FLAG_VA_OV = 0x8000,
    FLAG_VA_UV = 0x4000,
    FLAG_VD_OV = 0x2000,
    FLAG_VD_UV = 0x1000,
    FLAG_CED = 0x0800,
    FLAG_CMED = 0x0400,
    FLAG_SED = 0x0200,
    FLAG_SMED = 0x0100,
    FLAG_VDEL = 0x0080,
    FLAG_VDE = 0x0040,
    FLAG_COMP = 0x0020,
    FLAG_SPIFLT = 0x0010,
    FLAG_SLEEP = 0x0008,
    FLAG_THSD = 0x0004,
    FLAG_TMODCHK = 0x0002,
    FLAG_OSCCHK = 0x0001,
};

/* The option bits of the conversion commands. */
enum {
    OPTION_RD = 0x100,
    OPTION_CONT = 0x080,
    OPTION_DCP = 0x010,
    OPTION_RSTF = 0x004,
    OPTION_OW = 0x003,
    OPTION_AUX_OW = 0x100,
    OPTION_PUP = 0x080,
    OPTION_CH4 = 0x040,
    OPTION_CH = 0x00F,
};

/* The four sets of results that each cell has. */
typedef enum { BANK_C, BANK_AVERAGED, BANK_FILTERED, BANK_S, BANKS } bank_t;

/* The auxiliary inputs, in the order in which they are converted. The GPIOs come first. */
enum { AUX_VREF2 = GPIOS, AUX_VD, AUX_VA, AUX_ITMP, AUX_VPV, AUX_VMV, AUX_VRES, AUX_INPUTS };

/* The auxiliary converters. */
typedef enum { AUX_MAIN, AUX_REDUNDANT, AUX_ADCS } aux_id_t;

#define BANK_GROUPS 6
#define AUX_GROUPS 4

/* The subject of a read or a write. */
typedef enum {
    GROUP_CELLS,                                   /* Groups A to F of each bank. */
    GROUP_AUX = GROUP_CELLS + BANKS * BANK_GROUPS, /* Groups A to D of each auxiliary converter. */
    GROUP_STATA = GROUP_AUX + AUX_ADCS * AUX_GROUPS,
    GROUP_STATB,
    GROUP_STATC,
    GROUP_STATD,
    GROUP_STATE,
    GROUP_STATC_ERR,
    GROUP_CFGA,
    GROUP_CFGB,
    GROUP_PWMA,
    GROUP_PWMB,
    GROUP_COMM,
    GROUP_SID,
} group_t;

/* The subject of a conversion, and of the commands that only switch something. */
typedef enum { ADCV, ADSV, ADAX, ADAX2, MUTE, UNMUTE, SNAP, UNSNAP, RSTCC } action_t;

/* The subject of a clear or a read-all is a set of banks, or this. */
#define AUX_RESULTS BIT(BANKS)

/* The subject of a poll is a set of these. */
enum { POLL_C = 1, POLL_S = 2, POLL_AUX = 4, POLL_AUX2 = 8 };

/* The traits of a command. */
enum { UNCOUNTED, COUNTED, COUNTED_BY_ONE_SOURCE };

/* Cell results that were sampled, and reach their registers at `due_us`. */
typedef struct {
    uint64_t due_us;
    uint16_t codes[CHANNELS];
} pending_t;

/* The C-ADCs, or the S-ADCs. They sample once a millisecond, and sum eight samples. */
typedef struct {
    uint64_t sample_us;
    uint64_t done_us; /* BMS_SIM_NEVER while they convert continuously. */
    unsigned samples; /* In `sum_v`. */
    bool lone;        /* They stop after one sample. */
    uint32_t loaded;  /* The channels whose open-wire switch is closed. */
    double sum_v[CHANNELS];
    pending_t mean;
    double gain[CHANNELS];
    double stuck_v[CHANNELS];
} cell_adc_t;

typedef struct {
    uint64_t sample_us;
    uint64_t done_us;
    uint32_t step_us;
    uint32_t converting; /* The inputs whose results are yet to be stored. */
    uint32_t unsampled;
    double test_a;
    double gain;
    uint16_t sampled[AUX_INPUTS];
    uint16_t results[AUX_INPUTS];
    uint16_t snapped[AUX_INPUTS];
    uint16_t stuck[AUX_INPUTS];
} aux_adc_t;

/* What SNAP freezes. */
typedef struct {
    uint16_t codes[BANKS][CHANNELS];
    uint64_t first_us[BANKS]; /* When the first result of the latest command comes. */
    uint16_t count;           /* CT. */
} cell_results_t;

typedef struct {
    device_t device;
    uint8_t cfga[GROUP_BYTES];
    uint8_t cfgb[GROUP_BYTES];
    uint8_t pwm[CHANNELS / 2];
    uint8_t counter;
    bool muted;
    uint64_t reference_us; /* From when the reference is up, if anything keeps it on. */
    uint32_t conversions;

    cell_adc_t c_adc;
    cell_adc_t s_adc;
    pending_t c_result;
    bool comparing;  /* The two are in step, and their means are compared. */
    bool pauses_pwm; /* While the S-ADCs run. */
    bool filter_loaded;
    double filter[CHANNELS];
    cell_results_t live;
    uint64_t counted_us; /* When CT last changed. */

    bool snapped;
    uint64_t snapped_us;
    cell_results_t snapshot;
    unsigned snapped_quarters;

    aux_adc_t aux[AUX_ADCS];
    double stack_gain;
    double die_error_k;

    uint16_t mismatches;
    uint16_t flags;
    uint16_t forced_flags;
    uint32_t limit_flags; /* As in status group D. */

    uint64_t discharge_start_us;
    uint64_t discharge_end_us; /* BMS_SIM_NEVER unless the discharge timer runs. */
    uint64_t monitor_us;       /* When DTMEN next looks at the cells. */
} adbms_chip_t;

/* What all chips of a simulator share. */
typedef struct adbms {
    uint16_t pec_table[256];
} adbms_t;

static inline adbms_chip_t *adbms_of(device_t *device)
{
    return (adbms_chip_t *)device;
}

static inline bool has_variant(const bms_sim_t *sim, bms_sim_adbms_variant_t variant)
{
    return (sim->config.adbms.variants & (uint32_t)variant) != 0;
}

/* The converters take -2 V to 5.5 V. */
static inline uint16_t code_of(double input_v)
{
    return (uint16_t)((uint32_t)((clamp(input_v, -2, 5.5) - ZERO_CODE_V) * (1 / CODE_V) + CLEARED + 0.5) ^
                      CLEARED);
}

static inline int32_t signed_code(uint16_t code)
{
    return (int32_t)(code ^ CLEARED) - (int32_t)CLEARED;
}

/* The results below which, and above which, a cell is flagged. */
static inline int32_t under_limit(const adbms_chip_t *chip)
{
    return signed_code((uint16_t)((chip->cfgb[0] | (chip->cfgb[1] & 0x0FU) << 8) * THRESHOLD_CODES));
}

static inline int32_t over_limit(const adbms_chip_t *chip)
{
    return signed_code((uint16_t)((chip->cfgb[1] >> 4 | chip->cfgb[2] << 4) * THRESHOLD_CODES));
}

/* The time of one C result, and of one auxiliary result. */
static inline uint32_t slot_us(const adbms_chip_t *chip)
{
    return 10 * chip->device.timing->conversion_percent;
}

/* The time of a result that takes eight slots. At its slowest it takes a little more. */
static inline uint32_t long_slot_us(const adbms_chip_t *chip)
{
    return chip->device.corner == BMS_SIM_HARSH ? 9100 : 8 * slot_us(chip);
}

/* The datasheet's noise, with this standard deviation. */
static inline double converter_noise_v(bms_sim_t *sim, double rms_v)
{
    const double peak_per_rms = 2.449;
    return sim->config.ltc.mode_noise ? rms_v * peak_per_rms * bounded_noise(sim) : 0;
}

/* The ripple that is left in the mean over a time whose middle is now. */
static inline ripple_t mean_ripple(const bms_sim_t *sim, uint32_t window_us)
{
    const ripple_t ripple = bms_sim_ripple(sim, 0);
    const double share = sinc(sim->battery->ripple.hz * window_us * SECONDS_PER_US);
    return (ripple_t){ripple.cell_v * share, ripple.current_a * share};
}

/* adbms_commands.c: codes and checksums. */
const command_t *bms_sim_adbms_commands(size_t *count);
bool bms_sim_adbms_has_command(const bms_sim_t *sim, const command_t *command, unsigned options);
unsigned bms_sim_adbms_aux_channel(unsigned code); /* CH. */
void bms_sim_adbms_pec_start(adbms_t *adbms);
uint16_t bms_sim_adbms_trailer(const adbms_t *adbms, const uint8_t *data, size_t size, unsigned counter);

/* adbms_registers.c. A read-all returns the size of its data. */
void bms_sim_adbms_read(bms_sim_t *sim, adbms_chip_t *chip, unsigned group, uint8_t *data);
size_t bms_sim_adbms_read_all(bms_sim_t *sim, adbms_chip_t *chip, uint32_t subject, uint8_t *data);
void bms_sim_adbms_write(bms_sim_t *sim, adbms_chip_t *chip, group_t group, const uint8_t *data);
void bms_sim_adbms_clear(bms_sim_t *sim, adbms_chip_t *chip, uint32_t subject);
void bms_sim_adbms_snap(bms_sim_t *sim, adbms_chip_t *chip, bool snapped);

/* adbms_core.c: resets, the watchdog, and the start and end of conversions. */
void bms_sim_adbms_reset(bms_sim_t *sim, device_t *device);
void bms_sim_adbms_overheat(bms_sim_t *sim, device_t *device);
void bms_sim_adbms_collect(bms_sim_t *sim, device_t *device);
void bms_sim_adbms_convert(bms_sim_t *sim, adbms_chip_t *chip, action_t action, unsigned code);
void bms_sim_adbms_halt(adbms_chip_t *chip);
void bms_sim_adbms_raise_reference(const bms_sim_t *sim, adbms_chip_t *chip);
uint64_t bms_sim_adbms_done_us(const adbms_chip_t *chip, uint32_t converters); /* A set of POLL_ bits. */
void bms_sim_adbms_tick(bms_sim_t *sim);
void bms_sim_adbms_sample(bms_sim_t *sim);

/* adbms_discharge.c: the switches, PWM and the discharge timer. */
void bms_sim_adbms_drive_switches(bms_sim_t *sim, adbms_chip_t *chip);
void bms_sim_adbms_start_discharge_timer(const bms_sim_t *sim, adbms_chip_t *chip);
unsigned bms_sim_adbms_discharge_left(const bms_sim_t *sim, const adbms_chip_t *chip);
void bms_sim_adbms_stop_discharge(adbms_chip_t *chip);
void bms_sim_adbms_extend_discharge(const bms_sim_t *sim, adbms_chip_t *chip);
void bms_sim_adbms_monitor_discharge(const bms_sim_t *sim, adbms_chip_t *chip);

/* adbms_cells.c: the C-ADCs and the S-ADCs. A conversion begins at `start_us`. */
void bms_sim_adbms_adcv(bms_sim_t *sim, adbms_chip_t *chip, unsigned code, uint64_t start_us);
void bms_sim_adbms_adsv(bms_sim_t *sim, adbms_chip_t *chip, unsigned code, uint64_t start_us);
void bms_sim_adbms_sample_cells(bms_sim_t *sim, adbms_chip_t *chip);
void bms_sim_adbms_collect_cells(const bms_sim_t *sim, adbms_chip_t *chip);
void bms_sim_adbms_freeze_cells(bms_sim_t *sim, adbms_chip_t *chip);
void bms_sim_adbms_clear_banks(cell_results_t *results, uint32_t banks);

/* adbms_aux.c: the auxiliary converters. */
void bms_sim_adbms_adax(bms_sim_t *sim, adbms_chip_t *chip, aux_id_t id, unsigned code, uint64_t start_us);
void bms_sim_adbms_sample_aux(bms_sim_t *sim, adbms_chip_t *chip, aux_id_t id);
void bms_sim_adbms_collect_aux(const bms_sim_t *sim, adbms_chip_t *chip);
void bms_sim_adbms_freeze_aux(bms_sim_t *sim, adbms_chip_t *chip);

/* adbms_status.c: the flags. */
void bms_sim_adbms_judge_supplies(adbms_chip_t *chip);
void bms_sim_adbms_hold_flags(adbms_chip_t *chip);
uint16_t bms_sim_adbms_flags(const bms_sim_t *sim, const adbms_chip_t *chip); /* As they are read. */
uint16_t bms_sim_adbms_order_flags(const bms_sim_t *sim, uint16_t flags);     /* To or from that order. */
uint8_t bms_sim_adbms_oscillator_count(const adbms_chip_t *chip);

#endif
