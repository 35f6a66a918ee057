/* Choosing the filter's noise settings by trying the library's own filter on the logs. */
#ifndef BMSTOOL_FIT_NOISE_H
#define BMSTOOL_FIT_NOISE_H

#include "bms/model.h"
#include "fit/samples.h"

/* The library's defaults for a model whose voltage is that of `cells` usual cells. */
bms_model_noise_t noise_defaults(double cells);

/* Sets `model->noise`. False if the defaults stay, because no log has the changing load of a drive. */
bool noise_tune(bms_model_t *model, const samples_t *data, double cells);

#endif
