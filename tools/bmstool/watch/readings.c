/* Every cell and sensor, in lines that each start with the number of their first reading. */
#include <math.h>
#include <string.h>

#include "watch/screen_private.h"

enum { LABEL_WIDTH = 5, WIDE_FIELD = 7, COMPACT_FIELD = 6, ROUND_COUNT = 5 };

typedef struct {
    const char *title;
    const held_t *readings;
    const bool *bleeds; /* or NULL */
    size_t count;
    int decimals;
    size_t lowest, highest; /* among those that are valid and fresh; `count` if none is */
    size_t invalid, stale;
} table_t;

static void survey(table_t *table, double now_s)
{
    const held_t *readings = table->readings;
    table->lowest = table->highest = table->count;
    for (size_t i = 0; i < table->count; i++) {
        if (held_is_stale(&readings[i], now_s)) {
            table->stale++;
        } else if (isnan(held_value(&readings[i]))) {
            table->invalid++;
        } else {
            const bool is_first = table->lowest == table->count;
            table->lowest = is_first || readings[i].value < readings[table->lowest].value ? i : table->lowest;
            table->highest =
                is_first || readings[i].value > readings[table->highest].value ? i : table->highest;
        }
    }
}

static void write_title(pen_t *pen, const table_t *table)
{
    const int bleeding = status_code(pen->screen->status, STATUS_BLEEDING);
    pen_phrase(pen, INK_BOLD, "%s", table->title);
    if (table->lowest < table->count) {
        pen_phrase(pen, INK_LOW, "lowest %.*f (%zu)", table->decimals, table->readings[table->lowest].value,
                   table->lowest + 1);
        pen_phrase(pen, INK_HIGH, "highest %.*f (%zu)", table->decimals,
                   table->readings[table->highest].value, table->highest + 1);
    }
    if (table->bleeds != NULL && bleeding >= 0 && table->stale < table->count) {
        pen_phrase(pen, bleeding > 0 ? INK_BLEEDING : INK_PLAIN, "%d bleeding%s", bleeding,
                   bleeding > 0 ? BLEEDING_MARK : "");
    }
    if (table->invalid > 0) {
        pen_phrase(pen, INK_WARNING, "%zu invalid", table->invalid);
    }
    if (table->stale > 0) {
        pen_phrase(pen, INK_WARNING, "%zu stale" STALE_MARK, table->stale);
    }
    pen_end_line(pen);
}

/* The mark takes the place of the blank after the number. */
static void write_reading(pen_t *pen, const table_t *table, size_t index, int width, int decimals,
                          bool is_last)
{
    const double value = held_value(&table->readings[index]);
    const bool is_stale = held_is_stale(&table->readings[index], pen->screen->now_s);
    const bool bleeds = table->bleeds != NULL && table->bleeds[index];
    const char *mark = is_stale ? STALE_MARK : bleeds ? BLEEDING_MARK : "";
    const ink_t ink = is_stale                  ? INK_STALE
                      : isnan(value)            ? INK_WARNING
                      : bleeds                  ? INK_BLEEDING
                      : index == table->lowest  ? INK_LOW
                      : index == table->highest ? INK_HIGH
                                                : INK_PLAIN;
    char text[32];
    snprintf(text, sizeof text, "%*s%s", width - 1, "-", mark);
    /* A large number gives up decimals, and not its place. */
    while (!isnan(value) && decimals >= 0 &&
           snprintf(text, sizeof text, "%*.*f%s", width - 1, decimals, value, mark) >
               width - 1 + (int)strlen(mark)) {
        decimals--;
    }
    pen_put(pen, ink, text);
    pen_put(pen, INK_PLAIN, *mark == '\0' && !is_last ? " " : "");
}

static void write_table(pen_t *pen, table_t *table, bool is_compact)
{
    const unsigned columns = pen->screen->columns;
    const unsigned width = is_compact ? COMPACT_FIELD : WIDE_FIELD;
    const unsigned fitting = columns > LABEL_WIDTH + 1 + width ? (columns - LABEL_WIDTH - 1) / width : 1;
    const unsigned per_line = is_compact || fitting < ROUND_COUNT ? fitting : fitting - fitting % ROUND_COUNT;
    const int decimals = table->decimals - (is_compact && table->bleeds != NULL);
    if (table->count == 0) {
        return;
    }
    survey(table, pen->screen->now_s);
    write_title(pen, table);
    for (size_t i = 0; i < table->count; i++) {
        const bool is_last = (i + 1) % per_line == 0 || i + 1 == table->count;
        if (i % per_line == 0) {
            char label[32];
            snprintf(label, sizeof label, "%*zu: ", LABEL_WIDTH - 1, i + 1);
            pen_put(pen, INK_PLAIN, label);
        }
        write_reading(pen, table, i, (int)width, decimals, is_last);
        if (is_last) {
            pen_end_line(pen);
        }
    }
}

void write_readings(pen_t *pen, bool is_compact)
{
    const status_t *status = pen->screen->status;
    table_t cells = {.title = "Cells in V",
                     .readings = status->cells,
                     .bleeds = status->bleeds,
                     .count = status->cell_count,
                     .decimals = 4};
    table_t sensors = {.title = "Sensors in C",
                       .readings = status->temperatures,
                       .count = status->temperature_count,
                       .decimals = 1};
    write_table(pen, &cells, is_compact);
    write_table(pen, &sensors, is_compact);
}
