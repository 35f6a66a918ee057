/* The lines above the readings: how old the data is, the pack as a whole, and its faults. */
#include <math.h>

#include "bms/pack.h"
#include "cli/text.h"
#include "watch/screen_private.h"

static bool is_stale(const screen_t *screen, status_value_t value)
{
    const status_t *status = screen->status;
    return status->is_by_events && value >= STATUS_MODE
               ? screen_is_stale(status, screen->now_s)
               : held_is_stale(&status->values[value], screen->now_s);
}

static void write_age(pen_t *pen)
{
    const screen_t *screen = pen->screen;
    const double age_s = screen_age_s(screen->status, screen->now_s);
    if (isnan(age_s)) {
        pen_phrase(pen, INK_WARNING, "NO DATA YET");
    } else if (!screen_is_stale(screen->status, screen->now_s)) {
        pen_phrase(pen, INK_PLAIN, "data %.1f s old", age_s);
    } else if (age_s < 600) {
        pen_phrase(pen, INK_ALARM, "STALE: nothing for %.0f s", age_s);
    } else {
        pen_phrase(pen, INK_ALARM, "STALE: nothing for %.0f %s", age_s / (age_s < 36000 ? 60 : 3600),
                   age_s < 36000 ? "min" : "h");
    }
}

/* Nothing for a value that the source does not have, and a dash for one that is invalid. */
static void write_value(pen_t *pen, status_value_t value, const char *label, double scale, int decimals,
                        const char *unit)
{
    const held_t *held = &pen->screen->status->values[value];
    const bool is_old = is_stale(pen->screen, value);
    if (!isnan(held_value(held))) {
        pen_phrase(pen, is_old ? INK_STALE : INK_PLAIN, "%s %.*f %s%s", label, decimals, held->value * scale,
                   unit, is_old ? STALE_MARK : "");
    } else if (held->was_valid) {
        pen_phrase(pen, INK_WARNING, "%s -", label);
    }
}

static void write_mode(pen_t *pen)
{
    const status_t *status = pen->screen->status;
    const int mode = status_code(status, STATUS_MODE);
    const int closed = status_code(status, STATUS_CLOSED);
    const bool is_old = mode >= 0 || closed >= 0
                            ? is_stale(pen->screen, mode >= 0 ? STATUS_MODE : STATUS_CLOSED)
                            : screen_is_stale(status, pen->screen->now_s);
    const ink_t ink = is_old ? INK_STALE : INK_PLAIN;
    if (mode >= 0 || status->other_mode[0] != '\0') {
        pen_phrase(pen, ink, "mode %s%s", mode >= 0 ? bms_mode_name((bms_mode_t)mode) : status->other_mode,
                   is_old ? STALE_MARK : "");
    }
    if (closed >= 0) {
        pen_phrase(pen, ink, "shutdown circuit %s%s", closed != 0 ? "closed" : "OPEN",
                   is_old ? STALE_MARK : "");
    }
}

static void write_limit(pen_t *pen, const char *label, status_value_t current, status_value_t power)
{
    const held_t *values = pen->screen->status->values;
    const bool is_old = is_stale(pen->screen, current);
    char watts[40] = "";
    if (!isnan(held_value(&values[power]))) {
        snprintf(watts, sizeof watts, ", %.2f kW", values[power].value / 1e3);
    }
    if (!isnan(held_value(&values[current]))) {
        pen_phrase(pen, is_old ? INK_STALE : INK_PLAIN, "%s limit %.1f A%s%s", label, values[current].value,
                   watts, is_old ? STALE_MARK : "");
    }
}

static void write_fault_line(pen_t *pen, ink_t ink, const char *label, bms_fault_set_t set, const char *other,
                             const char *details)
{
    char names[FAULT_KINDS * FAULT_NAME_BYTES];
    if (set != 0 || *other != '\0') {
        pen_phrase(pen, ink, "%s: %s%s%s%s", label, fault_names(names, sizeof names, set),
                   set != 0 && *other != '\0' ? ", " : "", other, details);
        pen_end_line(pen);
    }
}

static void describe_first(char text[FAULT_TEXT_BYTES], const status_t *status)
{
    const bms_fault_set_t faults = status_set(status, STATUS_FAULTS);
    const int kind = status_code(status, STATUS_FIRST_KIND);
    const int device = status_code(status, STATUS_FIRST_DEVICE);
    const char *noun = status_first_noun(status);
    const bool are_several = (faults & (faults - 1)) != 0;
    char name[FAULT_NAME_BYTES];
    *text = '\0';
    if (kind < 0 || faults == 0) {
        return;
    }
    if (are_several) {
        text_append(text, FAULT_TEXT_BYTES, "; first %s", fault_name(name, kind));
    }
    if (noun != NULL) {
        text_append(text, FAULT_TEXT_BYTES, "%s at %s %d", are_several ? "" : ", first", noun,
                    status_code(status, STATUS_FIRST_INDEX));
    }
    if (device > 0) {
        text_append(text, FAULT_TEXT_BYTES, " on device %d", device);
    }
    status_append_first_details(text, status);
}

/* "No faults" is said only on the pack's present word. */
static void write_faults(pen_t *pen)
{
    const status_t *status = pen->screen->status;
    const bms_fault_set_t faults = status_set(status, STATUS_FAULTS);
    const bool is_known = !isnan(held_value(&status->values[STATUS_FAULTS]));
    char first[FAULT_TEXT_BYTES];
    describe_first(first, status);
    write_fault_line(pen, INK_ALARM, "FAULT", faults, status->other_fault, first);
    write_fault_line(pen, INK_WARNING, "Warning", status_set(status, STATUS_WARNINGS) & ~faults,
                     status->other_warning, "");
    if (faults != 0 || status->other_fault[0] != '\0' || isnan(screen_age_s(status, pen->screen->now_s))) {
        return;
    }
    if (screen_is_stale(status, pen->screen->now_s) || (is_known && is_stale(pen->screen, STATUS_FAULTS))) {
        pen_phrase(pen, INK_WARNING, "Faults unknown");
    } else if (status->is_by_events) {
        pen_phrase(pen, INK_PLAIN, "No fault seen; this log tells of one only as it trips");
    } else if (!is_known && status->has_other_faults) {
        pen_phrase(pen, INK_PLAIN, "No signal that is named as a fault is raised");
    } else {
        pen_phrase(pen, INK_PLAIN, is_known ? "No faults" : "Faults are not in this source");
    }
    pen_end_line(pen);
}

void write_summary(pen_t *pen)
{
    const screen_t *screen = pen->screen;
    pen_phrase(pen, INK_BOLD, "%s", screen->title);
    if (screen->shows_age) {
        write_age(pen);
    }
    write_mode(pen);
    pen_end_line(pen);
    if (screen->note != NULL) {
        pen_phrase(pen, INK_PLAIN, "%s", screen->note);
        pen_end_line(pen);
    }
    write_value(pen, STATUS_VOLTAGE, "pack", 1, 2, "V");
    write_value(pen, STATUS_CURRENT, "current", 1, 2, "A");
    write_value(pen, STATUS_SOC, "SOC", 100, 1, "%");
    write_value(pen, STATUS_LINK, "link", 1, 1, "V");
    write_value(pen, STATUS_FAN, "fan", 100, 0, "%");
    pen_end_line(pen);
    write_limit(pen, "charge", STATUS_CHARGE_LIMIT_A, STATUS_CHARGE_LIMIT_W);
    write_limit(pen, "discharge", STATUS_DISCHARGE_LIMIT_A, STATUS_DISCHARGE_LIMIT_W);
    pen_end_line(pen);
    write_faults(pen);
}
