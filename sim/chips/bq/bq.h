/* The state of the simulated BQ769x2, and what its files offer each other. Later ones use earlier ones. */
#ifndef BMS_SIM_PRIVATE_BQ_H
#define BMS_SIM_PRIVATE_BQ_H

#include "chips/bq/bq_map.h"
#include "chips/cell_inputs.h"
#include "chips/thermistors.h"

#define BQ_INPUTS 16U
#define BQ_PINS 9U
#define BUFFER_SIZE 32U
#define SECOND_US UINT64_C(1000000)
#define QUARTER_US 250000U
#define SLOT_US 3000U
#define COMPARATOR_US 3300U
#define LATCHES 3U
#define PULL_UP_V 1.8

/* What the converters measure. The cells come first, and the first 19 are in the order of their registers. */
typedef enum {
    SIGNAL_STACK = BQ_INPUTS,
    SIGNAL_PACK,
    SIGNAL_LD,
    SIGNAL_DIE,
    SIGNAL_REFERENCE,
    SIGNAL_VSS,
    SIGNAL_PINS,
    SIGNAL_SHUNT = SIGNAL_PINS + BQ_PINS,
    SIGNALS,
} signal_t;

/* What the chip does at a time of its own. Those that are due together run in this order. */
typedef enum {
    EVENT_STARTED,
    EVENT_SUBCOMMAND,
    EVENT_SLOT,
    EVENT_COMPARATORS,
    EVENT_SHORT_CIRCUIT,
    EVENT_QUARTER,
    EVENT_RESET_HELD,
    EVENTS,
} event_t;

/* The charge that had flowed at some time, from which a mean current follows. */
typedef struct {
    double charge_as;
    uint64_t time_us;
} window_t;

typedef struct {
    unsigned slot;     /* The one that is running. */
    unsigned third;    /* Which loop of the three in a full scan. */
    uint32_t measured; /* The signals that have a result. */
    double results[SIGNALS];
    uint16_t words[REG_END / 2]; /* The registers that hold results. */
    window_t cc1_window;
    window_t cc2_window;
    double cc1_a; /* These are as the chip believes them. */
    double cc2_a;
    double passed; /* In userA·h. */
    uint64_t passed_since_us;
    double coldest_c; /* These three are NaN without such a thermistor. */
    double hottest_c;
    double fet_c;
    double die_c;
} meter_t;

typedef struct {
    uint32_t alerts;
    uint32_t faults;
    uint64_t since_us[PROTECTIONS]; /* Of an alert its onset; of a fault when it last could not recover. */
    uint8_t trips[LATCHES];
    uint64_t counted_us[LATCHES];
    bool tripped; /* Since the chip last looked, which ends SLEEP. */
    uint64_t heard_us;
} safety_t;

typedef struct {
    uint16_t wanted;
    uint16_t active;
    uint64_t written_us;
} balancer_t;

typedef enum { JOB_NONE, JOB_COMMAND, JOB_READ, JOB_WRITE } job_t;

/* The registers 0x3E to 0x61. */
typedef struct {
    uint8_t low_byte;
    uint16_t code;
    uint16_t earlier_code;
    uint64_t earlier_us; /* When that one was written. */
    uint64_t code_us;
    uint16_t echo;
    uint8_t buffer[BUFFER_SIZE];
    uint8_t checksum;
    uint8_t length;
    job_t job;
    bool ignoring;    /* The code was missed, and so is what belongs to it. */
    uint64_t deaf_us; /* Until when it misses a code. */
} mailbox_t;

/* The serial interface. */
typedef struct {
    uint8_t comm_type;
    uint8_t address;
    uint8_t pointer;
    uint8_t first; /* The register at which this transfer began. */
    bool writing;
    bool has_pointer;
    bool crc_next;
    uint8_t crc;
    uint8_t held;      /* A written byte that waits for its CRC. */
    uint8_t high_byte; /* Of the word whose low byte was just read. */
} port_t;

#define SPI_FRAME 3U

typedef struct {
    uint8_t in[SPI_FRAME];
    uint8_t out[SPI_FRAME];
    uint8_t echo[SPI_FRAME]; /* The answer to the last frame. */
    unsigned size;
    bool heeded;
    uint64_t ready_us;
    uint64_t oscillator_from_us;
    uint64_t oscillator_until_us;
} spi_port_t;

/* Everything that a reset loses. */
typedef struct {
    bms_sim_bq_mode_t mode;
    uint64_t due_us[EVENTS];
    uint32_t quarters;
    uint8_t memory[MEMORY_END - MEMORY_START];
    security_t security;
    bool por;
    bool sleep_enabled;
    bool sleep_refused; /* SLEEP_DISABLE has come during CONFIG_UPDATE. */
    uint64_t sleep_after_us;
    uint64_t cool_us; /* When the die was last below its shutdown temperature. */
    uint16_t manufacturing;
    bool permanent_fail;
    bool fuse;
    uint16_t alarms;
    uint16_t alarms_enabled;
    uint16_t milestones; /* The alarms that stay in the raw status once they have happened. */
    uint8_t fets;        /* Those that no fault, pin or host holds off. */
    uint8_t diode_fets;  /* Those that are on to spare their body diode. */
    uint8_t host_blocks;
    meter_t meter;
    safety_t safety;
    balancer_t balancer;
    mailbox_t mailbox;
    port_t port;
    spi_port_t spi;
} ram_t;

/* What the injected faults in force add up to. */
typedef struct {
    bool cut_off;
    bool stuck;
    bool halted;
    bool blank;
    double drift;
    double offset_v[BQ_INPUTS];
} bq_ailments_t;

/* Where this specimen lies within the datasheet's limits. */
typedef struct {
    double cell_gain;
    double stack_v;
    double comparator_v;
    double overcurrent_v;
    double short_circuit_gain;
} bq_errors_t;

typedef struct bq {
    uint16_t all_inputs;
    inputs_t inputs;
    sensor_t *sensors[BQ_PINS]; /* NULL on a free pin. */
    bms_sim_corner_t corner;
    bq_errors_t errors;
    bq_ailments_t ailments;
    double stuck_results[SIGNALS];
    uint32_t commands_to_miss;
    double die_rise_k;
    double forced_die_c;
    bool reset_high;
    bms_sim_bq_state_t record; /* Only its counters are kept up. */
    ram_t ram;
} bq_t;

static inline unsigned setting_u8(const bq_t *bq, unsigned address)
{
    return bq->ram.memory[address - MEMORY_START];
}

static inline unsigned setting_u16(const bq_t *bq, unsigned address)
{
    return setting_u8(bq, address) | setting_u8(bq, address + 1) << 8;
}

static inline int setting_i8(const bq_t *bq, unsigned address)
{
    return (int)(setting_u8(bq, address) ^ 0x80U) - 0x80;
}

static inline int setting_i16(const bq_t *bq, unsigned address)
{
    return (int)(setting_u16(bq, address) ^ 0x8000U) - 0x8000;
}

/* Three settings A, B and C, with a bit for each protection_t. */
static inline uint32_t setting_abc(const bq_t *bq, unsigned address)
{
    return setting_u16(bq, address) | setting_u8(bq, address + 2) << 16;
}

/* A setting in mA. */
static inline double setting_a(const bq_t *bq, unsigned address)
{
    return setting_i16(bq, address) * 1e-3;
}

/* The inputs that the chip believes to have cells. */
static inline uint16_t used_inputs(const bq_t *bq)
{
    const unsigned mask = setting_u16(bq, VCELL_MODE);
    return (uint16_t)(mask != 0 ? mask & bq->all_inputs : bq->all_inputs);
}

static inline uint32_t slot_us(const bq_t *bq)
{
    return setting_u16(bq, POWER_CONFIG) & POWER_FASTADC ? SLOT_US / 2 : SLOT_US;
}

static inline bool is_memory(unsigned address)
{
    return address >= MEMORY_START && address < MEMORY_END;
}

static inline bool is_running(const bq_t *bq)
{
    return bq->ram.mode == BMS_SIM_BQ_NORMAL || bq->ram.mode == BMS_SIM_BQ_SLEEP;
}

static inline bool is_listening(const bq_t *bq)
{
    return bq->ram.mode != BMS_SIM_BQ_SHUTDOWN && bq->ram.mode != BMS_SIM_BQ_STARTING &&
           !bq->ailments.cut_off;
}

static inline bool speaks_spi(const port_t *port)
{
    return port->comm_type == COMM_SPI || port->comm_type == COMM_SPI_CRC;
}

static inline bool uses_crc(const port_t *port)
{
    return port->comm_type == COMM_I2C_CRC || port->comm_type == COMM_I2C_SLOW_CRC ||
           port->comm_type == COMM_SPI_CRC;
}

static inline void plan(bms_sim_t *sim, event_t event, uint64_t delay_us)
{
    sim->bq->ram.due_us[event] = after(sim->now_us, delay_us);
    hasten_timer(sim, TIMER_CHIPS, sim->bq->ram.due_us[event]);
}

/* How long this specimen takes for what the manual gives a typical time. */
static inline uint32_t at_corner(const bq_t *bq, uint32_t typical_us)
{
    return typical_us * (bq->corner == BMS_SIM_HARSH ? 3 : bq->corner == BMS_SIM_TYPICAL ? 2 : 1) / 2;
}

/* A fault in one transfer can spoil the next, so no mistake counts soon after a disturbance. */
#define MISTAKE(sim, ...)                                                             \
    do {                                                                              \
        if (!(sim)->excuses.disturbing && (sim)->now_us >= (sim)->excuses.until_us) { \
            bms_sim_violate(sim, __VA_ARGS__);                                        \
        }                                                                             \
    } while (0)

/* CRC-8 with the polynomial 0x07. */
static inline uint8_t crc_add(uint8_t crc, uint8_t byte)
{
    unsigned value = crc ^ byte;
    for (unsigned bit = 0; bit < 8; bit++) {
        value = value & 0x80U ? value << 1 ^ 0x107U : value << 1;
    }
    return (uint8_t)value;
}

/* bq_memory.c */
void bms_sim_bq_load_defaults(bq_t *bq);
void bms_sim_bq_store(bms_sim_t *sim, unsigned address, const uint8_t *data, unsigned size);
double bms_sim_bq_float(const bq_t *bq, unsigned address);

/* bq_outputs.c: the FETs and the alarms. Only a `decision` can turn a FET on. */
void bms_sim_bq_drive_fets(bms_sim_t *sim, bool decision);
void bms_sim_bq_trip_fets(bms_sim_t *sim);
uint16_t bms_sim_bq_raw_alarms(const bq_t *bq);
void bms_sim_bq_raise_alarms(bms_sim_t *sim, uint16_t events);

/* bq_balancing.c */
void bms_sim_bq_balance(bms_sim_t *sim, uint16_t inputs);
void bms_sim_bq_review_balancing(bms_sim_t *sim, bool whole_second);
uint16_t bms_sim_bq_with_neighbours(const bq_t *bq, uint32_t inputs);
void bms_sim_bq_set_switches(bms_sim_t *sim);

/* bq_analog.c */
double bms_sim_bq_die_c(const bms_sim_t *sim);
double bms_sim_bq_shunt_v(const bms_sim_t *sim, double current_a);
double bms_sim_bq_terminal_v(const bms_sim_t *sim);
double bms_sim_bq_convert(bms_sim_t *sim, unsigned signal, uint32_t window_us);
double bms_sim_bq_mean_shunt_v(bms_sim_t *sim, window_t *window, double noise_a);
double bms_sim_bq_pin_c(const bms_sim_t *sim, unsigned config, double ratio);

/* bq_measure.c */
void bms_sim_bq_start_scan(bms_sim_t *sim);
void bms_sim_bq_end_slot(bms_sim_t *sim);
void bms_sim_bq_count_charge(bms_sim_t *sim);
void bms_sim_bq_compute_temperatures(bms_sim_t *sim);
uint16_t bms_sim_bq_current_word(const bq_t *bq, double current_a);
void bms_sim_bq_reset_charge(bms_sim_t *sim);

/* bq_protections.c */
void bms_sim_bq_compare(bms_sim_t *sim, bool every_cell);
void bms_sim_bq_watch_short_circuit(bms_sim_t *sim);
void bms_sim_bq_protect_each_second(bms_sim_t *sim);
void bms_sim_bq_release_latch(bq_t *bq, protection_t latch);
void bms_sim_bq_hear_host(bms_sim_t *sim);

/* bq_modes.c */
void bms_sim_bq_reset(bms_sim_t *sim);
void bms_sim_bq_shut_down(bms_sim_t *sim);
void bms_sim_bq_run(bms_sim_t *sim);
void bms_sim_bq_pause(bms_sim_t *sim, bms_sim_bq_mode_t mode);
void bms_sim_bq_apply_settings(bms_sim_t *sim);
void bms_sim_bq_apply_comm_type(bms_sim_t *sim);
void bms_sim_bq_leave_sleep(bms_sim_t *sim);
void bms_sim_bq_review_mode(bms_sim_t *sim, bool whole_second);
void bms_sim_bq_follow_reset_pin(bms_sim_t *sim);

/* bq_subcommands.c */
typedef struct {
    uint16_t code;
    uint16_t typical_us;
    uint8_t size; /* Of its data. */
    bool needs_unsealed;
    void (*run)(bms_sim_t *sim);                 /* A command without data; NULL if it does nothing here. */
    void (*read)(bms_sim_t *sim, uint8_t *data); /* NULL gives zeros. */
    void (*write)(bms_sim_t *sim, const uint8_t *data);
} subcommand_t;

const subcommand_t *bms_sim_bq_subcommand(uint16_t code); /* NULL if the chip has none such. */
bool bms_sim_bq_is_irreversible(uint16_t code);

/* bq_mailbox.c */
void bms_sim_bq_post_code(bms_sim_t *sim, uint16_t code);
void bms_sim_bq_post_data(bms_sim_t *sim, unsigned index, uint8_t byte);
void bms_sim_bq_commit(bms_sim_t *sim, uint8_t length);
void bms_sim_bq_finish_job(bms_sim_t *sim);

/* bq_registers.c: the register at the port's pointer, which then moves on. */
uint8_t bms_sim_bq_read_register(bms_sim_t *sim);
void bms_sim_bq_write_register(bms_sim_t *sim, uint8_t byte);

/* bq_i2c.c, bq_spi.c, bq_schedule.c and bq_faults.c */
void bms_sim_bq_connect_i2c(bms_sim_t *sim);
void bms_sim_bq_connect_spi(bms_sim_t *sim);
bool bms_sim_bq_start_schedule(bms_sim_t *sim);
void bms_sim_bq_listen_for_faults(bms_sim_t *sim);

#endif
