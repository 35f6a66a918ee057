/* bmstool export: writes a pack file as C for a firmware and its tests. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/memory.h"
#include "cli/output.h"
#include "cli/symbol.h"
#include "cli/text.h"
#include "pack/export/export.h"
#include "pack/preset.h"
#include "pack/warnings.h"
#include "sim/advice.h"

static const struct {
    const char *suffix;
    void (*write)(const export_t *to);
    bool is_firmware;
} FILES[] = {
    {".c", export_firmware, true},   {".h", export_firmware_header, true},
    {"_sim.c", export_board, false}, {"_sim.h", export_board_header, false},
    {".dbc", export_dbc, false},
};

/* Those that the files have beside the description's objects. */
static const char *const OTHER_NAMES[] = {"@",   "@_init", "@_rig", "@_sim_create", "@_model_ocv_v",
                                          "hal", "refused"};

/* False after the message that `check` gives. */
static bool is_accepted(const arguments_t *arguments, settings_t *settings)
{
    verdict_t verdict = {0};
    job_t job = {.arguments = arguments,
                 .settings = settings,
                 .scenario = SCENARIO_DEFAULT,
                 .model_path = option_text(arguments, "--model"),
                 .verdict = &verdict};
    const system_t *system = system_of(settings);
    if (system != NULL && strcmp(system->name, "controller") != 0) {
        return settings_fail(settings, "pack", "system",
                             "only a controller can be exported; examples/ has the C of the others");
    }
    const bool accepted = system != NULL && system->start(&job);
    if (verdict.missed != MISSED_NOTHING) {
        const advice_t advice = advice_find(&job, &verdict);
        advice_print(&advice, settings);
    }
    if (verdict.judged && !verdict.accepted) {
        warn_of_unwise(settings, job.model_path, NULL);
    }
    return accepted;
}

/* A name of the exported C with the symbol filled in. The caller frees it. */
static char *name_at(const export_t *to, size_t index)
{
    const size_t objects = to->d->object_count;
    const char *name = index < objects ? to->d->objects[index].name : OTHER_NAMES[index - objects];
    return *name == '@' ? format_text("%s%s", to->symbol, name + 1) : copy_text(name);
}

static void check_names(const export_t *to)
{
    for (size_t i = 0; i < to->d->object_count + COUNT(OTHER_NAMES); i++) {
        char *name = name_at(to, i);
        const char *objection =
            strncmp(name, to->symbol, strlen(to->symbol)) == 0 ? symbol_objection(name) : NULL;
        for (size_t earlier = 0; earlier < i && objection == NULL; earlier++) {
            char *other = name_at(to, earlier);
            objection = strcmp(name, other) == 0 ? "has another use in the exported C" : NULL;
            free(other);
        }
        char whole[128];
        (void)snprintf(whole, sizeof whole, "%s", name);
        free(name);
        if (objection != NULL) {
            usage_error("--symbol: %s %s", whole, objection);
        }
    }
}

/* The user's own function shares a file with all those names. */
static bool check_clock_function(const export_t *to)
{
    const char *function = to->d->plan.clock_function;
    bool is_free = true;
    for (size_t i = 0; function != NULL && is_free && i < to->d->object_count + COUNT(OTHER_NAMES); i++) {
        char *name = name_at(to, i);
        is_free = strcmp(name, function) != 0;
        free(name);
    }
    return is_free ||
           settings_fail(to->d->settings, "storage", "clock_function", "has another use in the exported C");
}

static bool make_folders(const char *path)
{
    char *folder = format_text("%s/", path);
    bool is_made = true;
    for (char *slash = strchr(folder + 1, '/'); is_made && slash != NULL; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        is_made = mkdir(folder, 0777) == 0 || errno == EEXIST ||
                  fail(folder, 0, "cannot make this folder: %s", strerror(errno));
        *slash = '/';
    }
    free(folder);
    return is_made;
}

/* The file's own name and no folder, so that the result is the same on every machine. The caller frees it. */
static char *origin_of(const arguments_t *arguments)
{
    char *origin = copy_text(basename(option_text(arguments, "--pack")));
    for (const argument_t *argument = arguments->items; argument != arguments->items + arguments->count;
         argument++) {
        if (argument_is(argument, "--set")) {
            append_text(&origin, " --set %s", argument->text);
        } else if (argument_is(argument, "--model")) {
            append_text(&origin, " --model %s", basename(argument->text));
        }
    }
    return origin;
}

static bool write_files(const arguments_t *arguments, export_t *to, cJSON *paths)
{
    const char *folder = option_text(arguments, "--output");
    bool is_written = make_folders(folder);
    for (size_t i = 0; is_written && i < COUNT(FILES); i++) {
        if (FILES[i].is_firmware || option_text(arguments, "--firmware-only") == NULL) {
            char *path = format_text("%s/%s%s", folder, to->symbol, FILES[i].suffix);
            to->out = output_open(path);
            is_written = to->out != NULL;
            if (is_written) {
                FILES[i].write(to);
                cJSON_AddItemToArray(paths, cJSON_CreateString(path));
            }
            free(path);
        }
    }
    return is_written;
}

static bool export_pack(const arguments_t *arguments, const description_t *d, const char *symbol)
{
    const object_t *incomplete = find_incomplete(d);
    if (incomplete != NULL) {
        return fail(NULL, 0, "cannot write all of %s, which is a bug in bmstool", incomplete->name);
    }
    export_t to = {.d = d, .symbol = symbol};
    check_names(&to);
    if (!check_clock_function(&to)) {
        return false;
    }
    char *origin = origin_of(arguments);
    cJSON *result = cJSON_CreateObject();
    cJSON *paths = cJSON_AddArrayToObject(result, "files");
    const cJSON *path;

    to.origin = origin;
    warn_of_unwise(d->settings, d->options.model_path, cJSON_AddArrayToObject(result, "warnings"));
    warn_of_unstated_hardware(d, cJSON_GetObjectItem(result, "warnings"));
    const bool is_written = write_files(arguments, &to, paths);
    free(origin);
    if (is_written && arguments->json) {
        json_print(result);
        return true;
    }
    for (path = is_written ? paths->child : NULL; path != NULL; path = path->next) {
        text_write(stdout, path->valuestring, AS_TERMINAL);
        putchar('\n');
    }
    cJSON_Delete(result);
    return is_written;
}

static bool run(const arguments_t *arguments)
{
    const char *symbol = option_symbol(arguments, "--symbol", "pack");
    const pack_options_t options = {.model_path = option_text(arguments, "--model")};
    if (*option_text(arguments, "--output") == '\0' || strcmp(option_text(arguments, "--output"), "-") == 0) {
        usage_error("-o needs a folder, since there are several files");
    }
    settings_t *settings = pack_open(arguments);
    description_t *d =
        settings != NULL && is_accepted(arguments, settings) ? description_read(settings, &options) : NULL;
    const bool completed = d != NULL && export_pack(arguments, d, symbol);
    description_free(d);
    settings_free(settings);
    return completed;
}

static const option_t OPTIONS[] = {
    PACK_OPTIONS,
    {.name = "--output", .alias = "-o", .value = "DIR", .help = "the folder to write to", .required = true},
    {.name = "--symbol",
     .value = "NAME",
     .help = "what the files and the names in them begin with; pack by default"},
    {.name = "--firmware-only",
     .help = "leave out the simulated board and the DBC file, as for an Arduino sketch"},
    {0},
};

const command_t command_export = {
    .name = "export",
    .summary = "Write a pack file as C, for a firmware and its tests",
    .usage = "--pack NAME|FILE -o DIR [OPTION]...",
    .description =
        "Writes pack.c and pack.h for the firmware, pack_sim.c and pack_sim.h with the matching simulated "
        "board, and pack.dbc. A pack that `bmstool check` refuses is not written.",
    .notes = "pack.h declares pack, pack_init(hal, &refused), each part's state such as pack_estimator, and "
             "macros for the pins and buses that your port must set up. pack_sim.h declares "
             "pack_sim_create(&sim, &refused).\n"
             "JSON: files and warnings.",
    .example = "bmstool export --pack formula-140s -o generated",
    .options = OPTIONS,
    .run = run,
};
