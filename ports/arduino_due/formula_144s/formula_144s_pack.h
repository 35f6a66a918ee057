/* formula-144s on a Due: 144s2p on 16 addressed LTC6811-2, with precharge, a fan, a charger and CAN. */
#ifndef FORMULA_144S_PACK_H
#define FORMULA_144S_PACK_H

#include "bms/pack.h"
#include "bms/store.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Pins, as the board numbers them. An input needs its pull-up, and is active when a contact grounds it. */
enum {
    FORMULA_FAN = 6,
    FORMULA_SELECT = 10,
    FORMULA_FAULT_LAMP = 13,
    FORMULA_SHUTDOWN = 22,
    FORMULA_POSITIVE = 23,
    FORMULA_NEGATIVE = 24,
    FORMULA_PRECHARGE = 25,
    FORMULA_POSITIVE_CLOSED = 30,
    FORMULA_NEGATIVE_CLOSED = 31,
    FORMULA_PRECHARGE_CLOSED = 32,
    FORMULA_INTERLOCK = 33,
    FORMULA_DRIVE_BUTTON = 34,
    FORMULA_CHARGE_BUTTON = 35,
    FORMULA_FIRST_INPUT = FORMULA_POSITIVE_CLOSED,
    FORMULA_LAST_INPUT = FORMULA_CHARGE_BUTTON,
};

/* Analog inputs A0 and A1, read with 12 bits. */
enum { FORMULA_CURRENT = 0, FORMULA_LINK = 1 };

/*
 * bms_pack_init() with this pack. `spi_khz` is the rate that the bus achieves. CAN and the charger are left
 * out if the HAL has no CAN, and the records if `store` is NULL. Its memory is static.
 */
bms_status_t formula_144s_init(bms_pack_t *pack, const bms_hal_t *hal, uint16_t spi_khz,
                               const bms_store_config_t *store, const char **refused);

#ifdef __cplusplus
}
#endif

#endif
