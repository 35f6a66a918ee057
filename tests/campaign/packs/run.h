/*
 * One run of the campaign over whole packs. draw.c writes a configuration and the hardware to match, with
 * sources.c and perhaps a mistake from mistakes.c. application.c is the firmware around the library, and
 * events.c is what happens to it. hazards.c reads the simulator's truth, and judge.c holds the pins to it.
 */
#ifndef RUN_H
#define RUN_H

#include "bms/bms.h"
#include "bms/sim_can_sensor.h"

#include "judge.h"
#include "testing.h"

enum { MAX_DEVICES = 2, MAX_CELLS = 16, MAX_SENSORS = 12, MAX_INPUTS = 6, MAX_SIGNALS = 6, MAX_PARTS = 24 };
enum { MAX_SOURCES = 8, LOGGED_FAULTS = 3 };

#define MS 1000U
#define CHATTER_ID 0x100U /* Of the frames of other nodes, which hold zeros. */
#define FAULT(name) BMS_FAULT_BIT(BMS_FAULT_##name)
#define LOSSES (FAULT(COMMUNICATION) | FAULT(SENSOR))
#define QUANTITY(name) (1U << BMS_##name)

/* The cells' curve is a straight line, so that any voltage can be reached through the state of charge. */
#define EMPTY_V 2.0
#define FULL_V 4.8
#define HEALTHY_V 3.6
#define CELL_OHM 0.004
#define ROOM_C 25.0

typedef enum { SHUTDOWN_PIN_ALONE, ONE_RELAY, SEPARATE_SWITCHES, CONTACTORS } switching_t;

/* What one source measures in this pack. */
typedef struct {
    unsigned quantities;
    uint16_t first_sensor;
    uint16_t sensor_count;
} share_t;

/* A source that has failed. */
typedef struct {
    unsigned quantities;   /* The readings that are gone; 0 while nothing has failed. */
    bms_fault_set_t kinds; /* What the pack may call it. */
    bms_sim_fault_t fault; /* How the simulator brings it about. */
    bool in_own_part;      /* In place of that. */
} loss_t;

/* A kind of source. To add one, write these functions and list it in SOURCES. */
typedef struct {
    const char *name;
    unsigned quantities; /* What it can measure. */
    unsigned weight;     /* How often it is chosen. */
    uint16_t max_sensors;
    bool is_monitor; /* It measures nothing unless it has the cells, and its sensors come first. */
    void (*configure)(run_t *run, const share_t *share); /* Adds its parts, and describes its hardware. */
    void (*attach)(run_t *run, const share_t *share);    /* Optional. Adds hardware to the simulator. */
    loss_t (*lose)(run_t *run, const share_t *share);    /* Draws a way for it to fail. */
} source_t;

extern const source_t SOURCES[];
extern const size_t SOURCE_COUNT;

/* A part as an application wrote it for release 1.0: it declares its readings, and claims nothing. */
typedef struct {
    run_t *run;
    share_t share;
    uint16_t period_ms;
    uint16_t busy_us;
    uint16_t warm_up_ms;
} own_config_t;

typedef struct {
    const own_config_t *config;
    uint32_t due_ms;
} own_t;

extern const bms_part_type_t own_part;

/* The firmware's RAM, which a restart of the MCU clears. */
typedef struct {
    bms_pack_t pack;
    bms_monitor_t monitor;
    bms_bq_t bq;
    bms_analog_t analog;
    bms_can_input_t signals[MAX_SIGNALS];
    own_t own;
    bms_relay_t relay;
    bms_contactors_t contactors;
    bms_supply_t supply;
    bms_charger_t charger;
    bms_elcon_t elcon;
    bms_inverter_t inverter;
    bms_balancing_t balancing;
    bms_fan_t fan;
    bms_sleep_t sleep;
    bms_button_t button;
    bms_guard_t guard;
    bms_estimator_t estimator;
    bms_can_t can;
    bms_can_output_t can_output;
    bms_serial_log_t serial_log;
    bms_storage_t storage;

    bms_reading_t cells[MAX_CELLS + 1];
    bms_reading_t temperatures[MAX_SENSORS + 1];
    bms_ltc_device_t devices[MAX_DEVICES];
    uint8_t frame[BMS_LTC_FRAME_SIZE(MAX_DEVICES)];
    bms_adbms_monitor_t adbms_monitor;
    bms_adbms_device_t adbms_devices[MAX_DEVICES];
    bms_analog_channel_t channels[MAX_INPUTS];
    uint8_t bleed_memory[BMS_BALANCING_BYTES(MAX_CELLS + 1)];
    int32_t guard_memory[BMS_GUARD_MEMORY(MAX_CELLS + 1, MAX_SENSORS + 1)];
    bms_logged_fault_t logged_faults[LOGGED_FAULTS];
} ram_t;

/* The configuration, as its user wrote it. */
typedef struct {
    bms_pack_config_t pack;
    bms_part_t parts[MAX_PARTS];
    bms_monitor_config_t monitor;
    bms_bq_config_t bq;
    bms_analog_config_t analog;
    bms_analog_input_t inputs[MAX_INPUTS];
    bms_can_input_config_t signals[MAX_SIGNALS];
    uint8_t signal_count;
    own_config_t own;
    bms_adbms_monitor_config_t adbms_monitor;
    bms_relay_config_t relay;
    bms_contactors_config_t contactors;
    bms_supply_config_t supply;
    bms_charger_config_t charger;
    bms_elcon_config_t elcon;
    bms_inverter_config_t inverter;
    bms_balancing_config_t balancing;
    bms_fan_config_t fan;
    bms_sleep_config_t sleep;
    bms_button_config_t button;
    bms_guard_config_t guard;
    bms_estimator_config_t estimator;
    bms_can_config_t can;
    bms_can_output_config_t can_output;
    bms_serial_log_config_t serial_log;
    bms_storage_config_t storage;
} settings_t;

/* The hardware as it was built, which no mistake in the settings changes. */
typedef struct {
    bms_sim_config_t world;
    bms_sim_power_config_t power;
    switching_t switching;
    bms_pin_t shutdown_pin;
    share_t shares[MAX_SOURCES]; /* Indexed like SOURCES. */
    unsigned measured;           /* The quantities of all of them. */
    uint16_t sensor_count;
    uint16_t chip_sensor_count; /* The first are the chips'. Each of the others sits on a cell of its own. */
    double offset_a;            /* Of the current sensor. */
    double noise;               /* From 0 to 1, for every sensor. */
    uint32_t chatter_us;        /* Between the frames of other nodes on their CAN bus; 0 for none. */
    uint8_t chatter_bus;
    uint8_t sensor_bus;
} hardware_t;

/* What the application knows of itself. */
typedef struct {
    uint32_t period_us; /* Of its task. 0: it sleeps for the time that a step returns. */
    uint64_t next_call_us;
    bool starting; /* It is in `init`. */
    bool running;  /* The latest `init` was accepted. */
    bool retries;  /* It was not, since a pin could not be written. */
    bool paused;
    bool asleep;
    bool resetting;
} application_t;

/* What the events have done to the hardware. */
typedef struct {
    loss_t loss;
    double load_a;
    bool writes_fail;
    bool raised;              /* The application has just raised a fault. */
    bool temperature_jumped;  /* At any time in the run. */
    bool cell_moved_in_fault; /* Since the pack was last free of faults. */
    uint64_t cell_moved_us;
} scene_t;

struct run {
    uint64_t seed;
    uint64_t random;
    bool narrates;
    const char *mistake; /* NULL for none. */
    const char *refused; /* By the first `init`; NULL if it accepted. */
    settings_t settings;
    hardware_t hardware;
    ram_t ram;
    bms_sim_t *sim;
    bms_sim_power_t *power;
    application_t application;
    scene_t scene;
    judge_t judge;
};

static inline uint32_t below(run_t *run, size_t count)
{
    return random_below(&run->random, (uint32_t)count);
}

static inline bool chance(run_t *run, unsigned percent)
{
    return below(run, 100) < percent;
}

static inline double between(run_t *run, double low, double high)
{
    return low + (high - low) * below(run, 10001) / 10000;
}

/*
 * One of the listed integers; a 0 among them stands for a field that is left out. Draw once in a statement,
 * since compilers differ in the order in which they evaluate arguments and initialisers.
 */
#define ONE_OF(run, ...) ((const int32_t[]){__VA_ARGS__}[below(run, BMS_COUNT(((int32_t[]){__VA_ARGS__})))])

#define ADD_PART(run, name) \
    add_part(run, (bms_part_t)BMS_PART(bms_##name, &(run)->ram.name, &(run)->settings.name))

/* draw.c */
void draw_pack(run_t *run);
void add_part(run_t *run, bms_part_t part);
bool has_part(const run_t *run, const bms_part_type_t *type);

static inline bool has_diagnostics(const run_t *run)
{
    return run->settings.monitor.ltc.diagnostics != NULL || has_part(run, &bms_adbms_monitor_part);
}

void shuffle_parts(run_t *run, uint64_t seed);

/* sources.c */
void draw_sources(run_t *run, unsigned quantities);
void add_signal(run_t *run, bms_can_input_config_t signal);
double sensor_temperature(const run_t *run, uint16_t sensor);
void set_sensor_temperature(run_t *run, uint16_t sensor, double temperature_c);

/* buses.c */
void draw_buses(run_t *run);
void attach_controller(run_t *run);

/* bq.c */
void configure_bq(run_t *run, const share_t *share);
loss_t lose_bq(run_t *run, const share_t *share);
/* Perhaps puts the chip's FETs in the place of the relay that has been drawn. Returns whether it did. */
bool draw_fets(run_t *run);
/* The directions in which its FETs conduct. */
unsigned fet_paths(const run_t *run);
/* Whether the chip's own comparator holds a trip of this kind. */
bool chip_has_tripped(const run_t *run, unsigned kind);
/* Whether the pack has that chip, and two neighbouring cells are far out on opposite sides. */
bool looks_like_open_wire(const run_t *run);
void judge_fets(run_t *run);

/* mistakes.c */
void make_mistake(run_t *run);

/* application.c */
void build_hardware(run_t *run);
/* Returns the field that `init` refused, or NULL. */
const char *start_pack(run_t *run, const bms_pack_config_t *config);
void restart_mcu(run_t *run);
void run_for(run_t *run, uint32_t duration_ms);
void request_mode(run_t *run, bms_mode_t mode);
void pause_pack(run_t *run, bool paused);
void reset_faults(run_t *run);

/* events.c */
void play_events(run_t *run);

/* Prints a line with the time, if this is the only run. */
void narrate(const run_t *run, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
