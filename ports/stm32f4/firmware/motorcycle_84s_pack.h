/* motorcycle-84s, for any board: the state of charge of 84s2p, from the voltage and current on CAN. */
#ifndef MOTORCYCLE_84S_PACK_H
#define MOTORCYCLE_84S_PACK_H

#include "bms/pack.h"
#include "bms/store.h"

/* Every 10 ms: the voltage and then the charging current, in tenths, as 16 bits with the high byte first. */
#define MOTORCYCLE_FRAME_ID 0x100U

/* What the board decides. The log goes to serial port 0. */
typedef struct {
    bms_pin_t shutdown_pin;
    bms_pin_t fault_pin;
    bms_store_config_t store; /* where the estimate is kept while the power is off */
} motorcycle_84s_board_t;

/* bms_pack_init() with this pack, whose steps may be 10 ms apart. Its memory is static. */
bms_status_t motorcycle_84s_init(bms_pack_t *pack, const motorcycle_84s_board_t *board, const bms_hal_t *hal,
                                 const char **refused);

#endif
