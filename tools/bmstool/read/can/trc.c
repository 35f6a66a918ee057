/* PEAK's trace files. From version 2.0 on the header lists the columns, each by a letter: N number, O time in
 * ms, T type, B bus, I identifier, d direction, R reserved, l length, L length code, D data. The older
 * versions have fixed columns, and their type is the direction. */
#include <stdio.h>
#include <string.h>

#include "cli/memory.h"
#include "read/can/frames_private.h"

#define STATUS_ID 0xFFFFFFFFU /* of a warning, in versions 1.x */

enum { STANDARD_DIGITS = 4 };

static const struct {
    const char *version, *columns;
} VERSIONS[] = {{"1.0", "NOIlD"},    {"1.1", "NOTIlD"},  {"1.2", "NOBTIlD"},
                {"1.3", "NOBTIRlD"}, {"2.0", "NOTIdlD"}, {"2.1", "NOTBIdRLD"}};

static const char *after(const char *line, const char *start)
{
    return strncmp(line, start, strlen(start)) == 0 ? line + strlen(start) : NULL;
}

static void take_columns(can_log_t *log, const char *letters)
{
    size_t count = 0;
    for (; *letters != '\0' && count + 1 < sizeof log->trc_columns; letters++) {
        if (strchr(", \t", *letters) == NULL) {
            log->trc_columns[count++] = *letters;
        }
    }
    log->trc_columns[count] = '\0';
}

static void read_header(can_log_t *log, const char *line)
{
    const char *version = after(line, ";$FILEVERSION=");
    const char *columns = after(line, ";$COLUMNS=");
    const char *start = after(line + strspn(line, "; \t"), "Start time: ");
    if (version != NULL) {
        take_columns(log, "?"); /* an unknown version is read only if it lists its columns */
    }
    for (size_t i = 0; i < COUNT(VERSIONS) && version != NULL; i++) {
        columns = after(version, VERSIONS[i].version) != NULL ? VERSIONS[i].columns : columns;
    }
    if (columns != NULL) {
        take_columns(log, columns);
    }
    if (start != NULL && log->start[0] == '\0') {
        strncat(log->start, start, sizeof log->start - 1);
    }
}

static size_t place_of(const char *columns, char letter)
{
    const char *found = strchr(columns, letter);
    return found != NULL ? (size_t)(found - columns) : MOST_WORDS;
}

static bool read_size(const char *columns, const words_t *words, bool is_fd, uint32_t *size)
{
    static const uint8_t FD_SIZES[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64};
    const bool is_code = strchr(columns, 'l') == NULL;
    if (!whole_word(word_at(words, place_of(columns, is_code ? 'L' : 'l')), 10, size) ||
        (is_code && *size >= COUNT(FD_SIZES))) {
        return false;
    }
    *size = !is_fd && *size > CLASSIC_BYTES ? CLASSIC_BYTES : is_code ? FD_SIZES[*size] : *size;
    return true;
}

line_kind_t trc_read_line(can_log_t *log, const char *line, bus_frame_t *frame)
{
    if (*line == ';') {
        read_header(log, line);
        return LINE_NOTHING;
    }
    const char *columns = log->trc_columns[0] != '\0' ? log->trc_columns : VERSIONS[0].columns;
    words_t words;
    words_split(&words, line);
    const char *type = strchr(columns, 'T') != NULL ? word_at(&words, place_of(columns, 'T')) : "DT";
    const char *id_text = word_at(&words, place_of(columns, 'I'));
    const size_t data_at = place_of(columns, 'D');
    const bool is_fd = word_is(type, " FD FB FE BI ");
    double time_ms = 0;
    uint32_t id = 0;
    uint32_t size = 0;
    if (!time_word(word_at(&words, place_of(columns, 'O')), &time_ms)) {
        return LINE_BROKEN;
    }
    if (word_is(type, " RR ST EC ER EV Warng Error ") || word_is(word_at(&words, data_at), " RTR ERROR ") ||
        (whole_word(id_text, 16, &id) && id == STATUS_ID)) {
        return LINE_EVENT;
    }
    frame->time_s = time_ms / 1e3;
    strncat(frame->bus, word_at(&words, place_of(columns, 'B')), sizeof frame->bus - 1);
    const bool is_whole = (is_fd || word_is(type, " DT Rx Tx ")) && whole_word(id_text, 16, &id) &&
                          frame_take_id(frame, id, strlen(id_text) > STANDARD_DIGITS) &&
                          read_size(columns, &words, is_fd, &size) &&
                          frame_take_bytes(frame, &words, data_at, size, 16);
    return is_whole ? LINE_FRAME : LINE_BROKEN;
}
