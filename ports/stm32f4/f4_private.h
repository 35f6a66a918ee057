/* What the files of the register-level STM32F4 port share. Register names follow RM0090. */
#ifndef BMS_F4_PRIVATE_H
#define BMS_F4_PRIVATE_H

#include "bms/stm32f4.h"

#include "../cortex_m/cortex_m_private.h"

#define CORE_MHZ 168U
#define APB1_HZ 42000000U
#define APB2_HZ 84000000U
#define TIMER_HZ 84000000U

#define RCC_AHB1ENR 0x40023830U
#define RCC_APB1ENR 0x40023840U
#define RCC_APB2ENR 0x40023844U

#define FLASH_ACR 0x40023C00U
#define ACR_LATENCY 5U
#define ACR_PREFETCH BIT(8)
#define ACR_CACHES (BIT(9) | BIT(10))

/* Offsets in TIM2 and TIM3. */
#define TIM_CR1 0x00U
#define TIM_EGR 0x14U
#define TIM_PSC 0x28U
#define TIM_ARR 0x2CU
#define CR1_CEN BIT(0)
#define EGR_UG BIT(0)

#define PIN BMS_STM32F4_PIN

static inline void enable_clock(uint32_t enable_register, unsigned bit)
{
    REG(enable_register) |= BIT(bit);
    (void)REG(enable_register); /* The block needs a moment before its first access. */
}

static inline void start_timer(uint32_t timer, uint32_t divider, uint32_t top)
{
    REG(timer + TIM_PSC) = divider - 1;
    REG(timer + TIM_ARR) = top;
    REG(timer + TIM_EGR) = EGR_UG; /* Else the divider would wait for the first wrap. */
    REG(timer + TIM_CR1) = CR1_CEN;
}

void bms_f4_connect(unsigned pin, unsigned function, bool pull_up);
bool bms_f4_make_analog(unsigned pin);
void bms_f4_feed_serial(bms_stm32f4_t *mcu);
bool bms_f4_can_waiting(const bms_stm32f4_t *mcu);

/* Each starts its hardware and fills in its part of the HAL. */
void bms_f4_start_pins(bms_stm32f4_t *mcu);
bms_status_t bms_f4_start_clock(bms_stm32f4_t *mcu, const char **refused);
bms_status_t bms_f4_start_serial(bms_stm32f4_t *mcu, const char **refused);
bms_status_t bms_f4_start_can(bms_stm32f4_t *mcu, const char **refused);
bms_status_t bms_f4_start_second_can(bms_stm32f4_t *mcu, const char **refused);
bms_status_t bms_f4_start_pwm(bms_stm32f4_t *mcu, const char **refused);
bms_status_t bms_f4_start_spi(bms_stm32f4_t *mcu, const char **refused);
bms_status_t bms_f4_start_adc(bms_stm32f4_t *mcu, const char **refused);
void bms_f4_start_flash(bms_stm32f4_t *mcu);

#endif
