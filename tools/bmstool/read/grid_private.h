/* Shared by grid.c, which walks the rows, and by the files that find out how to. */
#ifndef BMSTOOL_GRID_PRIVATE_H
#define BMSTOOL_GRID_PRIVATE_H

#include "read/grid.h"

/* The first lines of a file. The header must be among them. */
#define SAMPLE_LINES 5000

/* A format gives itself away within this many. */
#define SIGNATURE_LINES 20

typedef struct {
    char *text[SAMPLE_LINES];
    size_t numbers[SAMPLE_LINES];
    size_t count; /* blank lines are not kept */
    char *scratch;
    cells_t cells; /* of the line split last */
} sample_t;

/* A header and the rows that it heads, by their places in the sample. */
typedef struct {
    char delimiter; /* '\0' if no rows were found */
    bool has_header, has_units;
    bool has_groups; /* the line above the header holds the first words of the names */
    size_t header, units, first_row;
    int score;
} layout_t;

/* NULL after a message. */
sample_t *sample_take(lines_t *lines);
void sample_free(sample_t *sample);
const cells_t *sample_split(sample_t *sample, size_t index, char delimiter);

layout_t layout_find(const grid_t *grid, sample_t *sample);

/* Allocates the headings of the layout's header, and returns how many there are. */
size_t layout_headings(sample_t *sample, const layout_t *layout, heading_t **headings);

/* Sets `form`, and puts a table in the place of `lines` if they are none. False after a message. */
bool grid_rewrite(grid_t *grid);
bool are_json_lines(sample_t *sample);
bool grid_write_json_lines(grid_t *grid, FILE *out);
can_format_t can_format_in(const sample_t *sample);
bool grid_write_can(grid_t *grid, const sample_t *sample, FILE *out);

/* Whether `only` rules the row out. */
bool is_other_record(const grid_t *grid, const cells_t *row);

/* Sets up `grid` for its `lines`. False after a message. */
bool grid_survey(grid_t *grid);

/* Opens `lines` on the sheet that holds the data. Takes over `file`. False after a message. */
bool grid_choose_sheet(grid_t *grid, FILE *file, const char *path);

size_t count_values(const cells_t *cells);

/* Whether the cell holds a word such as "Total" or "mean". */
bool is_summary_label(const char *text);

/* What follows a comment mark before the first column's name. */
const char *without_comment_mark(const char *name);

/* What follows the time stamp that a terminal puts before each line. */
char *without_terminal_stamp(char *line);

/* Whether the line ends in the serial log's checksum, and that is right. */
bool has_good_checksum(const char *line);

/* For a sound event of the serial log: cuts off its checksum, and returns it from its time on. Else NULL. */
char *serial_event(char *line);

#endif
