/* The library's own frames in the plain form: a row for each round, at the time of its Status. */
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "read/can/inverter_frames.h"
#include "read/can/own.h"
#include "read/can/table.h"

static bool fail_no_pack(const can_table_t *table)
{
    const grid_t *grid = table->grid;
    const char *base = option_text(grid->arguments, "--can-base");
    if (base != NULL) {
        return fail(grid->lines.path, 0, "no pack sends its status from the base identifier %s", base);
    }
    return fail(grid->lines.path, 0,
                "this CAN log (%s) has no frames of libbms; give --dbc with the DBC file that describes them",
                can_format_name(grid->can_format));
}

typedef enum { FOUND_NOTHING, FOUND_PACK, FOUND_INVERTER_FRAMES } found_t;

static found_t find_pack(can_table_t *table, const own_t *own, pack_place_t *place)
{
    finder_t *finder = finder_new(own, table->grid->arguments);
    inverter_finder_t inverter = {0};
    bus_frame_t frame;
    for (can_table_rewind(table); can_table_next(table, &frame);) {
        finder_take(finder, &frame);
        inverter_finder_take(&inverter, &frame);
    }
    const pack_place_t *places = NULL;
    const size_t count = finder_places(finder, &places);
    char choices[800];
    const bool is_home_battery = count == 0 && inverter_is_found(&inverter) &&
                                 option_text(table->grid->arguments, "--can-base") == NULL;
    const bool is_found =
        can_table_check_pass(table) && (count > 0 || is_home_battery || fail_no_pack(table)) &&
        (count <= 1 || fail(table->grid->lines.path, 0, "several packs send in this log: %s",
                            finder_choices(finder, choices, sizeof choices)));
    *place = places[0];
    finder_free(finder);
    return !is_found ? FOUND_NOTHING : is_home_battery ? FOUND_INVERTER_FRAMES : FOUND_PACK;
}

/* A round that a gap has cut short must not take what comes after the gap. */
static void decode(can_table_t *table, const pack_place_t *place, status_t *status, bool writes_rows)
{
    own_t *own = own_new();
    bus_frame_t frame;
    memset(status, 0, sizeof *status);
    for (can_table_rewind(table); can_table_next(table, &frame);) {
        const unsigned message = own_message(place, &frame);
        if (message == BMS_CAN_IDS) {
            can_table_leave_out(table);
        } else if (!own_is_news(own, message, &frame)) {
            tally_add(&table->grid->not_rewritten[LEFT_FROZEN], table->grid->lines.number);
        } else {
            if (writes_rows && message == BMS_CAN_STATUS) {
                can_table_begin_row(table, frame.time_s);
            } else if (held_is_stale(&status->values[STATUS_MODE], frame.time_s)) {
                can_table_end_row(table);
            }
            own_take(own, message, &frame, status);
        }
    }
    can_table_end_row(table);
    own_free(own);
}

static void add_readings(can_table_t *table, const char *noun, char unit, const held_t *readings,
                         size_t count)
{
    for (size_t i = 0; i < count; i++) {
        char name[HEADING_BYTES];
        snprintf(name, sizeof name, "%s%zu_%c", noun, i + 1, unit);
        can_table_add_column(table, name, &readings[i], NULL);
    }
}

bool can_table_of_own(can_table_t *table)
{
    own_t *own = own_new();
    pack_place_t place;
    const found_t found = find_pack(table, own, &place);
    own_free(own);
    if (found != FOUND_PACK) {
        table->grid->has_inverter_frames = found == FOUND_INVERTER_FRAMES;
        return table->grid->has_inverter_frames && can_table_of_signals(table, inverter_dbc);
    }
    status_t *status = allocate(1, sizeof *status);
    decode(table, &place, status, false);
    fputs("time_s", table->out);
    for (status_value_t value = 0; value < STATUS_VALUES; value++) {
        if (status->values[value].was_valid) {
            can_table_add_column(table, status_columns[value], &status->values[value], NULL);
        }
    }
    add_readings(table, "cell", 'V', status->cells, status->cell_count);
    add_readings(table, "temperature", 'C', status->temperatures, status->temperature_count);
    decode(table, &place, status, true);
    table->grid->pack_base_id = place.address.base_id;
    free(status);
    return true;
}
