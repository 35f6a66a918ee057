/* The strips of states above a section's time plots. */
#include <ctype.h>
#include <string.h>

#include "cli/memory.h"
#include "report/frame.h"

enum { LANE_HEIGHT = 22, CHARACTER_WIDTH = 7 };

static bool is_blank(const lane_t *lane)
{
    return lane->count == 0 || (lane->count == 1 && lane->stretches[0].state[0] == '\0');
}

/* States that differ only in a number, as "1 cell" and "3 cells" do, share a colour. */
static const char *colour_of(const char *state, const char **seen, size_t *seen_count)
{
    static const char *const colours[] = {"#b9d5f2", "#bfe3c6", "#f7dfae", "#d9ccf0", "#b7e4e2", "#dde1e7"};
    if (strstr(state, "fault") != NULL) {
        return "#f3b6b6";
    }
    state = isdigit((unsigned char)*state) ? "" : state;
    size_t index = 0;
    while (index < *seen_count && strcmp(seen[index], state) != 0) {
        index++;
    }
    if (index == *seen_count && index < COUNT(colours)) {
        seen[(*seen_count)++] = state;
    }
    return colours[index % COUNT(colours)];
}

static void write_lane(const frame_t *frame, const lane_t *lane, double top)
{
    const char *seen[8];
    size_t seen_count = 0;
    frame_write_text(frame, LEFT_MARGIN - 6, top + 13, "text-anchor=\"end\"", lane->name);
    fprintf(frame->out, "<rect x=\"%d\" y=\"%.0f\" width=\"%.0f\" height=\"18\" fill=\"#f6f7f9\"/>\n",
            LEFT_MARGIN, top, frame->right - LEFT_MARGIN);
    for (size_t i = 0; i < lane->count; i++) {
        const stretch_t *stretch = &lane->stretches[i];
        double left = frame_x(frame, stretch->start_s);
        double width = (i + 1 < lane->count ? frame_x(frame, stretch[1].start_s) : frame->right) - left;
        if (stretch->state[0] == '\0') {
            continue;
        }
        fprintf(frame->out, "<rect x=\"%.1f\" y=\"%.0f\" width=\"%.1f\" height=\"18\" fill=\"%s\">", left,
                top, fmax(width, 1), colour_of(stretch->state, seen, &seen_count));
        write_tooltip(frame->out, stretch->state);
        fputs("</rect>\n", frame->out);
        if (width > (double)(CHARACTER_WIDTH * strlen(stretch->state) + 6)) {
            frame_write_text(frame, left + 4, top + 13, "class=\"state\"", stretch->state);
        }
    }
}

void chart_write_lanes(FILE *out, const section_t *section)
{
    int count = 0;
    for (size_t i = 0; i < section->lane_count; i++) {
        count += !is_blank(section->lanes[i]);
    }
    if (count == 0) {
        return;
    }
    fputs("<figure>", out);
    frame_t frame = frame_open(out, "States over time", section_time_range(section), (range_t){0, 1},
                               FULL_WIDTH, count * LANE_HEIGHT - 4, 4);
    double top = TOP_MARGIN;
    for (size_t i = 0; i < section->lane_count; i++) {
        if (!is_blank(section->lanes[i])) {
            write_lane(&frame, section->lanes[i], top);
            top += LANE_HEIGHT;
        }
    }
    frame_write_events(&frame, section);
    frame_close(&frame);
}
