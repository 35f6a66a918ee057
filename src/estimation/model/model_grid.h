/* What the cell model and the filter share: reading a model's tables. */
#ifndef BMS_MODEL_GRID_H
#define BMS_MODEL_GRID_H

#include "bms/model.h"

#include "../../hal/rom.h"
#include "../floats.h"

#define ROOM_TEMPERATURE_C 25.0F

static inline float rom_float(const float *address)
{
#ifdef __AVR__
    const uint16_t halves[2] = {rom_u16((const uint16_t *)address), rom_u16((const uint16_t *)address + 1)};
    float value;
    memcpy(&value, halves, sizeof value);
    return value;
#else
    return *address;
#endif
}

static inline bool table_is_given(const bms_model_table_t *table)
{
    return table->values != NULL || !is_zero(table->constant);
}

static inline void scale_resistances(bms_model_point_t *point, float factor)
{
    point->r0_ohm *= factor;
    point->r_ohm[0] *= factor;
    point->r_ohm[1] *= factor;
}

/* Takes a slice to another SOC and temperature. A new one needs only its `model`, with the rest 0. */
void bms_slice_move(bms_model_slice_t *slice, float soc, float temperature_c);

/* As the functions of model.h. They take any SOC, and are quickest near the slice's own. */
void bms_slice_lookup(const bms_model_slice_t *slice, float soc, bms_model_point_t *point);
float bms_slice_ocv_v(const bms_model_slice_t *slice, float soc);
float bms_slice_soc_at_ocv(const bms_model_slice_t *slice, float ocv_v);

/* The voltage at rest in a state of hysteresis. */
float bms_slice_branch_v(const bms_model_slice_t *slice, float soc, float hysteresis);

bool bms_model_noise_is_valid(const bms_model_noise_t *noise);

#endif
