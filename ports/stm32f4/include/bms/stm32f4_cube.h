/**
 * @file
 * @brief The HAL on the handles of an STM32CubeMX project for the STM32F4.
 *
 * Call bms_stm32f4_cube_init() after the generated `MX_..._Init` functions, then add what the pack needs.
 * Each call checks the settings of its handle. #BMS_ERR_CONFIG names the one that is wrong in `refused`,
 * which may be NULL, and #BMS_ERR_HAL the Cube function that failed; nothing has then been added. A function
 * exists only if `stm32f4xx_hal_conf.h` enables its Cube module.
 *
 * The SPI bus and the serial port are number 0. Cube's own time-outs need its tick, so use the adapter from
 * one task or from the main loop, and not from an interrupt.
 */
#ifndef BMS_STM32F4_CUBE_H
#define BMS_STM32F4_CUBE_H

#include "stm32f4xx_hal.h"

#include "bms/cortex_m.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A pin that CubeMX has set up, such as `{SHUTDOWN_GPIO_Port, SHUTDOWN_Pin}`. */
typedef struct {
    GPIO_TypeDef *port; /**< Such as `GPIOB`. */
    uint16_t mask;      /**< Such as `GPIO_PIN_6`. */
} bms_stm32f4_cube_pin_t;

/** The adapter. It must outlive whatever uses its `hal`. */
typedef struct {
    bms_hal_t hal;    /**< For the library. */
    uint16_t spi_khz; /**< For bms_ltc_config_t::spi_khz: the clock, less the gaps between bytes. */

    TIM_HandleTypeDef *timer;           /**< @private */
    const bms_stm32f4_cube_pin_t *pins; /**< @private */
    void *spi;                          /**< @private The handles' types exist only with their modules. */
    void *can;                          /**< @private */
    void *uart;                         /**< @private */
    void *adc;                          /**< @private */
    void *pwm;                          /**< @private */
    void *watchdog;                     /**< @private */
    bms_stm32f4_cube_pin_t select;      /**< @private */
    uint32_t dma_started_us;            /**< @private */
    uint32_t dma_limit_us;              /**< @private */
    bms_status_t dma_status;            /**< @private */
    uint8_t pin_count;                  /**< @private */
    uint8_t pwm_started;                /**< @private A bit for each channel. */
    uint8_t first_sector;               /**< @private */
    uint8_t sector_count;               /**< @private */
    uint8_t sending;                    /**< @private Bytes of `serial` that the UART has in hand. */
    bms_cortex_m_queue_t serial;        /**< @private */
    bool clock_is_high;                 /**< @private SCK rests at its idle level. */
    bms_can_bus_t second_can;           /**< @private */
    void *i2c;                          /**< @private */
    bms_stm32f4_cube_pin_t scl;         /**< @private */
    bms_stm32f4_cube_pin_t sda;         /**< @private */
} bms_stm32f4_cube_t;

/**
 * Starts with time and pins. `timer` is TIM2 or TIM5, counting up at 1 MHz with a period of 0xFFFFFFFF, and
 * not yet started. The HAL's pin n is `pins[n]`; the table is not copied.
 */
bms_status_t bms_stm32f4_cube_init(bms_stm32f4_cube_t *cube, TIM_HandleTypeDef *timer,
                                   const bms_stm32f4_cube_pin_t *pins, uint8_t pin_count,
                                   const char **refused);

/** Adds PWM channels 0 to 3, which are the timer's channels 1 to 4. Each starts with its first duty. */
void bms_stm32f4_cube_add_pwm(bms_stm32f4_cube_t *cube, TIM_HandleTypeDef *timer);

#ifdef HAL_SPI_MODULE_ENABLED
/**
 * Adds a full-duplex master: 8 bits, MSB first, CPOL high, CPHA 2nd edge, software NSS, 1 MHz or less.
 * With `dma` it needs both streams in normal mode and their interrupts, and the driver's `frame` must not lie
 * in CCM. Chip select rises when the library next polls, so no callback is needed. A transfer that
 * fails is aborted, and the next starts afresh.
 */
bms_status_t bms_stm32f4_cube_add_spi(bms_stm32f4_cube_t *cube, SPI_HandleTypeDef *spi,
                                      bms_stm32f4_cube_pin_t select, bool dma, const char **refused);
#endif

#ifdef HAL_I2C_MODULE_ENABLED
/**
 * Adds I2C bus 0, at 10 to 400 kHz; cube_i2c.c must be in the build. `scl` and `sda` are its pins, through
 * which a transfer that runs out of time frees the bus. Transfers block, and go through the controller's
 * registers, since Cube's time-outs are too long. The project may use the handle for other devices from the
 * same task; while that is busy, a transfer gives #BMS_ERR_HAL.
 */
bms_status_t bms_stm32f4_cube_add_i2c(bms_stm32f4_cube_t *cube, I2C_HandleTypeDef *i2c,
                                      bms_stm32f4_cube_pin_t scl, bms_stm32f4_cube_pin_t sda,
                                      const char **refused);
#endif

#ifdef HAL_CAN_MODULE_ENABLED
/**
 * Adds CAN bus 0, receiving from FIFO 0, which holds three frames. A controller that runs already keeps its
 * filters. Any other is started with one that accepts all: bank 0 for CAN1, bank 14 for CAN2.
 * It turns on `AutoRetransmission`, `AutoBusOff` and `TransmitFifoPriority`, and restarts the controller for
 * that if need be.
 */
bms_status_t bms_stm32f4_cube_add_can(bms_stm32f4_cube_t *cube, CAN_HandleTypeDef *can, const char **refused);

/** Adds the other controller as bus 1, in the same way. CAN2 works only while CAN1 has its clock. */
bms_status_t bms_stm32f4_cube_add_second_can(bms_stm32f4_cube_t *cube, CAN_HandleTypeDef *can,
                                             const char **refused);
#endif

#ifdef HAL_UART_MODULE_ENABLED
/** Adds a serial port, whose interrupt must be enabled. It holds 255 bytes to send and 1 received. */
void bms_stm32f4_cube_add_serial(bms_stm32f4_cube_t *cube, UART_HandleTypeDef *uart);

/** Hands queued bytes to the UART if it is free. Call it after each bms_pack_step(). Never waits. */
void bms_stm32f4_cube_flush(bms_stm32f4_cube_t *cube);
#endif

#ifdef HAL_ADC_MODULE_ENABLED
/** Adds a converter that is set up for single conversions by software. Channel n is its input n, to 15. */
void bms_stm32f4_cube_add_adc(bms_stm32f4_cube_t *cube, ADC_HandleTypeDef *adc);
#endif

#ifdef HAL_IWDG_MODULE_ENABLED
/**
 * Adds the watchdog, which need not run yet. `MX_IWDG_Init` starts it: call that after bms_pack_init(), which
 * can take longer than the time-out.
 */
void bms_stm32f4_cube_add_watchdog(bms_stm32f4_cube_t *cube, IWDG_HandleTypeDef *watchdog);
#endif

#ifdef HAL_FLASH_MODULE_ENABLED
/**
 * Adds storage in two or more flash sectors of one size, which the linker script must keep free: from 1 to 3
 * (16 KiB) or from 5 to 11 (128 KiB). The write unit is 4, and the supply must be 2.7 V or more.
 * Sectors that overlap the program are refused. The port's README.md has the script, and the check's limits.
 */
bms_status_t bms_stm32f4_cube_add_storage(bms_stm32f4_cube_t *cube, uint8_t first_sector,
                                          uint8_t sector_count, const char **refused);
#endif

#ifdef __cplusplus
}
#endif

#endif
