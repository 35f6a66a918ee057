#include "cli/help.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "cli/text.h"

enum { WIDTH = 100, HELP_COLUMN = 28, LONGEST_MEANING = 4000 };

const option_t common_options[] = {
    {.name = "--json", .help = "Print the result as one JSON object"},
    {.name = "--help", .alias = "-h", .help = "Print this help"},
    {0},
};

void print_wrapped(const char *text, int indent)
{
    int column = indent;
    while (*text != '\0') {
        int spaces = (int)strspn(text, " ");
        int length = (int)strcspn(text + spaces, " \n");
        if (column > indent && column + spaces + length > WIDTH) {
            column = printf("\n%*s", indent, "") - 1;
            text += spaces;
            spaces = 0;
        }
        column += printf("%.*s", spaces + length, text);
        text += spaces + length;
        if (*text == '\n' && *++text != '\0') {
            column = printf("\n%*s", indent, "") - 1;
        }
    }
    putchar('\n');
}

static void print_meaning(const option_t *option)
{
    char text[LONGEST_MEANING];
    snprintf(text, sizeof text, "%s", option->help);
    for (size_t i = 0; option->choice != NULL && option->choice(i) != NULL; i++) {
        text_append(text, sizeof text, "%s%s", i == 0 ? ": " : ", ", option->choice(i));
    }
    text_append(text, sizeof text, "%s",
                option->required  ? " (required)"
                : option->repeats ? " (may be repeated)"
                                  : "");
    text[0] = (char)toupper((unsigned char)text[0]);
    print_wrapped(text, HELP_COLUMN);
}

static void print_options(const option_t *option)
{
    for (; option != NULL && option->name != NULL; option++) {
        int column = printf("  ");
        if (option->alias != NULL) {
            column += printf("%s, ", option->alias);
        }
        column += printf("%s %s", option->name, option->value != NULL ? option->value : "");
        if (column >= HELP_COLUMN - 1) {
            putchar('\n');
            column = 0;
        }
        printf("%*s", HELP_COLUMN - column, "");
        print_meaning(option);
    }
}

void print_invocation(FILE *out, const command_t *command)
{
    fputs(program_name, out);
    if (command != NULL && command->name != NULL) {
        fprintf(out, " %s", command->name);
    }
}

void print_usage(FILE *out, const command_t *command)
{
    fputs("Usage: ", out);
    print_invocation(out, command);
    fprintf(out, " %s\n", command->usage);
}

void help_print(const command_t *command)
{
    print_usage(stdout, command);
    putchar('\n');
    print_wrapped(command->description != NULL ? command->description : command->summary, 0);
    puts("\nOptions:");
    print_options(command->options);
    print_options(common_options);
    if (command->reader_options != NULL) {
        puts("\nFor a file that is not understood by itself:");
        print_options(command->reader_options);
    }
    if (command->notes != NULL) {
        putchar('\n');
        print_wrapped(command->notes, 0);
    }
    puts("\nExample:");
    for (const char *line = command->example; *line != '\0'; line += strspn(line, "\n")) {
        size_t length = strcspn(line, "\n");
        printf("  %.*s\n", (int)length, line);
        line += length;
    }
}
