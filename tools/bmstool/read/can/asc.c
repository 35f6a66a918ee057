/* Vector's ASCII log. The header says whether numbers are hexadecimal, and what the times count from.
 *   3.098426 1  18EBFF00x   Rx d 8 01 A0 0F A6 60 3B D1 40  Length = 273910 BitCount = 141 ID = 418119424x
 *   30.005021 CANFD 1 Rx 300  Name  1 0 9 12 11 c2 03 ...
 * Times are seconds since the start, so the date is only shown, in whatever language it has. */
#include <stdio.h>
#include <string.h>

#include "read/can/frames_private.h"

static unsigned base_of(const can_log_t *log)
{
    return log->is_decimal ? 10 : 16;
}

static line_kind_t read_header(can_log_t *log, const char *line, const words_t *words)
{
    const char *first = word_at(words, 0);
    if (word_is(first, " base ")) {
        log->is_decimal = word_is(word_at(words, 1), " dec ");
        log->has_time_steps = word_is(word_at(words, 3), " relative ");
    } else if (word_is(first, " date ") && log->start[0] == '\0') {
        line += strlen(first);
        strncat(log->start, line + strspn(line, " \t"), sizeof log->start - 1);
    }
    return word_is(first, " date base internal no Begin End ") || strncmp(first, "//", 2) == 0 ? LINE_NOTHING
                                                                                               : LINE_BROKEN;
}

static bool read_id(const char *word, unsigned base, bus_frame_t *frame)
{
    const size_t digits = strcspn(word, "xX");
    uint32_t id = 0;
    return whole_number(word, digits, base, &id) && strlen(word) <= digits + 1 &&
           frame_take_id(frame, id, word[digits] != '\0');
}

/* With a database attached, the message's name stands for its identifier, which then ends the line. */
static bool read_classic_id(const can_log_t *log, const words_t *words, bus_frame_t *frame)
{
    for (size_t i = 6; i + 2 < words->count; i++) {
        if (strcmp(words->items[i], "ID") == 0 && !read_id(words->items[2], base_of(log), frame)) {
            return read_id(words->items[i + 2], 10, frame);
        }
    }
    return read_id(word_at(words, 2), base_of(log), frame);
}

static line_kind_t read_classic(const can_log_t *log, const words_t *words, bus_frame_t *frame)
{
    uint32_t code = 0;
    if (!word_is(word_at(words, 3), " Rx Tx ") || word_is(word_at(words, 4), " r ")) {
        return LINE_EVENT;
    }
    const bool is_whole =
        word_is(word_at(words, 4), " d ") && whole_word(word_at(words, 5), 16, &code) &&
        read_classic_id(log, words, frame) &&
        frame_take_bytes(frame, words, 6, code < CLASSIC_BYTES ? code : CLASSIC_BYTES, base_of(log));
    return is_whole ? LINE_FRAME : LINE_BROKEN;
}

static line_kind_t read_fd(const can_log_t *log, const words_t *words, bus_frame_t *frame)
{
    /* After the identifier and perhaps a name: two flags, the length code, the length and the data. */
    const size_t flags_at = word_is(word_at(words, 5), " 0 1 ") ? 5 : 6;
    uint32_t size = 0;
    if (!word_is(word_at(words, 3), " Rx Tx ") || word_is(word_at(words, 4), " ErrorFrame ")) {
        return LINE_EVENT;
    }
    if (!read_id(word_at(words, 4), base_of(log), frame) ||
        !whole_word(word_at(words, flags_at + 3), 10, &size) ||
        !frame_take_bytes(frame, words, flags_at + 4, size, base_of(log))) {
        return LINE_BROKEN;
    }
    return size == 0 && !word_is(word_at(words, flags_at + 2), " 0 ") ? LINE_EVENT /* remote */ : LINE_FRAME;
}

line_kind_t asc_read_line(can_log_t *log, const char *line, bus_frame_t *frame)
{
    words_t words;
    double stamp_s = 0;
    uint32_t channel = 0;
    words_split(&words, line);
    if (!time_word(word_at(&words, 0), &stamp_s)) {
        return read_header(log, line, &words);
    }
    frame->time_s = can_log_time(log, stamp_s);
    const bool is_fd = word_is(word_at(&words, 1), " CANFD ");
    if (!whole_word(word_at(&words, is_fd ? 2 : 1), 10, &channel)) {
        return LINE_EVENT;
    }
    snprintf(frame->bus, sizeof frame->bus, "%u", channel);
    return is_fd ? read_fd(log, &words, frame) : read_classic(log, &words, frame);
}
