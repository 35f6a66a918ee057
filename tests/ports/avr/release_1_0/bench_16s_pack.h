/* bench-16s, for any board: 16 Sony VTC5 on one LTC6813, charged from a plain supply through a relay. */
#ifndef BENCH_16S_PACK_H
#define BENCH_16S_PACK_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The Uno's pins. Its SPI clock is 1 MHz. */
enum { UNO_BUTTON = 2, UNO_ERROR_LED = 5, UNO_RELAY = 6, UNO_SHUTDOWN = 7, UNO_CHIP_SELECT = 10 };

/* bms_pack_init() with this pack, on an Uno. Its memory is static, so there is one in a firmware. */
bms_status_t bench_16s_init_uno(bms_pack_t *pack, const bms_hal_t *hal, const char **refused);

/* What any other board decides. The chip is on SPI bus 0, and the log goes to serial port 0. */
typedef struct {
    bms_pin_t shutdown_pin;    /* powers the relay's coil while the cells are within their limits */
    bms_pin_t relay_pin;       /* connects the supply */
    bms_pin_t error_led_pin;   /* lit while a fault is in force */
    bms_pin_t button_pin;      /* starts and stops the charge, and resets a fault */
    uint16_t spi_khz;          /* the clock that the board really has */
    uint16_t call_interval_us; /* see bms_pack_config_t */
} bench_16s_board_t;

/* The same on such a board. */
bms_status_t bench_16s_init(bms_pack_t *pack, const bench_16s_board_t *board, const bms_hal_t *hal,
                            const char **refused);

#ifdef __cplusplus
}
#endif

#endif
