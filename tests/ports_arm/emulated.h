/* Whole firmware images on an emulated board. */
#ifndef BMS_TEST_EMULATED_H
#define BMS_TEST_EMULATED_H

#include "models/board.h"
#include "scenarios.h"

typedef struct {
    board_config_t board;
    const bms_sim_config_t *world;
    uint8_t shutdown_line, fault_line;
} image_t;

/* A mistake in a port, and the rule that must catch it. */
typedef struct {
    rule_t rule;
    tamper_t tamper;
} mistake_t;

/* Makes the image, held at reset, the firmware of the scenarios. */
board_t *boot(const image_t *image);

/* Boots the image afresh for each mistake. */
void expect_each_caught(const image_t *image, const mistake_t *mistakes, size_t count);

/* Stops the firmware's loop: the watchdog must reset the MCU, and so open the circuit, in time. */
void expect_watchdog_reset(board_t *board, const image_t *image);

#endif
