/* The messages and signals of DBC files, and the values that they give to a frame. */
#ifndef BMSTOOL_CAN_DBC_H
#define BMSTOOL_CAN_DBC_H

#include "cli/command.h"
#include "read/can/frames.h"
#include "read/heading.h"
#include "read/held.h"

#define NO_SIGNAL ((size_t)-1)

typedef struct {
    double code;
    char *name;
} dbc_name_t;

typedef struct {
    uint64_t first, last;
} dbc_range_t;

typedef struct {
    char *name, *unit;
    size_t message; /* its index */
    unsigned start_bit, bits;
    bool is_big_endian, is_signed, is_float;
    double factor, offset;
    bool is_multiplexer;
    /* A multiplexed signal is there only while signal `multiplexer` is, and lies in one of these ranges. */
    size_t multiplexer;
    dbc_range_t *ranges;
    size_t range_count;
    dbc_name_t *names; /* of single values */
    size_t name_count;
} dbc_signal_t;

typedef struct {
    char *name;
    uint32_t key; /* the identifier, with bit 31 set if it is extended */
    size_t first_signal, signal_count;
} dbc_message_t;

typedef struct {
    dbc_message_t *messages; /* in the order of their keys, once a file has been read */
    dbc_signal_t *signals;
    size_t message_count, signal_count;
} dbc_t;

/* Reads every --dbc file into a zeroed `dbc`. False after a message; free it either way. */
bool dbc_load(dbc_t *dbc, const arguments_t *arguments);

/* The same for the text of a sound file that is built into the program. */
void dbc_load_text(dbc_t *dbc, const char *text);
void dbc_free(dbc_t *dbc);

uint32_t dbc_key(uint32_t id, bool is_extended);

/* NULL if the files do not describe the frame. */
const dbc_message_t *dbc_message_of(const dbc_t *dbc, const bus_frame_t *frame);

/* The signal's bits, whatever its multiplexer says. False if the frame is too short for them. */
bool dbc_bits(const dbc_signal_t *signal, const bus_frame_t *frame, uint64_t *bits);

/* What those bits stand for: NaN for a code with a name such as "invalid" or "SNA". */
double dbc_value(const dbc_signal_t *signal, uint64_t bits);

/* The name of a value, or NULL. */
const char *dbc_value_name(const dbc_signal_t *signal, double value);

/* Whether the frame, which is of the signal's message, carries it. */
bool dbc_carries(const dbc_t *dbc, const dbc_signal_t *signal, const bus_frame_t *frame);

/* Puts the signals that the frame carries into `held`, which has a place for each of the files' signals. */
void dbc_take(const dbc_t *dbc, const dbc_message_t *message, const bus_frame_t *frame, held_t *held);

/* "Signal [unit]". The message's name goes first if another signal that was heard has the same name, or if
 * it shows the signal to be a motor's or another device's. */
void dbc_heading(const dbc_t *dbc, size_t signal, const held_t *held, heading_t *heading);

#endif
