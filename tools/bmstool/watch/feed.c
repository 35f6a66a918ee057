#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/grid_private.h"
#include "watch/feed_private.h"

feed_t *feed_new(const arguments_t *arguments)
{
    columns_check_options(arguments);
    feed_t *feed = allocate(1, sizeof *feed);
    feed->arguments = arguments;
    feed->stamp_s = NAN;
    feed->bus = option_text(arguments, "--can-bus");
    feed->own = own_new();
    feed->finder = finder_new(feed->own, arguments);
    if (!dbc_load(&feed->dbc, arguments)) {
        feed_free(feed);
        return NULL;
    }
    feed->signals = allocate(feed->dbc.signal_count, sizeof *feed->signals);
    return feed;
}

void feed_free(feed_t *feed)
{
    if (feed != NULL) {
        finder_free(feed->finder);
        own_free(feed->own);
        dbc_free(&feed->dbc);
        free(feed->signals);
        free(feed->columns.items);
        free(feed);
    }
}

double feed_advance(feed_t *feed, double stamp_s, double arrival_s)
{
    if (!isnan(arrival_s)) {
        feed->clock_s = feed_time_s(feed, arrival_s);
    } else if (stamp_s > feed->stamp_s) {
        feed->clock_s += stamp_s - feed->stamp_s;
    }
    feed->stamp_s = stamp_s;
    return feed->clock_s;
}

void feed_begin_backlog(feed_t *feed, double now_s)
{
    feed->clock_s = feed_time_s(feed, now_s);
}

void feed_end_backlog(feed_t *feed, double written_s)
{
    feed->clock_offset_s = feed->clock_s - written_s;
}

double feed_time_s(const feed_t *feed, double arrival_s)
{
    return arrival_s + feed->clock_offset_s;
}

void feed_line(feed_t *feed, char *line, double arrival_s)
{
    bus_frame_t frame;
    line = without_terminal_stamp(line);
    feed->lines++;
    if (feed->can_log.format == CAN_NO_LOG && feed->columns.count == 0) {
        feed->can_log.format = can_format_of(line);
    }
    if (feed->can_log.format == CAN_NO_LOG) {
        feed_table_line(feed, line, arrival_s);
        return;
    }
    const line_kind_t kind = can_read_line(&feed->can_log, line, &frame);
    feed->damaged_lines += kind == LINE_BROKEN;
    if (kind == LINE_FRAME) {
        feed_frame(feed, &frame, arrival_s);
    }
}

const status_t *feed_status(feed_t *feed)
{
    if (feed->frames > 0 && feed->dbc.signal_count > 0) {
        feed_place_signals(feed);
    }
    return &feed->status;
}

static bool shows_anything(const feed_t *feed)
{
    for (size_t i = 0; i < feed->columns.count; i++) {
        if (feed->columns.items[i].held != NULL) {
            return true;
        }
    }
    return false;
}

void feed_note(const feed_t *feed, char *buffer, size_t size)
{
    const pack_place_t *places = NULL;
    const size_t packs = finder_places(feed->finder, &places);
    char choices[800];
    *buffer = '\0';
    if (packs > 1) {
        text_append(buffer, size, "This is the first of %zu packs: %s. ", packs,
                    finder_choices(feed->finder, choices, sizeof choices));
    } else if (feed->columns.doubt != NULL) {
        text_append(buffer, size, "Several columns may be the %s; choose with --column. ",
                    feed->columns.doubt);
    } else if (packs == 0 && !shows_anything(feed) && feed->frames > 0) {
        text_append(buffer, size, "%zu frames, and %s. ", feed->frames,
                    feed->dbc.signal_count > 0 ? "no signal that is named as a battery's; give --column"
                                               : "no pack of libbms among them; other frames need --dbc");
    } else if (packs == 0 && !shows_anything(feed) && feed->lines > 0) {
        text_append(
            buffer, size,
            "%zu lines, and no header yet. The serial log repeats its own every 20 rows; if none comes, "
            "check the baud rate. ",
            feed->lines);
    }
    if (feed->damaged_lines > 0) {
        text_append(buffer, size, "Damaged lines: %zu.", feed->damaged_lines);
    }
}
