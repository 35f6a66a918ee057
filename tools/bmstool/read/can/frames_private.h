/* What the readers of the three formats share: a line as words between blanks. */
#ifndef BMSTOOL_CAN_FRAMES_PRIVATE_H
#define BMSTOOL_CAN_FRAMES_PRIVATE_H

#include "read/can/frames.h"

/* Room for an FD frame with all that any format puts around it. The rest of a longer line is dropped. */
enum { MOST_WORDS = 96, LONGEST_FRAME_LINE = 1024, CLASSIC_BYTES = 8 };

typedef struct {
    char text[LONGEST_FRAME_LINE];
    char *items[MOST_WORDS];
    size_t count;
} words_t;

void words_split(words_t *words, const char *line);

/* "" past the end. */
const char *word_at(const words_t *words, size_t index);

/* Whether the word is one of `choices`, which are written " Rx Tx ", in any case. */
bool word_is(const char *word, const char *choices);

/* The first `length` characters as a whole number of up to 32 bits. */
bool whole_number(const char *text, size_t length, unsigned base, uint32_t *value);
bool whole_word(const char *word, unsigned base, uint32_t *value);

/* Digits with at most one decimal point or comma. */
bool time_word(const char *word, double *value);

/* Takes `size` data bytes, each a word of its own, from word `first` on. */
bool frame_take_bytes(bus_frame_t *frame, const words_t *words, size_t first, size_t size, unsigned base);

/* An identifier that does not fit 11 bits is extended, however it is written. */
bool frame_take_id(bus_frame_t *frame, uint32_t id, bool is_extended);

/* The time of a line whose stamp is `stamp_s`. */
double can_log_time(can_log_t *log, double stamp_s);

line_kind_t candump_read_line(can_log_t *log, const char *line, bus_frame_t *frame);
line_kind_t asc_read_line(can_log_t *log, const char *line, bus_frame_t *frame);
line_kind_t trc_read_line(can_log_t *log, const char *line, bus_frame_t *frame);

#endif
