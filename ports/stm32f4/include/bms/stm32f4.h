/**
 * @file
 * @brief The HAL of an STM32F407 or STM32F446 on its registers, without vendor code.
 *
 * | HAL | Numbering | Hardware |
 * | --- | --- | --- |
 * | Pins | BMS_STM32F4_PIN() | A write makes a pin an output. Inputs have no pull resistor. |
 * | SPI | Bus 0 | SPI1 on PA5, PA6 and PA7; a transfer blocks |
 * | I2C | Bus 0 | I2C1, after bms_stm32f4_add_i2c(); a transfer blocks |
 * | PWM | Channel 0 | TIM3 on PB4 |
 * | ADC | 0 to 7 for PA0 to PA7, 8 and 9 for PB0 and PB1, 10 to 15 for PC0 to PC5 | ADC1, 12 bits |
 * | CAN | Bus 0 and 1 | CAN1 and CAN2. Each holds 3 frames each way. |
 * | Serial | Port 0 | USART2 on PA2 and PA3, 8N1. Holds 255 bytes to send and 1 received. |
 * | Storage | | Flash sectors 1 to 3; see #BMS_STM32F4_STORE |
 * | Time | | TIM2 |
 *
 * Any other number, and a pin that a peripheral or the debugger has, gives #BMS_ERR_HAL. So does a wait
 * that runs out. No interrupt is used: use the port from one context. The examples give the wiring.
 * In a project made with STM32CubeMX, use stm32f4_cube.h instead.
 */
#ifndef BMS_STM32F4_H
#define BMS_STM32F4_H

#include "bms/cortex_m.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The number of a pin of ports A to E: `BMS_STM32F4_PIN('B', 6)`. */
#define BMS_STM32F4_PIN(port, bit) (16U * ((port) - 'A') + (bit))

/** For bms_ltc_config_t::spi_khz: the default clock, less the gaps between bytes. */
#define BMS_STM32F4_SPI_KHZ 610U

#define BMS_STM32F4_SECTOR_SIZE                                                                    \
    16384U                     /**< What `storage_erase` erases, stalling the MCU for up to 0.5 s. \
                                */
#define BMS_STM32F4_SECTORS 3U /**< The sectors that the port stores in. */

/** A #bms_store_config_t. Programming a unit blocks for up to 0.1 ms. */
#define BMS_STM32F4_STORE                                                                            \
    {                                                                                                \
        .sector_size = BMS_STM32F4_SECTOR_SIZE, .sector_count = BMS_STM32F4_SECTORS, .write_unit = 4 \
    }

/** Where CAN1 has its RX and TX. */
typedef enum {
    BMS_STM32F4_CAN_PB8_PB9,   /**< Free on the NUCLEO-F446RE. */
    BMS_STM32F4_CAN_PA11_PA12, /**< Shared with USB. */
    BMS_STM32F4_CAN_PD0_PD1,   /**< Free on the STM32F4DISCOVERY; not on a part with 64 pins. */
} bms_stm32f4_can_pins_t;

/** What to start. A peripheral that is left out has no functions in the HAL, and leaves its pins free. */
typedef struct {
    uint8_t oscillator_mhz; /**< The external one, from 4 to 26. 0: the internal one, too coarse for CAN. */
    bool oscillator_bypass; /**< It is a clock signal, as on a NUCLEO board, and not a crystal. */
    bms_pin_t select_pin;   /**< Chip select, as BMS_PIN_INVERTED(). 0: no SPI. */
    uint16_t spi_khz;       /**< The most that SCK may be, from 329 to 1000. It is 656 or 328. 0: 1000. */
    uint16_t analog_inputs; /**< Bit n for each ADC channel n in use. */
    uint32_t pwm_hz;        /**< Up to 100000. 0: no PWM. */
    uint32_t baud;          /**< 0: no serial port. */
    bool storage;           /**< The linker script keeps sectors 1 to 3 free, as those of the port do. */
    bms_cortex_m_can_t can; /**< CAN bus 0. */
    bms_stm32f4_can_pins_t can_pins; /**< Its pins. */
    bms_cortex_m_can_t second_can;   /**< CAN bus 1, on CAN2, with RX on PB12 and TX on PB13. */
    bool second_can_on_pb5_pb6;      /**< It has those pins instead. */
} bms_stm32f4_config_t;

/** The port. */
typedef struct {
    bms_hal_t hal; /**< For the library. */

    const bms_stm32f4_config_t *config; /**< @private */
    bms_cortex_m_queue_t serial;        /**< @private */
    uint16_t i2c_khz;                   /**< @private */
    uint8_t i2c_pins;                   /**< @private */
} bms_stm32f4_t;

/**
 * Takes the chip from reset to 168 MHz and starts the peripherals. #BMS_ERR_CONFIG names a field in
 * `refused`, and #BMS_ERR_HAL the hardware that did not answer. After either, only the pins work.
 */
bms_status_t bms_stm32f4_init(bms_stm32f4_t *mcu, const bms_stm32f4_config_t *config, const char **refused);

/** Where I2C1 has its SCL and SDA. */
typedef enum {
    BMS_STM32F4_I2C_PB8_PB9, /**< D15 and D14 of the NUCLEO-F446RE. CAN must then be elsewhere. */
    BMS_STM32F4_I2C_PB6_PB7, /**< Leaves PB8 and PB9 to CAN. */
    BMS_STM32F4_I2C_PB6_PB9, /**< The STM32F4DISCOVERY has its pull-ups and its audio chip there. */
} bms_stm32f4_i2c_pins_t;

/**
 * Adds the I2C bus at 10 to 400 kHz. The lines need pull-up resistors. A transfer that runs out of time frees
 * the bus and resets the controller. #BMS_ERR_CONFIG names a wrong rate, or pins that are taken, in
 * `refused`. #BMS_ERR_STATE if bms_stm32f4_init() has failed, or the bus is there already.
 */
bms_status_t bms_stm32f4_add_i2c(bms_stm32f4_t *mcu, bms_stm32f4_i2c_pins_t pins, uint16_t khz,
                                 const char **refused);

/**
 * Starts the independent watchdog, whose oscillator makes the true time 0.7 to 1.9 times `timeout_ms`.
 * #BMS_ERR_ARGUMENT unless that is from 8 to 32000; #BMS_ERR_HAL if the setting was not taken.
 */
bms_status_t bms_stm32f4_start_watchdog(uint16_t timeout_ms);

/**
 * Sends queued serial bytes until `duration_us` or 1 s has passed, or a CAN frame is waiting. Call it with
 * what bms_pack_step() returns.
 */
void bms_stm32f4_wait(bms_stm32f4_t *mcu, uint32_t duration_us);

#ifdef __cplusplus
}
#endif

#endif
