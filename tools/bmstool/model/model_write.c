/* Writing a model, as a model file or as C. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "model/fields.h"
#include "model/model_file.h"

#define LINE_WIDTH 100

static float_text_t c_literal(float value)
{
    float_text_t literal = float_text(value);
    text_append(literal.text, sizeof literal.text, "%sF", strpbrk(literal.text, ".e") == NULL ? ".0" : "");
    return literal;
}

/* Indented lines of values, each followed by `separator`. */
static void write_values(FILE *out, const float *values, size_t count, float_text_t (*as_text)(float),
                         const char *separator)
{
    int column = 0;
    for (size_t i = 0; i < count; i++) {
        if (column > LINE_WIDTH - 12) {
            fputc('\n', out);
            column = 0;
        }
        column += fprintf(out, "%s%s%s", column == 0 ? "    " : " ", as_text(values[i]).text, separator);
    }
    fputc('\n', out);
}

/* The format has no escapes, so a text with both kinds of quote keeps only single ones. */
static void write_text(FILE *out, const char *key, const char *text)
{
    if (text == NULL || *text == '\0') {
        return;
    }
    const char quote = strchr(text, '"') != NULL && strchr(text, '\'') == NULL ? '\'' : '"';
    char *copy = copy_text(text);
    for (char *at = strchr(copy, quote); at != NULL; at = strchr(at + 1, quote)) {
        *at = '\'';
    }
    fprintf(out, "%s = %c", key, quote);
    text_write(out, copy, AS_TERMINAL);
    fprintf(out, "%c\n", quote);
    free(copy);
}

static void write_table(FILE *out, const bms_model_t *model, const model_field_t *field)
{
    const bms_model_table_t table = model_table(model, field);
    if (table.values == NULL) {
        if (table.constant != 0 || field->offset == offsetof(bms_model_t, r0_ohm)) {
            fprintf(out, "%s = %s\n", field->key, float_text(table.constant).text);
        }
        return;
    }
    fprintf(out, "%s =\n", field->key);
    for (size_t row = 0; row < model_rows(model); row++) {
        if (model_rows(model) > 1) {
            fprintf(out, "    # %g C\n", model->temperature_c[row]);
        }
        write_values(out, table.values + row * model->soc_count, model->soc_count, float_text, "");
    }
}

static void write_numbers(FILE *out, const char *section, const bms_model_t *model,
                          const model_field_t *field)
{
    fprintf(out, "\n[%s]\n", section);
    for (; field->key != NULL; field++) {
        fprintf(out, "%s = %s\n", field->key, float_text(model_number(model, field)).text);
    }
}

void model_file_write(const model_file_t *file, FILE *out)
{
    const bms_model_t *model = &file->model;
    fprintf(out,
            "# A libbms cell model. docs/reference/formats.md explains every key.\n[model]\nformat = %d\n",
            MODEL_FORMAT);
    write_text(out, "name", file->name);
    write_text(out, "credit", file->credit);
    fprintf(out, "capacity_Ah = %s\n", float_text(model->capacity_ah).text);
    if (model->hysteresis_span != 0) {
        fprintf(out, "hysteresis_span = %s\n", float_text(model->hysteresis_span).text);
    }
    if (model->resistance_doubling_c != 0) {
        fprintf(out, "resistance_doubling_C = %s\n", float_text(model->resistance_doubling_c).text);
    }
    fputs("soc =\n", out);
    write_values(out, model->soc, model->soc_count, float_text, "");
    if (model_rows(model) > 1) {
        fputs("temperature_C =\n", out);
        write_values(out, model->temperature_c, model->temperature_count, float_text, "");
    }
    fputs("\n[tables]\n", out);
    for (const model_field_t *field = model_tables; field->key != NULL; field++) {
        write_table(out, model, field);
    }
    if (model->noise.voltage_v != 0) {
        write_numbers(out, "noise", model, model_noise_terms);
    }
    if (model->fitted.soc_max != 0) {
        write_numbers(out, "fitted", model, model_range_ends);
    }
}

typedef struct {
    char text[32];
} c_name_t;

static c_name_t c_name(const model_field_t *field)
{
    c_name_t name = {""};
    for (size_t i = 0; field->key[i] != '\0'; i++) {
        name.text[i] = (char)tolower((unsigned char)field->key[i]);
    }
    return name;
}

static void export_array(FILE *out, const char *symbol, const char *name, const float *values, size_t rows,
                         size_t columns)
{
    fprintf(out, "static const float %s_%s[] BMS_MODEL_FLASH = {\n", symbol, name);
    for (size_t row = 0; row < rows; row++) {
        write_values(out, values + row * columns, columns, c_literal, ",");
    }
    fputs("};\n", out);
}

static void export_numbers(FILE *out, const char *member, const bms_model_t *model,
                           const model_field_t *field)
{
    fprintf(out, "    .%s = {\n", member);
    for (; field->key != NULL; field++) {
        fprintf(out, "        .%s = %s,\n", c_name(field).text, c_literal(model_number(model, field)).text);
    }
    fputs("    },\n", out);
}

static void export_struct(FILE *out, const bms_model_t *model, const char *symbol)
{
    fprintf(out, "\nconst bms_model_t %s = {\n    .capacity_ah = %s,\n    .soc = %s_soc,\n", symbol,
            c_literal(model->capacity_ah).text, symbol);
    if (model_rows(model) > 1) {
        fprintf(out, "    .temperature_c = %s_temperature_c,\n", symbol);
    }
    fprintf(out, "    .soc_count = %u,\n    .temperature_count = %zu,\n", model->soc_count,
            model_rows(model));
    for (const model_field_t *field = model_tables; field->key != NULL; field++) {
        const bms_model_table_t table = model_table(model, field);
        if (field->offset == offsetof(bms_model_t, error_scale)) { /* C++ wants the order of the struct */
            fprintf(out, "    .hysteresis_span = %s,\n", c_literal(model->hysteresis_span).text);
        }
        if (table.values != NULL) {
            fprintf(out, "    .%s = {.values = %s_%s},\n", c_name(field).text, symbol, c_name(field).text);
        } else if (table.constant != 0) {
            fprintf(out, "    .%s = {.constant = %s},\n", c_name(field).text, c_literal(table.constant).text);
        }
    }
    export_numbers(out, "noise", model, model_noise_terms);
    export_numbers(out, "fitted", model, model_range_ends);
    fprintf(out, "    .resistance_doubling_c = %s,\n", c_literal(model->resistance_doubling_c).text);
    fputs("};\n", out);
}

void model_file_export(const model_file_t *file, const char *symbol, FILE *out)
{
    const bms_model_t *model = &file->model;
    const char *const texts[] = {file->name, file->credit};
    fputs("/* clang-format off */\n/* A cell model, written by bmstool.\n", out);
    for (size_t i = 0; i < COUNT(texts); i++) {
        if (texts[i] != NULL && *texts[i] != '\0') {
            fputs(" * ", out);
            text_write(out, texts[i], AS_C_COMMENT);
            fputc('\n', out);
        }
    }
    fputs(" */\n#include \"bms/model.h\"\n\n", out);
    export_array(out, symbol, "soc", model->soc, 1, model->soc_count);
    if (model_rows(model) > 1) {
        export_array(out, symbol, "temperature_c", model->temperature_c, 1, model->temperature_count);
    }
    for (const model_field_t *field = model_tables; field->key != NULL; field++) {
        const float *values = model_table(model, field).values;
        if (values != NULL) {
            export_array(out, symbol, c_name(field).text, values, model_rows(model), model->soc_count);
        }
    }
    export_struct(out, model, symbol);
}
