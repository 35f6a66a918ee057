/**
 * @file
 * @brief What the monitor chips of every family have in common.
 *
 * The part that runs a pack's monitor chips sets bms_pack::chips. Balancing, the location of faults and an
 * application's own display go through that, and so work with any family.
 *
 * Devices count from 0, nearest to the MCU and lowest in the pack. Channels and GPIOs count from 1, as on
 * the chip; in a mask, bit 0 stands for the first. Call these functions from the context of the pack's steps.
 */
#ifndef BMS_CHIPS_H
#define BMS_CHIPS_H

#include "bms/fault.h"

#ifdef __cplusplus
extern "C" {
#endif

/** How a multiplexer is switched. These names serve every family that can have multiplexers. */
typedef enum {
    BMS_LTC_MUX_ADG728 = 1, /**< I2C on GPIO4 and GPIO5, 8 inputs. */
    BMS_LTC_MUX_LTC1380,    /**< The same. */
    BMS_LTC_MUX_I2C,        /**< Any other that takes one byte over I2C; needs `codes`. */
    BMS_LTC_MUX_SPI,        /**< One byte over SPI on GPIO3 to GPIO5: the input's number, or its code. */
    BMS_LTC_MUX_GPIO,       /**< The input's number, in binary on `select_mask`. Cannot share its output. */
} bms_ltc_mux_kind_t;

/** A multiplexer that every device has. Those on one output take turns; the rest switch together. */
typedef struct {
    bms_ltc_mux_kind_t kind; /**< How it is switched. */
    uint8_t address;         /**< ADG728, LTC1380: its address pins, 0 to 3. Other I2C: 7 bits. */
    uint8_t output_gpio;     /**< The GPIO that its output drives. */
    uint8_t input_count;     /**< Inputs in use, from the first. */
    uint16_t select_mask;    /**< #BMS_LTC_MUX_GPIO: the select lines, the lowest weighing least. */
    const uint8_t *codes;    /**< Optional. The byte for each input, then the byte that opens all. */
} bms_ltc_mux_t;

/** What is known of one chip. */
typedef struct {
    uint32_t channels; /**< Those that have a cell, as a mask. Its cells follow those of the chip before. */
    int16_t die_cdeg;  /**< The temperature of its die; INT16_MAX if that is unknown. */
    uint8_t open_pin;  /**< While its cells give #BMS_ERR_OPEN_WIRE: n of the pin Cn that is open; or
                          #BMS_NOWHERE. */
    bool answers;      /**< Its latest reply was sound. */
} bms_chip_t;

/** The monitor chips of a pack. Pass `driver` to the functions. */
typedef struct {
    void *driver; /**< The state of the family's driver, such as a #bms_ltc_t. */
    /** Fills in `chip`. Returns false if there is no such device. */
    bool (*describe)(const void *driver, uint8_t device, bms_chip_t *chip);
    /**
     * Asks for cells to be bled: bit i % 8 of byte i / 8 for cell i. The bits are not copied, and the request
     * lapses unless it is repeated. Returns the milliseconds for which switches have been closed, which wrap.
     */
    uint16_t (*bleed)(void *driver, const uint8_t *cells);
    /** NULL if the chips can bleed safely. Otherwise the field that is missing, as `init` would name it. */
    const char *cannot_bleed;
} bms_chips_t;

#ifdef __cplusplus
}
#endif

#endif
