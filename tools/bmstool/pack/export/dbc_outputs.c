/* The part of a pack's DBC file that describes its frames for other devices. */
#include <math.h>

#include "pack/export/export.h"
#include "pack/sections/can_sections.h"

static const bms_can_output_config_t *frame_at(const description_t *d, size_t part)
{
    return d->parts[part].type == &bms_can_output_part ? d->parts[part].config : NULL;
}

static unsigned long dbc_id(const bms_can_output_config_t *frame)
{
    return frame->id + (frame->extended ? DBC_EXTENDED_FLAG : 0);
}

/* A DBC file knows no buses, so it holds an identifier once: for the pack's own frame, or the first. */
static bool is_described(const description_t *d, size_t part)
{
    const bms_can_output_config_t *frame = frame_at(d, part);
    if (frame == NULL || dbc_id(frame) - dbc_base_id(d) < BMS_CAN_IDS) {
        return false;
    }
    for (size_t earlier = 0; earlier < part; earlier++) {
        if (frame_at(d, earlier) != NULL && dbc_id(frame_at(d, earlier)) == dbc_id(frame)) {
            return false;
        }
    }
    return true;
}

/* The frames that take turns under one identifier. */
typedef struct {
    const bms_can_output_config_t *frames[MOST_CAN_OUTPUTS];
    size_t count;
    const bms_can_field_t *multiplexer; /* NULL for a single frame */
} message_t;

static const bms_can_signal_t *constant_at(const bms_can_output_config_t *frame, const bms_can_field_t *field)
{
    for (const bms_can_signal_t *at = frame->signals; at != frame->signals + frame->signal_count; at++) {
        if (at->quantity == BMS_SEND_CONSTANT && at->value.start_bit == field->start_bit &&
            at->value.bits == field->bits && at->value.big_endian == field->big_endian) {
            return at;
        }
    }
    return NULL;
}

static bool tells_apart(const message_t *message, const bms_can_field_t *field)
{
    for (size_t i = 0; i < message->count; i++) {
        const bms_can_signal_t *constant = constant_at(message->frames[i], field);
        for (size_t earlier = 0; constant != NULL && earlier < i; earlier++) {
            constant = constant_at(message->frames[earlier], field)->code != constant->code ? constant : NULL;
        }
        if (constant == NULL) {
            return false;
        }
    }
    return true;
}

static message_t message_from(const description_t *d, size_t part)
{
    const bms_can_output_config_t *first = d->parts[part].config;
    message_t message = {.frames = {first}, .count = 1};
    for (part++; part < d->pack.part_count; part++) {
        const bms_can_output_config_t *frame = frame_at(d, part);
        if (frame != NULL && frame->bus == first->bus && dbc_id(frame) == dbc_id(first)) {
            message.frames[message.count++] = frame;
        }
    }
    for (size_t i = 0; message.count > 1 && message.multiplexer == NULL && i < first->signal_count; i++) {
        message.multiplexer =
            tells_apart(&message, &first->signals[i].value) ? &first->signals[i].value : NULL;
    }
    message.count = message.multiplexer != NULL ? message.count : 1;
    return message;
}

/* A signal as the file has it. */
typedef struct {
    const bms_can_signal_t *signal;
    char name[48];
    char multiplex[16];
} entry_t;

typedef struct {
    entry_t items[MOST_CAN_SIGNALS];
    size_t count;
} entries_t;

static entry_t *add_entry(entries_t *entries, const bms_can_signal_t *signal)
{
    unsigned number = 1;
    for (size_t i = 0; i < entries->count; i++) {
        number += entries->items[i].signal->quantity == signal->quantity;
    }
    entry_t *entry = &entries->items[entries->count++];
    *entry = (entry_t){.signal = signal};
    (void)snprintf(entry->name, sizeof entry->name, number > 1 ? "%s_%u" : "%s",
                   CAN_CONTENTS[signal->quantity].word, number);
    return entry;
}

static void list_entries(const message_t *message, entries_t *entries)
{
    entries->count = 0;
    for (size_t i = 0; i < message->count; i++) {
        const bms_can_output_config_t *frame = message->frames[i];
        const bms_can_signal_t *selector =
            message->multiplexer != NULL ? constant_at(frame, message->multiplexer) : NULL;
        for (const bms_can_signal_t *at = frame->signals; at != frame->signals + frame->signal_count; at++) {
            if (selector == NULL) {
                (void)add_entry(entries, at);
            } else if (at != selector || i == 0) {
                entry_t *entry = add_entry(entries, at);
                (void)snprintf(entry->multiplex, sizeof entry->multiplex, at == selector ? " M" : " m%lu",
                               (unsigned long)selector->code);
            }
        }
    }
}

static bool has_reserved_code(const bms_can_signal_t *signal)
{
    return signal->quantity >= BMS_SEND_CURRENT_MA && !signal->has_fallback;
}

static double lowest_code(const bms_can_field_t *field)
{
    return field->is_signed ? -ldexp(1, field->bits - 1) : 0;
}

static double highest_code(const bms_can_field_t *field)
{
    return lowest_code(field) + ldexp(1, field->bits) - 1;
}

/* The file gives back the pack's own quantity, so an inverted signal has a negative factor. */
static void put_signal(const export_t *to, const entry_t *entry)
{
    const bms_can_signal_t *signal = entry->signal;
    const bms_can_field_t *field = &signal->value;
    const can_unit_t unit = can_unit_of(signal->quantity);
    const double scale = signal->inverted ? -unit.scale : unit.scale;
    const double step = (signal->factor != 0 ? signal->factor : 1.0) / fmax(signal->divisor, 1) / scale;
    const double offset = signal->offset != 0 ? signal->offset / scale : 0;
    const double ends[] = {
        (lowest_code(field) + (has_reserved_code(signal) && field->is_signed)) * step + offset,
        (highest_code(field) - (has_reserved_code(signal) && !field->is_signed)) * step + offset};

    (void)fprintf(to->out, " SG_ %s%s : %u|%u@%d%c (%.12g,%.12g) [%.12g|%.12g] \"%s\" Host\n", entry->name,
                  entry->multiplex, field->start_bit, field->bits, !field->big_endian,
                  field->is_signed ? '-' : '+', step, offset, fmin(ends[0], ends[1]), fmax(ends[0], ends[1]),
                  unit.name);
}

static void put_message(const export_t *to, const message_t *message, const entries_t *entries)
{
    const bms_can_output_config_t *first = message->frames[0];
    unsigned size = 0;
    for (size_t i = 0; i < message->count; i++) {
        const unsigned own = message->frames[i]->size != 0 ? message->frames[i]->size : 8U;
        size = own > size ? own : size;
    }
    (void)fprintf(to->out, "BO_ %lu BMS_Bus%u_%0*lX: %u BMS\n", dbc_id(first), first->bus,
                  first->extended ? 8 : 3, (unsigned long)first->id, size);
    for (size_t i = 0; i < entries->count; i++) {
        put_signal(to, &entries->items[i]);
    }
    (void)fputc('\n', to->out);
}

static void put_values(const export_t *to, const message_t *message, const entries_t *entries)
{
    for (const entry_t *at = entries->items; at != entries->items + entries->count; at++) {
        const bms_can_field_t *field = &at->signal->value;
        if (has_reserved_code(at->signal)) {
            (void)fprintf(to->out, "VAL_ %lu %s %.0f \"invalid\" ;\n", dbc_id(message->frames[0]), at->name,
                          field->is_signed ? lowest_code(field) : highest_code(field));
        }
    }
}

static void put_each(const export_t *to, void (*put)(const export_t *, const message_t *, const entries_t *))
{
    for (size_t part = 0; part < to->d->pack.part_count; part++) {
        if (is_described(to->d, part)) {
            const message_t message = message_from(to->d, part);
            entries_t entries;
            list_entries(&message, &entries);
            put(to, &message, &entries);
        }
    }
}

void put_output_messages(const export_t *to)
{
    put_each(to, put_message);
}

void put_output_values(const export_t *to)
{
    put_each(to, put_values);
}
