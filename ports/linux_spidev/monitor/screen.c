#include "screen.h"

#include <math.h>

#include "log.h"

enum { LABEL_WIDTH = 5, FIELD_WIDTH = 7 };

typedef struct {
    bms_quantity_t quantity;
    const char *title, *unit_name, *key;
    double unit;
    int decimals;
} table_t;

static const table_t CELLS = {BMS_CELL_UV, "Cells", "V", "cells_V", 1e-6, 4};
static const table_t SENSORS = {BMS_TEMPERATURE_CDEG, "Sensors", "C", "temperatures_C", 1e-2, 1};

static double reading(const rig_t *rig, const table_t *table, uint16_t index)
{
    int32_t value;
    return bms_snapshot_get(&rig->pack.snapshot, table->quantity, index, &value) == BMS_OK
               ? value * table->unit
               : NAN;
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

static void write_verdict(FILE *out, const rig_t *rig, double time_s)
{
    const bms_part_t *monitor = rig->description->state.monitor;
    const bms_pack_t *pack = &rig->pack;
    int32_t pack_mv;
    fprintf(out, "%.1f s", time_s);
    if (bms_snapshot_pack_mv(&pack->snapshot, &pack_mv) == BMS_OK) {
        fprintf(out, "   pack %.2f V", pack_mv * 1e-3);
    }
    fprintf(out, "   shutdown circuit %s\n",
            rig->devices.gpio_chip == NULL ? "not connected" : (pack->closed ? "closed" : "OPEN"));
    fprintf(out, "%u of %u devices answer   %u retries   %u late calls", count_answering(pack->chips),
            rig->description->plan.chips.device_count, family_of(monitor)->report(monitor).retries,
            pack->late_calls);
    if (rig->devices.can_interface != NULL) {
        fprintf(out, "   %u CAN errors", rig->can.send_errors);
    }
    if (rig->devices.storage_file != NULL) {
        fprintf(out, "   %u trips stored", rig->storage.trips);
    }
    fputc('\n', out);
}

static void write_faults(FILE *out, const bms_protection_t *protection)
{
    const bms_fault_t *first = &protection->first;
    if (protection->tripped != 0) {
        fputs("FAULT: ", out);
        log_write_faults(out, protection->tripped);
        if (first->quantity == BMS_CELL_UV || first->quantity == BMS_TEMPERATURE_CDEG) {
            fprintf(out, ", first at %s %u", first->quantity == BMS_CELL_UV ? "cell" : "sensor",
                    first->index + 1U);
        }
        if (first->device != BMS_NOWHERE) {
            fprintf(out, " on device %u", first->device + 1U);
        }
        fputc('\n', out);
    }
    if ((protection->warnings & ~protection->tripped) != 0) {
        fputs("Warning: ", out);
        log_write_faults(out, protection->warnings & ~protection->tripped);
        fputc('\n', out);
    }
}

static void write_extremes(FILE *out, const rig_t *rig, const table_t *table)
{
    bms_summary_t all;
    fprintf(out, "%s in %s", table->title, table->unit_name);
    const bms_status_t status = bms_snapshot_summarise(&rig->pack.snapshot, table->quantity, &all);
    if (all.valid_count != 0) {
        fprintf(out, "   lowest %.*f (%u)   highest %.*f (%u)", table->decimals, all.min * table->unit,
                all.min_index + 1U, table->decimals, all.max * table->unit, all.max_index + 1U);
    }
    if (status != BMS_OK) {
        fprintf(out, "   %s (%u)", bms_status_name(status), all.invalid_index + 1U);
    }
}

/* Each line starts with the number of its first reading. */
static void write_table(FILE *out, const rig_t *rig, const table_t *table, unsigned columns)
{
    const uint16_t count = bms_snapshot_count(&rig->pack.snapshot, table->quantity);
    const unsigned fitting =
        columns > LABEL_WIDTH + FIELD_WIDTH ? (columns - 1 - LABEL_WIDTH) / FIELD_WIDTH : 1;
    const unsigned per_line = fitting >= 5 ? fitting - fitting % 5 : fitting;
    if (count == 0) {
        return;
    }
    write_extremes(out, rig, table);
    for (uint16_t i = 0; i < count; i++) {
        const double value = reading(rig, table, i);
        if (i % per_line == 0) {
            fprintf(out, "\n%*u:", LABEL_WIDTH - 1, i + 1U);
        }
        if (isnan(value)) {
            fprintf(out, "%*s", FIELD_WIDTH, "-");
        } else {
            fprintf(out, "%*.*f", FIELD_WIDTH, table->decimals, value);
        }
    }
    fputc('\n', out);
}

void screen_write(FILE *out, const rig_t *rig, double time_s, unsigned columns)
{
    write_verdict(out, rig, time_s);
    write_faults(out, &rig->pack.protection);
    write_table(out, rig, &CELLS, columns);
    write_table(out, rig, &SENSORS, columns);
}

static void add_readings(cJSON *result, const rig_t *rig, const table_t *table)
{
    cJSON *array = cJSON_AddArrayToObject(result, table->key);
    for (uint16_t i = 0; i < bms_snapshot_count(&rig->pack.snapshot, table->quantity); i++) {
        json_add_number(array, NULL, reading(rig, table, i), 6);
    }
}

cJSON *screen_json(const rig_t *rig, double time_s)
{
    cJSON *result = cJSON_CreateObject();
    json_add_number(result, "time_s", time_s, 12);
    cJSON *faults = cJSON_AddArrayToObject(result, "faults");
    for (bms_fault_set_t left = rig->pack.protection.tripped; left != 0; left &= left - 1) {
        cJSON_AddItemToArray(faults,
                             cJSON_CreateString(bms_fault_name((bms_fault_kind_t)__builtin_ctz(left))));
    }
    cJSON_AddNumberToObject(result, "late_calls", rig->pack.late_calls);
    if (rig->devices.storage_file != NULL) {
        cJSON_AddNumberToObject(result, "stored_trips", rig->storage.trips);
    }
    add_readings(result, rig, &CELLS);
    add_readings(result, rig, &SENSORS);
    return result;
}
