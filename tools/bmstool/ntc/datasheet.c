/* Reads a thermistor's resistance table. */
#include <stdlib.h>

#include "cli/memory.h"
#include "ntc/curve.h"
#include "read/grid.h"
#include "read/table.h"

static const table_query_t TEMPERATURE = {
    .role = "temperature", .names = "temperature|temp|t", .unit = "C", .assumed_unit = "C", .position = 1};
static const table_query_t RESISTANCE = {
    .role = "resistance", .names = "r nom|rnom|r typ|r center|resistance|r|rt", .unit = "ohm", .position = 2};

typedef struct {
    bms_ntc_row_t row;
    size_t line;
} entry_t;

static int by_temperature(const void *a, const void *b)
{
    const entry_t *first = a;
    const entry_t *second = b;
    if (first->row.temperature_c != second->row.temperature_c) {
        return first->row.temperature_c < second->row.temperature_c ? -1 : 1;
    }
    return first->line < second->line ? -1 : 1;
}

static bool check(const char *path, const entry_t *entries, size_t count)
{
    if (count < 2 || count > UINT16_MAX) {
        return fail(path, 0, "a curve takes from 2 to %d rows, and the range has %zu", UINT16_MAX, count);
    }
    for (const entry_t *entry = entries; entry != entries + count; entry++) {
        const bms_ntc_row_t *row = &entry->row;
        if (row->temperature_c < -100 || row->temperature_c > 300) {
            return fail(path, entry->line, "%g °C is outside -100 to 300 °C", row->temperature_c);
        }
        if (!(row->resistance_ohm > 0 && row->resistance_ohm < 1e12)) {
            return fail(path, entry->line, "%g ohm is no resistance of a thermistor", row->resistance_ohm);
        }
        if (entry != entries && row->temperature_c == entry[-1].row.temperature_c) {
            return fail(path, entry->line, "%g °C is also on line %zu", row->temperature_c, entry[-1].line);
        }
        if (entry != entries && row->resistance_ohm >= entry[-1].row.resistance_ohm) {
            return fail(
                path, entry->line,
                "the resistance of an NTC falls as it warms, but %g ohm is not below the %g ohm on line %zu",
                row->resistance_ohm, entry[-1].row.resistance_ohm, entry[-1].line);
        }
    }
    return true;
}

static bool take_rows(datasheet_t *sheet, table_t *table, double from_c, double to_c)
{
    const table_column_t *temperature;
    const table_column_t *resistance;
    if (!table_find(table, &TEMPERATURE, &temperature) || !table_find(table, &RESISTANCE, &resistance)) {
        return false;
    }
    entry_t *entries = allocate(table->row_count, sizeof *entries);
    size_t count = 0;
    for (size_t i = 0; i < table->row_count; i++) {
        if (temperature->values[i] >= from_c && temperature->values[i] <= to_c) {
            entries[count++] =
                (entry_t){{(float)temperature->values[i], (float)resistance->values[i]}, table->lines[i]};
        }
    }
    qsort(entries, count, sizeof *entries, by_temperature);
    const bool sound = check(sheet->path, entries, count);
    if (sound) {
        sheet->rows = allocate(count, sizeof *sheet->rows);
        for (; sheet->count < count; sheet->count++) {
            sheet->rows[sheet->count] = entries[sheet->count].row;
        }
    }
    free(entries);
    return sound;
}

bool datasheet_load(datasheet_t *sheet, const char *path, const arguments_t *arguments, double from_c,
                    double to_c)
{
    table_t table;
    *sheet = (datasheet_t){.path = path};
    role_options_check(arguments, (const char *const[]){TEMPERATURE.role, RESISTANCE.role, NULL});
    if (!table_load(&table, path, arguments)) {
        return false;
    }
    const bool taken = take_rows(sheet, &table, from_c, to_c);
    table_free(&table);
    return taken;
}
