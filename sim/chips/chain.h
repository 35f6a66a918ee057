/*
 * What the monitor chips on isoSPI have in common: the link, the board around each chip, and the faults.
 * A family adds its registers and converters, and is reached through `family_t`.
 */
#ifndef BMS_SIM_CHAIN_H
#define BMS_SIM_CHAIN_H

#include "chips/cell_inputs.h"
#include "chips/thermistors.h"

#define MAX_DEVICES 32
#define MAX_GPIOS 10
#define MAX_MUXES 8
#define ADDRESSES 16U
#define SELF_TESTS 3

#define REF2_V 3.0
#define ANALOG_SUPPLY_V 5.0
#define ANALOG_SUPPLY_MIN_V 4.5
#define DIGITAL_SUPPLY_V 3.3

#define COMMAND_BYTES 4U
#define GROUP_BYTES 6U
#define PEC_BYTES 2U
#define BLOCK_BYTES (GROUP_BYTES + PEC_BYTES)
#define COMMAND_CODES 2048

typedef struct {
    uint32_t wake_us;
    uint32_t ready_us;
    uint32_t idle_us;
    uint32_t sleep_us;
    uint32_t reference_us;
    uint32_t conversion_percent; /* Of the typical times, where no limit is specified. */
} timing_t;

/* What keeps a chip from falling asleep. */
typedef enum { FED_BY_GOOD_PEC, FED_BY_KNOWN_COMMAND, FED_BY_ANY_EDGE } feeding_t;

/* What the link and the board need to know of a part. */
typedef struct {
    uint8_t channels;
    uint8_t gpios;
    bool addressed;
    uint8_t max_clock_mhz;
    uint8_t poll_bits; /* For each device of a daisy chain, before a poll is answered. 0: it never is. */
    feeding_t feeding;
    uint8_t i2c_pins; /* Bit k for GPIO k + 1. */
    uint8_t spi_pins;
    bool lacks_reselect;     /* The COMM code that raises the select line and lowers it again. */
    bool comm_codes_first;   /* Both codes of a COMM byte precede it, and do not enclose it. */
    uint16_t waking_code;    /* A command that may be sent just to wake a chip. 0: none. */
    const timing_t *timings; /* For each bms_sim_corner_t. */
} model_t;

typedef enum {
    OP_UNKNOWN,
    OP_WRITE,
    OP_READ,
    OP_READ_ALL, /* Of a lone chip, with one PEC. */
    OP_CONVERT,
    OP_CLEAR,
    OP_CONTROL, /* Any other command that nothing follows. */
    OP_PULSE_S,
    OP_POLL,
    OP_TRANSMIT,
    OP_RESET,
} operation_t;

typedef struct {
    const char *name;
    uint16_t code;
    uint16_t fields; /* The bits of the code that are options. */
    operation_t operation;
    uint32_t subject; /* What it acts on, in the family's terms. */
    uint8_t traits;   /* Likewise. */
} command_t;

/* What the faults in force do to one chip. */
typedef struct {
    double drift;
    double mismatch;
    double analog_v;  /* 0 if healthy. */
    double digital_v; /* 0 if healthy. */
    double offset_v[MAX_CHANNELS];
    uint8_t failing_self_tests;
    uint8_t deaf_muxes;
    bool stuck;
    bool misses_conversions;
    bool blank;
    bool redundancy;
    bool muxfail;
} ailments_t;

typedef struct {
    uint32_t closed;  /* The inputs that are connected. */
    uint32_t latched; /* What `closed` becomes when the transfer ends. */
    sensor_t *sensors;
} mux_t;

/* The multiplexers on one GPIO, which are the same on every device. */
typedef struct {
    uint8_t muxes; /* Bit i for multiplexer i. */
    uint32_t settle_tau_us;
} mux_output_t;

typedef enum { I2C_IDLE, I2C_ADDRESS, I2C_WRITING, I2C_READING } i2c_phase_t;

/* One chip and its board. It is the first member of a family's own state for the chip. */
typedef struct {
    /* The serial port hears from `ready_us` until `idle_us`. */
    uint64_t ready_us;
    uint64_t idle_us;
    uint64_t watchdog_us;
    uint64_t done_us; /* Until when a poll finds it busy. */
    const timing_t *timing;
    bms_sim_corner_t corner;
    unsigned index;
    uint32_t commands_to_miss;
    bool asleep;
    bool ends_chain; /* It passes no traffic on. */
    uint8_t comm[GROUP_BYTES];

    inputs_t inputs;
    double die_rise_k;
    double forced_die_c;
    ailments_t ailments;

    double reference_v;      /* The second reference, which feeds the dividers. */
    uint32_t released_gpios; /* Bit k: the chip does not pull GPIO k + 1 down. */
    double forced_gpio_v[MAX_GPIOS];
    uint16_t thermistor_mask;
    uint16_t sensor_count;
    sensor_t *sensors;
    mux_t muxes[MAX_MUXES];
    uint64_t selected_us;
    double selected_v[MAX_GPIOS]; /* The outputs that settle, as they were at `selected_us`. */
    i2c_phase_t i2c_phase;
    unsigned i2c_mux;
} device_t;

typedef struct {
    size_t chip_size;
    const command_t *commands; /* The first stands for every unknown code. */
    size_t command_count;
    bool (*has_command)(const bms_sim_t *sim, const command_t *command, unsigned options);

    void (*draw_errors)(bms_sim_t *sim, device_t *device);
    void (*reset)(bms_sim_t *sim, device_t *device); /* To the state after power-on, asleep. */
    void (*wake)(bms_sim_t *sim, device_t *device);  /* Optional. */
    void (*overheat)(bms_sim_t *sim, device_t *device);
    void (*collect)(bms_sim_t *sim, device_t *device); /* Stores results that are complete. */
    void (*strike)(bms_sim_t *sim, device_t *device, bms_sim_fault_kind_t kind);
    void (*describe)(bms_sim_t *sim, device_t *device, bms_sim_device_t *state);
    void (*tick)(bms_sim_t *sim);
    void (*sample)(bms_sim_t *sim);

    /* As soon as a command other than a read is complete. */
    void (*obey)(bms_sim_t *sim, device_t *device, const command_t *command, unsigned code);
    /* Fills in the data and their PEC, and returns the size of both. */
    size_t (*read)(bms_sim_t *sim, device_t *device, const command_t *command, uint8_t *reply);
    /* When the select line rises. Returns whether the block's PEC was right. */
    bool (*write)(bms_sim_t *sim, device_t *device, const command_t *command, const uint8_t *block);
} family_t;

typedef struct {
    bool too_fast; /* The clock is beyond the chips. */
    uint32_t hearing;
    uint32_t obeying;
    const command_t *command; /* NULL until a good one is complete. */
    size_t size;
    size_t reply_size;
    uint8_t bytes[COMMAND_BYTES + BLOCK_BYTES * (MAX_DEVICES + 1)];
    uint8_t reply[BLOCK_BYTES * MAX_DEVICES];
} frame_t;

typedef struct chain {
    family_t family;
    const model_t *model;
    device_t *devices[MAX_DEVICES];
    uint8_t uncut;     /* The devices before the first cut. */
    uint8_t connected; /* Those of them that traffic reaches. */
    uint32_t at_address[ADDRESSES];
    mux_output_t outputs[MAX_GPIOS];
    uint32_t settling_gpios;
    frame_t frame;
    uint16_t pec_table[256];
    uint8_t command_index[COMMAND_CODES];
} chain_t;

/* chain_setup.c: the configuration. */
const char *bms_sim_chain_configure(const model_t *model, bms_sim_ltc_config_t *config,
                                    bms_sim_cells_config_t *cells);
bool bms_sim_chain_start(bms_sim_t *sim, const family_t *family, const model_t *model);

/* chain_commands.c: builds the tables of codes and checksums. */
void bms_sim_commands_start(bms_sim_t *sim);

static inline uint16_t pec15_of(const chain_t *chain, const uint8_t *data, size_t size)
{
    uint16_t remainder = 0x0020; /* The seed, kept one bit to the left as it is sent. */
    for (size_t i = 0; i < size; i++) {
        remainder = (uint16_t)(remainder << 8 ^ chain->pec_table[(remainder >> 8 ^ data[i]) & 0xFF]);
    }
    return remainder;
}

static inline bool has_good_pec15(const chain_t *chain, const uint8_t *data, size_t size)
{
    return pec15_of(chain, data, size) == (data[size] << 8 | data[size + 1]);
}

/* chain_link.c: the serial link. */
void bms_sim_chain_connect(bms_sim_t *sim);
void bms_sim_chain_relink(chain_t *chain); /* After a change of `uncut`, or of a device's `ends_chain`. */

static inline bool is_ready(const device_t *device, uint64_t now_us)
{
    return device->ready_us <= now_us && now_us < device->idle_us;
}

/* chain_devices.c: power, sleep and heat. */
void bms_sim_device_power_on(bms_sim_t *sim, device_t *device);
void bms_sim_device_sleep(bms_sim_t *sim, device_t *device);
void bms_sim_device_serial(const device_t *device, uint8_t *data); /* Six bytes of its own. */
void bms_sim_devices_warm(bms_sim_t *sim, double step_s);

/* Counts the present command as a mistake, since the device converts until `done_us`. */
void bms_sim_device_hurried(bms_sim_t *sim, const device_t *device, bms_sim_violation_t cause,
                            uint64_t done_us);

static inline double die_c(const bms_sim_t *sim, const device_t *device)
{
    return isnan(device->forced_die_c) ? sim->battery->ambient_c + device->die_rise_k : device->forced_die_c;
}

static inline double analog_supply_v(const device_t *device)
{
    return device->ailments.analog_v > 0 ? device->ailments.analog_v : ANALOG_SUPPLY_V;
}

static inline double digital_supply_v(const device_t *device)
{
    return device->ailments.digital_v > 0 ? device->ailments.digital_v : DIGITAL_SUPPLY_V;
}

/* What faults do to every converter. A starved chip's reference sags with its supply. */
static inline double ailing_gain(const device_t *device)
{
    const double supply_v = analog_supply_v(device);
    return (1 + device->ailments.drift) * (supply_v < ANALOG_SUPPLY_MIN_V ? supply_v / ANALOG_SUPPLY_V : 1);
}

/* The share of its limit by which something is off, in a seeded direction. */
static inline double draw_share(bms_sim_t *sim)
{
    const double tolerance = sim->config.ltc.tolerance;
    return tolerance > 0 && bms_sim_random(sim) < 0.5 ? -tolerance : tolerance;
}

static inline double board_noise_v(bms_sim_t *sim)
{
    return sim->config.ltc.noise_v > 0 ? sim->config.ltc.noise_v * bms_sim_gaussian(sim) : 0;
}

/* The PWM duties and the like are packed two to a byte, the first in the low half. */
static inline unsigned nibble(const uint8_t *bytes, unsigned index)
{
    return bytes[index / 2] >> index % 2 * 4 & 0x0FU;
}

/* chain_faults.c: the functions of the chips' listener. */
const char *bms_sim_chain_check_fault(const bms_sim_t *sim, const bms_sim_fault_t *fault);
void bms_sim_chain_strike(bms_sim_t *sim, const bms_sim_fault_t *fault);
void bms_sim_chain_afflict(bms_sim_t *sim);

/* gpios.c: thermistors and multiplexers. `gpio` counts from 0; `test_a` flows into the pin. */
double bms_sim_gpio_v(bms_sim_t *sim, device_t *device, unsigned gpio, double test_a);
unsigned bms_sim_gpio_levels(bms_sim_t *sim, device_t *device, unsigned first, unsigned count);
void bms_sim_gpios_release(bms_sim_t *sim, device_t *device, uint32_t released);
void bms_sim_muxes_hold(bms_sim_t *sim, device_t *device); /* Call it before a selection changes. */
void bms_sim_muxes_wire(bms_sim_t *sim, device_t *device);
unsigned bms_sim_mux_inputs(const bms_sim_mux_config_t *mux);

/* comm.c: the I2C and SPI master, given the clocks for `bytes` bytes. */
void bms_sim_device_transmit(bms_sim_t *sim, device_t *device, size_t bytes);

#endif
