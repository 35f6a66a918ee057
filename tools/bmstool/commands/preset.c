/* bmstool preset: prints a built-in pack file. */
#include <stdio.h>

#include "cli/json.h"
#include "pack/preset.h"

static bool run(const arguments_t *arguments)
{
    const char *text = preset_text(operand(arguments, 0));
    if (text == NULL) {
        usage_error("there is no preset '%s'; `bmstool sim --help` lists them", operand(arguments, 0));
    }
    if (arguments->json) {
        cJSON *result = cJSON_CreateObject();
        cJSON_AddStringToObject(result, "text", text);
        json_print(result);
    } else {
        (void)fputs(text, stdout);
    }
    return true;
}

const command_t command_preset = {
    .name = "preset",
    .summary = "Print a built-in pack file, to start your own from",
    .usage = "NAME",
    .description = "Prints the pack file behind `bmstool sim --pack NAME`.",
    .notes = "JSON: text, which is the pack file.",
    .example = "bmstool preset formula-144s > my-pack.ini",
    .options = (const option_t[]){{0}},
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
