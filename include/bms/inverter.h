/**
 * @file
 * @brief Storage inverters on CAN: the Pylontech, SMA and Victron frames, and a part that sends them.
 *
 * The bus runs at 500 kbit/s. The frames have 11-bit identifiers from 0x351 to 0x379 and 8 bytes, and the
 * whole set goes out once a second, whether or not the inverter answers. One battery speaks on a bus. The
 * Pylontech and Victron frames agree with captures of real batteries. SMA's have no capture, Victron's own
 * specification was not seen, and none has been tried on an inverter.
 *
 * An inverter may ignore what it is told, so the pack still needs switches of its own.
 *
 * bms_inverter_encode() is pure, uses no floating point, and works without the part.
 */
#ifndef BMS_INVERTER_H
#define BMS_INVERTER_H

#include "bms/charge_control.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The set of frames. */
typedef enum {
    BMS_INVERTER_PYLONTECH = 0, /**< Also for Deye, Sol-Ark, Sofar and Growatt. */
    /** Sunny Island. It drops voltages and currents outside its ranges, so they are cut to those. */
    BMS_INVERTER_SMA = 1,
    BMS_INVERTER_VICTRON = 2, /**< With the frames for the extreme cells on its displays. */
} bms_inverter_protocol_t;

/** How the battery presents itself. */
typedef struct {
    bms_inverter_protocol_t protocol; /**< The set of frames. */
    /** Up to 8 characters, by which some inverters know a battery. NULL: "PYLON   " or else "libbms". */
    const char *name;
    uint16_t capacity_ah; /**< For SMA and Victron to show. 0: not sent. */
    uint8_t modules;      /**< The number of modules to show. 0: 1. */
} bms_inverter_battery_t;

/** What the frames say. */
typedef struct {
    bms_inverter_limits_t limits; /**< The limits, the SOC and the requests. */
    uint16_t health_cpct;         /**< Sent with the SOC. */
    bms_fault_set_t alarms;       /**< Faults for which the inverter should stop altogether. */
    bms_fault_set_t warnings;     /**< Those that it should only show. */
    bool has_readings;            /**< The fields below are known. */
    int32_t pack_mv;              /**< The pack voltage. */
    int32_t current_ma;           /**< Positive charges. */
    bms_summary_t cells;          /**< Only the extremes and their indices are used. */
    bms_summary_t temperatures;   /**< Likewise, and the mean. */
} bms_inverter_report_t;

/**
 * Makes frame number `index` of the set, counting from 0. Current limits are rounded down, and a value that
 * does not fit is cut to the nearest that does. #BMS_ERR_NO_DATA for a frame whose values are not known,
 * which is to be skipped. #BMS_ERR_ARGUMENT past the last frame, or for an unknown protocol.
 */
bms_status_t bms_inverter_encode(const bms_inverter_battery_t *battery, const bms_inverter_report_t *report,
                                 uint8_t index, bms_can_frame_t *frame);

/** The part. */
typedef struct {
    bms_inverter_battery_t battery;      /**< The protocol, and what is shown. */
    bms_charge_control_config_t control; /**< The voltages and currents. */
    /**
     * Requests drive once after `init`, so that the pack comes back by itself after a restart. List the
     * faults that a restart must not clear in bms_storage_config_t::keep_latched.
     */
    bool connect_at_start;
    uint8_t bus; /**< The CAN bus of the inverter; see bms_hal_t::more_can. */
} bms_inverter_config_t;

/** The state. The first fields are for reading, and the counters wrap. */
typedef struct {
    bms_charge_control_t control; /**< The limits and the stage. */
    uint16_t replies;             /**< Frames 0x305 from the inverter. Not every model sends them. */
    uint16_t unsent_sets;         /**< Sets that the HAL did not take within their second. */

    /** @cond PRIVATE */
    const bms_inverter_config_t *config;
    uint32_t began_ms; /* The present set. */
    uint8_t next;      /* Its next frame. */
    bool sending;
    bool told_charge; /* That set allowed the direction. */
    bool told_discharge;
    bool started;
    bool connecting;  /* It has yet to request drive. */
    uint32_t open_ms; /* When the shutdown circuit was last open meanwhile. */
    /** @endcond */
} bms_inverter_t;

/**
 * The part. It needs an estimator, and takes the place of a charger or a supply. The pack charges and
 * discharges in drive mode. A direction that is barred is sent within 200 ms. A fault that leaves one
 * direction open is sent as a warning, so that the inverter can cure it. The estimator is told when a charge
 * has ended. A pack of more than 327 V is refused, and for SMA one that is not full between 41 V and 63 V. So
 * is another part that uses an identifier of the frames' range on the same bus, and an estimator whose model
 * is full at `restart_uv`, or under 40 % at `full_uv`, since that is of another chemistry.
 */
extern const bms_part_type_t bms_inverter_part;

#ifdef __cplusplus
}
#endif

#endif
