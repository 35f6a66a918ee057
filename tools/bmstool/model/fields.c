#include "model/fields.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define AT(member) offsetof(bms_model_t, member)

const model_field_t model_tables[MODEL_TABLES + 1] = {
    {"ocv_V", AT(ocv_v), 0.01, 2000},
    {"r0_ohm", AT(r0_ohm), 0, 1000},
    {"r1_ohm", AT(r1_ohm), 0, 1000},
    {"tau1_s", AT(tau1_s), 1e-3, 1e6},
    {"r2_ohm", AT(r2_ohm), 0, 1000},
    {"tau2_s", AT(tau2_s), 1e-3, 1e6},
    {"hysteresis_V", AT(hysteresis_v), 0, 2000},
    {"error_scale", AT(error_scale), 0.01, 100},
    {0},
};

const model_field_t model_noise_terms[] = {
    {"voltage_V", AT(noise.voltage_v), 1e-9, 10},
    {"load_share", AT(noise.load_share), 1e-9, 10},
    {"miss_V", AT(noise.miss_v), 1e-9, 10},
    {"miss_share", AT(noise.miss_share), 1e-9, 10},
    {"rc_start_V", AT(noise.rc_start_v), 1e-9, 10},
    {"rc_walk_V", AT(noise.rc_walk_v), 1e-9, 10},
    {"rc_walk_share", AT(noise.rc_walk_share), 1e-9, 10},
    {"ocv_V", AT(noise.ocv_v), 1e-9, 10},
    {"ocv_span", AT(noise.ocv_span), 1e-9, 10},
    {"soc_floor", AT(noise.soc_floor), 1e-9, 10},
    {"soc_walk", AT(noise.soc_walk), 1e-9, 10},
    {"count_error", AT(noise.count_error), 1e-9, 10},
    {"bias_C", AT(noise.bias_c), 1e-9, 10},
    {"bias_walk_C", AT(noise.bias_walk_c), 1e-9, 10},
    {0},
};

const model_field_t model_range_ends[] = {
    {"soc_min", AT(fitted.soc_min), 0, 1},
    {"soc_max", AT(fitted.soc_max), 0, 1},
    {"temperature_min_C", AT(fitted.temperature_min_c), -200, 200},
    {"temperature_max_C", AT(fitted.temperature_max_c), -200, 200},
    {0},
};

bms_model_table_t model_table(const bms_model_t *model, const model_field_t *field)
{
    bms_model_table_t table;
    memcpy(&table, (const char *)model + field->offset, sizeof table);
    return table;
}

float model_number(const bms_model_t *model, const model_field_t *field)
{
    float value;
    memcpy(&value, (const char *)model + field->offset, sizeof value);
    return value;
}

size_t model_rows(const bms_model_t *model)
{
    return model->temperature_count > 1 ? model->temperature_count : 1;
}

int compare_floats(const void *a, const void *b)
{
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

float_text_t float_text(float value)
{
    float_text_t result;
    for (int digits = 6; digits <= 9; digits++) {
        snprintf(result.text, sizeof result.text, "%.*g", digits, value);
        if (strtof(result.text, NULL) == value) {
            break;
        }
    }
    return result;
}
