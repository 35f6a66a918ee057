/* Models from tables: a datasheet's OCV curve, or a finished table of a circuit. */
#ifndef BMSTOOL_FIT_IMPORT_H
#define BMSTOOL_FIT_IMPORT_H

#include "model/cell_log.h"
#include "model/model_file.h"

/* Reads a table over SOC, and over temperature if it has that column, and scales it to one cell. Unless
 * `needs_circuit`, the resistances may be missing. False after a message; free the file either way. */
bool import_table(model_file_t *file, const char *path, const arguments_t *arguments, pack_shape_t shape,
                  double capacity_ah, bool needs_circuit);

#endif
