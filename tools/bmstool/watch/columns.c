#include "watch/columns.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/pattern.h"
#include "read/log_private.h"

/* An SOC without a unit is a fraction, until it has been above this. */
static const double LARGEST_FRACTION = 1.5;

static const char *const WAYS[] = {"charge", "discharge", NULL};
static const role_t ROLES[] = {ROLE_CURRENT, ROLE_VOLTAGE, ROLE_CELL, ROLE_TEMPERATURE};

void columns_check_options(const arguments_t *arguments)
{
    role_options_check(arguments, (const char *const[]){"current", "voltage", "cell", "temperature", NULL});
    (void)option_choice(arguments, "--positive", WAYS, 0);
    for (size_t i = 0; i < COUNT(ROLES); i++) {
        (void)role_unit(arguments, role_names[ROLES[i]], role_kind(ROLES[i]));
    }
}

static int by_name(const void *a, const void *b)
{
    return strverscmp((*(live_column_t *const *)a)->heading.key, (*(live_column_t *const *)b)->heading.key);
}

/* The columns that fit the role best, in the order of their names. */
static size_t choose(const live_columns_t *columns, const arguments_t *arguments, role_t role,
                     live_column_t **chosen)
{
    size_t count = 0;
    int best = RANK_GUESS + 1;
    for (size_t i = 0; i < columns->count; i++) {
        int rank = 0;
        if (role_of(&columns->items[i].heading, i, arguments, NULL, &rank) == role && rank >= best) {
            count = rank > best ? 0 : count;
            best = rank;
            chosen[count++] = &columns->items[i];
        }
    }
    qsort(chosen, count, sizeof(live_column_t *), by_name);
    return count;
}

static void connect_column(live_column_t *column, const arguments_t *arguments, role_t role, held_t *held)
{
    const unit_t *unit = role_unit(arguments, role_names[role], role_kind(role));
    const double sign = role == ROLE_CURRENT && option_choice(arguments, "--positive", WAYS, 0) == 1 ? -1 : 1;
    unit = unit != NULL ? unit : unit_of_kind(column->heading.unit, role_kind(role));
    column->held = held;
    column->scale = sign * (unit != NULL ? unit->scale : 1);
    column->offset = unit != NULL ? unit->offset : 0;
}

/* In the plain form the name has the number, so one that was garbled on the wire shifts no other. */
static size_t place_readings(live_column_t **chosen, size_t count, const arguments_t *arguments, role_t role,
                             held_t *readings)
{
    size_t end = 0;
    for (size_t i = 0; i < count; i++) {
        const char *name = chosen[i]->heading.name;
        const bool is_numbered =
            pattern_matches("^(cell[1-9][0-9]{0,2}_V|temperature[1-9][0-9]{0,2}_C)$", name);
        const size_t index = is_numbered ? strtoul(name + strcspn(name, "123456789"), NULL, 10) - 1 : i;
        if (index < STATUS_MAX_READINGS) {
            connect_column(chosen[i], arguments, role, &readings[index]);
            end = index < end ? end : index + 1;
        }
    }
    return end;
}

static void place_states(live_columns_t *columns, status_t *status)
{
    const bool is_plain = columns->count > 0 && strcmp(columns->items[0].heading.name, "time_s") == 0;
    bool has_soc = false;
    for (live_column_t *column = columns->items; column < columns->items + columns->count; column++) {
        const status_value_t value = is_plain ? status_value_named(column->heading.name) : STATUS_VALUES;
        const bool is_named = value > STATUS_VOLTAGE && value < STATUS_VALUES && value != STATUS_SOC;
        column->kind = is_named ? STATE_NONE : state_kind(&column->heading);
        column->held = is_named ? &status->values[value] : NULL;
        column->scale = 1;
        column->offset = 0;
        if (column->kind == STATE_SOC && !has_soc) {
            column->held = &status->values[STATUS_SOC];
            column->scale = is_per_cent(&column->heading) ? 0.01 : 1;
            has_soc = true;
        }
    }
}

void columns_place(live_columns_t *columns, const arguments_t *arguments, status_t *status)
{
    live_column_t **chosen = allocate(columns->count, sizeof(live_column_t *));
    columns->doubt = NULL;
    place_states(columns, status);
    for (size_t i = 0; i < COUNT(ROLES); i++) {
        const role_t role = ROLES[i];
        const size_t count = choose(columns, arguments, role, chosen);
        if (role == ROLE_CELL) {
            status->cell_count = place_readings(chosen, count, arguments, role, status->cells);
        } else if (role == ROLE_TEMPERATURE) {
            status->temperature_count = place_readings(chosen, count, arguments, role, status->temperatures);
        } else if (count == 1) {
            connect_column(chosen[0], arguments, role,
                           &status->values[role == ROLE_CURRENT ? STATUS_CURRENT : STATUS_VOLTAGE]);
        } else if (count > 1) {
            columns->doubt = role_names[role];
        }
    }
    free(chosen);
}

double column_value(live_column_t *column, double written)
{
    if (column->kind == STATE_SOC && written > LARGEST_FRACTION) {
        column->scale = 0.01;
    }
    return written * column->scale + column->offset + 0.0; /* adding 0 turns -0 into 0 */
}

void columns_begin_texts(status_t *status)
{
    status->other_fault[0] = status->other_warning[0] = status->other_mode[0] = '\0';
}

void column_take_text(const live_column_t *column, const char *text, status_t *status, double time_s)
{
    const char *name = column->heading.name;
    char *raised = column->kind == STATE_FAULT ? status->other_fault : status->other_warning;
    if (strcmp(name, BLEEDING_COLUMN) == 0) {
        status_take_bleeding(status, text, time_s);
    } else if (strcmp(name, FAULT_NAMES_COLUMN) == 0) {
        status_take_fault_names(status, text, time_s);
    } else if (column->kind == STATE_MODE && status->other_mode[0] == '\0') {
        snprintf(status->other_mode, FAULT_NAME_BYTES, "%s", text);
    } else if (column->kind == STATE_FAULT || column->kind == STATE_WARNING) {
        status->has_other_faults |= column->kind == STATE_FAULT;
        if (*raised == '\0' && state_is_raised(text)) {
            snprintf(raised, FAULT_NAME_BYTES, "%.22s %.16s", name, text);
        }
    }
}
