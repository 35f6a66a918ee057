#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/pattern.h"
#include "read/can/dbc.h"
#include "read/log_private.h"
#include "read/state_columns.h"

#define EXTENDED_FLAG 0x80000000U

enum { DEEPEST_MULTIPLEXING = 8 };

uint32_t dbc_key(uint32_t id, bool is_extended)
{
    return id | (is_extended ? EXTENDED_FLAG : 0);
}

static int compare_key(const void *key, const void *message)
{
    const uint32_t left = *(const uint32_t *)key;
    const uint32_t right = ((const dbc_message_t *)message)->key;
    return (left > right) - (left < right);
}

const dbc_message_t *dbc_message_of(const dbc_t *dbc, const bus_frame_t *frame)
{
    const uint32_t key = dbc_key(frame->id, frame->is_extended);
    return dbc->message_count > 0
               ? bsearch(&key, dbc->messages, dbc->message_count, sizeof *dbc->messages, compare_key)
               : NULL;
}

bool dbc_bits(const dbc_signal_t *signal, const bus_frame_t *frame, uint64_t *bits)
{
    /* A big-endian signal starts at its highest bit, and runs down each byte. */
    const unsigned mirror = signal->is_big_endian ? 7 : 0;
    const unsigned first = signal->start_bit ^ mirror;
    *bits = 0;
    if (first + signal->bits > 8 * frame->size) {
        return false;
    }
    for (unsigned i = 0; i < signal->bits; i++) {
        const unsigned at = (first + i) ^ mirror;
        *bits |= (uint64_t)(frame->data[at / 8] >> at % 8 & 1)
                 << (signal->is_big_endian ? signal->bits - 1 - i : i);
    }
    return true;
}

static double code_of(const dbc_signal_t *signal, uint64_t bits)
{
    if (signal->is_float) {
        const union {
            uint32_t bits;
            float value;
        } narrow = {(uint32_t)bits};
        const union {
            uint64_t bits;
            double value;
        } wide = {bits};
        return signal->bits == 32 ? narrow.value : wide.value;
    }
    const uint64_t sign = signal->bits > 0 ? (uint64_t)1 << (signal->bits - 1) : 0;
    return signal->is_signed && (bits & sign) != 0 ? -(double)(sign - (bits ^ sign)) : (double)bits;
}

static bool is_state(const dbc_signal_t *signal)
{
    heading_t heading;
    heading_parse(&heading, signal->name, NULL);
    const state_kind_t kind = state_kind(&heading);
    return signal->unit[0] == '\0' && kind != STATE_NONE && kind != STATE_SOC;
}

/* "Error" and "Cell data invalid" are states in a list of states, and no reading beside a quantity. */
static bool means_no_reading(const dbc_signal_t *signal, const char *name)
{
    char key[HEADING_BYTES];
    squeeze(key, name, HEADING_BYTES);
    return pattern_matches("^(sna|snv|na|(signal)?(invalid|notvalid|notavailable|unavailable))$", key) ||
           (pattern_matches("invalid|notvalid|notavail|unavail|nodata|novalue", key) && !is_state(signal)) ||
           (signal->unit[0] != '\0' &&
            pattern_matches("^none$|^init|error|fault|fail|unknown|fehler|ung.*ltig", key));
}

double dbc_value(const dbc_signal_t *signal, uint64_t bits)
{
    const double code = code_of(signal, bits);
    const double value = code * signal->factor + signal->offset;
    for (size_t i = 0; i < signal->name_count; i++) {
        /* Editors write a signed signal's codes with or without their sign. */
        const dbc_name_t *name = &signal->names[i];
        if ((name->code == code || name->code == (double)bits) && means_no_reading(signal, name->name)) {
            return NAN;
        }
    }
    return isfinite(value) ? value : NAN;
}

const char *dbc_value_name(const dbc_signal_t *signal, double value)
{
    for (size_t i = 0; i < signal->name_count; i++) {
        if (signal->names[i].code * signal->factor + signal->offset == value) {
            return signal->names[i].name;
        }
    }
    return NULL;
}

static bool is_in_range(const dbc_signal_t *signal, uint64_t code)
{
    for (size_t i = 0; i < signal->range_count; i++) {
        if (code >= signal->ranges[i].first && code <= signal->ranges[i].last) {
            return true;
        }
    }
    return false;
}

bool dbc_carries(const dbc_t *dbc, const dbc_signal_t *signal, const bus_frame_t *frame)
{
    for (int depth = 0; signal->range_count > 0; depth++) {
        uint64_t code = 0;
        if (depth == DEEPEST_MULTIPLEXING || signal->multiplexer == NO_SIGNAL ||
            !dbc_bits(&dbc->signals[signal->multiplexer], frame, &code) || !is_in_range(signal, code)) {
            return false;
        }
        signal = &dbc->signals[signal->multiplexer];
    }
    return true;
}

void dbc_take(const dbc_t *dbc, const dbc_message_t *message, const bus_frame_t *frame, held_t *held)
{
    for (size_t i = message->first_signal; i < message->first_signal + message->signal_count; i++) {
        const dbc_signal_t *signal = &dbc->signals[i];
        uint64_t bits = 0;
        if (dbc_carries(dbc, signal, frame) && dbc_bits(signal, frame, &bits)) {
            held_set(&held[i], dbc_value(signal, bits), frame->time_s);
        }
    }
}

void dbc_heading(const dbc_t *dbc, size_t signal, const held_t *held, heading_t *heading)
{
    const dbc_signal_t *own = &dbc->signals[signal];
    const char *message = dbc->messages[own->message].name;
    heading_parse(heading, message, NULL);
    /* "BMS_to_Inverter" is the battery's. */
    bool is_qualified = names_a_machine(heading) && !pattern_matches("bms|bat|pack|ac+u|cell", heading->key);
    for (size_t i = 0; i < dbc->signal_count && !is_qualified; i++) {
        is_qualified = i != signal && held[i].count > 0 && strcmp(dbc->signals[i].name, own->name) == 0;
    }
    char name[2 * HEADING_BYTES];
    const bool has_unit = own->unit[0] != '\0';
    snprintf(name, sizeof name, "%.*s%s%.*s%s%.12s%s", is_qualified ? 30 : 0, message,
             is_qualified ? "." : "", is_qualified ? 48 : 78, own->name, has_unit ? " [" : "", own->unit,
             has_unit ? "]" : "");
    heading_parse(heading, name, NULL);
}
