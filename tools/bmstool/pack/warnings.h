/* What a pack file may say, but had better not. */
#ifndef BMSTOOL_WARNINGS_H
#define BMSTOOL_WARNINGS_H

#include "cli/json.h"
#include "pack/description.h"

/* Prints each warning, and appends it to the array `warnings`, which may be NULL. So may `model_path`. */
void warn_of_unwise(const settings_t *settings, const char *model_path, cJSON *warnings);

/* The same for pins, dividers and cells that only the simulator has chosen, which matter once a firmware is
 * written. */
void warn_of_unstated_hardware(const description_t *d, cJSON *warnings);

#endif
