/* The plots of a controller's run, for --report. */
#ifndef BMSTOOL_PLOTS_H
#define BMSTOOL_PLOTS_H

#include "sim/controller/controller.h"
#include "sim/controller/sample.h"

typedef struct plots plots_t;

/* Release it with free(). */
plots_t *plots_new(const controller_t *controller);
void plots_add(plots_t *plots, const controller_t *controller, const sample_t *sample);

#endif
