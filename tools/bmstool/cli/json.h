/* Results for --json. Build them with cJSON; NaN and infinity come out as null. */
#ifndef BMSTOOL_JSON_H
#define BMSTOOL_JSON_H

#include <cjson/cJSON.h>

/* Prints the object on standard output as valid UTF-8, whatever bytes its strings hold, and deletes it. */
void json_print(cJSON *result);

/* Adds a number rounded to `digits` significant ones, so that a float's 4.2 is not 4.199999809.
 * With a NULL key it appends to an array. */
void json_add_number(cJSON *parent, const char *key, double value, int digits);

/* Appends an empty object to an array and returns it. */
cJSON *json_append_object(cJSON *array);

/* For printing a result as text: a member's string or "", and its number or NaN. */
const char *json_text(const cJSON *object, const char *key);
double json_number(const cJSON *object, const char *key);

#endif
