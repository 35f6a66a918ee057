#include "pack/description.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"

#define LONGEST_ORIGIN 60

description_t *description_of(settings_t *settings, const section_t *const *sections)
{
    description_t *d = allocate(1, sizeof *d);
    d->settings = settings;
    for (; *sections != NULL; sections++) {
        section_read(d, *sections);
    }
    return d;
}

static void add_snapshot_memory(description_t *d)
{
    const bms_snapshot_config_t counts = d->pack.snapshot;
    if (counts.cell_count != 0) {
        SET_MEMORY(d, pack.snapshot.cells, bms_reading_t, "cells", counts.cell_count, "$_CELLS");
        spell_field(d, AT(d, pack.snapshot.cell_count), "$_CELLS");
    }
    if (counts.temperature_count != 0) {
        SET_MEMORY(d, pack.snapshot.temperatures, bms_reading_t, "temperatures", counts.temperature_count,
                   "$_TEMPERATURES");
        spell_field(d, AT(d, pack.snapshot.temperature_count), "$_TEMPERATURES");
    }
}

bool description_build(description_t *d, const section_t *const *sections)
{
    for (; *sections != NULL; sections++) {
        const section_t *section = *sections;
        for (unsigned index = 0; section->build != NULL && (index == 0 || index < section->most); index++) {
            instance_t instance;
            if (!settings_failed(d->settings) && section_instance(d->settings, section, index, &instance)) {
                section->build(d, &instance);
            }
        }
    }
    add_snapshot_memory(d);
    return !settings_failed(d->settings);
}

/* The library checks its own pins, but the select line is the port's. */
static bool check_select_pin(description_t *d)
{
    for (const assignment_t *at = d->assignments; at != d->assignments + d->assignment_count; at++) {
        const bms_pin_t *pin = (const bms_pin_t *)((const char *)d + at->field.offset);
        if (at->is_pin && pin != &d->plan.select_pin && *pin != 0 && d->plan.select_pin != 0 &&
            (uint8_t)*pin == (uint8_t)d->plan.select_pin) {
            return settings_fail(d->settings, "board", "select_pin", "is also %s", at->field.path);
        }
    }
    return true;
}

/* As an unknown key, `enabled` would draw the suggestion to switch some other section off. */
static void refuse_idle_switches(settings_t *settings)
{
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        if ((*section)->always && settings_has(settings, (*section)->name, "enabled")) {
            (void)settings_fail(settings, (*section)->name, "enabled",
                                "this section is always on; leave out the keys that you do not want");
        }
    }
}

description_t *description_read(settings_t *settings, const pack_options_t *options)
{
    description_t *d = description_of(settings, SECTIONS);
    d->options = *options;
    refuse_idle_switches(settings);
    if (!settings_finish(settings) ||
        !cell_type_load(&d->cell_type, settings, &d->plan.cells, options->model_path) ||
        !description_build(d, SECTIONS) || !settings_finish(settings) || !check_select_pin(d) ||
        !finish_bq(d)) {
        description_free(d);
        return NULL;
    }
    add_constant(d, OBJECT_CONSTANT, "bms_part_t", "parts", d->parts, 0, 0, true)->text = d->parts_text;
    d->parts_text = NULL;
    SET_TEXT(d, pack.parts, d->parts, "parts");
    spell_field(d, AT(d, pack.part_count), "BMS_COUNT(parts)");
    add_constant(d, OBJECT_CONSTANT, "bms_pack_config_t", "@_config", &d->pack, sizeof d->pack, 1, false)
        ->is_changeable = d->is_changeable;
    add_constant(d, OBJECT_BOARD, "bms_sim_rig_config_t", "@_rig_config", &d->rig, sizeof d->rig, 1, false);
    return d;
}

void description_free(description_t *d)
{
    if (d == NULL) {
        return;
    }
    for (size_t i = 0; i < d->assignment_count; i++) {
        free(d->assignments[i].path);
        free(d->assignments[i].text);
        free(d->assignments[i].origin);
    }
    for (size_t i = 0; i < d->object_count; i++) {
        free(d->objects[i].type);
        free(d->objects[i].name);
        free(d->objects[i].extent);
        free(d->objects[i].text);
        free(d->objects[i].memory);
    }
    cell_type_free(&d->cell_type);
    model_file_free(&d->believed);
    free(d->assignments);
    free(d->objects);
    free(d->parts_text);
    free(d);
}

void description_clear_ram(description_t *d)
{
    for (size_t i = 0; i < d->object_count; i++) {
        if (d->objects[i].memory != NULL) {
            memset(d->objects[i].memory, 0, d->objects[i].memory_size);
        }
    }
}

bool section_is_on(const description_t *d, const char *section)
{
    return settings_flag(d->settings, section, "enabled", settings_has_section(d->settings, section));
}

bool is_stated(const description_t *d, const char *section, const char *key)
{
    return settings_has(d->settings, section, key);
}

void need_key(description_t *d, const char *section, const char *key)
{
    settings_require(d->settings, section, key);
    (void)settings_finish(d->settings);
}

static assignment_t *find_assignment(const description_t *d, field_t field)
{
    for (size_t i = 0; i < d->assignment_count; i++) {
        if (d->assignments[i].field.offset == field.offset) {
            return &d->assignments[i];
        }
    }
    return NULL;
}

/* Takes over `text`. */
static assignment_t *assign(description_t *d, field_t field, char *text)
{
    assignment_t *assignment = find_assignment(d, field);
    if (assignment == NULL) {
        d->assignments = grow(d->assignments, d->assignment_count, sizeof *d->assignments);
        assignment = &d->assignments[d->assignment_count++];
    } else {
        free(assignment->path);
        free(assignment->text);
        free(assignment->origin);
    }
    *assignment = (assignment_t){.field = field, .text = text};
    return assignment;
}

static void store_whole(void *target, size_t size, int64_t value)
{
    const uint8_t narrow = (uint8_t)value;
    const uint16_t middle = (uint16_t)value;
    const uint32_t wide = (uint32_t)value;
    const void *const by_size[] = {[1] = &narrow, [2] = &middle, [4] = &wide, [8] = &value};
    memcpy(target, by_size[size], size);
}

void set_field(description_t *d, field_t field, const form_t *form, double value)
{
    void *target = (char *)d + field.offset;
    if (field.stored == STORED_DOUBLE) {
        *(double *)target = value != 0 ? value : 0; /* no negative zero */
    } else if (field.stored == STORED_FLOAT) {
        *(float *)target = value != 0 ? (float)value : 0;
    } else {
        value = round(value);
        store_whole(target, field.size, (int64_t)value);
    }
    assign(d, field, value != 0 ? form_spell(form, field.stored, value) : NULL)->is_pin =
        form->kind == FORM_PIN;
}

void set_signal(description_t *d, field_t field, bms_can_field_t signal)
{
    memcpy((char *)d + field.offset, &signal, sizeof signal);
    assign(d, field,
           signal.bits == 0 ? NULL
                            : format_text("{.start_bit = %u, .bits = %u%s%s}", signal.start_bit, signal.bits,
                                          signal.big_endian ? ", .big_endian = true" : "",
                                          signal.is_signed ? ", .is_signed = true" : ""));
}

void move_field(description_t *d, field_t to, field_t from)
{
    assignment_t *found = find_assignment(d, from);
    assert(to.size == from.size);
    if (found == NULL) {
        return;
    }
    found->is_taken = true;
    const assignment_t source = *found; /* assign() may move it */
    memcpy((char *)d + to.offset, (char *)d + from.offset, from.size);
    assign(d, to, source.text != NULL ? copy_text(source.text) : NULL)->origin =
        source.origin != NULL ? copy_text(source.origin) : NULL;
}

bool is_taken(const description_t *d, field_t field)
{
    const assignment_t *found = find_assignment(d, field);
    return found != NULL && found->is_taken;
}

void copy_fields(description_t *d, field_t to, field_t from)
{
    const size_t count = d->assignment_count;
    memcpy((char *)d + to.offset, (char *)d + from.offset, from.size);
    for (size_t i = 0; i < count; i++) {
        const assignment_t source = d->assignments[i];
        if (source.field.offset - from.offset < from.size && source.text != NULL) {
            field_t field = source.field;
            char *path = format_text("%s%s", to.path, strchr(field.path, '.'));
            field.path = path;
            field.offset += to.offset - from.offset;
            assign(d, field, copy_text(source.text))->path = path;
        }
    }
}

void spell_field(description_t *d, field_t field, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    assign(d, field, format_values(format, values));
    va_end(values);
}

void note_origin(description_t *d, field_t field, const pack_key_t *row, const char *text)
{
    assignment_t *assignment = find_assignment(d, field);
    if (assignment == NULL) {
        return;
    }
    /* A zero that the file states is worth reading, as a limit of 0 °C is. */
    if (assignment->text == NULL && row->form->kind <= FORM_CHOICE) {
        assignment->text = form_spell(row->form, field.stored, 0);
    }
    if (strlen(text) <= LONGEST_ORIGIN) {
        assignment->origin = format_text("%s = %s", row->name, text);
    }
}

void default_pin(description_t *d, field_t field, const char *section, const char *key, unsigned number)
{
    if (!is_stated(d, section, key)) {
        set_field(d, field, &PIN, BMS_PIN(number));
        text_append(d->unstated_pins, sizeof d->unstated_pins, "%s%s.%s",
                    *d->unstated_pins != '\0' ? ", " : "", section, key);
    }
}

static object_t *add_object(description_t *d, object_kind_t kind, const char *type, const char *name,
                            const char *extent)
{
    d->objects = grow(d->objects, d->object_count, sizeof *d->objects);
    object_t *object = &d->objects[d->object_count++];
    *object = (object_t){.kind = kind,
                         .type = copy_text(type),
                         .name = copy_text(name),
                         .extent = extent != NULL ? copy_text(extent) : NULL};
    return object;
}

static void *give_memory(object_t *object, size_t count, size_t size)
{
    object->memory_size = count * size;
    return object->memory = allocate(count, size);
}

void *add_memory(description_t *d, const char *type, const char *name, const char *extent, size_t count,
                 size_t size)
{
    char number[24];
    (void)snprintf(number, sizeof number, "%zu", count);
    return give_memory(add_object(d, OBJECT_MEMORY, type, name, extent != NULL ? extent : number), count,
                       size);
}

object_t *add_constant(description_t *d, object_kind_t kind, const char *type, const char *name,
                       const void *first, size_t size, size_t count, bool is_array)
{
    object_t *object = d->objects;
    while (object != d->objects + d->object_count && strcmp(object->name, name) != 0) {
        object++;
    }
    if (object == d->objects + d->object_count) {
        object = add_object(d, kind, type, name, is_array ? "" : NULL);
    }
    object->offset = (size_t)((const char *)first - (const char *)d);
    object->size = size;
    object->count = count;
    return object;
}

void *add_part(description_t *d, const bms_part_type_t *type, const char *module, const char *name,
               size_t state_size, const void *config, size_t config_size)
{
    char *texts[] = {format_text("bms_%s_t", module), format_text("@_%s", name),
                     format_text("bms_%s_config_t", module), format_text("%s_config", name)};
    void *state = give_memory(add_object(d, OBJECT_STATE, texts[0], texts[1], NULL), 1, state_size);

    add_constant(d, OBJECT_CONSTANT, texts[2], texts[3], config, config_size, 1, false);
    append_text(&d->parts_text, "    BMS_PART(bms_%s, &%s, &%s),\n", module, texts[1], texts[3]);
    d->parts[d->pack.part_count++] = (bms_part_t){type, state, config};
    for (size_t i = 0; i < COUNT(texts); i++) {
        free(texts[i]);
    }
    return state;
}

void append_text(char **text, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    char *tail = format_values(format, values);
    va_end(values);
    char *whole = format_text("%s%s", *text != NULL ? *text : "", tail);
    free(*text);
    free(tail);
    *text = whole;
}
