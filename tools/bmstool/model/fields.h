/* The fields of a model, for the code that treats them all alike. A field's name in C is its key in lower
 * case. Each list ends with a NULL key. */
#ifndef BMSTOOL_MODEL_FIELDS_H
#define BMSTOOL_MODEL_FIELDS_H

#include <stddef.h>

#include "bms/model.h"

typedef struct {
    const char *key;
    size_t offset;   /* in bms_model_t */
    double min, max; /* of a value that is not 0 */
} model_field_t;

extern const model_field_t model_tables[]; /* each a bms_model_table_t */
extern const model_field_t model_noise_terms[];
extern const model_field_t model_range_ends[];

#define MODEL_TABLES 8

bms_model_table_t model_table(const bms_model_t *model, const model_field_t *field);
float model_number(const bms_model_t *model, const model_field_t *field);
size_t model_rows(const bms_model_t *model);

/* For qsort() and bsearch(). */
int compare_floats(const void *a, const void *b);

/* The shortest text that reads back as the same float. */
typedef struct {
    char text[24];
} float_text_t;

float_text_t float_text(float value);

#endif
