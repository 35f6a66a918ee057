/* The frames of the library's own CAN part: finding a pack among a bus's traffic, and reading what it says.
 * The layout comes from dbc/libbms.dbc, which is built into the program. */
#ifndef BMSTOOL_CAN_OWN_H
#define BMSTOOL_CAN_OWN_H

#include "bms/can.h"
#include "cli/command.h"
#include "read/can/frames.h"
#include "read/status.h"

enum { MOST_PACKS = 16 };

typedef struct {
    char bus[BUS_NAME_BYTES];
    bms_can_address_t address;
} pack_place_t;

typedef struct own own_t;

own_t *own_new(void);
void own_free(own_t *own);

/* The frame's bms_can_message_t, or BMS_CAN_IDS if it is no whole frame of that pack. */
unsigned own_message(const pack_place_t *place, const bus_frame_t *frame);

/* Whether the frame's counter has moved. One that has not is a sender that hangs, and counts as silence. */
bool own_is_news(own_t *own, unsigned message, const bus_frame_t *frame);

void own_take(const own_t *own, unsigned message, const bus_frame_t *frame, status_t *status);

/* One signal by its name in the DBC file; NaN if it is marked invalid. */
double own_signal(const own_t *own, const char *name, const bus_frame_t *frame);

unsigned own_counter(const bus_frame_t *frame);

typedef struct finder finder_t;

/* Looks only where --can-base says, if that is given. */
finder_t *finder_new(const own_t *own, const arguments_t *arguments);
void finder_free(finder_t *finder);
void finder_take(finder_t *finder, const bus_frame_t *frame);

/* The packs found so far, in that order. */
size_t finder_places(const finder_t *finder, const pack_place_t **places);

/* Writes "0x600 on can0, 0x610 on can0; choose one with --can-base", and returns `buffer`. */
const char *finder_choices(const finder_t *finder, char *buffer, size_t size);

#endif
