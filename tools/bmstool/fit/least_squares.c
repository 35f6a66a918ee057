#include "fit/least_squares.h"

#include <lapacke.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"

#define MAX_ROUNDS 12
#define STIFFNESS 1e4 /* of a bound that holds, over the weight of the equations on its unknown */

typedef struct {
    double least;
    bool exists, is_rise, holds;
} bound_t;

struct least_squares {
    size_t n;
    double *matrix; /* an entry off the diagonal is the sum of its two mirrored places */
    double *right;
    double *factor; /* LAPACK works in this */
    bound_t *bounds;
};

least_squares_t *least_squares_new(size_t unknowns)
{
    least_squares_t *problem = allocate(1, sizeof *problem);
    problem->n = unknowns;
    problem->matrix = allocate(unknowns * unknowns, sizeof(double));
    problem->factor = allocate(unknowns * unknowns, sizeof(double));
    problem->right = allocate(unknowns, sizeof(double));
    problem->bounds = allocate(unknowns, sizeof(bound_t));
    return problem;
}

void least_squares_free(least_squares_t *problem)
{
    free(problem->matrix);
    free(problem->factor);
    free(problem->right);
    free(problem->bounds);
    free(problem);
}

void least_squares_clear(least_squares_t *problem)
{
    memset(problem->matrix, 0, problem->n * problem->n * sizeof(double));
    memset(problem->right, 0, problem->n * sizeof(double));
}

void least_squares_add(least_squares_t *problem, const term_t *terms, size_t count, double value,
                       double weight)
{
    for (size_t i = 0; i < count; i++) {
        const double weighted = weight * terms[i].factor;
        double *row = &problem->matrix[terms[i].index * problem->n];
        problem->right[terms[i].index] += weighted * value;
        for (size_t j = 0; j <= i; j++) {
            row[terms[j].index] += weighted * terms[j].factor;
        }
    }
}

void least_squares_bound(least_squares_t *problem, size_t index, double least, bool is_rise)
{
    problem->bounds[index] = (bound_t){.least = least, .exists = true, .is_rise = is_rise};
}

/* Solves with a stiff spring in place of each bound that holds. */
static bool solve_once(least_squares_t *problem, double *x)
{
    const size_t n = problem->n;
    double *lower = problem->factor;
    for (size_t column = 0; column < n; column++) {
        for (size_t row = column; row < n; row++) {
            lower[column * n + row] =
                problem->matrix[column * n + row] + (row > column ? problem->matrix[row * n + column] : 0);
        }
    }
    memcpy(x, problem->right, n * sizeof *x);
    for (size_t i = 0; i < n; i++) {
        const bound_t *bound = &problem->bounds[i];
        const double spring = bound->holds ? STIFFNESS * problem->matrix[i * n + i] : 0;
        lower[i * n + i] += spring;
        x[i] += spring * bound->least;
        if (bound->is_rise) {
            lower[(i - 1) * n + i - 1] += spring;
            lower[(i - 1) * n + i] -= spring;
            x[i - 1] -= spring * bound->least;
        }
    }
    const lapack_int size = (lapack_int)n;
    return LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', size, 1, lower, size, x, size) == 0;
}

static double shortfall(const bound_t *bound, const double *x)
{
    return bound->exists ? bound->least - x[0] + (bound->is_rise ? x[-1] : 0) : 0;
}

/* An active-set method: a spring that pushes stays, and one that pulls is let go. */
bool least_squares_solve(least_squares_t *problem, double *x)
{
    bool changed = true;
    for (int round = 0; changed && round < MAX_ROUNDS; round++) {
        if (!solve_once(problem, x)) {
            return false;
        }
        changed = false;
        for (size_t i = 0; i < problem->n; i++) {
            bound_t *bound = &problem->bounds[i];
            const bool holds = shortfall(bound, &x[i]) > 0;
            changed = changed || holds != bound->holds;
            bound->holds = holds;
        }
    }
    for (size_t i = 0; i < problem->n; i++) {
        x[i] += fmax(shortfall(&problem->bounds[i], &x[i]), 0);
    }
    return true;
}
