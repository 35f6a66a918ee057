/* The analog inputs and the PWM output. */
#include "f4_private.h"

#define ADC1_ENABLE_BIT 8U
#define ADC_SR 0x40012000U
#define ADC_CR2 0x40012008U
#define ADC_SMPR1 0x4001200CU
#define ADC_SMPR2 0x40012010U
#define ADC_SQR3 0x40012034U
#define ADC_DR 0x4001204CU
#define ADC_CCR 0x40012304U
#define SR_EOC BIT(1)
#define CR2_ADON BIT(0)
#define CR2_SWSTART BIT(30)
#define CCR_21_MHZ (1U << 16)
#define ADC_CHANNELS 16U
#define ADC_START_UP_US 3U

#define TIM3 0x40000400U
#define TIM3_CCMR1 (TIM3 + 0x18U)
#define TIM3_CCER (TIM3 + 0x20U)
#define TIM3_CCR1 (TIM3 + 0x34U)
#define TIM3_ENABLE_BIT 1U
#define TIM3_FUNCTION 2U
#define CCMR1_BUFFERED_PWM (6U << 4 | BIT(3))
#define CCER_CC1E BIT(0)

static bms_status_t adc_read(void *context, uint8_t channel, uint16_t *code)
{
    const bms_stm32f4_t *mcu = context;
    if (channel >= ADC_CHANNELS || (mcu->config->analog_inputs & BIT(channel)) == 0) {
        return BMS_ERR_HAL;
    }
    REG(ADC_SQR3) = channel;
    REG(ADC_SR) = 0; /* A conversion that was given up may have left its result. */
    REG(ADC_CR2) = CR2_ADON | CR2_SWSTART;
    if (!await_bits(ADC_SR, SR_EOC, SR_EOC, LOOKS(40, CORE_MHZ))) {
        return BMS_ERR_HAL;
    }
    *code = (uint16_t)REG(ADC_DR);
    return BMS_OK;
}

static unsigned pin_of(unsigned channel)
{
    if (channel < 8) {
        return PIN('A', channel);
    }
    return channel < 10 ? PIN('B', channel - 8) : PIN('C', channel - 10);
}

bms_status_t bms_f4_start_adc(bms_stm32f4_t *mcu, const char **refused)
{
    const uint32_t inputs = mcu->config->analog_inputs;
    if (inputs == 0) {
        return BMS_OK;
    }
    for (unsigned channel = 0; channel < ADC_CHANNELS; channel++) {
        if ((inputs & BIT(channel)) != 0 && !bms_f4_make_analog(pin_of(channel))) {
            return blame(refused, "stm32f4.analog_inputs", BMS_ERR_CONFIG);
        }
    }
    enable_clock(RCC_APB2ENR, ADC1_ENABLE_BIT);
    REG(ADC_CCR) = CCR_21_MHZ;
    REG(ADC_SMPR1) = BIT(3 * 6) - 1; /* The longest sampling, 23 µs, suits a divider without a buffer. */
    REG(ADC_SMPR2) = BIT(3 * 10) - 1;
    REG(ADC_CR2) = CR2_ADON;
    mcu->hal.delay_us(mcu, ADC_START_UP_US);
    mcu->hal.adc_read = adc_read;
    return BMS_OK;
}

static bms_status_t pwm_write(void *context, uint8_t channel, uint16_t duty_cpct)
{
    (void)context;
    if (channel != 0 || duty_cpct > FULL_DUTY_CPCT) {
        return BMS_ERR_HAL;
    }
    REG(TIM3_CCR1) = duty_counts(REG(TIM3 + TIM_ARR) + 1, duty_cpct);
    return BMS_OK;
}

bms_status_t bms_f4_start_pwm(bms_stm32f4_t *mcu, const char **refused)
{
    const uint32_t hz = mcu->config->pwm_hz;
    if (hz == 0) {
        return BMS_OK;
    }
    if (hz > 100000) {
        return blame(refused, "stm32f4.pwm_hz", BMS_ERR_CONFIG);
    }
    const uint32_t divider = TIMER_HZ / hz / UINT16_MAX + 1; /* Full duty must fit in 16 bits too. */
    enable_clock(RCC_APB1ENR, TIM3_ENABLE_BIT);
    REG(TIM3_CCMR1) = CCMR1_BUFFERED_PWM;
    REG(TIM3_CCER) = CCER_CC1E;
    start_timer(TIM3, divider, TIMER_HZ / hz / divider - 1);
    bms_f4_connect(PIN('B', 4), TIM3_FUNCTION, false);
    mcu->hal.pwm_write = pwm_write;
    return BMS_OK;
}
