/* The frames in a CAN log, a line at a time: candump, Vector ASC and PEAK TRC. */
#ifndef BMSTOOL_CAN_FRAMES_H
#define BMSTOOL_CAN_FRAMES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { FRAME_BYTES = 64, BUS_NAME_BYTES = 24, START_TEXT_BYTES = 48, TRC_COLUMNS = 16 };

#define LAST_STANDARD_ID 0x7FFU
#define LAST_EXTENDED_ID 0x1FFFFFFFU

/* A data frame, classic or FD. */
typedef struct {
    double time_s;            /* NaN if the line has no time stamp */
    char bus[BUS_NAME_BYTES]; /* "can0", "2", or "" in a log of one bus */
    uint32_t id;
    bool is_extended;
    size_t size;
    uint8_t data[FRAME_BYTES];
} bus_frame_t;

typedef enum { CAN_NO_LOG, CAN_CANDUMP, CAN_ASC, CAN_TRC } can_format_t;

typedef enum {
    LINE_FRAME,
    LINE_NOTHING, /* blank, a header or a comment */
    LINE_EVENT,   /* a remote or error frame, a state of the bus, a record of another network */
    LINE_BROKEN,
} line_kind_t;

/* What the lines so far have said about those to come. Start from zeros and the format. */
typedef struct {
    can_format_t format;
    bool is_decimal;
    bool has_time_steps; /* each stamp counts from the line before */
    double time_s;       /* their sum */
    char trc_columns[TRC_COLUMNS];
    char start[START_TEXT_BYTES]; /* the date in the header, as written */
} can_log_t;

/* The format that this line gives away, or CAN_NO_LOG. */
can_format_t can_format_of(const char *line);

/* "candump", "Vector ASC" or "PEAK TRC". */
const char *can_format_name(can_format_t format);

/* Reads the next line. Only LINE_FRAME leaves anything of use in `frame`. */
line_kind_t can_read_line(can_log_t *log, const char *line, bus_frame_t *frame);

/* Whether these first lines are of `candump -td`, which looks like `-tz` but for its numbers. */
bool candump_has_time_steps(char *const *lines, size_t count);

#endif
