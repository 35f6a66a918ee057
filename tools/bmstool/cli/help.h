/* The text of `bmstool COMMAND --help`. */
#ifndef BMSTOOL_HELP_H
#define BMSTOOL_HELP_H

#include "cli/command.h"

/* The options that every command has. */
extern const option_t common_options[];

void help_print(const command_t *command);

/* Prints a paragraph on standard output. The cursor is at column `indent` already. */
void print_wrapped(const char *text, int indent);

#endif
