/**
 * @file
 * @brief Simulated flash or EEPROM, with its timing, wear and power cuts.
 */
#ifndef BMS_SIM_STORAGE_H
#define BMS_SIM_STORAGE_H

#include "bms/sim_clock.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The memory. Flash can be programmed only where it is erased; EEPROM is overwritten byte by byte. */
typedef struct {
    uint32_t size;        /**< In bytes. 0: the HAL has no storage functions. */
    uint32_t sector_size; /**< What flash erases at once. 0: EEPROM, with no `storage_erase`. */
    uint16_t write_unit;  /**< The address and size of a write must be multiples of this. 0: 1. */
    uint32_t write_us;    /**< The time to program one byte. */
    uint32_t erase_us;    /**< The time to erase one sector. */
    /** Writes and erases return #BMS_PENDING and take effect when they end. Otherwise they block. */
    bool background;
} bms_sim_storage_config_t;

/** The contents, to inspect, preload or damage; NULL without storage. */
uint8_t *bms_sim_storage(bms_sim_t *sim);

/** How often the flash sector at an address has been erased, or the EEPROM byte written. */
uint32_t bms_sim_storage_wear(const bms_sim_t *sim, uint32_t address);

/**
 * Cuts the power once `bytes` more have been programmed or erased; #BMS_SIM_NEVER calls that off. The
 * byte in progress is left with seeded garbage. After an erase is cut, the rest of the sector has, by the
 * seed, either its old contents or some bits of them erased. The MCU is down until bms_sim_restart_mcu().
 */
void bms_sim_cut_power_after(bms_sim_t *sim, uint64_t bytes);

#ifdef __cplusplus
}
#endif

#endif
