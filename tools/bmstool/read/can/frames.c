#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "cli/number.h"
#include "cli/pattern.h"
#include "read/can/frames_private.h"

static const double LATEST_TIME = 1e13;

#define CANDUMP_STAMP "\\([0-9.,: -]+\\)[ \t]+"
#define CANDUMP_ID "[A-Za-z0-9_.-]+[ \t]+([RT]X +[B-] +[E-] +)?([0-9A-Fa-f]{3}|[0-9A-Fa-f]{8})"

can_format_t can_format_of(const char *line)
{
    /* "Battery 001#" may be a title, so that form needs its stamp. */
    if (pattern_matches("^[ \t]*(" CANDUMP_STAMP CANDUMP_ID "#|(" CANDUMP_STAMP ")?" CANDUMP_ID
                        "[ \t]+\\[[0-9]+\\] +([0-9A-F]{2}|[01]{8})( |$))",
                        line)) {
        return CAN_CANDUMP;
    }
    if (pattern_matches("^[ \t]*(base[ \t]+(hex|dec)([ \t]+timestamps|[ \t]*$)|Begin Trigger[Bb]lock|"
                        "[0-9]+[.,][0-9]+ +[0-9]+ +[0-9A-Fa-f]+x? +[RT]x +d +[0-8] )",
                        line)) {
        return CAN_ASC;
    }
    return pattern_matches("^;([$]FILEVERSION|.*Message Number|.*[+]-current number in actual sample)", line)
               ? CAN_TRC
               : CAN_NO_LOG;
}

const char *can_format_name(can_format_t format)
{
    static const char *const names[] = {"", "candump", "Vector ASC", "PEAK TRC"};
    return names[format];
}

line_kind_t can_read_line(can_log_t *log, const char *line, bus_frame_t *frame)
{
    *frame = (bus_frame_t){.time_s = NAN};
    line += strspn(line, " \t");
    if (*line == '\0') {
        return LINE_NOTHING;
    }
    return log->format == CAN_CANDUMP ? candump_read_line(log, line, frame)
           : log->format == CAN_ASC   ? asc_read_line(log, line, frame)
                                      : trc_read_line(log, line, frame);
}

double can_log_time(can_log_t *log, double stamp_s)
{
    log->time_s = log->has_time_steps ? log->time_s + stamp_s : stamp_s;
    return log->time_s;
}

void words_split(words_t *words, const char *line)
{
    const size_t length = strnlen(line, sizeof words->text - 1);
    memcpy(words->text, line, length);
    words->text[length] = '\0';
    words->count = 0;
    char *rest = NULL;
    for (char *word = strtok_r(words->text, " \t", &rest); word != NULL && words->count < MOST_WORDS;
         word = strtok_r(NULL, " \t", &rest)) {
        words->items[words->count++] = word;
    }
}

const char *word_at(const words_t *words, size_t index)
{
    return index < words->count ? words->items[index] : "";
}

bool word_is(const char *word, const char *choices)
{
    const size_t length = strlen(word);
    for (const char *at = choices; at[1] != '\0'; at = strchr(at + 1, ' ')) {
        if (strncasecmp(at + 1, word, length) == 0 && at[1 + length] == ' ') {
            return true;
        }
    }
    return false;
}

bool whole_number(const char *text, size_t length, unsigned base, uint32_t *value)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < length; i++) {
        const int letter = tolower((unsigned char)text[i]);
        const unsigned digit =
            !isxdigit(letter) ? base : (unsigned)(letter - (isdigit(letter) ? '0' : 'a' - 10));
        sum = sum * base + digit;
        if (digit >= base || sum > UINT32_MAX) {
            return false;
        }
    }
    *value = (uint32_t)sum;
    return length > 0;
}

bool whole_word(const char *word, unsigned base, uint32_t *value)
{
    return whole_number(word, strlen(word), base, value);
}

bool time_word(const char *word, double *value)
{
    const char *mark = word + strspn(word, "0123456789");
    const char *end = *mark == '.' || *mark == ',' ? mark + 1 + strspn(mark + 1, "0123456789") : mark;
    return mark > word && *end == '\0' && number_scan(word, *mark == ',' ? ',' : '.', value) == end &&
           *value < LATEST_TIME;
}

bool frame_take_bytes(bus_frame_t *frame, const words_t *words, size_t first, size_t size, unsigned base)
{
    for (frame->size = 0; frame->size < size && frame->size < FRAME_BYTES; frame->size++) {
        const char *word = word_at(words, first + frame->size);
        uint32_t byte = 0;
        /* One hexadecimal digit is a byte that was cut short. */
        if (!whole_word(word, base, &byte) || byte > UINT8_MAX || (base == 16 && strlen(word) != 2)) {
            return false;
        }
        frame->data[frame->size] = (uint8_t)byte;
    }
    return frame->size == size;
}

bool frame_take_id(bus_frame_t *frame, uint32_t id, bool is_extended)
{
    frame->id = id;
    frame->is_extended = is_extended || id > LAST_STANDARD_ID;
    return id <= LAST_EXTENDED_ID;
}
