/* Reading a model file. docs/reference/formats.md describes the format. */
#include "model/model_file.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/memory.h"
#include "model/fields.h"
#include "read/settings.h"

static const struct {
    const char *key;
    const bms_model_t *model;
    const char *name, *credit;
} ready_models[] = {
    {"pan18650pf", &bms_model_pan18650pf, "Panasonic NCR18650PF",
     "Measurements by P. Kollmeyer, University of Wisconsin-Madison, doi:10.17632/wykht8y7tg.1, CC BY 4.0"},
    {"samsung30t", &bms_model_samsung30t, "Samsung INR21700-30T",
     "Measurements by P. Kollmeyer and M. Skells, McMaster University, doi:10.17632/9xyvy2njj3.2, CC BY 4.0"},
    {"lgm50", &bms_model_lgm50, "LG INR21700 M50",
     "Measurements by W. D. Widanage, WMG, University of Warwick, MIT licence"},
    {"dmegc18650", &bms_model_dmegc18650, "DMEGC INR18650",
     "Measurements by L. Wang et al., IEEE Transactions on Industrial Informatics, 2025, MIT licence"},
};

/* Copies a list to `to` if all its values are in range. */
static bool take_values(settings_t *settings, const char *section, const model_field_t *field,
                        const double *values, size_t count, float *to)
{
    for (size_t i = 0; i < count; i++) {
        if (values[i] < field->min || values[i] > field->max) {
            return settings_fail(settings, section, field->key, "value %zu is %g, outside %g to %g", i + 1,
                                 values[i], field->min, field->max);
        }
        to[i] = (float)values[i];
    }
    return true;
}

static uint8_t read_axis(settings_t *settings, const model_field_t *axis, float *to)
{
    const double *values;
    const size_t count = settings_list(settings, "model", axis->key, &values);
    if (count > UINT8_MAX) {
        settings_fail(settings, "model", axis->key, "%zu breakpoints are more than %d", count, UINT8_MAX);
        return 0;
    }
    return take_values(settings, "model", axis, values, count, to) ? (uint8_t)count : 0;
}

/* A table is one constant, one row for all temperatures, or a row for each. */
static void read_table(settings_t *settings, bms_model_t *model, const model_field_t *field, float *to)
{
    const double *values;
    const size_t count = settings_list(settings, "tables", field->key, &values);
    const size_t whole = model_rows(model) * model->soc_count;
    if (count == 0 || whole == 0) {
        return;
    }
    if (count != 1 && count != model->soc_count && count != whole) {
        settings_fail(settings, "tables", field->key,
                      "has %zu values; it needs 1, or %u for each of %zu temperatures", count,
                      model->soc_count, model_rows(model));
        return;
    }
    if (!take_values(settings, "tables", field, values, count, to)) {
        return;
    }
    for (size_t i = count; i < whole; i++) {
        to[i] = to[i - count];
    }
    const bms_model_table_t table = {.values = count > 1 ? to : NULL, .constant = count > 1 ? 0 : to[0]};
    memcpy((char *)model + field->offset, &table, sizeof table);
}

static void read_numbers(settings_t *settings, const char *section, const model_field_t *field,
                         bms_model_t *model)
{
    for (; field->key != NULL; field++) {
        const double least = field->min > 0 ? 0 : field->min;
        const float value = (float)settings_number(settings, section, field->key, least, field->max, 0);
        if (value != 0 && value < (float)field->min) {
            settings_fail(settings, section, field->key, "must be 0 or at least %g", field->min);
        }
        memcpy((char *)model + field->offset, &value, sizeof value);
    }
}

float *model_file_allocate(model_file_t *file, const float *soc, const float *temperature_c)
{
    bms_model_t *model = &file->model;
    const size_t axes = (size_t)model->soc_count + model->temperature_count;
    file->storage = allocate(axes + MODEL_TABLES * model_rows(model) * model->soc_count, sizeof(float));
    model->soc = memcpy(file->storage, soc, model->soc_count * sizeof *soc);
    model->temperature_c = memcpy(file->storage + model->soc_count, temperature_c,
                                  model->temperature_count * sizeof *temperature_c);
    return file->storage + axes;
}

static void read_grid(settings_t *settings, model_file_t *file)
{
    bms_model_t *model = &file->model;
    float axes[2][UINT8_MAX] = {0};
    model->soc_count = read_axis(settings, &(model_field_t){.key = "soc", .max = 1}, axes[0]);
    model->temperature_count =
        read_axis(settings, &(model_field_t){.key = "temperature_C", .min = -200, .max = 200}, axes[1]);
    float *tables = model_file_allocate(file, axes[0], axes[1]);
    for (size_t i = 0; i < MODEL_TABLES; i++) {
        read_table(settings, model, &model_tables[i], tables + i * model_rows(model) * model->soc_count);
    }
}

/* Says what the library's check means for the file. Ranges have been checked by now. */
static bool explain_refusal(settings_t *settings, const char *refused)
{
    static const struct {
        const char *field, *section, *key, *cause;
    } causes[] = {
        {"model.soc", "model", "soc", "needs at least 2 breakpoints, each above the one before"},
        {"model.temperature_c", "model", "temperature_C", "each breakpoint must be above the one before"},
        {"model.hysteresis_span", "model", "hysteresis_span", "must be from 0.0001 to 10 with hysteresis"},
        {"model.resistance_doubling_c", "model", "resistance_doubling_C", "must be 0 or at least 5"},
        {"model.ocv_v", "tables", "ocv_V", "must rise with the SOC in every row"},
        {"model.tau2_s", "tables", "r2_ohm", "needs tables.tau2_s"},
        {"model.fitted", "fitted", "soc_max", "a maximum in this section is below its minimum"},
    };
    for (size_t i = 0; i < COUNT(causes); i++) {
        if (strcmp(refused, causes[i].field) == 0) {
            return settings_fail(settings, causes[i].section, causes[i].key, "%s", causes[i].cause);
        }
    }
    return settings_fail(settings, "model", "format", "the library refuses %s", refused);
}

bool model_file_read(model_file_t *file, settings_t *settings)
{
    static const char *const required[][2] = {{"model", "format"},  {"model", "capacity_Ah"},
                                              {"model", "soc"},     {"tables", "ocv_V"},
                                              {"tables", "r0_ohm"}, {"tables", "tau1_s"}};
    *file = (model_file_t){0};
    const long long format = settings_integer(settings, "model", "format", 1, INT32_MAX, MODEL_FORMAT);
    if (format > MODEL_FORMAT) {
        return settings_fail(settings, "model", "format", "%lld needs a newer bmstool; this one reads %d",
                             format, MODEL_FORMAT);
    }
    for (size_t i = 0; i < COUNT(required); i++) {
        settings_require(settings, required[i][0], required[i][1]);
    }
    bms_model_t *model = &file->model;
    file->name = copy_text(settings_text(settings, "model", "name", ""));
    file->credit = copy_text(settings_text(settings, "model", "credit", ""));
    model->capacity_ah = (float)settings_number(settings, "model", "capacity_Ah", 1e-4, 1e5, 0);
    model->hysteresis_span = (float)settings_number(settings, "model", "hysteresis_span", 0, 10, 0);
    model->resistance_doubling_c =
        (float)settings_number(settings, "model", "resistance_doubling_C", 0, 1000, 0);
    read_grid(settings, file);
    read_numbers(settings, "noise", model_noise_terms, model);
    read_numbers(settings, "fitted", model_range_ends, model);
    if (model->noise.voltage_v == 0 && settings_has_section(settings, "noise")) {
        settings_require(settings, "noise", "voltage_V");
    }
    const char *refused = "";
    if (settings_finish(settings) &&
        (bms_model_check(model, &refused) == BMS_OK || explain_refusal(settings, refused))) {
        return true;
    }
    model_file_free(file);
    return false;
}

bool model_file_load(model_file_t *file, const char *path)
{
    *file = (model_file_t){0};
    for (size_t i = 0; i < COUNT(ready_models); i++) {
        if (strcmp(path, ready_models[i].key) == 0 && access(path, F_OK) != 0) {
            file->model = *ready_models[i].model;
            file->name = copy_text(ready_models[i].name);
            file->credit = copy_text(ready_models[i].credit);
            return true;
        }
    }
    settings_t *settings = settings_load(path);
    const bool is_read = settings != NULL && model_file_read(file, settings);
    settings_free(settings);
    return is_read;
}

void model_file_free(model_file_t *file)
{
    free(file->name);
    free(file->credit);
    free(file->storage);
    *file = (model_file_t){0};
}
