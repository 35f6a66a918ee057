/* The list of sections, and those that belong to no part: [pack] and [board]. */
#include "pack/sections/sections.h"

/* One may rely on what those before it have built. Parts are listed in this order too. */
const section_t *const SECTIONS[] = {
    &SECTION_PACK,
    &SECTION_BOARD,
    &SECTION_CELLS,
    &SECTION_LIMITS,
    &SECTION_TIMING,
    &SECTION_SCHEDULE,
    MONITOR_SECTIONS,
    &SECTION_THERMISTORS,
    &SECTION_MULTIPLEXERS,
    &SECTION_CAN_CURRENT,
    &SECTION_CAN_VOLTAGE,
    &SECTION_CAN_LINK,
    &SECTION_CAN_TEMPERATURE,
    &SECTION_CAN_CELL,
    &SECTION_CAN_SOC,
    &SECTION_SERIES,
    &SECTION_CURRENT,
    &SECTION_VOLTAGE,
    &SECTION_LINK,
    &SECTION_ANALOG,
    &SECTION_ESTIMATOR,
    &SECTION_GUARD,
    &SECTION_BUTTON,
    &SECTION_BALANCING,
    &SECTION_SUPPLY,
    &SECTION_CHARGER,
    &SECTION_INVERTER,
    &SECTION_CONTACTORS,
    &SECTION_RELAY,
    &SECTION_FAN,
    &SECTION_SLEEP,
    &SECTION_CAN,
    &SECTION_MOTOR_CONTROLLER,
    &SECTION_CAN_SIGNAL,
    &SECTION_CAN_OUTPUT,
    &SECTION_SERIAL_LOG,
    &SECTION_CONSOLE,
    &SECTION_SETTING,
    &SECTION_STORAGE,
    &SECTION_DRIVE,
    &SECTION_CHARGE,
    &SECTION_SOLAR,
    &SECTION_SIM,
    NULL,
};

static const pack_key_t PACK_KEYS[] = {
    PLAIN_KEY("format", plan.text, TEXT, "The format of the file.", .usual = "1"),
    PLAIN_KEY("system", plan.text, TEXT, "`controller`, `gauge` or `modular`.", .required = true),
    PLAIN_KEY("base", plan.text, TEXT,
              "A pack file beside this one, or a preset, which gives every key that this file does not."),
    {0},
};

const section_t SECTION_PACK = {
    .name = "pack", .help = "What kind of file this is.", .keys = PACK_KEYS, .always = true};

static const pack_key_t BOARD_KEYS[] = {
    PLAIN_KEY("shutdown_pin", pack.shutdown_pin, PIN, "Active closes the shutdown circuit.", .usual = "1",
              .rule = "must be a pin"),
    PLAIN_KEY("fault_pin", pack.fault_pin, PIN, "Active while a fault is in force."),
    PLAIN_KEY("select_pin", plan.select_pin, PIN,
              "The monitor chips' select line, such as `!PB6`. The export passes it on to your port."),
    KEY("can_bit_rate", rig.world.board.can_bit_rate, WHOLE, 10000, 1000000,
        "In bit/s. The export passes it on to your port.", .usual = "500000"),
    KEY("can_bus1_bit_rate", plan.more_can_bit_rates[0], WHOLE, 10000, 1000000,
        "The same for bus 1. The simulator runs every bus at `can_bit_rate`.", .usual = "500000"),
    KEY("can_bus2_bit_rate", plan.more_can_bit_rates[1], WHOLE, 10000, 1000000, "And for bus 2.",
        .usual = "500000"),
    {0},
};

static void build_board(description_t *d, const instance_t *instance)
{
    default_pin(d, AT(d, pack.shutdown_pin), instance->name, "shutdown_pin", PIN_SHUTDOWN);
}

const section_t SECTION_BOARD = {.name = "board",
                                 .help = "The MCU's own connections.",
                                 .keys = BOARD_KEYS,
                                 .always = true,
                                 .build = build_board};
