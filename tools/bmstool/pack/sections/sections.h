/* The sections of a pack file, and what their builders take from each other. */
#ifndef BMSTOOL_SECTIONS_H
#define BMSTOOL_SECTIONS_H

#include "pack/description.h"

extern const section_t SECTION_PACK, SECTION_BOARD, SECTION_LIMITS, SECTION_TIMING, SECTION_SCHEDULE;
extern const section_t SECTION_CELLS, SECTION_SERIES, SECTION_MONITOR, SECTION_THERMISTORS,
    SECTION_MULTIPLEXERS;
extern const section_t SECTION_CAN_VOLTAGE, SECTION_CAN_CURRENT, SECTION_CAN_LINK, SECTION_CAN_TEMPERATURE,
    SECTION_CAN_CELL, SECTION_CAN_SOC;
extern const section_t SECTION_CURRENT, SECTION_VOLTAGE, SECTION_LINK, SECTION_ANALOG, SECTION_ESTIMATOR;
extern const section_t SECTION_GUARD, SECTION_BALANCING, SECTION_SUPPLY, SECTION_CHARGER, SECTION_INVERTER;
extern const section_t SECTION_BUTTON, SECTION_CONTACTORS, SECTION_RELAY, SECTION_FAN, SECTION_SLEEP;
extern const section_t SECTION_CAN, SECTION_SERIAL_LOG, SECTION_CONSOLE, SECTION_SETTING, SECTION_STORAGE;
extern const section_t SECTION_MOTOR_CONTROLLER, SECTION_CAN_SIGNAL, SECTION_CAN_OUTPUT;
extern const section_t SECTION_DRIVE, SECTION_CHARGE, SECTION_SOLAR, SECTION_SIM;

/* The simulator's own board, for the pins that a file does not state. A switch's coil is on PIN_COILS plus
 * its bms_sim_switch_t, and so is its feedback. */
enum { PIN_SHUTDOWN = 1, PIN_SUPPLY = 2, PIN_COILS = 10, PIN_FEEDBACKS = 20 };

/* The keys of [limits] begin with the windows, each in the order of bms_window_t. */
enum { WINDOW_MIN, WINDOW_MAX, WINDOW_WARN_MIN, WINDOW_WARN_MAX, WINDOW_HYSTERESIS, WINDOW_KEYS };
enum { WINDOWS = 5 };

/* A key of the monitor chips that any family may take. */
#define CHIPS_KEY(name, member, form, min, max, ...) \
    KEY(name, plan.chips.member, form, min, max, __VA_ARGS__, .sets = ANY_FAMILY #member)

#define NEEDS_CURRENT "needs a [current] or [can_current] section"
#define LARGEST_STANDARD_ID 0x7FF /* of a CAN frame */

extern const form_t FAULTS;                      /* any kinds of fault */
extern const choice_t MODES[BMS_MODE_SLEEP + 1]; /* by bms_mode_t, those that can be requested */

/* Points a field at the curve of [thermistors], which is built when it is first needed. */
void use_thermistor_curve(description_t *d, field_t field);

/* The temperatures that this curve and its divider can read. False if the file has no sound curve. */
bool thermistor_span(const settings_t *settings, double *coldest_c, double *hottest_c);

/* Returns the sensors that they add to each device. */
unsigned build_multiplexers(description_t *d, int gpio_count);

/* Adds the part for all [setting] sections together, if there are any. */
void build_settings(description_t *d);

/* Has the simulated board hold an input at a level from the start. */
void simulate_input_pin(description_t *d, bms_pin_t pin, bool active);

#endif
