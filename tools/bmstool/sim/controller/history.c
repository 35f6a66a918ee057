#include "sim/controller/history.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "cli/memory.h"

static const struct {
    const char *title;
    size_t offset;
    double scale;
    int decimals;
} COLUMNS[] = {
    {"time s", offsetof(sample_t, time_s), 1, 1},
    {"pack V", offsetof(sample_t, pack_v), 1, 1},
    {"min V", offsetof(sample_t, cell_min_v), 1, 3},
    {"max V", offsetof(sample_t, cell_max_v), 1, 3},
    {"max C", offsetof(sample_t, temperature_max_c), 1, 1},
    {"amps", offsetof(sample_t, current_a), 1, 1},
    {"limit", offsetof(sample_t, discharge_limit_a), -1, 1},
    {"SOC %", offsetof(sample_t, soc), 100, 1},
    {"fan %", offsetof(sample_t, fan_duty), 100, 0},
};

static bool is_due(const history_t *history, uint64_t number)
{
    return number % (UINT64_C(1) << history->halvings) == 0;
}

static void halve(history_t *history)
{
    size_t kept = 0;
    history->halvings++;
    for (size_t i = 0; i < history->count; i++) {
        if (is_due(history, history->numbers[i])) {
            history->rows[kept] = history->rows[i];
            history->numbers[kept++] = history->numbers[i];
        }
    }
    history->count = kept;
}

void history_add(history_t *history, const sample_t *sample)
{
    const bool changed = history->samples++ == 0 || strcmp(sample->state, history->last.state) != 0;
    const bool kept_for_good = changed && history->changes < HISTORY_CHANGES;

    history->last = *sample;
    if (kept_for_good || is_due(history, history->samples)) {
        history->changes += kept_for_good;
        history->rows[history->count] = *sample;
        history->numbers[history->count++] = kept_for_good ? 0 : history->samples;
    }
    while (history->count - history->changes >= HISTORY_ROWS) {
        halve(history);
    }
}

static double value_in(const sample_t *row, size_t column)
{
    double value;
    memcpy(&value, (const char *)row + COLUMNS[column].offset, sizeof value);
    return COLUMNS[column].scale * value + 0.0; /* no negative zero */
}

static void print_row(const sample_t *row, const bool *shown)
{
    for (size_t column = 0; column < COUNT(COLUMNS); column++) {
        if (shown[column] && isnan(value_in(row, column))) {
            printf("%7s ", "-");
        } else if (shown[column]) {
            printf("%7.*f ", COLUMNS[column].decimals, value_in(row, column));
        }
    }
    printf(" %s", row->state);
    if (row->bleeding != 0) {
        printf(", bleeding %d", row->bleeding);
    }
    putchar('\n');
}

void history_print(const history_t *history)
{
    bool shown[COUNT(COLUMNS)] = {false};
    if (history->count == 0) {
        return;
    }
    for (size_t column = 0; column < COUNT(COLUMNS); column++) {
        for (size_t i = 0; i < history->count; i++) {
            shown[column] |= !isnan(value_in(&history->rows[i], column));
        }
        if (shown[column]) {
            printf("%7s ", COLUMNS[column].title);
        }
    }
    puts(" state");
    for (size_t i = 0; i < history->count; i++) {
        print_row(&history->rows[i], shown);
    }
    if (history->last.time_s > history->rows[history->count - 1].time_s) {
        print_row(&history->last, shown);
    }
    putchar('\n');
}
