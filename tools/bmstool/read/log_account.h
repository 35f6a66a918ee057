/* What the reader chose in a log and what it left out. Ask before the first log_next(). */
#ifndef BMSTOOL_LOG_ACCOUNT_H
#define BMSTOOL_LOG_ACCOUNT_H

#include "cli/json.h"
#include "read/grid.h"
#include "read/log.h"

/* The result of `bmstool inspect`, as docs/reference/log-files.md describes it. */
cJSON *log_account(const log_t *log);

/* For the columns that have no role: their headings, and their cells in the row that was read last. */
const grid_t *log_grid(const log_t *log);

#endif
