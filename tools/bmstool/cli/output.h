/* Output files that appear whole or not at all. Each is written beside its target, and all of them are
 * renamed into place only once the command has succeeded; a failure or a signal leaves the old ones. */
#ifndef BMSTOOL_OUTPUT_H
#define BMSTOOL_OUTPUT_H

#include <stdbool.h>
#include <stdio.h>

/* Returns the stream to write, or NULL after a message. The caller neither closes it nor checks its writes.
 * Open outputs before long work, so that a wrong path is reported at once. "-" is standard output. */
FILE *output_open(const char *path);

/* Readers name their files here, so that no output replaces an input. */
void output_protect(int descriptor);

/* For main(): closes all outputs and keeps or drops them. False if they were not all kept. */
bool output_finish(bool keep);

#endif
