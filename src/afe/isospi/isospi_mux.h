/*
 * Multiplexers of thermistors, which the LTC and ADBMS chips switch alike: by their GPIOs, or as a master of
 * I2C or SPI. They go through a round. At each position, every output has one input connected or has run out.
 */
#ifndef BMS_ISOSPI_MUX_H
#define BMS_ISOSPI_MUX_H

#include "bms/ltc.h"

/* What is wrong with the wiring. Each driver has its own names for them. */
typedef enum {
    MUX_FLAW_NONE,
    MUX_FLAW_LIST,
    MUX_FLAW_KIND,
    MUX_FLAW_ADDRESS,
    MUX_FLAW_OUTPUT,
    MUX_FLAW_SELECT,
    MUX_FLAW_INPUTS,
    MUX_FLAW_CODES,
    MUX_FLAW_GPIOS, /* A GPIO that is measured has another job. */
} mux_flaw_t;

/* For a table of those names, from MUX_FLAW_LIST on, that bms_rom_name() reads. */
#define MUX_FLAW_NAMES(module)                                                                              \
    module ".muxes\0" module ".muxes.kind\0" module ".muxes.address\0" module ".muxes.output_gpio\0" module \
           ".muxes.select_mask\0" module ".muxes.input_count\0" module ".muxes.codes\0" module              \
           ".gpio_mask\0"

/* Masks of GPIOs. */
typedef struct {
    uint16_t lines; /* That select an input. */
    uint16_t outputs;
} mux_pins_t;

/* Checks the multiplexers of a chip that measures the GPIOs in `gpio_mask` directly, and finds their pins. */
mux_flaw_t bms_mux_check(const bms_ltc_mux_t *muxes, unsigned count, unsigned gpio_count, unsigned gpio_mask,
                         mux_pins_t *pins);

/* The length of a round. */
unsigned bms_mux_positions(const bms_ltc_mux_t *muxes, unsigned count);

/* The input that a multiplexer connects at a position, or BMS_NOWHERE. */
uint8_t bms_mux_input_at(const bms_ltc_mux_t *muxes, unsigned mux, unsigned position);

/* The byte that connects an input, or with BMS_NOWHERE none. */
uint8_t bms_mux_code(const bms_ltc_mux_t *mux, uint8_t input);

/* Of 7 bits. */
uint8_t bms_mux_i2c_address(const bms_ltc_mux_t *mux);

/* The select lines that must be low for an input. */
unsigned bms_mux_low_lines(const bms_ltc_mux_t *mux, unsigned input);

static inline bool is_i2c(const bms_ltc_mux_t *mux)
{
    return mux->kind <= BMS_LTC_MUX_I2C;
}

#endif
