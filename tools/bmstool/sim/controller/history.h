/* A run as a table that fits a terminal: evenly spaced samples, and each change of state. */
#ifndef BMSTOOL_HISTORY_H
#define BMSTOOL_HISTORY_H

#include "sim/controller/sample.h"

enum { HISTORY_ROWS = 24, HISTORY_CHANGES = 16 };

/* Starts as all zero. */
typedef struct {
    sample_t rows[HISTORY_ROWS + HISTORY_CHANGES];
    uint64_t numbers[HISTORY_ROWS + HISTORY_CHANGES]; /* of each row among the samples; 0 keeps it for good */
    size_t count;
    size_t changes;
    uint64_t samples;
    unsigned halvings;
    sample_t last;
} history_t;

void history_add(history_t *history, const sample_t *sample);
void history_print(const history_t *history);

#endif
