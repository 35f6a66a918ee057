/* A pack controller as its pack file describes it: a firmware's configuration and its simulated board.
 *
 * `bmstool sim` runs these very structs, and `bmstool export` prints them. So that the two agree, a section
 * writes to them only through the SET macros, which also note how to say the value in C, and it declares each
 * object that it uses. In such C text '@' stands for the exported symbol, and '$' for that in capitals. */
#ifndef BMSTOOL_DESCRIPTION_H
#define BMSTOOL_DESCRIPTION_H

#include "bms/bms.h"
#include "bms/sim_inverter.h"
#include "bms/sim_rig.h"
#include "pack/cell_type.h"
#include "pack/families/family.h"
#include "pack/keys.h"

enum {
    MOST_DEVICES = 32, /* these four hold for every family of monitor chips */
    MOST_CHANNELS = 18,
    MOST_GPIOS = 10,
    MOST_MUXES = 8,
    MONITOR_MAX_CELLS = MOST_DEVICES * MOST_CHANNELS,
    THERMISTOR_MAX_ROWS = 256,
    MOST_MUX_INPUTS = 32,
    MOST_ADC_THERMISTORS = 16,
    MONITOR_MAX_SENSORS = MOST_DEVICES * (MOST_GPIOS + MOST_MUXES * MOST_MUX_INPUTS),
    MOST_ANALOG_INPUTS = 4 + MOST_ADC_THERMISTORS,
    MOST_CAN_READINGS = 16, /* of cells, and again of temperatures */
    MOST_CAN_INPUTS = 4 + 2 * MOST_CAN_READINGS,
    MOST_SENSORS = MONITOR_MAX_SENSORS + MOST_ADC_THERMISTORS + MOST_CAN_READINGS,
    MOST_BUTTONS = 4,
    MOST_ITEMS = BMS_MAX_ITEM_ID,
    MOST_MOTOR_CONTROLLERS = 4,
    MOST_OWN_FRAMES = 12,
    MOST_CAN_OUTPUTS = 2 * MOST_MOTOR_CONTROLLERS + MOST_OWN_FRAMES,
    MOST_CAN_SIGNALS = 64, /* of those frames together */
    MOST_PARTS = 32 + MOST_CAN_INPUTS + MOST_CAN_OUTPUTS,
};

/* What a run needs of the firmware. Every key is read and checked for each of these. */
typedef enum {
    USE_WHOLE,   /* all of it */
    USE_DRIVING, /* nothing that charges or balances */
    USE_LOG,     /* nor anything that switches, since a log plays whatever that would do */
} use_t;

typedef struct {
    use_t use;
    const char *model_path; /* in place of cells.model; or NULL */
    bool with_can;          /* these two add the part even if the file does not */
    bool with_serial_log;
} pack_options_t;

/* A current or a voltage on the MCU's ADC. */
typedef struct {
    double range, gain, offset;
    uint8_t channel;
    uint16_t margin_codes;
    bool ratiometric;
} sensor_plan_t;

typedef struct {
    double factor, offset;
} scaling_plan_t;

typedef struct {
    scaling_plan_t scaling;
    uint32_t period_us;
    int sensor;
    uint8_t input;
} signal_plan_t;

typedef struct {
    scaling_plan_t scaling;
    uint8_t frame;
} sent_signal_plan_t;

typedef struct {
    int kind;
    uint8_t node, status_node, discharge_packet, charge_packet;
} motor_controller_plan_t;

/* What the load asks for in the drive scenario. */
typedef struct {
    double soc, peak_w, regen_w, lap_s, laps;
} drive_plan_t;

/* A [setting], with its range in the unit of its key. */
typedef struct {
    const char *name, *key;
    double min, max;
    const pack_key_t *row; /* of that key; NULL if the section is not on */
} offer_t;

/* The monitor chips, in terms that no family owns. A family moves what it can use into its configuration. */
typedef struct {
    uint8_t device_count, bus, retries;
    uint16_t spi_khz, scan_period_ms, bus_time_us, filter_nf, gpio_mask;
    uint16_t open_wire_deadline_ms, converter_deadline_ms;
    uint32_t channel_mask;
    const uint32_t *channel_masks;

    const bms_ntc_t *ntc;
    uint16_t thermistor_mask, supply_mv;
    const uint16_t *thermistor_masks;
    uint8_t supply_gpio;

    const bms_ltc_mux_t *muxes;
    uint8_t mux_count, mux_inputs_per_scan;
    uint16_t mux_settle_us, mux_tolerance_mv;

    uint16_t bleed_ms, bleed_settle_us;
} chips_plan_t;

/* The keys that are no field of the library or the simulator, but from which `build` derives some. */
typedef struct {
    const char *text; /* of keys that pack_open() and the commands read */
    bms_pin_t select_pin;
    bool periodic;
    cell_plan_t cells;
    uint16_t series;
    int chip;
    chips_plan_t chips;
    bool diagnostics, open_spares;
    uint16_t bq_filter_nf; /* which only the simulator needs */
    uint32_t mask;         /* of keys that device_mask() reads */
    list_t addresses;
    struct {
        list_t temperatures_c, resistances_ohm, adc_channels;
        bms_ntc_beta_t beta;
        int leg;
        uint16_t supply_code;
    } ntc;
    struct {
        int kind;
        list_t outputs, inputs, addresses, codes;
        uint16_t select_mask;
    } muxes;
    sensor_plan_t current, voltage, link;
    double current_offset_a, current_noise_a;
    signal_plan_t signals[MOST_CAN_INPUTS];
    sent_signal_plan_t can_signals[MOST_CAN_SIGNALS];
    motor_controller_plan_t motor_controllers[MOST_MOTOR_CONTROLLERS];
    uint32_t more_can_bit_rates[BMS_CAN_BUSES - 1];
    bool logs_state;
    const char *estimator_model;
    bool cell_soc;
    int balance_by;
    uint16_t soc_delta_cpct;
    double supply_v, supply_a;
    int charger_protocol;
    bool contactor_feedback, relay_feedback, separate_switches;
    double fan_w_per_k, cooling_w_per_k;
    offer_t offers[BMS_MAX_SETTINGS];
    uint32_t kept;
    bool eeprom;
    const char *clock_function;
    drive_plan_t drive;
    double charge_soc;
    const char *battery_name;
    bms_sim_inverter_config_t solar;
    double solar_soc;
    bool all_parts;
} plan_t;

/* How to say a field's value in C. */
typedef struct {
    field_t field;
    char *path;   /* behind `field`, if that is a copy */
    char *text;   /* NULL for zero */
    char *origin; /* "key = value" as the file has it; or NULL */
    bool is_pin;
    bool is_taken; /* by TAKE() */
} assignment_t;

typedef enum {
    OBJECT_MEMORY,   /* of the firmware, and private to it */
    OBJECT_STATE,    /* of a part, which the application may read */
    OBJECT_CONSTANT, /* of the firmware */
    OBJECT_BOARD,    /* a constant of the simulated board */
} object_kind_t;

/* An object of the exported C. */
typedef struct {
    object_kind_t kind;
    char *type, *name;
    char *extent;        /* between the brackets of an array; NULL if it is none */
    char *text;          /* its initialiser; NULL if that comes from the assignments to its fields */
    size_t offset, size; /* in description_t, of one element */
    size_t count;
    bool is_changeable; /* a constant that holds a setting, and so is not const */
    void *memory;       /* behind memory and state */
    size_t memory_size;
    const model_file_t *model; /* if it is a cell model */
} object_t;

/* It points into itself, so it must not move. */
struct description {
    settings_t *settings;
    pack_options_t options;
    plan_t plan;
    const monitor_chip_t *chip; /* NULL without a [monitor] */
    cell_type_t cell_type;
    model_file_t believed;   /* the estimator's model, if it has one of its own */
    const char *unsimulated; /* hardware that the simulator lacks, in words; or NULL */
    char unstated_pins[512]; /* the keys of pins for which the simulator's own stand in */

    /* The firmware. A member is named as the library names it when it refuses a field. */
    bms_pack_config_t pack;
    bms_part_t parts[MOST_PARTS];
    bms_monitor_config_t monitor;
    bms_adbms_monitor_config_t adbms_monitor;
    bms_bq_config_t bq;
    uint32_t channel_masks[MOST_DEVICES];
    uint16_t thermistor_masks[MOST_DEVICES];
    uint8_t addresses[MOST_DEVICES];
    bms_ltc_mux_t muxes[MOST_MUXES];
    uint8_t mux_codes[MOST_MUX_INPUTS + 1];
    bms_ntc_table_t ntc_table;
    bms_ntc_t ntc;
    bms_analog_config_t analog;
    bms_analog_input_t analog_inputs[MOST_ANALOG_INPUTS];
    bms_can_input_config_t can_input[MOST_CAN_INPUTS];
    bms_vehicle_soc_config_t vehicle_soc;
    bms_estimator_config_t estimator;
    bms_guard_config_t guard;
    bms_button_config_t button[MOST_BUTTONS];
    bms_balancing_config_t balancing;
    bms_supply_config_t supply;
    bms_charger_config_t charger;
    bms_elcon_config_t elcon;
    bms_inverter_config_t inverter;
    bms_contactors_config_t contactors;
    bms_relay_config_t relay;
    bms_fan_config_t fan;
    bms_sleep_config_t sleep;
    bms_can_config_t can;
    bms_can_output_config_t can_output[MOST_CAN_OUTPUTS];
    bms_can_signal_t can_signal[MOST_CAN_SIGNALS];   /* by section */
    bms_can_signal_t sent_signals[MOST_CAN_SIGNALS]; /* the same by frame */
    size_t sent_signal_count;
    bms_serial_log_config_t serial_log;
    bms_console_config_t console;
    bms_settings_config_t owner; /* of the settings part */
    bms_setting_t offered[BMS_MAX_SETTINGS];
    bms_storage_config_t storage;
    bms_item_t items[MOST_ITEMS];

    /* The states that other parts and the scenarios look at; NULL for a part that is not there. */
    struct {
        const bms_part_t *monitor; /* of any family */
        bms_analog_t *analog;
        bms_vehicle_soc_t *vehicle_soc;
        bms_estimator_t *estimator;
        bms_balancing_t *balancing;
        bms_supply_t *supply;
        bms_inverter_t *inverter;
        bms_contactors_t *contactors;
        bms_relay_t *relay;
        bms_settings_t *settings;
        const bms_charge_t *charge; /* of the supply or the charger */
    } state;

    /* The simulated board. */
    bms_sim_rig_config_t rig;
    bms_sim_device_config_t sim_devices[MOST_DEVICES];
    bms_sim_mux_config_t sim_muxes[MOST_MUXES];
    bms_sim_point_t sim_ntc_rows[THERMISTOR_MAX_ROWS];
    bms_sim_point_t sim_ocv_rows[CURVE_MAX_ROWS];
    bms_sim_rig_input_t sim_inputs[MOST_ANALOG_INPUTS];
    bms_sim_rig_signal_t sim_signals[MOST_CAN_INPUTS];
    bms_sim_can_sensor_config_t sim_can_sensor;
    bms_pin_t sim_pins[MOST_BUTTONS + 1];

    /* For the export. */
    assignment_t *assignments;
    size_t assignment_count;
    object_t *objects;
    size_t object_count;
    char *parts_text;
    bool is_changeable; /* `pack` holds a setting */
};

/* Reads and builds a controller's whole file. NULL after a message. `settings` must outlive the result. */
description_t *description_read(settings_t *settings, const pack_options_t *options);

/* The same in steps, for a reader that takes only some sections, which end with NULL. Faults are left in
 * `settings`. */
description_t *description_of(settings_t *settings, const section_t *const *sections);
bool description_build(description_t *d, const section_t *const *sections);

void description_free(description_t *d);

/* Zeroes the firmware's memory and the states of its parts, as a restart of the MCU does. */
void description_clear_ram(description_t *d);

/* For `build`. */

bool section_is_on(const description_t *d, const char *section);
bool is_stated(const description_t *d, const char *section, const char *key);

#define REJECT(d, section, key, ...) ((void)settings_fail((d)->settings, section, key, __VA_ARGS__))

/* Makes a key's absence a fault at once. */
void need_key(description_t *d, const char *section, const char *key);

#define OFFSET_IN(d, address) (size_t)((char *)(address) - (char *)(d))

/* FIELD() for a member that may have a variable index. */
/* clang-format off */
#define AT(d, member) \
    (field_t){#member, OFFSET_IN(d, &(d)->member), OFFSET_IN(&(d)->member, &(d)->member + 1), STORED_AS((d)->member)}
/* clang-format on */

/* A number in the field's own unit, which `form` says how to write. */
#define SET_AS(d, member, form, value) set_field(d, AT(d, member), &(form), (double)(value))
#define SET(d, member, value) SET_AS(d, member, NUMBER, value)

/* Any value, with its C text in the manner of printf(). */
#define SET_TEXT(d, member, value, ...) ((d)->member = (value), spell_field(d, AT(d, member), __VA_ARGS__))

/* A name of the library's, which reads the same in the exported C. */
#define SET_NAME(d, member, name) SET_TEXT(d, member, name, "%s", #name)

/* An array of the firmware's own, zeroed. `extent` is its count as C text, or NULL for the number. */
#define SET_MEMORY(d, member, type, name, count, extent) \
    SET_TEXT(d, member, (type *)add_memory(d, #type, name, extent, count, sizeof(type)), name)

/* Declares the first `count` elements of one of the description's arrays, and points a field at them. */
#define SET_ARRAY(d, member, kind, type, array, count)                            \
    (add_constant(d, kind, #type, #array, (d)->array, sizeof(type), count, true), \
     SET_TEXT(d, member, (d)->array, #array))

/* Gives a field what a member of `plan.chips` holds, if anything, with its text and origin. */
#define TAKE(d, member, planned) move_field(d, AT(d, member), AT(d, plan.chips.planned))

/* Adds a part such as `fan`, with the configuration of that name. Gives its state. */
#define ADD_PART(d, module) ADD_NAMED_PART(d, module, #module, &(d)->module)
#define ADD_NAMED_PART(d, module, name, config)                                                            \
    (bms_##module##_t *)add_part(d, &bms_##module##_part, #module, name, sizeof(bms_##module##_t), config, \
                                 sizeof(bms_##module##_config_t))

void set_field(description_t *d, field_t field, const form_t *form, double value);
void set_signal(description_t *d, field_t field, bms_can_field_t signal);
void move_field(description_t *d, field_t to, field_t from); /* of one type */
bool is_taken(const description_t *d, field_t field);
void copy_fields(description_t *d, field_t to, field_t from); /* of two structs of one type */
void spell_field(description_t *d, field_t field, const char *format, ...) PRINTF_LIKE(3);
void note_origin(description_t *d, field_t field, const pack_key_t *row, const char *text);

/* Gives a pin that the file does not state the number that it has on the simulator's own board. */
void default_pin(description_t *d, field_t field, const char *section, const char *key, unsigned number);

/* An object must be declared before those that point to it. Declare an array again when it has grown. */
void *add_memory(description_t *d, const char *type, const char *name, const char *extent, size_t count,
                 size_t size) __attribute__((returns_nonnull));
object_t *add_constant(description_t *d, object_kind_t kind, const char *type, const char *name,
                       const void *first, size_t size, size_t count, bool is_array);
void *add_part(description_t *d, const bms_part_type_t *type, const char *module, const char *name,
               size_t state_size, const void *config, size_t config_size) __attribute__((returns_nonnull));

/* Appends to a text from malloc(), which may be NULL at first. */
void append_text(char **text, const char *format, ...) PRINTF_LIKE(2);

#endif
