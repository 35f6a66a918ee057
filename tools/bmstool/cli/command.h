/* How a command describes itself and reads its arguments. commands/inspect.c is a small example. */
#ifndef BMSTOOL_COMMAND_H
#define BMSTOOL_COMMAND_H

#include <stdbool.h>
#include <stddef.h>

#include "cli/message.h"

typedef struct {
    const char *name;  /* "--output"; NULL ends a list of options */
    const char *value; /* "FILE", or NULL for a switch */
    const char *help;
    const char *alias; /* "-o" */
    bool required;
    bool repeats; /* otherwise a second use is a usage error */
    /* For the help: the name of each value that it may have, from 0, and then NULL. */
    const char *(*choice)(size_t index);
} option_t;

typedef struct {
    const char *option; /* the option's `name`, or NULL for an operand */
    const char *text;   /* its value, or the operand; "" for a switch */
} argument_t;

/* The command line in the order in which it was typed, already checked against the command. */
typedef struct {
    argument_t *items;
    size_t count;
    bool json; /* --json, which every command has, like --help */
} arguments_t;

#define ANY_NUMBER ((size_t)-1)

typedef struct {
    const char *name;        /* NULL in a program that has only this command */
    const char *summary;     /* one line, for the list of commands */
    const char *usage;       /* what follows "bmstool NAME" */
    const char *description; /* wrapped when printed; '\n' starts a line */
    const char *notes;       /* likewise, after the options: its output and limits; or NULL */
    const char *example;     /* whole command lines, separated by '\n' */
    const option_t *options;
    const option_t *reader_options; /* log_options, table_options or NULL */
    size_t min_operands, max_operands;
    /* False, after a message, is bad input: exit status 1. */
    bool (*run)(const arguments_t *arguments);
} command_t;

/* Parses the words after the command's name, runs it, and returns the exit status. */
int command_run(const command_t *command, size_t count, char *const *words);

/* Says what is wrong with the command line and exits with status 2. Unfinished outputs are removed. */
_Noreturn void usage_error(const char *format, ...) PRINTF_LIKE(1);

/* The option's last value, or NULL if it was not given. */
const char *option_text(const arguments_t *arguments, const char *option);

/* The option's last value, or `fallback`. Anything but a number from `min` to `max` is a usage error. */
double option_number(const arguments_t *arguments, const char *option, double min, double max,
                     double fallback);
long option_integer(const arguments_t *arguments, const char *option, long min, long max, long fallback);

/* The index of the option's value in `choices`, which ends with NULL; or `fallback`. */
int option_choice(const arguments_t *arguments, const char *option, const char *const *choices, int fallback);

/* Operand `index`, from 0, or NULL. */
const char *operand(const arguments_t *arguments, size_t index);

/* For walking `items` where order or repeats matter. `option` NULL matches an operand. */
bool argument_is(const argument_t *argument, const char *option);
double argument_number(const argument_t *argument, double min, double max);

#endif
