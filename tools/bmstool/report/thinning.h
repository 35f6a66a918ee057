/* Keeps any number of samples in constant memory. The x axis is cut into equal slices, which double in width
 * when they no longer reach; each keeps its first, last, lowest and highest sample. Drawn at about one slice
 * a pixel, those look like all the samples. */
#ifndef BMSTOOL_THINNING_H
#define BMSTOOL_THINNING_H

#include <stdbool.h>
#include <stddef.h>

#define SLICES 1024

typedef struct {
    double x, y;
} point_t;

typedef struct {
    bool is_used;
    bool has_gap; /* a sample without a value fell here */
    point_t first, last, low, high;
} slice_t;

typedef struct {
    slice_t slices[SLICES];
    double origin, width; /* of the first slice; the width is 0 while all samples share one x */
    bool is_started;
} thinning_t;

/* A y that is not finite marks a gap. */
void thinning_add(thinning_t *thinning, double x, double y);

/* `count` slices from `start`, as one. */
slice_t thinning_join(const thinning_t *thinning, size_t start, size_t count);

#endif
