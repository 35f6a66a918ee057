#include "bms/fan.h"

#include <string.h>

#include "bms/units.h"

#include "../hal/arith.h"
#include "../hal/refuse.h"

#define LOOK_MS 100U
#define FULL_DUTY BMS_CPCT(100)
#define DEFAULT_DEAD_BAND_CDEG 100U
#define NOT_FOLLOWING INT16_MIN

bms_status_t bms_fan_init(bms_fan_t *fan, const bms_fan_config_t *config, const bms_hal_t *hal,
                          const char **refused)
{
    memset(fan, 0, sizeof *fan);
    fan->config = config;
    fan->hal = hal;
    fan->followed_cdeg = NOT_FOLLOWING;
    fan->looked_ms = (uint16_t)(0U - LOOK_MS);
    if (hal->pwm_write == NULL) {
        return REFUSE(refused, "hal.pwm_write");
    }
    if (config->full_cdeg <= config->floor_cdeg) {
        return REFUSE(refused, "fan.full_cdeg");
    }
    return config->floor_duty_cpct > FULL_DUTY ? REFUSE(refused, "fan.floor_duty_cpct") : BMS_OK;
}

static uint16_t follow(bms_fan_t *fan, int32_t hottest_cdeg)
{
    const bms_fan_config_t *config = fan->config;
    const int32_t band_cdeg =
        (int32_t)(config->dead_band_cdeg != 0 ? config->dead_band_cdeg : DEFAULT_DEAD_BAND_CDEG);
    const int32_t cdeg = clamp_i32(hottest_cdeg, config->floor_cdeg, config->full_cdeg);
    const int32_t moved_cdeg = cdeg - fan->followed_cdeg;

    if (fan->followed_cdeg == NOT_FOLLOWING || moved_cdeg >= band_cdeg || moved_cdeg <= -band_cdeg ||
        cdeg == config->floor_cdeg || cdeg == config->full_cdeg) {
        fan->followed_cdeg = (int16_t)cdeg;
    }
    if (fan->followed_cdeg >= config->full_cdeg) {
        return FULL_DUTY;
    }
    const int32_t rise_cdeg = (int32_t)fan->followed_cdeg - config->floor_cdeg;
    const int32_t span_cdeg = (int32_t)config->full_cdeg - config->floor_cdeg;
    return (uint16_t)(config->floor_duty_cpct +
                      (int32_t)(FULL_DUTY - config->floor_duty_cpct) * rise_cdeg / span_cdeg);
}

bms_status_t bms_fan_step(bms_fan_t *fan, const bms_snapshot_t *snapshot, bool enabled)
{
    bms_summary_t temperatures;
    uint16_t duty_cpct = 0;

    if ((uint16_t)(snapshot->now_ms - fan->looked_ms) < LOOK_MS) {
        return BMS_OK;
    }
    fan->looked_ms = (uint16_t)snapshot->now_ms;
    if (enabled) {
        const bool known = bms_snapshot_summarise(snapshot, BMS_TEMPERATURE_CDEG, &temperatures) == BMS_OK;
        duty_cpct = known ? follow(fan, temperatures.max) : FULL_DUTY;
    }
    if (fan->hal->pwm_write(fan->hal->context, fan->config->channel, duty_cpct) != BMS_OK) {
        return BMS_ERR_HAL;
    }
    fan->duty_cpct = duty_cpct;
    return BMS_OK;
}
