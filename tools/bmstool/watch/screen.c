#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/pack.h"
#include "cli/memory.h"
#include "watch/screen_private.h"

static const double PAGE_S = 4;

/* What the held values show together. */
typedef struct {
    double heard_s;
    bool has_fresh;
} news_t;

static void gather(news_t *news, const held_t *held, size_t count, double now_s)
{
    for (size_t i = 0; i < count; i++) {
        if (held[i].count > 0) {
            news->heard_s = fmax(news->heard_s, held[i].heard_s);
            news->has_fresh |= !held_is_stale(&held[i], now_s);
        }
    }
}

static news_t news_of(const status_t *status, double now_s)
{
    news_t news = {.heard_s = NAN};
    gather(&news, status->values, status->is_by_events ? STATUS_MODE : STATUS_FIRST_KIND, now_s);
    gather(&news, status->cells, status->cell_count, now_s);
    gather(&news, status->temperatures, status->temperature_count, now_s);
    return news;
}

double screen_age_s(const status_t *status, double now_s)
{
    const double age_s = now_s - news_of(status, now_s).heard_s;
    return age_s < 0 ? 0 : age_s;
}

bool screen_is_stale(const status_t *status, double now_s)
{
    return !news_of(status, now_s).has_fresh;
}

unsigned screen_page_by_time(double time_s)
{
    return (unsigned)fmod(time_s / PAGE_S, UINT16_MAX);
}

/* The caller frees the text. */
static char *compose_readings(const screen_t *screen, bool is_compact, unsigned *lines)
{
    char *text = NULL;
    size_t size = 0;
    pen_t pen = {.screen = screen, .out = open_memstream(&text, &size)};
    if (pen.out != NULL) {
        write_readings(&pen, is_compact);
        fclose(pen.out);
    }
    *lines = pen.lines;
    return text != NULL ? text : copy_text("");
}

static const char *skip_lines(const char *text, unsigned count)
{
    for (; count > 0 && *text != '\0'; count--) {
        text = strchr(text, '\n') + 1;
    }
    return text;
}

void screen_write(FILE *out, const screen_t *screen)
{
    pen_t pen = {.screen = screen, .out = out};
    write_summary(&pen);
    const unsigned room = screen->rows > pen.lines + 1 ? screen->rows - pen.lines : 2;
    unsigned lines = 0;
    char *text = compose_readings(screen, false, &lines);
    if (screen->rows != 0 && lines > room) {
        free(text);
        text = compose_readings(screen, true, &lines);
    }
    /* The summary stays on every page, and the last line counts them. */
    const unsigned per_page = screen->rows == 0 || lines <= room ? lines : room - 1;
    const unsigned pages = per_page < lines ? (lines + per_page - 1) / per_page : 1;
    const char *first = skip_lines(text, screen->page % pages * per_page);
    fwrite(first, 1, (size_t)(skip_lines(first, per_page) - first), out);
    free(text);
    if (pages > 1) {
        pen_phrase(&pen, INK_BOLD, "page %u of %u", screen->page % pages + 1, pages);
    }
    if (screen->has_keys && per_page < room) {
        pen_phrase(&pen, INK_STALE, pages > 1 ? "space: next   b: back   q: quit" : "q: quit");
    }
    pen_end_line(&pen);
}

static void add_faults(cJSON *result, const char *key, bms_fault_set_t faults, const char *other)
{
    cJSON *list = cJSON_AddArrayToObject(result, key);
    for (; faults != 0; faults &= faults - 1) {
        char name[FAULT_NAME_BYTES];
        cJSON_AddItemToArray(list, cJSON_CreateString(fault_name(name, __builtin_ctz(faults))));
    }
    if (*other != '\0') {
        cJSON_AddItemToArray(list, cJSON_CreateString(other));
    }
}

static void add_readings(cJSON *result, const char *key, const held_t *readings, size_t count, double now_s)
{
    cJSON *list = cJSON_AddArrayToObject(result, key);
    for (size_t i = 0; i < count; i++) {
        json_add_number(list, NULL, held_fresh(&readings[i], now_s), 6);
    }
}

cJSON *screen_json(const status_t *status, double now_s)
{
    const int mode = status_code(status, STATUS_MODE);
    cJSON *result = cJSON_CreateObject();
    if (mode >= 0 || status->other_mode[0] != '\0') {
        cJSON_AddStringToObject(result, "mode",
                                mode >= 0 ? bms_mode_name((bms_mode_t)mode) : status->other_mode);
    }
    add_faults(result, "faults", status_set(status, STATUS_FAULTS), status->other_fault);
    add_faults(result, "warnings", status_set(status, STATUS_WARNINGS), status->other_warning);
    for (status_value_t value = 0; value < STATUS_BLEEDING; value++) {
        if (status->values[value].count > 0) {
            json_add_number(result, status_columns[value], held_fresh(&status->values[value], now_s), 7);
        }
    }
    add_readings(result, "cells_V", status->cells, status->cell_count, now_s);
    add_readings(result, "temperatures_C", status->temperatures, status->temperature_count, now_s);
    cJSON *bleeding =
        status->values[STATUS_BLEEDING].count > 0 ? cJSON_AddArrayToObject(result, "bleeding") : NULL;
    for (size_t i = 0; i < status->cell_count && bleeding != NULL; i++) {
        if (status->bleeds[i] && !held_is_stale(&status->cells[i], now_s)) {
            json_add_number(bleeding, NULL, (double)i + 1, 6);
        }
    }
    return result;
}
