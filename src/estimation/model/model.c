/* Looking values up in a cell model. */
#include "model_grid.h"

/* The model's error doubles at these distances outside the fitted range. In the cold, the error under load
 * also grows with the square, as the resistance runs away. */
#define DOUBLING_SOC 0.05F
#define DOUBLING_C 10.0F
#define DOUBLING_COLD_C 6.0F

/* Where an SOC lies among the breakpoints. */
typedef struct {
    size_t column; /* its segment */
    float width;   /* of that */
    float along;   /* the share of it that lies below the SOC; beyond 0 to 1 outside the table */
} place_t;

/* Walks from a segment to the one that holds `value`, or to the nearest. */
static size_t find_segment(const float *breakpoints, size_t count, size_t segment, float value)
{
    while (segment > 0 && value < rom_float(&breakpoints[segment])) {
        segment--;
    }
    while (segment + 2U < count && value >= rom_float(&breakpoints[segment + 1U])) {
        segment++;
    }
    return segment;
}

static inline place_t find_place(const bms_model_slice_t *slice, float soc)
{
    const bms_model_t *model = slice->model;
    const size_t column = find_segment(model->soc, model->soc_count, slice->column, soc);
    const float low = rom_float(&model->soc[column]);
    const float width = rom_float(&model->soc[column + 1U]) - low;
    return (place_t){column, width, (soc - low) / width};
}

void bms_slice_move(bms_model_slice_t *slice, float soc, float temperature_c)
{
    const bms_model_t *model = slice->model;
    slice->temperature_c = within(temperature_c, 1e6F) ? temperature_c : ROOM_TEMPERATURE_C;
    slice->column = (uint8_t)find_segment(model->soc, model->soc_count, slice->column, soc);
    if (model->temperature_count > 1) {
        const size_t row = find_segment(model->temperature_c, model->temperature_count,
                                        model->temperature_count / 2U - 1U, slice->temperature_c);
        const float low = rom_float(&model->temperature_c[row]);
        const float high = rom_float(&model->temperature_c[row + 1U]);
        slice->row = (uint16_t)(row * model->soc_count);
        slice->next_row = model->soc_count;
        slice->warmer = bms_clamp_share((slice->temperature_c - low) / (high - low));
    }
}

static inline float at_breakpoint(const bms_model_slice_t *slice, const float *values, size_t column)
{
    const float *cold = &values[slice->row + column];
    const float value = rom_float(cold);
    return slice->next_row == 0 ? value : value + slice->warmer * (rom_float(cold + slice->next_row) - value);
}

static inline float interpolate(const bms_model_slice_t *slice, const bms_model_table_t *table, size_t column,
                                float along)
{
    if (table->values == NULL) {
        return table->constant;
    }
    const float low = at_breakpoint(slice, table->values, column);
    return low + along * (at_breakpoint(slice, table->values, column + 1U) - low);
}

static void scale_for_extrapolation(const bms_model_range_t *fitted, float soc, float temperature_c,
                                    bms_model_point_t *point)
{
    const float outside_soc = bms_distance_outside(soc, fitted->soc_min, fitted->soc_max);
    const float outside_c =
        bms_distance_outside(temperature_c, fitted->temperature_min_c, fitted->temperature_max_c);
    point->error_scale *= 1.0F + outside_soc * (1.0F / DOUBLING_SOC) + outside_c * (1.0F / DOUBLING_C);
    point->load_error_scale = point->error_scale;
    if (temperature_c < fitted->temperature_min_c) {
        point->load_error_scale *= 1.0F + squared(outside_c * (1.0F / DOUBLING_COLD_C));
    }
}

/* Doubles for each `doubling_c` below room temperature, roughly. The limits keep it from
 * running away where no cell works. */
static float cold_factor(float doubling_c, float temperature_c)
{
    const float doublings = bms_clamp((ROOM_TEMPERATURE_C - temperature_c) / doubling_c, -1.0F, 4.0F);
    return squared(squared(1.0F + 0.18F * doublings));
}

void bms_slice_lookup(const bms_model_slice_t *slice, float soc, bms_model_point_t *point)
{
    const bms_model_t *model = slice->model;
    const place_t place = find_place(slice, soc);
    const size_t column = place.column;
    const float low_v = at_breakpoint(slice, model->ocv_v.values, column);
    const float rise_v = at_breakpoint(slice, model->ocv_v.values, column + 1U) - low_v;
    point->ocv_v = low_v + place.along * rise_v;
    point->ocv_slope_v = rise_v / place.width;

    const float along = bms_clamp_share(place.along);
    point->hysteresis_v = interpolate(slice, &model->hysteresis_v, column, along);
    point->r0_ohm = interpolate(slice, &model->r0_ohm, column, along);
    point->r_ohm[0] = interpolate(slice, &model->r1_ohm, column, along);
    point->r_ohm[1] = interpolate(slice, &model->r2_ohm, column, along);
    point->tau_s[0] = interpolate(slice, &model->tau1_s, column, along);
    point->tau_s[1] =
        table_is_given(&model->r2_ohm) ? interpolate(slice, &model->tau2_s, column, along) : point->tau_s[0];
    if (float_bits(model->resistance_doubling_c) != 0) {
        scale_resistances(point, cold_factor(model->resistance_doubling_c, slice->temperature_c));
    }
    point->error_scale =
        table_is_given(&model->error_scale) ? interpolate(slice, &model->error_scale, column, along) : 1.0F;
    point->load_error_scale = point->error_scale;
    if (!is_zero(model->fitted.soc_max)) {
        scale_for_extrapolation(&model->fitted, soc, slice->temperature_c, point);
    }
}

float bms_slice_ocv_v(const bms_model_slice_t *slice, float soc)
{
    const place_t place = find_place(slice, soc);
    return interpolate(slice, &slice->model->ocv_v, place.column, place.along);
}

float bms_slice_branch_v(const bms_model_slice_t *slice, float soc, float hysteresis)
{
    const place_t place = find_place(slice, soc);
    return interpolate(slice, &slice->model->ocv_v, place.column, place.along) +
           hysteresis *
               interpolate(slice, &slice->model->hysteresis_v, place.column, bms_clamp_share(place.along));
}

float bms_slice_soc_at_ocv(const bms_model_slice_t *slice, float ocv_v)
{
    const bms_model_t *model = slice->model;
    size_t column = slice->column;
    float low_v = at_breakpoint(slice, model->ocv_v.values, column);
    float high_v = at_breakpoint(slice, model->ocv_v.values, column + 1U);
    while (column > 0 && ocv_v < low_v) {
        high_v = low_v;
        low_v = at_breakpoint(slice, model->ocv_v.values, --column);
    }
    while (column + 2U < model->soc_count && ocv_v >= high_v) {
        low_v = high_v;
        high_v = at_breakpoint(slice, model->ocv_v.values, ++column + 1U);
    }
    const float along = (ocv_v - low_v) / (high_v - low_v);
    const float low = rom_float(&model->soc[column]);
    return bms_clamp_share(low + along * (rom_float(&model->soc[column + 1U]) - low));
}

/* A slice for a single look-up, which begins its search in the middle. */
static bms_model_slice_t slice_of(const bms_model_t *model, float soc, float temperature_c)
{
    bms_model_slice_t slice = {.model = model, .column = (uint8_t)(model->soc_count / 2U - 1U)};
    bms_slice_move(&slice, soc, temperature_c);
    return slice;
}

void bms_model_lookup(const bms_model_t *model, float soc, float temperature_c, bms_model_point_t *point)
{
    const bms_model_slice_t slice = slice_of(model, soc, temperature_c);
    bms_slice_lookup(&slice, soc, point);
}

float bms_model_ocv_v(const bms_model_t *model, float soc, float temperature_c)
{
    const bms_model_slice_t slice = slice_of(model, soc, temperature_c);
    return bms_slice_ocv_v(&slice, soc);
}

float bms_model_soc_at_ocv(const bms_model_t *model, float ocv_v, float temperature_c)
{
    const bms_model_slice_t slice = slice_of(model, 0.5F, temperature_c);
    return bms_slice_soc_at_ocv(&slice, ocv_v);
}

float bms_model_hysteresis_at(const bms_model_t *model, float soc, float guess)
{
    if (is_zero(model->hysteresis_span)) {
        return 0.0F;
    }
    const float per_soc = 2.0F / model->hysteresis_span;
    return bms_clamp(bms_clamp(guess, 1.0F - per_soc * (1.0F - soc), per_soc * soc - 1.0F), -1.0F, 1.0F);
}

float bms_model_settled(float time_s, float tau_s)
{
    return bms_settled(time_s / tau_s);
}
