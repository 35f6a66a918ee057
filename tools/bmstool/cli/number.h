/* Strict number parsing, whatever the locale: the whole text must be one finite decimal number. */
#ifndef BMSTOOL_NUMBER_H
#define BMSTOOL_NUMBER_H

#include <stdbool.h>

/* Takes a decimal point or a decimal comma. */
bool number_parse(const char *text, double *value);

/* Reads the number that `text` starts with, and returns what follows it, or NULL if there is none.
 * `decimal` is '.' or ','. The other of the two, a space or an apostrophe may group thousands. */
const char *number_scan(const char *text, char decimal, double *value);

/* Whether the text starts with a number such as 1,200, in which `mark` may be decimal or group thousands. */
bool number_may_group(const char *text, char mark);

#endif
