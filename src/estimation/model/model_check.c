/* Refusing a cell model that no cell can have. The bounds also keep the filter's arithmetic finite. */
#include "../../hal/refuse.h"
#include "model_grid.h"

#define MAX_V 2000.0F
#define MAX_OHM 1000.0F
#define MIN_TAU_S 1e-3F
#define MAX_TAU_S 1e6F
#define ANY_STEP (-1e30F)

/* Whether there are values, all within the bounds, and each at least `least_step` above the one before. */
static bool are_valid(const float *values, size_t count, float low, float high, float least_step)
{
    if (values == NULL) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        const float value = rom_float(&values[i]);
        if (!bms_between(value, low, high) || (i > 0 && value - rom_float(&values[i - 1]) < least_step)) {
            return false;
        }
    }
    return true;
}

static size_t value_count(const bms_model_t *model)
{
    return (size_t)model->soc_count * (model->temperature_count > 1 ? model->temperature_count : 1U);
}

static bool ocv_rises(const bms_model_t *model)
{
    if (model->ocv_v.values == NULL) {
        return false;
    }
    for (size_t row = 0; row < value_count(model); row += model->soc_count) {
        if (!are_valid(&model->ocv_v.values[row], model->soc_count, 0.01F, MAX_V, 1e-6F)) {
            return false;
        }
    }
    return true;
}

static bool table_between(const bms_model_t *model, const bms_model_table_t *table, float low, float high)
{
    return table->values == NULL ? bms_between(table->constant, low, high)
                                 : are_valid(table->values, value_count(model), low, high, ANY_STEP);
}

static bool range_is_valid(const bms_model_range_t *range)
{
    return bms_between(range->soc_min, 0.0F, 1.0F) && bms_between(range->soc_max, range->soc_min, 1.0F) &&
           within(range->temperature_min_c, 200.0F) &&
           bms_between(range->temperature_max_c, range->temperature_min_c, 200.0F);
}

bool bms_model_noise_is_valid(const bms_model_noise_t *noise)
{
    float terms[sizeof *noise / sizeof(float)]; /* it holds nothing else */
    memcpy(terms, noise, sizeof terms);
    for (size_t i = 0; i < sizeof terms / sizeof terms[0]; i++) {
        if (!is_zero(terms[i]) && !bms_between(terms[i], 1e-9F, 10.0F)) {
            return false;
        }
    }
    return true;
}

static bms_status_t check_tables(const bms_model_t *model, const char **refused)
{
    if (!ocv_rises(model)) {
        return REFUSE(refused, "model.ocv_v");
    }
    if (!table_between(model, &model->r0_ohm, 0.0F, MAX_OHM)) {
        return REFUSE(refused, "model.r0_ohm");
    }
    if (!table_between(model, &model->r1_ohm, 0.0F, MAX_OHM)) {
        return REFUSE(refused, "model.r1_ohm");
    }
    if (!table_between(model, &model->tau1_s, MIN_TAU_S, MAX_TAU_S)) {
        return REFUSE(refused, "model.tau1_s");
    }
    if (!table_between(model, &model->r2_ohm, 0.0F, MAX_OHM)) {
        return REFUSE(refused, "model.r2_ohm");
    }
    if (table_is_given(&model->r2_ohm) && !table_between(model, &model->tau2_s, MIN_TAU_S, MAX_TAU_S)) {
        return REFUSE(refused, "model.tau2_s");
    }
    if (!table_between(model, &model->hysteresis_v, 0.0F, MAX_V)) {
        return REFUSE(refused, "model.hysteresis_v");
    }
    if (table_is_given(&model->error_scale) && !table_between(model, &model->error_scale, 0.01F, 100.0F)) {
        return REFUSE(refused, "model.error_scale");
    }
    return BMS_OK;
}

bms_status_t bms_model_check(const bms_model_t *model, const char **refused)
{
    if (model == NULL) {
        return REFUSE(refused, "model");
    }
    if (!bms_between(model->capacity_ah, 1e-4F, 1e5F)) {
        return REFUSE(refused, "model.capacity_ah");
    }
    if (model->soc_count < 2 || !are_valid(model->soc, model->soc_count, 0.0F, 1.0F, 1e-5F)) {
        return REFUSE(refused, "model.soc");
    }
    if (model->temperature_count > 1 &&
        !are_valid(model->temperature_c, model->temperature_count, -200.0F, 200.0F, 1e-3F)) {
        return REFUSE(refused, "model.temperature_c");
    }
    if ((table_is_given(&model->hysteresis_v) || !is_zero(model->hysteresis_span)) &&
        !bms_between(model->hysteresis_span, 1e-4F, 10.0F)) {
        return REFUSE(refused, "model.hysteresis_span");
    }
    if (!bms_model_noise_is_valid(&model->noise)) {
        return REFUSE(refused, "model.noise");
    }
    if (!range_is_valid(&model->fitted)) {
        return REFUSE(refused, "model.fitted");
    }
    if (float_bits(model->resistance_doubling_c) != 0 &&
        !bms_between(model->resistance_doubling_c, 5.0F, 1000.0F)) {
        return REFUSE(refused, "model.resistance_doubling_c");
    }
    return check_tables(model, refused);
}
