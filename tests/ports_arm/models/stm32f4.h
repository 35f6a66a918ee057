/* What the files of the STM32F4's model share. */
#ifndef BMS_TEST_STM32F4_H
#define BMS_TEST_STM32F4_H

#include "model.h"

#define RCC 0x40023800U
#define AHB1ENR (RCC + 0x30U)
#define APB1ENR (RCC + 0x40U)
#define APB2ENR (RCC + 0x44U)
#define CAN(bus) (0x40006400U + 0x400U * (bus))

#define ANALOG_FUNCTION 16U

extern const block_t stm_spi, stm_i2c, stm_usart, stm_can1, stm_can2, stm_adc, stm_pwm;

/* The clock of APB1 or APB2, and of the timers on APB1. */
double stm_bus_hz(board_t *board, unsigned bus);
double stm_timer_hz(board_t *board);

/* Whether a line has an alternate function, or ANALOG_FUNCTION. */
bool stm_has_function(board_t *board, unsigned line, unsigned function);
void stm_can_arrives(board_t *board, unsigned bus, const bms_can_frame_t *frame);

/* For the lines of I2C1: acts on what port B drives, and corrects what it reads. */
void stm_i2c_watch_pins(board_t *board);
uint32_t stm_i2c_levels(board_t *board, uint32_t levels);

#endif
