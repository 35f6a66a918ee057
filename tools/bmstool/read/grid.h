/* What logs and tables have in common: a header somewhere in a text file or a workbook, and rows of cells
 * below it. Every line under the header that is not handed on as a row is counted, with the reason. */
#ifndef BMSTOOL_GRID_H
#define BMSTOOL_GRID_H

#include "cli/command.h"
#include "read/can/frames.h"
#include "read/cells.h"
#include "read/heading.h"
#include "read/lines.h"
#include "read/makers.h"

/* The part of a command's reader options that the grid obeys. */
// clang-format off
#define GRID_OPTIONS \
    {.name = "--sheet", .value = "NAME", .repeats = true, \
     .help = "The workbook's sheet, by name or number; several are read one after another"}, \
    {.name = "--header-line", .value = "N", .help = "The line with the column names, or 0 if there is none"}, \
    {.name = "--only", .value = "NAME=VALUE", \
     .help = "Read only the rows that have this value in that column, such as one battery's"}, \
    {.name = "--delimiter", .value = "NAME", .help = "Between cells: tab, semicolon, bar, comma or space"}, \
    {.name = "--decimal", .value = "MARK", \
     .help = "The decimal mark: point, comma, or either if nothing groups thousands"}, \
    {.name = "--encoding", .value = "NAME", .help = "A code page other than Windows-1252, such as gbk"}

/* The same for a log of CAN frames. */
#define CAN_OPTIONS \
    {.name = "--dbc", .value = "FILE", .repeats = true, \
     .help = "Describes the frames of a CAN log that are not libbms's; each signal becomes a column"}, \
    {.name = "--can-base", .value = "ID", \
     .help = "The first identifier of the libbms pack to read, in hexadecimal, if several send"}, \
    {.name = "--can-bus", .value = "NAME", .help = "Read only this bus of a CAN log, such as can1 or 2"}
// clang-format on

typedef enum {
    /* Expected in a sound file. */
    LEFT_COMMENT,
    LEFT_HEADER,
    LEFT_SUMMARY,
    LEFT_OTHER_RECORD,
    LEFT_PACK_EVENT,
    LEFT_OTHER_FRAME,
    LEFT_BUS_EVENT,
    /* Worth a warning. */
    LEFT_ABOVE_HEADER,
    LEFT_TEXT,
    LEFT_NOT_JSON,
    LEFT_NOT_FRAME,
    LEFT_FROZEN,
    LEFT_TOO_FEW,
    LEFT_TOO_MANY,
    LEFT_CUT_SHORT,
    LEFT_CHECKSUM,
    LEFT_NO_TIME,
    LEFT_NO_READING,
    LEFT_TIME_BACK,
    LEFT_REASONS
} left_reason_t;

#define LISTED_LINES 10

typedef struct {
    size_t count;
    size_t lines[LISTED_LINES]; /* the first ones */
} tally_t;

/* What a text file holds. All but the first are rewritten as a table. */
typedef enum { FORM_TABLE, FORM_QUOTED_LINES, FORM_JSON_LINES, FORM_RECORDS, FORM_CAN } form_t;

/* How well these headings fit what is sought; 0 if not at all. */
typedef int (*header_score_t)(const heading_t *headings, size_t count, const arguments_t *arguments);

typedef struct {
    const arguments_t *arguments;
    header_score_t score; /* NULL: the header is the text above the first numbers */
    lines_t lines;
    char *sheet; /* NULL for a text file */
    form_t form;
    const maker_t *maker; /* NULL unless the records or the names give one away */
    tally_t not_rewritten[LEFT_REASONS];
    can_format_t can_format;
    uint32_t pack_base_id;        /* 0 unless the frames are the library's own */
    bool has_inverter_frames;     /* and none of those */
    char start[START_TEXT_BYTES]; /* the date on which a CAN log began, or "" */

    char delimiter;
    char decimal;       /* '.', ',' or EITHER_MARK */
    size_t header_line; /* 0 if there is none */
    size_t first_line;  /* that may hold a row */
    int header_score;
    heading_t *headings;
    size_t column_count;
    size_t min_cells;      /* of a whole row */
    size_t indent;         /* empty cells before each record, where rows with fewer are summaries */
    bool labels_summaries; /* most rows start with a number, so one that starts with "Total" is no record */
    bool has_checksums;    /* the library's serial log */
    bool has_header;
    char *only; /* NULL, or the pattern that a row's cell in `only_column` must match */
    size_t only_column;

    bool gives_events; /* grid_next() also stops at the serial log's events */
    const char *event; /* NULL at a row; otherwise the event, from its time on */
    cells_t *row;
    tally_t left_out[LEFT_REASONS];
} grid_t;

/* `arguments` may be NULL. False after a message, and then there is nothing to close. */
bool grid_open(grid_t *grid, const char *path, const arguments_t *arguments, header_score_t score);
void grid_close(grid_t *grid);

/* Moves to the next row of the right shape. False at the end, or after a message with `lines.failed` set. */
bool grid_next(grid_t *grid);

/* Starts again, and forgets the rows left out. */
void grid_rewind(grid_t *grid);

void tally_add(tally_t *tally, size_t line);

/* Writes "line 4" or "lines 4, 9, ..." and returns `buffer`. */
const char *tally_lines(char *buffer, size_t size, const tally_t *tally);

void grid_leave_out(grid_t *grid, left_reason_t reason);
const char *left_reason_text(left_reason_t reason);
void grid_warn_left_out(const grid_t *grid);

const char *delimiter_name(char delimiter);

/* The number in a cell of the present row, in the base unit of `unit`'s kind, or as written if `unit` is
 * NULL. A unit typed beside the number counts instead. NaN if there is no number. */
double grid_number(const grid_t *grid, size_t column, const unit_t *unit);

/* A usage error unless each --column and --unit starts with one of `roles`, which ends with NULL. */
void role_options_check(const arguments_t *arguments, const char *const *roles);

/* The text after "ROLE=" in use number `index`, from 0, of --column or --unit for that role; or NULL. */
const char *role_option(const arguments_t *arguments, const char *option, const char *role, size_t index);

/* The unit that --unit gives a role, or NULL. One of another kind is a usage error. */
const unit_t *role_unit(const arguments_t *arguments, const char *role, unit_kind_t kind);

/* The number, from 1, if --column's NAME is one; or 0. */
size_t column_number(const char *name);

#endif
