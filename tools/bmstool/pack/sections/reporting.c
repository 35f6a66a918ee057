/* The [can] and [serial_log] sections: what the pack tells others. */
#include "pack/sections/sections.h"

#define TOO_MANY_FRAMES "needs more than 500 frames a second"

static const pack_key_t CAN_KEYS[] = {
    KEY("base_id", can.address.base_id, HEX, 1, 0x1FFFFFFF, "The first of its 16 identifiers.",
        .usual = "0x600", .rule = "leaves no room for 16 identifiers"),
    PLAIN_KEY("extended", can.address.extended, FLAG, "They have 29 bits.", .usual = "above 0x7FF"),
    KEY("bus", can.bus, WHOLE, 0, BMS_CAN_BUSES - 1, "The CAN bus.", .usual = "0"),
    KEY("period_ms", can.period_ms, WHOLE, 1, 60000, "For status, faults, limits and extremes.",
        .usual = "100", .rule = TOO_MANY_FRAMES),
    KEY("detail_period_ms", can.detail_period_ms, WHOLE, 1, 60000, "For all else.", .usual = "1000",
        .rule = TOO_MANY_FRAMES),
    PLAIN_KEY("accept_commands", can.accept_commands, FLAG, "Commands may request a mode.",
              .rule = "is needed for allow_reset and trip_on_timeout"),
    PLAIN_KEY("allow_reset", can.allow_reset, FLAG,
              "They may also reset faults, which competition rules forbid."),
    KEY("command_timeout_ms", can.command_timeout_ms, WHOLE, 1, 60000,
        "Drive or charge is withdrawn after this long without a command.", .usual = "300"),
    PLAIN_KEY("trip_on_timeout", can.trip_on_timeout, FLAG, "That also trips."),
    PLAIN_KEY("command_crc", can.command_crc, FLAG, "A command counts only with the right CRC."),
    {0},
};

static void build_can(description_t *d, const instance_t *instance)
{
    if (!is_stated(d, instance->name, "extended")) {
        SET_AS(d, can.address.extended, FLAG, d->can.address.base_id > LARGEST_STANDARD_ID);
    }
    if (instance->on || d->options.with_can) {
        (void)ADD_PART(d, can);
    }
}

const section_t SECTION_CAN = {
    .name = "can", .help = "Publishes the pack on CAN.", .keys = CAN_KEYS, .build = build_can};

static const pack_key_t SERIAL_KEYS[] = {
    KEY("port", serial_log.port, WHOLE, 0, 255, "The HAL's serial port."),
    KEY("period_ms", serial_log.period_ms, WHOLE, 10, 60000, "From one row to the next.", .usual = "1000"),
    KEY("header_every", serial_log.header_every, WHOLE, 1, 255, "Rows from one header to the next.",
        .usual = "20"),
    PLAIN_KEY("with_state", plan.logs_state, FLAG,
              "Each row also has the mode, faults, current limits and bleeding cells."),
    KEY("baud", rig.world.board.serial_baud, WHOLE, 300, 4000000, "The export passes it on to your port.",
        .usual = "115200"),
    {0},
};

static void build_serial_log(description_t *d, const instance_t *instance)
{
    /* Nothing else depends on the log, so only the whole firmware writes one that nobody reads. */
    if ((instance->on && d->options.use == USE_WHOLE) || d->options.with_serial_log) {
        if (d->state.vehicle_soc != NULL) {
            SET_TEXT(d, serial_log.vehicle_soc, d->state.vehicle_soc, "&@_vehicle_soc");
        }
        if (d->plan.logs_state) {
            SET_NAME(d, serial_log.more_columns, &bms_serial_log_state_columns);
        }
        (void)ADD_PART(d, serial_log);
    }
}

const section_t SECTION_SERIAL_LOG = {.name = "serial_log",
                                      .help = "Writes the readings to a serial port, as CSV.",
                                      .keys = SERIAL_KEYS,
                                      .build = build_serial_log};
