#include "report/log/trips.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"

enum { MOST_TRIPS = 1000 };

/* By then every reading has been sent since the trip. */
static const double SETTLING_S = 3;

typedef struct {
    char kind[FAULT_TEXT_BYTES];
    char text[FAULT_TEXT_BYTES];
    const char *noun; /* of `index`, or NULL */
    int index;
    double at_s, cleared_s;
    bool is_first_cause;
    bool began_earlier; /* than the log */
} trip_t;

struct trips {
    trip_t items[MOST_TRIPS];
    size_t count; /* also those beyond the list */
    bms_fault_set_t in_force;
    trip_t *latest[FAULT_KINDS]; /* of each kind that is in force, if it is listed */
    char other_fault[FAULT_NAME_BYTES];
    bool has_state, are_expected;
};

trips_t *trips_new(void)
{
    return allocate(1, sizeof(trips_t));
}

void trips_free(trips_t *trips)
{
    free(trips);
}

void trips_expect(trips_t *trips)
{
    trips->are_expected = true;
}

/* NULL if the list is full. */
static trip_t *add(trips_t *trips, const char *name, double time_s)
{
    if (trips->count++ >= MOST_TRIPS) {
        return NULL;
    }
    trip_t *trip = &trips->items[trips->count - 1];
    *trip = (trip_t){.at_s = time_s, .cleared_s = NAN};
    snprintf(trip->kind, sizeof trip->kind, "%s", name);
    snprintf(trip->text, sizeof trip->text, "%s", name);
    return trip;
}

void trips_add_named(trips_t *trips, const char *name, double time_s)
{
    (void)add(trips, name, time_s);
}

static bool has_noun(const char *noun, const char *word)
{
    return noun != NULL && strcmp(noun, word) == 0;
}

/* A lost sensor may be heard of before the cell of the same number that was lost with it. */
static bool is_better_known(const trip_t *trip, const status_t *status, double time_s)
{
    return has_noun(trip->noun, "reading") ||
           (time_s - trip->at_s < SETTLING_S && has_noun(status_first_noun(status), "cell"));
}

/* The details come after the trip, and the readings that tell a cell from a sensor later still. */
static void take_first_cause(trips_t *trips, const status_t *status, double time_s)
{
    const int kind = status_code(status, STATUS_FIRST_KIND);
    trip_t *trip = kind >= 0 && kind < FAULT_KINDS ? trips->latest[kind] : NULL;
    if (trip != NULL && (!trip->is_first_cause || is_better_known(trip, status, time_s))) {
        trip->is_first_cause = true;
        trip->noun = status_first_noun(status);
        trip->index = status_code(status, STATUS_FIRST_INDEX);
        (void)status_first_text(trip->text, status);
    }
}

void trips_follow(trips_t *trips, const status_t *status, double time_s)
{
    if (strcmp(trips->other_fault, status->other_fault) != 0 && status->other_fault[0] != '\0') {
        trips_add_named(trips, status->other_fault, time_s);
    }
    memcpy(trips->other_fault, status->other_fault, sizeof trips->other_fault);
    if (isnan(held_value(&status->values[STATUS_FAULTS]))) {
        return;
    }
    const bms_fault_set_t faults = status_set(status, STATUS_FAULTS);
    for (bms_fault_set_t changed = faults ^ trips->in_force; changed != 0; changed &= changed - 1) {
        const int kind = __builtin_ctz(changed);
        const bool has_tripped = (faults & BMS_FAULT_BIT(kind)) != 0;
        char name[FAULT_NAME_BYTES];
        if (trips->latest[kind] != NULL) {
            trips->latest[kind]->cleared_s = time_s;
        }
        trips->latest[kind] = has_tripped ? add(trips, fault_name(name, kind), time_s) : NULL;
        if (trips->latest[kind] != NULL) {
            trips->latest[kind]->began_earlier = !trips->has_state && !status->is_by_events;
        }
    }
    trips->in_force = faults;
    trips->has_state = trips->are_expected = true;
    take_first_cause(trips, status, time_s);
}

static void add_to_result(const trip_t *trip, cJSON *list)
{
    cJSON *item = json_append_object(list);
    cJSON_AddStringToObject(item, "kind", trip->kind);
    if (trip->noun != NULL) {
        cJSON_AddStringToObject(item, "place", trip->noun);
        cJSON_AddNumberToObject(item, "index", trip->index);
    }
    json_add_number(item, "at_s", trip->at_s, 15);
    json_add_number(item, "cleared_at_s", trip->cleared_s, 15);
    cJSON_AddBoolToObject(item, "began_earlier", trip->began_earlier);
    cJSON_AddStringToObject(item, "text", trip->text);
}

/* Of faults that trip together, the first cause goes first. */
static int by_time(const void *a, const void *b)
{
    const trip_t *left = *(const trip_t *const *)a;
    const trip_t *right = *(const trip_t *const *)b;
    if (left->at_s != right->at_s) {
        return left->at_s < right->at_s ? -1 : 1;
    }
    return left->is_first_cause != right->is_first_cause ? right->is_first_cause - left->is_first_cause
                                                         : (left > right) - (left < right);
}

void trips_finish(const trips_t *trips, report_t *report, cJSON *result)
{
    const size_t listed = trips->count < MOST_TRIPS ? trips->count : MOST_TRIPS;
    const trip_t *ordered[MOST_TRIPS];
    for (size_t i = 0; i < listed; i++) {
        ordered[i] = &trips->items[i];
    }
    qsort(ordered, listed, sizeof(const trip_t *), by_time);

    cJSON *list = cJSON_AddArrayToObject(result, "faults");
    json_add_number(result, "fault_count", trips->are_expected ? (double)trips->count : NAN, 15);
    if (listed > 0) {
        report_fact(report, "Faults", "%zu", trips->count);
        report_fact(report, "First fault", "%s, %s %.3f s", ordered[0]->text,
                    ordered[0]->began_earlier ? "before" : "at", ordered[0]->at_s);
    } else {
        report_fact(report, "Faults", trips->are_expected ? "none logged" : "not in this log");
    }
    for (size_t i = 0; i < listed; i++) {
        const trip_t *trip = ordered[i];
        report_event(report, trip->at_s, EVENT_FAULT, "%s%s", trip->text,
                     trip->began_earlier ? ", in force when the log begins" : "");
        report_event(report, trip->cleared_s, EVENT_NOTE, "%s cleared", trip->kind);
        add_to_result(trip, list);
    }
}
