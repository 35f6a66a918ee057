/**
 * @file
 * @brief A part that answers commands typed on a serial port: status, faults, log, get, set, reset and mode.
 *
 *     set cell_max 4.15 charge_current 2
 *     ok
 *
 * A command is a line of at most 95 characters. Its reply ends with a line that is `ok` or begins with
 * `error:`. A line that is too long or holds a byte that is not text is not carried out. It has no password,
 * so whoever reaches the port may do all that `allow_changes` permits.
 *
 * It never waits for the port, and a step handles at most one command and one line of its reply. No floating
 * point and no stdio. Needs the HAL's `serial_read` and `serial_write`.
 *
 * | Command | Does |
 * | --- | --- |
 * | `status` | Shows the mode, the extreme readings, the SOC and the health of the storage |
 * | `faults` | Lists the faults and warnings in force, and the reading that caused the first |
 * | `log` | Lists the fault log from the newest, with the seconds of operation at each trip |
 * | `get`, `get NAME` | Shows settings with their units and ranges; one that was left out as `default` or 0 |
 * | `set NAME VALUE ...` | Changes up to eight settings together; `ok` comes once they are stored |
 * | `reset` | Clears the faults whose cause has gone |
 * | `mode standby`, `mode sleep` | Asks for that mode, for example to disconnect the pack before a `set` |
 *
 * Type values as `get` shows them, without the unit. A discharge current is negative. A script should wait
 * for the end of each reply. A paused pack looks at the port only every `paused_step_ms`.
 */
#ifndef BMS_CONSOLE_H
#define BMS_CONSOLE_H

#include "bms/settings.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Where to listen, and what to allow. */
typedef struct {
    uint8_t port;       /**< The HAL's serial port. No other part may use it. */
    bool allow_changes; /**< Carry out `set`, `reset` and `mode`. Otherwise the console only reports. */
    bool echo;          /**< Send back what is typed, for a terminal that does not show it. */
} bms_console_config_t;

/** The state. Its fields are private. */
typedef struct {
    const bms_console_config_t *config; /**< @private */
    bms_pack_t *pack;                   /**< @private */
    bms_settings_t *settings;           /**< @private NULL if the pack has none. */
    const bms_storage_t *storage;       /**< @private NULL if the pack has none. */
    uint8_t command;                    /**< @private 1 + the one being answered, or 0. */
    uint8_t row;                        /**< @private The next line of its reply. */
    uint8_t length;                     /**< @private Of `line`. */
    uint8_t flaw;                       /**< @private Why `line` will not be carried out, or 0. */
    uint8_t size;                       /**< @private Of `reply`. */
    uint8_t sent;                       /**< @private Of `reply`. */
    char line[96];                      /**< @private */
    char reply[128];                    /**< @private */
} bms_console_t;

/** The part: `BMS_PART(bms_console, &console, &console_config)`. It finds the settings and the storage. */
extern const bms_part_type_t bms_console_part;

#ifdef __cplusplus
}
#endif

#endif
