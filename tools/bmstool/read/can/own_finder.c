/* A pack gives itself away by its round: seven identifiers in order, from Status on, with one counter that
 * has grown since the round before, and contents that agree with each other. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/can/own.h"

enum {
    ROUND = BMS_CAN_TEMPERATURE_RANGE, /* frames, which is also the last one's number */
    COUNTER_VALUES = 16,
    /* Identifiers that share a slot displace each other, which only delays the finding. */
    SLOTS = 8192,
    SLOTS_PER_BUS = 2053,
    /* A log that was filtered down to Status needs this many steps of its counter. */
    LONE_STEPS = 4,
};

typedef struct {
    bus_frame_t frame;
    size_t order; /* among all frames */
    size_t steps; /* of the counter, by one and in a row */
} slot_t;

struct finder {
    const own_t *own;
    uint32_t given_base; /* or 0 */
    slot_t slots[SLOTS];
    size_t frames;
    pack_place_t places[MOST_PACKS];
    size_t count;
};

finder_t *finder_new(const own_t *own, const arguments_t *arguments)
{
    const char *text = option_text(arguments, "--can-base");
    char *end = NULL;
    const unsigned long base = text != NULL ? strtoul(text, &end, 16) : 0;
    if (text != NULL && (*end != '\0' || base == 0 || base > LAST_EXTENDED_ID)) {
        usage_error("--can-base needs an identifier in hexadecimal, such as 0x600; not '%s'", text);
    }
    finder_t *finder = allocate(1, sizeof *finder);
    finder->own = own;
    finder->given_base = (uint32_t)base;
    return finder;
}

void finder_free(finder_t *finder)
{
    free(finder);
}

static slot_t *slot_of(finder_t *finder, const bus_frame_t *frame, uint32_t id)
{
    uint32_t bus = frame->is_extended;
    for (const char *at = frame->bus; *at != '\0'; at++) {
        bus = 31 * bus + (unsigned char)*at;
    }
    return &finder->slots[(id + bus * SLOTS_PER_BUS) % SLOTS];
}

static bool is_status(const own_t *own, const bus_frame_t *frame)
{
    const double requested = own_signal(own, "RequestedMode", frame);
    return own_signal(own, "Mode", frame) <= BMS_MODE_SLEEP && requested <= BMS_MODE_SLEEP &&
           requested != BMS_MODE_PRECHARGE && requested != BMS_MODE_FAULT;
}

/* Both extremes with their places, or nothing at all. */
static bool is_range(const own_t *own, const bus_frame_t *frame, const char *min, const char *max,
                     const char *place)
{
    const double low = own_signal(own, min, frame);
    const double high = own_signal(own, max, frame);
    return isnan(own_signal(own, place, frame)) ? isnan(low) && isnan(high) : !(low > high);
}

static bool ends_round(finder_t *finder, const pack_place_t *place, const bus_frame_t *frame)
{
    const slot_t *round[ROUND + 1] = {NULL};
    for (unsigned message = BMS_CAN_STATUS; message <= ROUND; message++) {
        const slot_t *slot = round[message] = slot_of(finder, frame, place->address.base_id + message);
        if (own_message(place, &slot->frame) != message || own_counter(&slot->frame) != own_counter(frame) ||
            (message == BMS_CAN_STATUS ? slot->steps == 0 : slot->order < round[message - 1]->order)) {
            return false;
        }
    }
    return is_status(finder->own, &round[BMS_CAN_STATUS]->frame) &&
           is_range(finder->own, &round[BMS_CAN_CELL_RANGE]->frame, "CellMin", "CellMax", "CellMinAt") &&
           is_range(finder->own, frame, "TemperatureMin", "TemperatureMax", "TemperatureMinAt");
}

static pack_place_t place_of(const bus_frame_t *frame, unsigned message)
{
    pack_place_t place = {.address = {frame->id - message, frame->is_extended}};
    memcpy(place.bus, frame->bus, sizeof place.bus);
    return place;
}

void finder_take(finder_t *finder, const bus_frame_t *frame)
{
    const pack_place_t as_status = place_of(frame, BMS_CAN_STATUS);
    const pack_place_t as_last = place_of(frame, ROUND);
    if (own_message(&as_status, frame) != BMS_CAN_STATUS || finder->count == MOST_PACKS) {
        return;
    }
    for (size_t i = 0; i < finder->count; i++) {
        if (own_message(&finder->places[i], frame) < BMS_CAN_IDS) {
            return;
        }
    }
    slot_t *slot = slot_of(finder, frame, frame->id);
    const bool has_stepped = own_message(&as_status, &slot->frame) == BMS_CAN_STATUS &&
                             own_counter(frame) == (own_counter(&slot->frame) + 1) % COUNTER_VALUES;
    *slot = (slot_t){*frame, finder->frames++, has_stepped ? slot->steps + 1 : 0};

    const bool is_usual = as_status.address.base_id == BMS_CAN_BASE_ID && slot->steps >= LONE_STEPS;
    if (finder->given_base != 0 ? as_status.address.base_id == finder->given_base
                                : is_usual && is_status(finder->own, frame)) {
        finder->places[finder->count++] = as_status;
    } else if (finder->given_base == 0 && frame->id > ROUND && ends_round(finder, &as_last, frame)) {
        finder->places[finder->count++] = as_last;
    }
}

size_t finder_places(const finder_t *finder, const pack_place_t **places)
{
    *places = finder->places;
    return finder->count;
}

const char *finder_choices(const finder_t *finder, char *buffer, size_t size)
{
    bool has_buses = false;
    bool has_bases = false;
    *buffer = '\0';
    for (size_t i = 0; i < finder->count; i++) {
        const pack_place_t *place = &finder->places[i];
        has_buses |= strcmp(place->bus, finder->places[0].bus) != 0;
        has_bases |= place->address.base_id != finder->places[0].address.base_id;
        text_append(buffer, size, "%s0x%X%s%s", i > 0 ? ", " : "", place->address.base_id,
                    place->bus[0] != '\0' ? " on bus " : "", place->bus);
    }
    text_append(buffer, size, "; choose one with %s%s%s", has_bases ? "--can-base" : "",
                has_bases && has_buses ? " and " : "", has_buses ? "--can-bus" : "");
    return buffer;
}
