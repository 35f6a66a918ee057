/* What the two files of the SAM3X8E's model share. */
#ifndef BMS_TEST_SAM3X8E_H
#define BMS_TEST_SAM3X8E_H

#include "model.h"

#define PMC 0x400E0600U
#define CLOCK_OF(id) (PMC + ((id) < 32 ? 0x18U : 0x108U)), (id) % 32

extern const block_t sam_spi, sam_uart, sam_can0, sam_can1, sam_adc, sam_pwm;

/* Requires that a line, 32 × port + bit, is given to peripheral 'A' or 'B'. */
bool sam_connected(board_t *board, unsigned line, char peripheral, const char *signal);
bool sam_pulled_up(board_t *board, unsigned line);
void sam_can_arrives(board_t *board, unsigned bus, const bms_can_frame_t *frame);

#endif
