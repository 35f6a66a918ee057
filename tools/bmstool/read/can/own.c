#include "read/can/own.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "read/can/dbc.h"

enum { OWN_BYTES = 8, READINGS_PER_FRAME = 3, GROUPS = 256, HAS_COUNTER = 0x10 };

static const char LAYOUT[] = {
#include "dbc.inc"
};

static const struct {
    status_value_t value;
    const char *signal;
    double scale;
} SIGNALS[] = {
    {STATUS_CURRENT, "Current", 1},
    {STATUS_VOLTAGE, "PackVoltage", 1},
    {STATUS_LINK, "LinkVoltage", 1},
    {STATUS_SOC, "Soc", 0.01},
    {STATUS_DISPLAY_SOC, "DisplaySoc", 0.01},
    {STATUS_SOC_SIGMA, "SocSigma", 0.01},
    {STATUS_CHARGE_LIMIT_A, "ChargeCurrent2s", 1},
    {STATUS_DISCHARGE_LIMIT_A, "DischargeCurrent2s", 1},
    {STATUS_CHARGE_LIMIT_W, "ChargePower2s", 1},
    {STATUS_DISCHARGE_LIMIT_W, "DischargePower2s", 1},
    {STATUS_CELL_MIN, "CellMin", 1},
    {STATUS_CELL_MAX, "CellMax", 1},
    {STATUS_TEMPERATURE_MIN, "TemperatureMin", 1},
    {STATUS_TEMPERATURE_MAX, "TemperatureMax", 1},
    {STATUS_FAN, "FanDuty", 0.01},
    {STATUS_MODE, "Mode", 1},
    {STATUS_CLOSED, "CircuitClosed", 1},
    {STATUS_FIRST_KIND, "FirstKind", 1},
    {STATUS_FIRST_INDEX, "FirstAt", 1},
    {STATUS_FIRST_VALUE, "FirstValue", 1},
    {STATUS_FIRST_CAUSE, "FirstCause", 1},
    {STATUS_FIRST_DEVICE, "FirstDevice", 1},
    {STATUS_FIRST_CHANNEL, "FirstChannel", 1},
};

/* The DBC file has a signal for each bit of these. */
static const dbc_signal_t FAULT_BITS = {.start_bit = 0, .bits = 32};
static const dbc_signal_t WARNING_BITS = {.start_bit = 32, .bits = 28};

struct own {
    const dbc_t *dbc;
    const dbc_signal_t *signals[COUNT(SIGNALS)];
    /* Those of the first group. Every other group has the same layout. */
    const dbc_signal_t *cells[READINGS_PER_FRAME], *bleeds[READINGS_PER_FRAME],
        *temperatures[READINGS_PER_FRAME];
    const dbc_signal_t *last_cells, *last_sensors;
    uint8_t counters[BMS_CAN_IDS][GROUPS];
};

/* Parsed once. */
static const dbc_t *layout(void)
{
    static dbc_t dbc;
    if (dbc.signal_count == 0) {
        dbc_load_text(&dbc, LAYOUT);
    }
    return &dbc;
}

static const dbc_signal_t *signal_named(const own_t *own, const char *name)
{
    for (size_t i = 0; i < own->dbc->signal_count; i++) {
        if (strcmp(own->dbc->signals[i].name, name) == 0) {
            return &own->dbc->signals[i];
        }
    }
    print_error_at(NULL, 0, "the built-in DBC file has no signal %s", name);
    exit(EXIT_FAILURE);
}

own_t *own_new(void)
{
    static const char *const names[READINGS_PER_FRAME][3] = {{"Cell1", "Cell1Bleeding", "Temperature1"},
                                                             {"Cell2", "Cell2Bleeding", "Temperature2"},
                                                             {"Cell3", "Cell3Bleeding", "Temperature3"}};
    own_t *own = allocate(1, sizeof *own);
    own->dbc = layout();
    for (size_t i = 0; i < COUNT(SIGNALS); i++) {
        own->signals[i] = signal_named(own, SIGNALS[i].signal);
    }
    for (size_t slot = 0; slot < READINGS_PER_FRAME; slot++) {
        own->cells[slot] = signal_named(own, names[slot][0]);
        own->bleeds[slot] = signal_named(own, names[slot][1]);
        own->temperatures[slot] = signal_named(own, names[slot][2]);
    }
    own->last_cells = signal_named(own, "LastFrameCells");
    own->last_sensors = signal_named(own, "LastFrameSensors");
    return own;
}

void own_free(own_t *own)
{
    free(own);
}

unsigned own_message(const pack_place_t *place, const bus_frame_t *frame)
{
    const uint32_t message = frame->id - place->address.base_id;
    return message < BMS_CAN_IDS && frame->is_extended == place->address.extended &&
                   frame->size == OWN_BYTES && strcmp(frame->bus, place->bus) == 0
               ? message
               : BMS_CAN_IDS;
}

unsigned own_counter(const bus_frame_t *frame)
{
    return frame->data[OWN_BYTES - 1] >> 4;
}

bool own_is_news(own_t *own, unsigned message, const bus_frame_t *frame)
{
    const bool has_groups = message == BMS_CAN_CELLS || message == BMS_CAN_TEMPERATURES;
    uint8_t *last = &own->counters[message][has_groups ? frame->data[0] : 0];
    const uint8_t counter = (uint8_t)(own_counter(frame) | HAS_COUNTER);
    const bool is_news = counter != *last;
    *last = counter;
    return is_news;
}

static uint64_t bits_of(const dbc_signal_t *signal, const bus_frame_t *frame)
{
    uint64_t bits = 0;
    (void)dbc_bits(signal, frame, &bits);
    return bits;
}

static double value_of(const dbc_signal_t *signal, const bus_frame_t *frame)
{
    const double value = dbc_value(signal, bits_of(signal, frame));
    const char *name = dbc_value_name(signal, value);
    return name != NULL && strcmp(name, "none") == 0 ? NAN : value;
}

double own_signal(const own_t *own, const char *name, const bus_frame_t *frame)
{
    return value_of(signal_named(own, name), frame);
}

/* The last frame is filled up with invalid readings, so without System only its first is sure to exist. */
static void take_readings(const dbc_signal_t *const *signals, const bus_frame_t *frame, held_t *readings,
                          size_t *count)
{
    for (size_t slot = 0; slot < READINGS_PER_FRAME; slot++) {
        const size_t index = (size_t)frame->data[0] * READINGS_PER_FRAME + slot;
        held_set(&readings[index], value_of(signals[slot], frame), frame->time_s);
        if (index >= *count && (slot == 0 || readings[index].was_valid)) {
            *count = index + 1;
        }
    }
}

/* Release 1.0 sends 0 for the readings in the last frame. */
static void complete_last_frame(size_t *count, uint64_t in_last_frame)
{
    if (*count > 0 && (*count - 1) % READINGS_PER_FRAME < in_last_frame) {
        *count = (*count - 1) / READINGS_PER_FRAME * READINGS_PER_FRAME + in_last_frame;
    }
}

static void take_bleeding(const own_t *own, const bus_frame_t *frame, status_t *status)
{
    held_t *bleeding = &status->values[STATUS_BLEEDING];
    double count = bleeding->count > 0 ? bleeding->value : 0;
    for (size_t slot = 0; slot < READINGS_PER_FRAME; slot++) {
        bool *bleeds = &status->bleeds[(size_t)frame->data[0] * READINGS_PER_FRAME + slot];
        count -= *bleeds;
        *bleeds = bits_of(own->bleeds[slot], frame) != 0;
        count += *bleeds;
    }
    held_set(bleeding, count, frame->time_s);
}

void own_take(const own_t *own, unsigned message, const bus_frame_t *frame, status_t *status)
{
    if (message == BMS_CAN_FAULTS) {
        status_set_faults(status, (bms_fault_set_t)bits_of(&FAULT_BITS, frame), frame->time_s);
        held_set(&status->values[STATUS_WARNINGS], (double)bits_of(&WARNING_BITS, frame), frame->time_s);
    } else if (message == BMS_CAN_CELLS) {
        take_readings(own->cells, frame, status->cells, &status->cell_count);
        take_bleeding(own, frame, status);
    } else if (message == BMS_CAN_TEMPERATURES) {
        take_readings(own->temperatures, frame, status->temperatures, &status->temperature_count);
    } else if (message == BMS_CAN_SYSTEM) {
        complete_last_frame(&status->cell_count, bits_of(own->last_cells, frame));
        complete_last_frame(&status->temperature_count, bits_of(own->last_sensors, frame));
    }
    for (size_t i = 0; i < COUNT(SIGNALS); i++) {
        const dbc_signal_t *signal = own->signals[i];
        if (own->dbc->messages[signal->message].key == BMS_CAN_BASE_ID + message) {
            /* The cause "no_data" is a value like any other. */
            const double value = SIGNALS[i].value == STATUS_FIRST_CAUSE ? (double)bits_of(signal, frame)
                                                                        : value_of(signal, frame);
            held_set(&status->values[SIGNALS[i].value], value * SIGNALS[i].scale, frame->time_s);
        }
    }
}
