#include "cli/command.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/help.h"
#include "cli/memory.h"
#include "cli/number.h"
#include "cli/text.h"

static const command_t *running;
static arguments_t parsed;

void usage_error(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    message_print(NULL, 0, "", format, values);
    va_end(values);
    if (running != NULL) {
        print_usage(stderr, running);
    }
    fputs("See '", stderr);
    print_invocation(stderr, running);
    fputs(" --help'.\n", stderr);
    exit(2);
}

static bool is_named(const char *name, const char *word, size_t length)
{
    return name != NULL && strlen(name) == length && strncmp(name, word, length) == 0;
}

static const option_t *find_option(const command_t *command, const char *word)
{
    const option_t *lists[] = {command->options, command->reader_options, common_options};
    size_t length = strcspn(word, "=");
    char typed[64];
    snprintf(typed, sizeof typed, "%.*s", (int)length, word);
    suggestion_t suggestion = {.typed = typed};
    for (size_t i = 0; i < COUNT(lists); i++) {
        for (const option_t *option = lists[i]; option != NULL && option->name != NULL; option++) {
            if (is_named(option->name, word, length) || is_named(option->alias, word, length)) {
                return option;
            }
            suggestion_offer(&suggestion, option->name);
        }
    }
    usage_error("unknown option %s%s", typed, suggestion_text(&suggestion));
}

static bool looks_like_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && !isdigit((unsigned char)word[1]) && word[1] != '.';
}

/* Reads the option at words[*at], and steps over its value. */
static argument_t read_option(const command_t *command, size_t count, char *const *words, size_t *at)
{
    const option_t *option = find_option(command, words[*at]);
    const char *equals = strchr(words[*at], '=');
    if (!option->repeats && option_text(&parsed, option->name) != NULL) {
        usage_error("%s is given twice", option->name);
    }
    if (option->value == NULL) {
        if (equals != NULL) {
            usage_error("%s takes no value", option->name);
        }
        return (argument_t){option->name, ""};
    }
    if (equals == NULL && (*at + 1 == count || looks_like_option(words[*at + 1]))) {
        usage_error("%s needs a value: %s", option->name, option->value);
    }
    return (argument_t){option->name, equals != NULL ? equals + 1 : words[++*at]};
}

static void check_complete(const command_t *command)
{
    for (const option_t *option = command->options; option != NULL && option->name != NULL; option++) {
        if (option->required && option_text(&parsed, option->name) == NULL) {
            usage_error("%s %s is required", option->name, option->value);
        }
    }
    if (command->min_operands > 0 && operand(&parsed, command->min_operands - 1) == NULL) {
        usage_error("no input is given");
    }
    if (operand(&parsed, command->max_operands) != NULL) {
        usage_error("unexpected argument '%s'", operand(&parsed, command->max_operands));
    }
}

int command_run(const command_t *command, size_t count, char *const *words)
{
    for (size_t i = 0; i < count && strcmp(words[i], "--") != 0; i++) {
        if (strcmp(words[i], "--help") == 0 || strcmp(words[i], "-h") == 0) {
            help_print(command);
            return 0;
        }
    }
    running = command;
    parsed = (arguments_t){.items = allocate(count, sizeof(argument_t))};
    bool options_ended = false;
    for (size_t i = 0; i < count; i++) {
        if (!options_ended && strcmp(words[i], "--") == 0) {
            options_ended = true;
            continue;
        }
        argument_t argument = {NULL, words[i]};
        if (!options_ended && looks_like_option(words[i])) {
            argument = read_option(command, count, words, &i);
        }
        parsed.items[parsed.count++] = argument;
    }
    check_complete(command);
    parsed.json = option_text(&parsed, "--json") != NULL;
    bool completed = command->run(&parsed);
    free(parsed.items);
    return completed ? 0 : 1;
}

bool argument_is(const argument_t *argument, const char *option)
{
    if (option == NULL || argument->option == NULL) {
        return option == argument->option;
    }
    return strcmp(argument->option, option) == 0;
}

double argument_number(const argument_t *argument, double min, double max)
{
    const char *name = argument->option != NULL ? argument->option : "the argument";
    double value = 0;
    if (!number_parse(argument->text, &value)) {
        usage_error("%s needs a number, not '%s'", name, argument->text);
    }
    if (number_may_group(argument->text, ',')) {
        usage_error("%s: the comma in '%s' may be decimal or may group thousands; write a point or nothing",
                    name, argument->text);
    }
    if (value < min || value > max) {
        usage_error("%s must be from %.10g to %.10g, not %s", name, min, max, argument->text);
    }
    return value;
}

const char *option_text(const arguments_t *arguments, const char *option)
{
    for (size_t i = arguments->count; i-- > 0;) {
        if (argument_is(&arguments->items[i], option)) {
            return arguments->items[i].text;
        }
    }
    return NULL;
}

double option_number(const arguments_t *arguments, const char *option, double min, double max,
                     double fallback)
{
    argument_t argument = {option, option_text(arguments, option)};
    return argument.text == NULL ? fallback : argument_number(&argument, min, max);
}

long option_integer(const arguments_t *arguments, const char *option, long min, long max, long fallback)
{
    double value = option_number(arguments, option, (double)min, (double)max, (double)fallback);
    if (value != floor(value)) {
        usage_error("%s needs a whole number, not %g", option, value);
    }
    return lround(value);
}

int option_choice(const arguments_t *arguments, const char *option, const char *const *choices, int fallback)
{
    const char *text = option_text(arguments, option);
    if (text == NULL) {
        return fallback;
    }
    int index = text_choice(text, choices);
    if (index < 0) {
        char list[512];
        usage_error("%s must be %s, not '%s'", option, text_choices(list, sizeof list, choices), text);
    }
    return index;
}

const char *operand(const arguments_t *arguments, size_t index)
{
    for (size_t i = 0; i < arguments->count; i++) {
        if (arguments->items[i].option == NULL && index-- == 0) {
            return arguments->items[i].text;
        }
    }
    return NULL;
}
