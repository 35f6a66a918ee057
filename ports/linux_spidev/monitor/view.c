#include "view.h"

#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"
#include "cli/text.h"

enum { NOTE_BYTES = 256 };

static double reading(const bms_pack_t *pack, bms_quantity_t quantity, uint16_t index, double unit)
{
    int32_t value;
    return bms_snapshot_get(&pack->snapshot, quantity, index, &value) == BMS_OK ? value * unit : NAN;
}

static size_t take_readings(held_t *readings, const bms_pack_t *pack, bms_quantity_t quantity, double unit)
{
    const uint16_t all = bms_snapshot_count(&pack->snapshot, quantity);
    const uint16_t count = all < STATUS_MAX_READINGS ? all : STATUS_MAX_READINGS;
    for (uint16_t i = 0; i < count; i++) {
        held_set(&readings[i], reading(pack, quantity, i, unit), 0);
    }
    return count;
}

static void take_first_cause(status_t *status, const bms_fault_t *first)
{
    held_t *values = status->values;
    held_set(&values[STATUS_FIRST_KIND], first->kind, 0);
    held_set(&values[STATUS_FIRST_INDEX], first->index + 1, 0);
    held_set(&values[STATUS_FIRST_VALUE], first->value, 0);
    held_set(&values[STATUS_FIRST_CAUSE], first->cause, 0);
    held_set(&values[STATUS_FIRST_DEVICE], first->device != BMS_NOWHERE ? first->device + 1 : 0, 0);
    status->first_noun = first->quantity == BMS_CELL_UV            ? "cell"
                         : first->quantity == BMS_TEMPERATURE_CDEG ? "sensor"
                                                                   : NULL;
}

/* All of it is heard at time 0, since the snapshot marks what is stale itself. The caller frees it. */
static status_t *status_of(const rig_t *rig)
{
    const bms_pack_t *pack = &rig->pack;
    status_t *status = allocate(1, sizeof *status);
    int32_t pack_mv;
    status->cell_count = take_readings(status->cells, pack, BMS_CELL_UV, 1e-6);
    status->temperature_count = take_readings(status->temperatures, pack, BMS_TEMPERATURE_CDEG, 1e-2);
    held_set(&status->values[STATUS_VOLTAGE],
             bms_snapshot_pack_mv(&pack->snapshot, &pack_mv) == BMS_OK ? pack_mv * 1e-3 : NAN, 0);
    if (rig->devices.gpio_chip != NULL) {
        held_set(&status->values[STATUS_CLOSED], pack->closed, 0);
    }
    status_set_faults(status, pack->protection.tripped, 0);
    held_set(&status->values[STATUS_WARNINGS], pack->protection.warnings, 0);
    if (pack->protection.tripped != 0) {
        take_first_cause(status, &pack->protection.first);
    }
    return status;
}

/* Up to the first that does not: a chain is broken just before it. */
static unsigned count_answering(const bms_chips_t *chips)
{
    uint8_t count = 0;
    bms_chip_t chip;
    while (chips->describe(chips->driver, count, &chip) && chip.answers) {
        count++;
    }
    return count;
}

static void note_invalid(char *note, const bms_pack_t *pack, bms_quantity_t quantity, const char *noun)
{
    bms_summary_t all;
    const bms_status_t status = bms_snapshot_summarise(&pack->snapshot, quantity, &all);
    if (status != BMS_OK && bms_snapshot_count(&pack->snapshot, quantity) != 0) {
        text_append(note, NOTE_BYTES, "   %s %u: %s", noun, all.invalid_index + 1U, bms_status_name(status));
    }
}

static void compose_note(char note[NOTE_BYTES], const rig_t *rig)
{
    const bms_part_t *monitor = rig->description->state.monitor;
    const bms_pack_t *pack = &rig->pack;
    snprintf(note, NOTE_BYTES, "%u of %u devices answer   %u retries   %u late calls",
             count_answering(pack->chips), rig->description->plan.chips.device_count,
             family_of(monitor)->report(monitor).retries, pack->late_calls);
    if (rig->devices.can_interface != NULL) {
        text_append(note, NOTE_BYTES, "   %u CAN errors", rig->can.send_errors);
    }
    if (rig->devices.storage_file != NULL) {
        text_append(note, NOTE_BYTES, "   %u trips stored", rig->storage.trips);
    }
    note_invalid(note, pack, BMS_CELL_UV, "cell");
    note_invalid(note, pack, BMS_TEMPERATURE_CDEG, "sensor");
}

void view_write(FILE *out, const rig_t *rig, double time_s, screen_t layout)
{
    char title[64];
    char note[NOTE_BYTES];
    status_t *status = status_of(rig);
    snprintf(title, sizeof title, "%.1f s%s", time_s,
             rig->devices.gpio_chip == NULL ? "   shutdown circuit not connected" : "");
    compose_note(note, rig);
    layout.status = status;
    layout.title = title;
    layout.note = note;
    layout.page = screen_page_by_time(time_s);
    screen_write(out, &layout);
    free(status);
}

cJSON *view_json(const rig_t *rig, double time_s)
{
    status_t *status = status_of(rig);
    cJSON *result = screen_json(status, 0);
    free(status);
    json_add_number(result, "time_s", time_s, 12);
    cJSON_AddNumberToObject(result, "late_calls", rig->pack.late_calls);
    if (rig->devices.storage_file != NULL) {
        cJSON_AddNumberToObject(result, "stored_trips", rig->storage.trips);
    }
    return result;
}
