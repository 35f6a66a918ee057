#include "read/status.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/pack.h"
#include "cli/text.h"

enum { MOST_CODES = 64, LARGEST_CODE = 65535 };

const char *const status_columns[STATUS_VALUES] = {
    [STATUS_CURRENT] = "current_A",
    [STATUS_VOLTAGE] = "voltage_V",
    [STATUS_LINK] = "link_V",
    [STATUS_SOC] = "soc",
    [STATUS_DISPLAY_SOC] = "display_soc",
    [STATUS_SOC_SIGMA] = "soc_sigma",
    [STATUS_VEHICLE_SOC] = "vehicle_soc",
    [STATUS_CHARGE_LIMIT_A] = "charge_limit_A",
    [STATUS_DISCHARGE_LIMIT_A] = "discharge_limit_A",
    [STATUS_CHARGE_LIMIT_W] = "charge_limit_W",
    [STATUS_DISCHARGE_LIMIT_W] = "discharge_limit_W",
    [STATUS_CELL_MIN] = "cell_min_V",
    [STATUS_CELL_MAX] = "cell_max_V",
    [STATUS_TEMPERATURE_MIN] = "temperature_min_C",
    [STATUS_TEMPERATURE_MAX] = "temperature_max_C",
    [STATUS_FAN] = "fan_duty",
    [STATUS_BLEEDING] = "bleeding_count",
    [STATUS_MODE] = "mode_code",
    [STATUS_CLOSED] = "circuit_closed",
    [STATUS_FAULTS] = "fault_bits",
    [STATUS_WARNINGS] = "warning_bits",
    [STATUS_FIRST_KIND] = "first_fault_kind",
    [STATUS_FIRST_INDEX] = "first_fault_index",
    [STATUS_FIRST_VALUE] = "first_fault_value",
    [STATUS_FIRST_CAUSE] = "first_fault_cause",
    [STATUS_FIRST_DEVICE] = "first_fault_device",
    [STATUS_FIRST_CHANNEL] = "first_fault_pin",
};

status_value_t status_value_named(const char *column)
{
    status_value_t value = 0;
    while (value < STATUS_VALUES && strcmp(status_columns[value], column) != 0) {
        value++;
    }
    return value;
}

int status_code(const status_t *status, status_value_t value)
{
    const double code = held_value(&status->values[value]);
    return code >= 0 && code <= LARGEST_CODE ? (int)code : -1;
}

bms_fault_set_t status_set(const status_t *status, status_value_t value)
{
    const double set = held_value(&status->values[value]);
    return set >= 0 && set <= UINT32_MAX ? (bms_fault_set_t)set : 0;
}

static void forget_first(status_t *status)
{
    for (status_value_t value = STATUS_FIRST_KIND; value <= STATUS_FIRST_CHANNEL; value++) {
        status->values[value].value = NAN;
    }
}

void status_set_faults(status_t *status, bms_fault_set_t faults, double time_s)
{
    held_set(&status->values[STATUS_FAULTS], faults, time_s);
    if (faults == 0) {
        forget_first(status);
    }
}

static const char *name_of_fault(int code)
{
    return bms_fault_name((bms_fault_kind_t)code);
}

static const char *name_of_mode(int code)
{
    return bms_mode_name((bms_mode_t)code);
}

static const char *name_of_cause(int code)
{
    return bms_status_name((bms_status_t)code);
}

/* The library gives every code past its last one the same name. */
static bool is_named(const char *(*name_of)(int), int code)
{
    return strcmp(name_of(code), name_of(MOST_CODES)) != 0;
}

/* The code whose name is the first word of `text`, or -1. */
static int code_named(const char *(*name_of)(int), const char *text)
{
    const size_t length = strcspn(text, " ");
    for (int code = 0; is_named(name_of, code); code++) {
        if (strlen(name_of(code)) == length && strncmp(name_of(code), text, length) == 0) {
            return code;
        }
    }
    return -1;
}

static void keep_other_fault(status_t *status, const char *text)
{
    snprintf(status->other_fault, sizeof status->other_fault, "%.*s", (int)strcspn(text, " "), text);
}

void status_take_fault_names(status_t *status, const char *names, double time_s)
{
    bms_fault_set_t faults = 0;
    status->other_fault[0] = '\0';
    for (names += strspn(names, " "); *names != '\0'; names += strspn(names, " ")) {
        const int kind = code_named(name_of_fault, names);
        if (kind >= 0) {
            faults |= BMS_FAULT_BIT(kind);
        } else if (strcmp(names, "0") != 0 && strcasecmp(names, "none") != 0) {
            keep_other_fault(status, names);
        }
        names += strcspn(names, " ");
    }
    status_set_faults(status, faults, time_s);
}

void status_take_bleeding(status_t *status, const char *cells, double time_s)
{
    size_t count = 0;
    memset(status->bleeds, 0, sizeof status->bleeds);
    char *end = NULL;
    for (unsigned long cell = strtoul(cells, &end, 10); cell >= 1 && cell <= STATUS_MAX_READINGS;
         cell = strtoul(end, &end, 10)) {
        count += !status->bleeds[cell - 1];
        status->bleeds[cell - 1] = true;
    }
    held_set(&status->values[STATUS_BLEEDING], (double)count, time_s);
}

/* What follows `word` in the text, or NULL. */
static const char *after(const char *text, const char *word)
{
    const char *found = strstr(text, word);
    return found != NULL ? found + strlen(word) : NULL;
}

/* Only the first cause comes with details. */
static void take_details(status_t *status, int kind, const char *details, double time_s)
{
    const char *index = after(details, " index ");
    const char *value = after(details, " value ");
    const char *cause = after(details, " cause ");
    if (index != NULL) {
        held_t *values = status->values;
        held_set(&values[STATUS_FIRST_KIND], kind, time_s);
        held_set(&values[STATUS_FIRST_INDEX], (double)strtol(index, NULL, 10), time_s);
        held_set(&values[STATUS_FIRST_VALUE], value != NULL ? (double)strtol(value, NULL, 10) : NAN, time_s);
        held_set(&values[STATUS_FIRST_CAUSE], cause != NULL ? code_named(name_of_cause, cause) : 0, time_s);
    }
}

void status_take_event(status_t *status, const char *event, double time_s)
{
    const char *subject = after(event, " ");
    if (subject == NULL) {
        return;
    }
    const bms_fault_set_t faults = status_set(status, STATUS_FAULTS);
    const int kind = code_named(name_of_fault, subject);
    if (subject == after(event, "mode ")) {
        held_set(&status->values[STATUS_MODE], code_named(name_of_mode, subject), time_s);
    } else if (subject == after(event, "fault ") && kind >= 0) {
        status_set_faults(status, faults | BMS_FAULT_BIT(kind), time_s);
        take_details(status, kind, subject, time_s);
    } else if (subject == after(event, "fault ")) {
        keep_other_fault(status, subject);
    } else if (subject == after(event, "cleared ") && kind >= 0) {
        status_set_faults(status, faults & ~BMS_FAULT_BIT(kind), time_s);
    } else if (subject == after(event, "cleared ")) {
        status->other_fault[0] = '\0';
    }
}

const char *fault_name(char buffer[FAULT_NAME_BYTES], int kind)
{
    snprintf(buffer, FAULT_NAME_BYTES, "fault_%d", kind);
    return is_named(name_of_fault, kind) ? name_of_fault(kind) : buffer;
}

const char *fault_names(char *buffer, size_t size, bms_fault_set_t faults)
{
    *buffer = '\0';
    for (; faults != 0; faults &= faults - 1) {
        char name[FAULT_NAME_BYTES];
        text_append(buffer, size, "%s%s", *buffer != '\0' ? ", " : "",
                    fault_name(name, __builtin_ctz(faults)));
    }
    return buffer;
}

static bool is_lost(const held_t *readings, size_t count, int index)
{
    return index >= 1 && (size_t)index <= count && readings[index - 1].count > 0 &&
           isnan(readings[index - 1].value);
}

/* No log says what the index of a lost reading counts, but that reading then shows as invalid. Of several
 * that are lost together the electrical one trips first, since its deadline is the shorter. */
static const char *noun_of_lost(const status_t *status)
{
    const int index = status_code(status, STATUS_FIRST_INDEX);
    const int cause = status_code(status, STATUS_FIRST_CAUSE);
    const held_t *current = &status->values[STATUS_CURRENT];
    if (cause == BMS_ERR_SENSOR_OPEN || cause == BMS_ERR_SENSOR_SHORT || cause == BMS_ERR_MUX) {
        return "sensor";
    }
    if (is_lost(status->cells, status->cell_count, index)) {
        return "cell";
    }
    if (current->was_valid && is_lost(current, 1, index)) {
        return "current sensor";
    }
    return is_lost(status->temperatures, status->temperature_count, index) ? "sensor" : "reading";
}

const char *status_first_noun(const status_t *status)
{
    if (status->first_noun != NULL) {
        return status->first_noun;
    }
    switch (status_code(status, STATUS_FIRST_INDEX) > 0 ? status_code(status, STATUS_FIRST_KIND) : -1) {
    case BMS_FAULT_CELL_OVERVOLTAGE:
    case BMS_FAULT_CELL_UNDERVOLTAGE:
    case BMS_FAULT_OPEN_WIRE:
    case BMS_FAULT_CELL_SPREAD:
    case BMS_FAULT_BLEED_STUCK:
        return "cell";
    case BMS_FAULT_OVERTEMPERATURE:
    case BMS_FAULT_UNDERTEMPERATURE:
    case BMS_FAULT_CHARGE_OVERTEMPERATURE:
    case BMS_FAULT_CHARGE_UNDERTEMPERATURE:
    case BMS_FAULT_TEMPERATURE_RISE:
        return "sensor";
    case BMS_FAULT_COMMUNICATION:
    case BMS_FAULT_SENSOR:
    case BMS_FAULT_MONITOR_CHIP:
        return status_code(status, STATUS_FIRST_CAUSE) > 0 ? noun_of_lost(status) : NULL;
    case BMS_FAULT_CONTACTOR_WELDED:
    case BMS_FAULT_CONTACTOR_STUCK_OPEN:
        return "contactor";
    case BMS_FAULT_SEGMENT:
        return "segment";
    default:
        return NULL;
    }
}

static void append_value(char *buffer, int kind, double value)
{
    switch (isnan(value) ? -1 : kind) {
    case BMS_FAULT_CELL_OVERVOLTAGE:
    case BMS_FAULT_CELL_UNDERVOLTAGE:
        text_append(buffer, FAULT_TEXT_BYTES, ", %.4f V", value / 1e6);
        break;
    case BMS_FAULT_OVERTEMPERATURE:
    case BMS_FAULT_UNDERTEMPERATURE:
    case BMS_FAULT_CHARGE_OVERTEMPERATURE:
    case BMS_FAULT_CHARGE_UNDERTEMPERATURE:
        text_append(buffer, FAULT_TEXT_BYTES, ", %.2f °C", value / 1e2);
        break;
    case BMS_FAULT_CHARGE_OVERCURRENT:
    case BMS_FAULT_DISCHARGE_OVERCURRENT:
        text_append(buffer, FAULT_TEXT_BYTES, ", %.3f A", value / 1e3);
        break;
    case BMS_FAULT_PACK_OVERVOLTAGE:
    case BMS_FAULT_PACK_UNDERVOLTAGE:
        text_append(buffer, FAULT_TEXT_BYTES, ", %.3f V", value / 1e3);
        break;
    default:
        break;
    }
}

void status_append_first_details(char buffer[FAULT_TEXT_BYTES], const status_t *status)
{
    const int kind = status_code(status, STATUS_FIRST_KIND);
    const int cause = status_code(status, STATUS_FIRST_CAUSE);
    append_value(buffer, kind, held_value(&status->values[STATUS_FIRST_VALUE]));
    if (cause > 0 && strcmp(name_of_cause(cause), name_of_fault(kind)) != 0) {
        text_append(buffer, FAULT_TEXT_BYTES, ", %s", name_of_cause(cause));
    }
}

const char *status_first_text(char buffer[FAULT_TEXT_BYTES], const status_t *status)
{
    const int kind = status_code(status, STATUS_FIRST_KIND);
    const int device = status_code(status, STATUS_FIRST_DEVICE);
    const int pin = status_code(status, STATUS_FIRST_CHANNEL);
    const char *noun = status_first_noun(status);
    char name[FAULT_NAME_BYTES];
    *buffer = '\0';
    if (kind < 0) {
        return buffer;
    }
    text_append(buffer, FAULT_TEXT_BYTES, "%s", fault_name(name, kind));
    if (noun != NULL) {
        text_append(buffer, FAULT_TEXT_BYTES, " at %s %d", noun, status_code(status, STATUS_FIRST_INDEX));
    }
    status_append_first_details(buffer, status);
    if (device > 0) {
        text_append(buffer, FAULT_TEXT_BYTES, pin >= 0 ? " (device %d, pin %d)" : " (device %d)", device,
                    pin);
    }
    return buffer;
}
