#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/output.h"
#include "cli/text.h"

#define COMMAND(name) extern const command_t command_##name;
#include "commands.inc"
#undef COMMAND

static const command_t *const commands[] = {
#define COMMAND(name) &command_##name,
#include "commands.inc"
    NULL,
};

static void print_overview(FILE *out)
{
    fputs("Usage: bmstool COMMAND [OPTION]...\n\nThe desktop tool of libbms.\n\nCommands:\n", out);
    for (size_t i = 0; commands[i] != NULL; i++) {
        fprintf(out, "  %-11s %s\n", commands[i]->name, commands[i]->summary);
    }
    fputs("\n'bmstool COMMAND --help' describes a command; 'bmstool --version' prints the version.\n"
          "Exit status: 0 if the run completed, 1 for bad input, 2 for bad usage.\n"
          "Results go to standard output, and messages to standard error. An output file is replaced\n"
          "only when the run completes, and never if it is also an input. '-o -' is standard output.\n"
          "\nExample:\n  bmstool sim --pack formula-144s --report run.html\n",
          out);
}

static const command_t *find_command(const char *name)
{
    suggestion_t suggestion = {.typed = name};
    for (size_t i = 0; commands[i] != NULL; i++) {
        if (strcmp(commands[i]->name, name) == 0) {
            return commands[i];
        }
        suggestion_offer(&suggestion, commands[i]->name);
    }
    usage_error("unknown command '%s'%s", name, suggestion_text(&suggestion));
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return 2;
    }
    int status = 0;
    if (strcmp(argv[1], "help") == 0 && argc > 2) {
        status = command_run(find_command(argv[2]), 1, (char *[]){"--help"});
    } else if (strcmp(argv[1], "help") == 0 || strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0) {
        print_overview(stdout);
    } else if (strcmp(argv[1], "--version") == 0) {
        puts("bmstool " BMSTOOL_VERSION);
    } else {
        status = command_run(find_command(argv[1]), (size_t)argc - 2, argv + 2);
    }
    progress_end();
    return output_finish(status == 0) ? 0 : 1;
}
