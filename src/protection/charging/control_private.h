/* What the files of the charge control share. */
#ifndef BMS_CONTROL_PRIVATE_H
#define BMS_CONTROL_PRIVATE_H

#include "bms/charge_control.h"

#include "charge.h"
#include "set_point.h"

/* The currents taper over this much at either end. */
#define TAPER_UV BMS_UV(0.1)
#define DEFAULT_CEILING_ABOVE_UV BMS_UV(0.05)
#define DEFAULT_FORCE_CPCT BMS_CPCT(5)
#define DEFAULT_FORCE_SPAN_CPCT BMS_CPCT(5)
#define LEAST_FULL_CPCT BMS_CPCT(50)
#define MS_PER_HOUR 3600000UL

/* A look at a pack whose readings are all valid. */
typedef struct {
    const bms_protection_config_t *limits;
    bms_summary_t cells;
    bms_summary_t temperatures;
    int32_t current_ma;
    uint16_t elapsed_ms;
    bool may_charge; /* As far as protection and the switches go. */
    bool may_discharge;
} bms_control_look_t;

static inline int32_t or_default(int32_t value, int32_t usual)
{
    return value != 0 ? value : usual;
}

static inline int32_t ceiling_uv(const bms_charge_control_config_t *config)
{
    return or_default(config->ceiling_uv, config->full_uv + DEFAULT_CEILING_ABOVE_UV);
}

static inline int32_t response_ms(const bms_charge_control_config_t *config)
{
    return or_default(config->response_s, DEFAULT_RESPONSE_S) * 1000;
}

/* control_cycle.c */

/* Moves on the stage, and finds whether the pack is empty. It goes by the SOC in `limits`. */
void bms_control_follow_cycle(bms_charge_control_t *control, const bms_control_look_t *look);

/* Sets the SOC and the requests of `limits`. */
void bms_control_show(bms_charge_control_t *control, const bms_estimate_t *estimate, uint32_t elapsed_ms);

/* control_limits.c */

void bms_control_set_limits(bms_charge_control_t *control, const bms_control_look_t *look);

/* Stops the charge without a look, by both limits. */
void bms_control_bar_charge(bms_charge_control_t *control);

#endif
