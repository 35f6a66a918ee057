#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "watch/feed_private.h"

static void look_for_inverter_frames(feed_t *feed, const bus_frame_t *frame)
{
    inverter_finder_take(&feed->inverter, frame);
    if (inverter_is_found(&feed->inverter) && option_text(feed->arguments, "--can-base") == NULL) {
        dbc_load_text(&feed->dbc, inverter_dbc);
        free(feed->signals);
        feed->signals = allocate(feed->dbc.signal_count, sizeof *feed->signals);
    }
}

static void take_own(feed_t *feed, const bus_frame_t *frame)
{
    const pack_place_t *places = NULL;
    finder_take(feed->finder, frame);
    if (finder_places(feed->finder, &places) == 0) {
        look_for_inverter_frames(feed, frame);
        return;
    }
    const unsigned message = own_message(places, frame);
    if (message < BMS_CAN_IDS && own_is_news(feed->own, message, frame)) {
        own_take(feed->own, message, frame, &feed->status);
    }
}

void feed_frame(feed_t *feed, bus_frame_t *frame, double arrival_s)
{
    const dbc_message_t *message = dbc_message_of(&feed->dbc, frame);
    frame->time_s = feed_advance(feed, frame->time_s, arrival_s);
    feed->frames++;
    if (feed->bus != NULL && strcmp(feed->bus, frame->bus) != 0) {
        return;
    }
    if (message != NULL) {
        dbc_take(&feed->dbc, message, frame, feed->signals);
    } else if (feed->dbc.message_count == 0) {
        take_own(feed, frame);
    }
}

/* The columns are the frames' time and the signals that have been heard, as in `bmstool inspect`. */
static void renew_columns(feed_t *feed)
{
    live_columns_t *columns = &feed->columns;
    size_t count = 1;
    for (size_t i = 0; i < feed->dbc.signal_count; i++) {
        count += feed->signals[i].count > 0;
    }
    if (count == columns->count) {
        return;
    }
    free(columns->items);
    *columns = (live_columns_t){.items = allocate(count, sizeof *columns->items), .count = 1};
    for (size_t i = 0; i < feed->dbc.signal_count; i++) {
        if (feed->signals[i].count > 0) {
            dbc_heading(&feed->dbc, i, feed->signals, &columns->items[columns->count++].heading);
        }
    }
    memset(&feed->status, 0, sizeof feed->status);
    columns_place(columns, feed->arguments, &feed->status);
}

void feed_place_signals(feed_t *feed)
{
    status_t *status = &feed->status;
    renew_columns(feed);
    columns_begin_texts(status);
    live_column_t *column = feed->columns.items;
    for (size_t i = 0; i < feed->dbc.signal_count; i++) {
        const held_t *held = &feed->signals[i];
        if (held->count == 0) {
            continue;
        }
        column++;
        if (column->held != NULL) {
            *column->held = *held;
            column->held->value = column_value(column, held->value);
        } else if (column->kind != STATE_NONE && !isnan(held->value)) {
            const char *name = dbc_value_name(&feed->dbc.signals[i], held->value);
            char number[32];
            snprintf(number, sizeof number, "%.10g", held->value);
            column_take_text(column, name != NULL ? name : number, status, held->heard_s);
        }
    }
}
