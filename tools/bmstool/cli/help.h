/* The text of `bmstool COMMAND --help`. */
#ifndef BMSTOOL_HELP_H
#define BMSTOOL_HELP_H

#include <stdio.h>

#include "cli/command.h"

/* The options that every command has. */
extern const option_t common_options[];

void help_print(const command_t *command);

/* Prints a paragraph on standard output. The cursor is at column `indent` already. */
void print_wrapped(const char *text, int indent);

/* "bmstool NAME", or the program's name alone if `command` or its name is NULL. */
void print_invocation(FILE *out, const command_t *command);
void print_usage(FILE *out, const command_t *command);

#endif
