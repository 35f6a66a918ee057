/* A pack's log as one of its cells saw it. */
#ifndef BMSTOOL_CELL_LOG_H
#define BMSTOOL_CELL_LOG_H

#include "read/log.h"

/* clang-format off */
#define PACK_SHAPE_OPTIONS(may_repeat) \
    {.name = "--series", .value = "N", .repeats = (may_repeat), \
     .help = "cells in series (default: the log's cell columns, or 1)"}, \
    {.name = "--parallel", .value = "N", .repeats = (may_repeat), .help = "cells in parallel (default 1)"}
/* clang-format on */

typedef struct {
    double series, parallel;
} pack_shape_t;

/* From the options, and else from the log, which may be NULL. */
pack_shape_t pack_shape(const arguments_t *arguments, const log_summary_t *summary);

/* Scales the row to one cell. What is too large for a float becomes NaN. */
log_row_t cell_row(const log_row_t *row, pack_shape_t shape);

#endif
