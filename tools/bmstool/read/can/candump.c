/* The output of candump, from can-utils:
 *   (1700000000.000000) can0 123#1122             with -l or -L; "##" and a digit of flags for FD
 *    (000.001234)  can0  123   [2]  11 22         on the screen, with -ta, -tz or -td
 *    (2024-03-14 10:00:00.000000)  can0  RX - -  123   [2]  11 22   '."'      with -tA -x -a */
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "read/can/frames_private.h"

#define ERROR_FLAG 0x20000000U

enum { STANDARD_DIGITS = 3, EXTENDED_DIGITS = 8, BINARY_DIGITS = 8, STAMP_BYTES = 48 };

static bool read_stamp(const char *text, size_t length, double *time_s)
{
    char stamp[STAMP_BYTES];
    snprintf(stamp, sizeof stamp, "%.*s", (int)length, text);
    if (strchr(stamp, ':') == NULL) {
        return time_word(stamp, time_s);
    }
    struct tm date = {0};
    const char *seconds = strptime(stamp, "%Y-%m-%d %H:%M:", &date);
    if (seconds == NULL || !time_word(seconds, time_s)) {
        return false;
    }
    *time_s += (double)timegm(&date);
    return true;
}

static line_kind_t read_id(const char *text, size_t length, bus_frame_t *frame)
{
    uint32_t id = 0;
    if ((length != STANDARD_DIGITS && length != EXTENDED_DIGITS) || !whole_number(text, length, 16, &id)) {
        return LINE_BROKEN;
    }
    if ((id & ERROR_FLAG) != 0) {
        return LINE_EVENT;
    }
    return frame_take_id(frame, id, length == EXTENDED_DIGITS) ? LINE_FRAME : LINE_BROKEN;
}

static line_kind_t read_compact(const char *word, bus_frame_t *frame)
{
    const char *data = strchr(word, '#') + 1;
    const bool is_fd = *data == '#';
    if (*data == 'R' || *data == 'r' || strchr(data, ':') != NULL) { /* remote, or CAN XL */
        return LINE_EVENT;
    }
    const line_kind_t kind = read_id(word, (size_t)(data - 1 - word), frame);
    /* An underscore adds a length code above 8. */
    for (data += is_fd && data[1] != '\0' ? 2 : 0; *data != '\0' && *data != '_'; data += 2) {
        uint32_t byte = 0;
        if (frame->size == (is_fd ? FRAME_BYTES : CLASSIC_BYTES) || !whole_number(data, 2, 16, &byte)) {
            return LINE_BROKEN;
        }
        frame->data[frame->size++] = (uint8_t)byte;
    }
    return kind;
}

static line_kind_t read_spaced(const words_t *words, bus_frame_t *frame)
{
    const size_t id_at = word_is(word_at(words, 1), " RX TX ") ? 4 : 1;
    const char *length = word_at(words, id_at + 1);
    const char *first = word_at(words, id_at + 2);
    const bool is_code = *length == '{'; /* with -8 */
    const line_kind_t kind = read_id(word_at(words, id_at), strlen(word_at(words, id_at)), frame);
    uint32_t size = 0;
    if ((*length != '[' && !is_code) ||
        !whole_number(length + 1, strcspn(length + 1, "]}"), is_code ? 16 : 10, &size)) {
        return LINE_BROKEN;
    }
    if (kind != LINE_FRAME || word_is(first, " remote ")) {
        return kind == LINE_BROKEN ? kind : LINE_EVENT;
    }
    size = is_code && size > CLASSIC_BYTES ? CLASSIC_BYTES : size;
    return frame_take_bytes(frame, words, id_at + 2, size, strlen(first) == BINARY_DIGITS ? 2 : 16)
               ? LINE_FRAME
               : LINE_BROKEN;
}

line_kind_t candump_read_line(can_log_t *log, const char *line, bus_frame_t *frame)
{
    const char *stamp_end = *line == '(' ? strchr(line, ')') : NULL;
    if (*line == '#') {
        return LINE_NOTHING;
    }
    /* -e explains an error frame on lines of its own, and -d counts what the kernel dropped. */
    if (stamp_end == NULL &&
        (strncmp(line, "DROPCOUNT", 9) == 0 || (strchr(line, '-') != NULL && strpbrk(line, "#[") == NULL))) {
        return LINE_EVENT;
    }
    if (stamp_end != NULL) {
        double stamp_s = 0;
        if (!read_stamp(line + 1, (size_t)(stamp_end - line - 1), &stamp_s)) {
            return LINE_BROKEN;
        }
        frame->time_s = can_log_time(log, stamp_s);
    }
    words_t words;
    words_split(&words, stamp_end != NULL ? stamp_end + 1 : line);
    strncat(frame->bus, word_at(&words, 0), sizeof frame->bus - 1);
    return strchr(word_at(&words, 1), '#') != NULL ? read_compact(word_at(&words, 1), frame)
                                                   : read_spaced(&words, frame);
}

bool candump_has_time_steps(char *const *lines, size_t count)
{
    static const double LONGEST_STEP_S = 1000;
    can_log_t log = {.format = CAN_CANDUMP};
    size_t stamps = 0;
    size_t falls = 0;
    size_t rises = 0;
    double last_s = NAN;
    for (size_t i = 0; i < count; i++) {
        bus_frame_t frame;
        if (can_read_line(&log, lines[i], &frame) != LINE_FRAME || isnan(frame.time_s)) {
            continue;
        }
        if (stamps++ == 0 && frame.time_s > LONGEST_STEP_S) {
            return false;
        }
        falls += frame.time_s < last_s;
        rises += frame.time_s > last_s;
        last_s = frame.time_s;
    }
    /* Steps fall about as often as they rise, unless they are all the same. */
    return (falls >= 2 && 4 * falls >= rises) || (stamps > 3 && rises == 1 && falls == 0 && last_s > 0);
}
