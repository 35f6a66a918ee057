/* A pack controller as its pack file describes it. Each section becomes two things: a part of the firmware,
 * and the simulated hardware that this part talks to. */
#ifndef BMSTOOL_CONTROLLER_H
#define BMSTOOL_CONTROLLER_H

#include "bms/bms.h"
#include "bms/sim_power.h"
#include "pack/monitor_section.h"
#include "sim/controller/cell_type.h"

enum { CONTROLLER_MAX_PARTS = 20, CAN_SIGNALS = 3, ANALOG_INPUTS = 2 };

/* The simulated board. A switch's coil is on PIN_COILS + its bms_sim_switch_t, and so is its feedback. */
enum {
    PIN_SHUTDOWN = 1,
    PIN_COILS = 10,
    PIN_FEEDBACKS = 20,
    ADC_CURRENT = 0,
    ADC_LINK = 1,
    ADC_CODES = 4096
};

typedef enum { RUN_LOG, RUN_DRIVE, RUN_CHARGE } run_kind_t;

/* A measurement that another node sends on CAN. */
typedef struct {
    bms_can_input_config_t config;
    bms_can_input_t state;
    uint32_t period_us; /* 0 if there is no such signal */
} can_signal_t;

/* What the load asks for in the drive scenario. */
typedef struct {
    double soc;
    double peak_w;
    double regen_w;
    double lap_s;
    double laps;
} drive_plan_t;

/* A part's state beside its configuration, under the names that ADD_PART() expects. */
#define PART_MEMORY(name) \
    bms_##name##_t name;  \
    bms_##name##_config_t name##_config

/* It points into itself, so it must not move. */
typedef struct {
    job_t *job;
    run_kind_t run;
    drive_plan_t drive;
    double charge_soc;

    bms_pack_t pack;
    bms_pack_config_t config;
    bms_part_t parts[CONTROLLER_MAX_PARTS];
    bool periodic;
    monitor_setup_t monitor;
    can_signal_t signals[CAN_SIGNALS];
    PART_MEMORY(analog);
    PART_MEMORY(estimator);
    PART_MEMORY(contactors);
    PART_MEMORY(relay);
    PART_MEMORY(fan);
    PART_MEMORY(balancing);
    PART_MEMORY(supply);
    PART_MEMORY(charger);
    PART_MEMORY(elcon);
    PART_MEMORY(can);
    PART_MEMORY(serial_log);
    bms_analog_input_t analog_inputs[ANALOG_INPUTS];
    bms_analog_channel_t analog_channels[ANALOG_INPUTS];
    uint8_t balancing_memory[BMS_BALANCING_BYTES(MONITOR_MAX_CELLS)];
    void *estimator_memory;
    const bms_charge_t *charge; /* of the supply or the charger; NULL without either */
    trip_recorder_t recorder;

    bms_sim_t *sim;
    bms_sim_power_t *power; /* NULL while a log plays */
    bms_sim_config_t world;
    bms_sim_power_config_t wiring;
    cell_type_t cell_type;
    double ambient_c;
    bms_sim_analog_t current_sensor;
    bms_sim_device_config_t sim_devices[BMS_LTC_MAX_DEVICES];
    bms_sim_mux_config_t sim_muxes[BMS_LTC_MAX_MUXES];
    bms_sim_point_t sim_ntc_rows[THERMISTOR_MAX_ROWS];
} controller_t;

static inline void controller_add(controller_t *controller, bms_part_t part)
{
    controller->parts[controller->config.part_count++] = part;
}

#define ADD_PART(controller, name) \
    controller_add(controller,     \
                   (bms_part_t)BMS_PART(bms_##name, &(controller)->name, &(controller)->name##_config))

/* These read their sections, in this order. Every key is read in every kind of run, so that a file is
 * checked whole; a part is added only where the run uses it. Faults are left in the job's settings. */
void read_measuring(controller_t *controller);
void read_can_signals(controller_t *controller);
void read_estimator(controller_t *controller);
void read_charging(controller_t *controller);
void read_switching(controller_t *controller);
void read_reporting(controller_t *controller);
void read_scenarios(controller_t *controller);

/* Adds a voltage or a current to the firmware's analog inputs. Code 0 stands for `lowest`. */
void add_analog_input(controller_t *controller, bms_quantity_t quantity, uint8_t channel, double lowest,
                      double highest);

/* Adds the nodes that send the CAN signals to the simulator. */
void attach_can_senders(controller_t *controller);

/* Whether the file has this section, and it does not say `enabled = no`. */
bool section_is_on(controller_t *controller, const char *section);

/* Makes keys, up to a NULL, required if `needed`. */
void require_keys(controller_t *controller, bool needed, const char *section, const char *const *keys);

#define REQUIRE_KEYS(controller, needed, section, ...) \
    require_keys(controller, needed, section, (const char *const[]){__VA_ARGS__, NULL})

/* Why the library may refuse each part, by key. */
extern const field_key_t CONTROLLER_KEYS[];

#endif
