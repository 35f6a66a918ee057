/**
 * @file
 * @brief A simulated battery and board behind the library's HAL, for testing firmware on a desktop.
 *
 * Link `bms::sim`, create a simulator, and hand bms_sim_hal() to the firmware in place of a port's table.
 * Time is virtual, and the same configuration and calls always give the same run. A zero in a
 * configuration selects the default that its comment names. Use each simulator from one thread.
 *
 * Cells, sensors and devices count from 0. Quantities are `double` in SI units, with temperatures in °C.
 * An index that does not exist is ignored by a setter, and a getter answers it with NaN, 0 or false.
 */
#ifndef BMS_SIM_H
#define BMS_SIM_H

#include "bms/sim_adbms.h"
#include "bms/sim_board.h"
#include "bms/sim_bq.h"
#include "bms/sim_cells.h"
#include "bms/sim_clock.h"
#include "bms/sim_fault.h"
#include "bms/sim_i2c.h"
#include "bms/sim_ltc.h"
#include "bms/sim_storage.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What to simulate. Every section is optional. It is copied, but what it points to must stay. */
typedef struct {
    bms_sim_cells_config_t cells;     /**< The battery. */
    bms_sim_ltc_config_t ltc;         /**< The monitor chips, of any family, and their boards. */
    bms_sim_board_config_t board;     /**< The MCU. */
    bms_sim_storage_config_t storage; /**< Its flash or EEPROM. */
    uint64_t seed;                    /**< Decides the spread of the cells, noise and bit errors. */
    bms_sim_adbms_config_t adbms;     /**< What only an ADBMS6830 has. */
    bms_sim_bq_config_t bq;           /**< What is special to a BQ769x2. */
} bms_sim_config_t;

/**
 * Builds a simulator at time 0, with the chips asleep and the storage erased. On #BMS_ERR_CONFIG, which
 * names the field in `refused`, or #BMS_ERR_FULL (out of memory), `*sim` is NULL.
 */
bms_status_t bms_sim_create(bms_sim_t **sim, const bms_sim_config_t *config, const char **refused);

/** Frees a simulator and its plants. NULL is allowed. */
void bms_sim_destroy(bms_sim_t *sim);

/** The HAL of the simulated MCU, valid until the simulator is destroyed. */
const bms_hal_t *bms_sim_hal(bms_sim_t *sim);

/** The configuration with the defaults filled in. */
const bms_sim_config_t *bms_sim_config(const bms_sim_t *sim);

/** A seeded number from 0 up to but not including 1. */
double bms_sim_random(bms_sim_t *sim);

/** A seeded number from the normal distribution, with mean 0 and standard deviation 1. */
double bms_sim_gaussian(bms_sim_t *sim);

/**
 * A mistake of the firmware. The hardware ignores or garbles what it would, and the simulator counts it.
 * A frame of under four bytes, or of nothing but 0xFF or 0x00, is a wake-up and never a mistake.
 * The first three are not counted while an injected fault disturbs the link or the chips' timing, nor for
 * a second after, since firmware cannot foresee that.
 */
typedef enum {
    BMS_SIM_NOT_AWAKE,       /**< A command for a chip that was asleep, idle or still waking. */
    BMS_SIM_EARLY_READ,      /**< Results were read or cleared while their own conversion ran. */
    BMS_SIM_ADC_BUSY,        /**< A conversion was started during another. */
    BMS_SIM_COMMAND_PEC,     /**< A command with a wrong PEC. */
    BMS_SIM_DATA_PEC,        /**< Written data with a wrong PEC. */
    BMS_SIM_UNKNOWN_COMMAND, /**< A command or an option that this chip does not have. */
    BMS_SIM_FRAME_LENGTH,    /**< Too few or too many bytes for the command. */
    BMS_SIM_ADDRESSING,      /**< An address on a daisy chain, or a broadcast read on a shared bus. */
    BMS_SIM_COMM_MISUSE,     /**< An undefined COMM code, or a transfer on pins that are pulled down. */
    BMS_SIM_SPI_MISUSE,      /**< Too fast a clock, an empty transfer, or one begun during another. */
    BMS_SIM_STORAGE_MISUSE,  /**< Out of range, misaligned, not erased, or while the memory was busy. */
    BMS_SIM_I2C_MISUSE,      /**< A clock too fast for the chip or not waited for, or an empty transfer. */
    BMS_SIM_BAD_SETTING,     /**< A setting out of its range, or changed outside CONFIG_UPDATE. */
    BMS_SIM_IRREVERSIBLE, /**< A command that burns OTP, seals the chip or blows the fuse. Never excused. */
    BMS_SIM_ANY_VIOLATION = 255, /**< For bms_sim_violations(): all causes together. */
} bms_sim_violation_t;

/** How often a mistake has been made. */
uint32_t bms_sim_violations(const bms_sim_t *sim, bms_sim_violation_t cause);

/** The latest mistake in words, with its time; empty if there was none. */
const char *bms_sim_last_violation(const bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
