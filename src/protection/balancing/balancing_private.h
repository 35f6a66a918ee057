/* The timing of passive balancing, which its part must know too. */
#ifndef BMS_BALANCING_PRIVATE_H
#define BMS_BALANCING_PRIVATE_H

#include "bms/balancing.h"
#include "bms/units.h"

#define DEFAULT_BALANCING_PERIOD_MS 2000U
#define DEFAULT_DUTY_CPCT BMS_CPCT(50)

static inline uint16_t balancing_period_ms(const bms_balancing_config_t *config)
{
    return config->period_ms != 0 ? config->period_ms : DEFAULT_BALANCING_PERIOD_MS;
}

/* For how long the switches are asked for in each period, rounded up. */
static inline uint16_t balancing_spell_ms(const bms_balancing_config_t *config)
{
    const uint32_t duty_cpct = config->duty_cpct != 0 ? config->duty_cpct : DEFAULT_DUTY_CPCT;
    return (uint16_t)((balancing_period_ms(config) * duty_cpct + BMS_CPCT(100) - 1U) / BMS_CPCT(100));
}

#endif
