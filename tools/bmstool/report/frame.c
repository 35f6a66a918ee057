#include "report/frame.h"

#include "cli/text.h"

void range_include(range_t *range, double value)
{
    range->low = fmin(range->low, value);
    range->high = fmax(range->high, value);
}

range_t section_time_range(const section_t *section)
{
    range_t range = EMPTY_RANGE;
    for (size_t p = 0; p < section->plot_count; p++) {
        const plot_t *plot = section->plots[p];
        for (size_t s = 0; s < plot->series_count && plot->x_label == NULL; s++) {
            slice_t all = thinning_join(&plot->series[s]->samples, 0, SLICES);
            if (all.is_used) {
                range_include(&range, all.first.x);
                range_include(&range, all.last.x);
            }
        }
    }
    for (size_t i = 0; i < section->lane_count; i++) {
        if (section->lanes[i]->count > 0) {
            range_include(&range, section->lanes[i]->stretches[0].start_s);
            range_include(&range, section->lanes[i]->end_s);
        }
    }
    for (size_t i = 0; i < section->event_count; i++) {
        range_include(&range, section->events[i].time_s);
    }
    return range;
}

static range_t widened(range_t range, double least_share)
{
    double middle = (range.low + range.high) / 2;
    double least = middle == 0 && range.low == range.high ? 1 : fmax(fabs(middle) * least_share, 1e-12);
    return range.high - range.low >= 2 * least ? range : (range_t){middle - least, middle + least};
}

frame_t frame_open(FILE *out, const char *label, range_t x, range_t y, int width, int height, int below)
{
    fprintf(out, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"", width, TOP_MARGIN + height + below);
    text_write(out, label, AS_HTML);
    fputs("\">\n", out);
    return (frame_t){out, widened(x, 1e-12), widened(y, 1e-3), width - RIGHT_MARGIN, TOP_MARGIN + height};
}

void frame_close(const frame_t *frame)
{
    fputs("</svg></figure>\n", frame->out);
}

double frame_x(const frame_t *frame, double x)
{
    return LEFT_MARGIN + (x - frame->x.low) / (frame->x.high - frame->x.low) * (frame->right - LEFT_MARGIN);
}

double frame_y(const frame_t *frame, double y)
{
    return frame->bottom - (y - frame->y.low) / (frame->y.high - frame->y.low) * (frame->bottom - TOP_MARGIN);
}

void frame_write_text(const frame_t *frame, double x, double y, const char *attributes, const char *text)
{
    fprintf(frame->out, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, attributes);
    text_write(frame->out, text, AS_HTML);
    fputs("</text>\n", frame->out);
}

void write_tooltip(FILE *out, const char *text)
{
    fputs("<title>", out);
    text_write(out, text, AS_HTML);
    fputs("</title>", out);
}

/* The least of 1, 2 or 5 times a power of ten that divides `span` into at most `count` parts. */
static double round_step(double span, double count)
{
    double power = pow(10, floor(log10(span / count)));
    double rough = span / count / power;
    return power * (rough <= 1 ? 1 : rough <= 2 ? 2 : rough <= 5 ? 5 : 10);
}

static void format_tick(char *text, size_t size, double value, double step, const char *suffix)
{
    if (step < 1e-6 || fabs(value) >= 1e10) {
        snprintf(text, size, "%.6g%s", value + 0.0, suffix);
    } else {
        snprintf(text, size, "%.*f%s", (int)fmax(0, ceil(-log10(step) - 1e-9)), value + 0.0, suffix);
    }
}

static void write_x_axis(const frame_t *frame, bool is_time)
{
    double span = frame->x.high - frame->x.low;
    double scale = !is_time || span <= 900 ? 1 : span <= 4 * 3600 ? 60 : 3600;
    const char *suffix = !is_time ? "" : scale == 1 ? " s" : scale == 60 ? " min" : " h";
    double step = round_step(span / scale, (frame->right - LEFT_MARGIN) / (is_time ? 70 : 45));
    double first = ceil(frame->x.low / scale / step - 1e-9);
    for (int i = 0; i < 20 && (first + i) * step * scale <= frame->x.high + 1e-9 * span; i++) {
        char text[48];
        double x = frame_x(frame, (first + i) * step * scale);
        format_tick(text, sizeof text, (first + i) * step, step, suffix);
        fprintf(frame->out, "<path class=\"grid\" d=\"M%.1f %dV%.0f\"/>", x, TOP_MARGIN, frame->bottom);
        frame_write_text(frame, x, frame->bottom + 15,
                         x > frame->right - 8 && is_time ? "text-anchor=\"end\"" : "text-anchor=\"middle\"",
                         text);
    }
}

void frame_write_axes(const frame_t *frame, const char *x_label)
{
    double step = round_step(frame->y.high - frame->y.low, (frame->bottom - TOP_MARGIN) / 22);
    double first = ceil(frame->y.low / step);
    for (int i = 0; i < 20 && (first + i) * step <= frame->y.high; i++) {
        char text[48];
        double y = frame_y(frame, (first + i) * step);
        format_tick(text, sizeof text, (first + i) * step, step, "");
        fprintf(frame->out, "<path class=\"grid\" d=\"M%d %.1fH%.0f\"/>", LEFT_MARGIN, y, frame->right);
        frame_write_text(frame, LEFT_MARGIN - 6, y + 4, "text-anchor=\"end\"", text);
    }
    write_x_axis(frame, x_label == NULL);
    fprintf(frame->out, "<path class=\"frame\" d=\"M%d %dV%.0fH%.0f\"/>\n", LEFT_MARGIN, TOP_MARGIN,
            frame->bottom, frame->right);
    if (x_label != NULL) {
        frame_write_text(frame, (LEFT_MARGIN + frame->right) / 2, frame->bottom + 31,
                         "text-anchor=\"middle\"", x_label);
    }
}

void frame_write_events(const frame_t *frame, const section_t *section)
{
    /* Faults go last, to lie on top. */
    for (event_level_t level = EVENT_WARNING; level <= EVENT_FAULT; level++) {
        for (size_t i = 0; i < section->event_count; i++) {
            const event_t *event = &section->events[i];
            if (event->level == level) {
                fprintf(frame->out, "<path class=\"%s\" d=\"M%.1f %dV%.0f\">",
                        level == EVENT_FAULT ? "fault" : "warning", frame_x(frame, event->time_s), TOP_MARGIN,
                        frame->bottom);
                write_tooltip(frame->out, event->text);
                fputs("</path>\n", frame->out);
            }
        }
    }
}
