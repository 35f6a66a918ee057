/* Sparse linear least squares with lower bounds, by normal equations and LAPACK. */
#ifndef BMSTOOL_FIT_LEAST_SQUARES_H
#define BMSTOOL_FIT_LEAST_SQUARES_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    size_t index; /* of an unknown */
    double factor;
} term_t;

typedef struct least_squares least_squares_t;

least_squares_t *least_squares_new(size_t unknowns);
void least_squares_free(least_squares_t *problem);

/* Forgets the equations and keeps the bounds. */
void least_squares_clear(least_squares_t *problem);

/* Adds: the sum of the terms is `value`, give or take 1 / sqrt(weight). No unknown may come twice. */
void least_squares_add(least_squares_t *problem, const term_t *terms, size_t count, double value,
                       double weight);

/* Demands x[index] >= least; or x[index] - x[index - 1] >= least if `is_rise`. One bound an unknown. */
void least_squares_bound(least_squares_t *problem, size_t index, double least, bool is_rise);

/* False if the equations do not decide every unknown. Quicker when it has solved a similar problem. */
bool least_squares_solve(least_squares_t *problem, double *x);

#endif
