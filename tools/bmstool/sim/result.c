#include "sim/result.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"

#define DIGITS 10

struct result {
    cJSON *json;
    cJSON *faults;
    cJSON *lines; /* the text form, as "label": "text" in order */
    cJSON *trips; /* likewise, for the faults */
    report_t *report;
};

result_t *result_new(report_t *report)
{
    result_t *result = allocate(1, sizeof *result);
    result->json = cJSON_CreateObject();
    result->faults = cJSON_AddArrayToObject(result->json, "faults");
    result->lines = cJSON_CreateObject();
    result->trips = cJSON_CreateObject();
    result->report = report;
    return result;
}

void result_free(result_t *result)
{
    cJSON_Delete(result->json);
    cJSON_Delete(result->lines);
    cJSON_Delete(result->trips);
    free(result);
}

static void print_lines(const cJSON *lines)
{
    for (const cJSON *line = lines->child; line != NULL; line = line->next) {
        printf("%-24s", line->string);
        text_write(stdout, line->valuestring, AS_TERMINAL);
        putchar('\n');
    }
}

void result_print(result_t *result, bool json)
{
    if (json) {
        json_print(cJSON_Duplicate(result->json, true));
        return;
    }
    if (result->trips->child == NULL) {
        cJSON_AddStringToObject(result->trips, "Faults", "none");
    }
    print_lines(result->lines);
    print_lines(result->trips);
}

cJSON *result_json(result_t *result)
{
    return result->json;
}

void result_text(result_t *result, const char *key, const char *label, const char *text)
{
    if (key != NULL) {
        cJSON_AddStringToObject(result->json, key, text);
    }
    cJSON_AddStringToObject(result->lines, label, text);
    report_fact(result->report, label, "%s", text);
}

void result_number(result_t *result, const char *key, const char *label, const char *format, double value)
{
    char text[80];
    const size_t length = strlen(format);
    const bool share = length > 2 && strcmp(format + length - 2, "%%") == 0;
    json_add_number(result->json, key, value, DIGITS);
    if (!isnan(value)) {
        (void)snprintf(text, sizeof text, format, share ? 100 * value : value);
        result_text(result, NULL, label, text);
    }
}

/* What `index` counts for people: the device if a whole chip is at fault, else the reading. */
static bool concerns_device(const bms_fault_t *fault)
{
    return fault->device != BMS_NOWHERE &&
           (fault->kind == BMS_FAULT_COMMUNICATION || fault->kind == BMS_FAULT_MONITOR_CHIP);
}

static void describe(const bms_fault_t *fault, cJSON *json, char *text, size_t size)
{
    static const struct {
        const char *place;
        const char *key;
        const char *unit;
        double scale;
    } QUANTITIES[BMS_QUANTITIES] = {{"cell", "value_V", "V", 1e-6},
                                    {"sensor", "value_C", "°C", 1e-2},
                                    {NULL, "value_A", "A", 1e-3},
                                    {NULL, "value_V", "V", 1e-3},
                                    {NULL, "value_V", "V", 1e-3}};

    if (fault->quantity < BMS_QUANTITIES) {
        const double value = fault->value * QUANTITIES[fault->quantity].scale;
        if (QUANTITIES[fault->quantity].place != NULL && !concerns_device(fault)) {
            text_append(text, size, ", %s %d", QUANTITIES[fault->quantity].place, fault->index + 1);
        }
        if (fault->cause == BMS_OK) {
            text_append(text, size, ", %g %s", value, QUANTITIES[fault->quantity].unit);
            json_add_number(json, QUANTITIES[fault->quantity].key, value, DIGITS);
        }
    }
    if (fault->device != BMS_NOWHERE) {
        text_append(text, size, ", device %d", fault->device + 1);
        cJSON_AddNumberToObject(json, "device", fault->device + 1);
    }
    if (fault->channel != BMS_NOWHERE) {
        const char *pin = fault->quantity == BMS_CELL_UV ? " pin C" : " pin GPIO";
        text_append(text, size, "%s%d", fault->device != BMS_NOWHERE ? pin : ", input ", fault->channel);
        cJSON_AddNumberToObject(json, "channel", fault->channel);
    }
    if (fault->cause != BMS_OK) {
        if (fault->kind != BMS_FAULT_OPEN_WIRE) {
            text_append(text, size, " (%s)", bms_status_name((bms_status_t)fault->cause));
        }
        cJSON_AddStringToObject(json, "cause", bms_status_name((bms_status_t)fault->cause));
    }
}

/* Simulated boards take turns, so one can hear of another's trip while its own clock is still behind. */
static double not_before_last_trip(const result_t *result, double time_s)
{
    const cJSON *last = cJSON_GetArrayItem(result->faults, cJSON_GetArraySize(result->faults) - 1);
    return fmax(time_s, cJSON_GetNumberValue(cJSON_GetObjectItem(last, "opened_at_s")));
}

void result_fault(result_t *result, const bms_fault_t *fault, double opened_at_s, const char *where)
{
    const char *kind = bms_fault_name((bms_fault_kind_t)fault->kind);
    opened_at_s = not_before_last_trip(result, opened_at_s);
    cJSON *json = json_append_object(result->faults);
    char label[64];
    char text[200] = "";

    cJSON_AddStringToObject(json, "kind", kind);
    cJSON_AddNumberToObject(json, "index", (concerns_device(fault) ? fault->device : fault->index) + 1);
    json_add_number(json, "opened_at_s", round(opened_at_s * 1e6) / 1e6, 15);
    if (where != NULL) {
        cJSON_AddStringToObject(json, "where", where);
        text_append(text, sizeof text, "%s: ", where);
    }
    text_append(text, sizeof text, "%s", kind);
    describe(fault, json, text, sizeof text);
    (void)snprintf(label, sizeof label, "Trip at %.3f s", opened_at_s);
    cJSON_AddStringToObject(result->trips, label, text);

    report_event(result->report, opened_at_s, EVENT_FAULT, "%s", text);
}

static void add_battery(result_t *result, const bms_sim_t *sim, const bms_estimate_t *estimate, bool played)
{
    const bms_sim_battery_t battery = bms_sim_battery(sim);
    double lowest_v = INFINITY;
    double highest_v = -INFINITY;
    for (uint16_t i = 0; i < bms_sim_cell_count(sim); i++) {
        const bms_sim_cell_t cell = bms_sim_cell(sim, i);
        lowest_v = fmin(lowest_v, played ? cell.voltage_v : cell.ocv_v);
        highest_v = fmax(highest_v, played ? cell.voltage_v : cell.ocv_v);
    }
    result_number(result, "soc", "SOC, estimated", "%.1f %%",
                  estimate != NULL && estimate->status == BMS_OK ? estimate->soc_cpct / 1e4 : NAN);
    result_number(result, "soc_true", "SOC, true", "%.1f %%", played ? NAN : battery.soc_mean);
    result_number(result, "cell_peak_V", "Highest cell ever", "%.4f V", battery.cell_peak_v);
    result_number(result, "cell_spread_V", "Cell spread at the end", "%.4f V", highest_v - lowest_v);
    result_number(result, "bus_violations", "Bus violations", "%.0f",
                  bms_sim_violations(sim, BMS_SIM_ANY_VIOLATION));
}

void result_battery(result_t *result, const bms_sim_t *sim, const bms_estimate_t *estimate)
{
    add_battery(result, sim, estimate, false);
}

void result_played_battery(result_t *result, const bms_sim_t *sim, const bms_estimate_t *estimate)
{
    add_battery(result, sim, estimate, true);
}

static bms_status_t recorder_init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    (void)state, (void)config, (void)pack, (void)refused;
    return BMS_OK;
}

static uint32_t recorder_step(void *state, bms_pack_t *pack)
{
    (void)state, (void)pack;
    return BMS_IDLE_US;
}

/* The supervisor opens the circuit before it tells its parts, so the time is that of the opening. */
static void recorder_trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    const trip_recorder_t *recorder = state;
    (void)pack;
    result_fault(recorder->result, fault, recorder->start_s + (double)bms_sim_now_us(recorder->sim) / 1e6,
                 recorder->where);
}

bms_part_t trip_recorder_part(trip_recorder_t *recorder)
{
    static const bms_part_type_t type = {.init = recorder_init, .step = recorder_step, .trip = recorder_trip};
    return (bms_part_t){&type, recorder, recorder};
}
