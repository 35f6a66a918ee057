/* The analog inputs and the PWM outputs. */
#include "due_private.h"

#define ADC_ID 37U
#define ADC_CR 0x400C0000U
#define ADC_MR 0x400C0004U
#define ADC_CHER 0x400C0010U
#define ADC_CHDR 0x400C0014U
#define ADC_LCDR 0x400C0020U
#define ADC_ISR 0x400C0030U
#define CR_START BIT(1)
#define ISR_DRDY BIT(24)
#define MR_14_MHZ (2U << 8)
#define MR_TIMING (8U << 16 | 15U << 24 | 1U << 28) /* 37 µs to start up, and the longest tracking. */
#define ANALOG_INPUTS 12U

#define PWM_ID 36U
#define PWM_ENA 0x40094004U
#define PWM_SR 0x4009400CU
#define PWM(channel, offset) REG(0x40094200U + 0x20U * (channel) + (offset))
#define CMR 0x00U
#define CDTY 0x04U
#define CDTYUPD 0x08U
#define CPRD 0x0CU
#define FIRST_PWM_PIN 6U
#define LAST_PWM_PIN 9U

static bms_status_t adc_read(void *context, uint8_t input, uint16_t *code)
{
    const bms_arduino_due_t *due = context;
    if (input >= ANALOG_INPUTS || (due->config->analog_inputs & BIT(input)) == 0) {
        return BMS_ERR_HAL;
    }
    const uint32_t channel = BIT(input < 8 ? 7 - input : input + 2);
    REG(ADC_CHDR) = ~channel & 0xFFFFU;
    REG(ADC_CHER) = channel;
    (void)REG(ADC_LCDR); /* A conversion that was given up may have left its result. */
    REG(ADC_CR) = CR_START;
    if (!await_bits(ADC_ISR, ISR_DRDY, ISR_DRDY, LOOKS(50, CORE_MHZ))) {
        return BMS_ERR_HAL;
    }
    *code = REG(ADC_LCDR) & 0xFFFU;
    return BMS_OK;
}

bms_status_t bms_due_start_adc(bms_arduino_due_t *due, const char **refused)
{
    static const uint8_t lines[ANALOG_INPUTS] = {PA(16), PA(24), PA(23), PA(22), PA(6),  PA(4),
                                                 PA(3),  PA(2),  PB(17), PB(18), PB(19), PB(20)};
    const uint32_t inputs = due->config->analog_inputs;
    if (inputs == 0) {
        return BMS_OK;
    }
    if (inputs >> ANALOG_INPUTS != 0) {
        return blame(refused, "arduino_due.analog_inputs", BMS_ERR_CONFIG);
    }
    for (unsigned input = 0; input < ANALOG_INPUTS; input++) {
        if ((inputs & BIT(input)) != 0) {
            bms_due_release_pull_up(lines[input]);
        }
    }
    enable_clock(ADC_ID);
    REG(ADC_MR) = MR_14_MHZ | MR_TIMING;
    due->hal.adc_read = adc_read;
    return BMS_OK;
}

static bms_status_t pwm_write(void *context, uint8_t pin, uint16_t duty_cpct)
{
    const bms_arduino_due_t *due = context;
    if (pin < FIRST_PWM_PIN || pin > LAST_PWM_PIN || duty_cpct > FULL_DUTY_CPCT) {
        return BMS_ERR_HAL;
    }
    uint32_t period = CORE_HZ / due->config->pwm_hz;
    uint32_t halvings = 0;
    for (; period > UINT16_MAX; period /= 2) {
        halvings++;
    }
    const uint32_t duty = duty_counts(period, duty_cpct);
    const unsigned channel = 7 - (pin - FIRST_PWM_PIN);
    if ((REG(PWM_SR) & BIT(channel)) != 0) {
        PWM(channel, CDTYUPD) = duty;
        return BMS_OK;
    }
    PWM(channel, CMR) = halvings;
    PWM(channel, CPRD) = period;
    PWM(channel, CDTY) = duty;
    REG(PWM_ENA) = BIT(channel);
    bms_due_connect(PC(24) - (pin - FIRST_PWM_PIN), PERIPHERAL_B);
    return BMS_OK;
}

bms_status_t bms_due_start_pwm(bms_arduino_due_t *due, const char **refused)
{
    const uint32_t hz = due->config->pwm_hz;
    if (hz == 0) {
        return BMS_OK;
    }
    if (hz < 2 || hz > 100000) {
        return blame(refused, "arduino_due.pwm_hz", BMS_ERR_CONFIG);
    }
    enable_clock(PWM_ID);
    due->hal.pwm_write = pwm_write;
    return BMS_OK;
}
