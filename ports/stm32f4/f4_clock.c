/* The 168 MHz clock, the microsecond counter, and waiting. */
#include "f4_private.h"

#define RCC_CR 0x40023800U
#define RCC_PLLCFGR 0x40023804U
#define RCC_CFGR 0x40023808U
#define CR_HSEON BIT(16)
#define CR_HSERDY BIT(17)
#define CR_HSEBYP BIT(18)
#define CR_PLLON BIT(24)
#define CR_PLLRDY BIT(25)
#define PLL_FIELDS 0x0F437FFFU /* The others are reserved, or the F446's alone. */
#define PLL_FROM_HSE BIT(22)
#define PLL_48_MHZ_OUTPUT (7U << 24)
#define CFGR_BUS_DIVIDERS 0x9400U /* APB1 by 4, APB2 by 2. */
#define CFGR_USE_PLL 2U
#define CFGR_IN_USE(source) ((source) << 2)
#define HSI_MHZ 16U
#define VCO_MHZ (2 * CORE_MHZ)

#define TIM2 0x40000000U
#define TIM2_CNT (TIM2 + 0x24U)
#define TIM2_ENABLE_BIT 0U

static uint32_t now_us(void *context)
{
    (void)context;
    return REG(TIM2_CNT);
}

static void delay_us(void *context, uint16_t duration_us)
{
    (void)context;
    const uint32_t start_us = REG(TIM2_CNT);
    uint32_t looks = LOOKS(duration_us + 1U, CORE_MHZ);
    while (REG(TIM2_CNT) - start_us <= duration_us && --looks > 0) { /* The first count is a part of one. */
    }
}

void bms_stm32f4_wait(bms_stm32f4_t *mcu, uint32_t duration_us)
{
    if (mcu->hal.now_us == NULL) {
        return;
    }
    duration_us = duration_us < LONGEST_WAIT_US ? duration_us : LONGEST_WAIT_US;
    const uint32_t start_us = REG(TIM2_CNT);
    uint32_t looks = LOOKS(duration_us + 1U, CORE_MHZ);
    do {
        bms_f4_feed_serial(mcu);
    } while (!bms_f4_can_waiting(mcu) && REG(TIM2_CNT) - start_us < duration_us && --looks > 0);
}

static bool start_oscillator(bool bypass)
{
    REG(RCC_CR) |= bypass ? CR_HSEBYP : 0; /* It can be set only while the oscillator is off. */
    REG(RCC_CR) |= CR_HSEON;
    return await_bits(RCC_CR, CR_HSERDY, CR_HSERDY, LOOKS(100000, HSI_MHZ));
}

static bool run_on_pll(uint32_t source, uint32_t source_mhz)
{
    const uint32_t input_mhz = source_mhz % 2 == 0 ? 2 : 1; /* 2 MHz jitters less. */
    write_bits(RCC_PLLCFGR, PLL_FIELDS,
               PLL_48_MHZ_OUTPUT | source | VCO_MHZ / input_mhz << 6 | source_mhz / input_mhz);
    REG(RCC_CR) |= CR_PLLON;
    REG(FLASH_ACR) = ACR_CACHES | ACR_PREFETCH | ACR_LATENCY;
    const uint32_t looks = LOOKS(2000, HSI_MHZ);
    if (!await_bits(RCC_CR, CR_PLLRDY, CR_PLLRDY, looks) || !await_bits(FLASH_ACR, 7U, ACR_LATENCY, looks)) {
        return false;
    }
    REG(RCC_CFGR) = CFGR_BUS_DIVIDERS;
    REG(RCC_CFGR) = CFGR_BUS_DIVIDERS | CFGR_USE_PLL;
    return await_bits(RCC_CFGR, CFGR_IN_USE(3U), CFGR_IN_USE(CFGR_USE_PLL), looks);
}

bms_status_t bms_f4_start_clock(bms_stm32f4_t *mcu, const char **refused)
{
    const bms_stm32f4_config_t *config = mcu->config;
    const uint32_t mhz = config->oscillator_mhz;
    const bool has_can = config->can.bit_rate != 0 || config->second_can.bit_rate != 0;
    if (mhz == 0 ? has_can : mhz < 4 || mhz > 26) {
        return blame(refused, "stm32f4.oscillator_mhz", BMS_ERR_CONFIG);
    }
    if (mhz != 0 && !start_oscillator(config->oscillator_bypass)) {
        return blame(refused, "stm32f4 oscillator", BMS_ERR_HAL);
    }
    if (!(mhz != 0 ? run_on_pll(PLL_FROM_HSE, mhz) : run_on_pll(0, HSI_MHZ))) {
        return blame(refused, "stm32f4 PLL", BMS_ERR_HAL);
    }
    enable_clock(RCC_APB1ENR, TIM2_ENABLE_BIT);
    start_timer(TIM2, TIMER_HZ / 1000000U, UINT32_MAX);
    mcu->hal.now_us = now_us;
    mcu->hal.delay_us = delay_us;
    return BMS_OK;
}
