/* bmstool check: says whether the library accepts a pack, and where its reaction time goes. */
#include <stdio.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "pack/preset.h"
#include "pack/warnings.h"
#include "sim/advice.h"

static const struct {
    const char *name, *label;
} QUANTITIES[BMS_QUANTITIES] = {
    [BMS_CELL_UV] = {"cell", "Oldest cell voltage"},
    [BMS_TEMPERATURE_CDEG] = {"temperature", "Oldest temperature"},
    [BMS_CURRENT_MA] = {"current", "Oldest current"},
    [BMS_PACK_MV] = {"pack", "Oldest pack voltage"},
    [BMS_LINK_MV] = {"link", "Oldest link voltage"},
};

static const missed_t DEADLINE_ORDER[] = {MISSED_ELECTRICAL, MISSED_TEMPERATURE, MISSED_OPEN_WIRE,
                                          MISSED_CONVERTER};

/* Where the figures go: into `json`, or as text if that is NULL. A time of 0 is not known, and left out. */
static void put_time(cJSON *json, const char *name, const char *suffix, const char *label, unsigned time_ms)
{
    char key[64];
    (void)snprintf(key, sizeof key, "%s_%s", name, suffix);
    if (time_ms != 0 && json != NULL) {
        cJSON_AddNumberToObject(json, key, time_ms);
    } else if (time_ms != 0 && label != NULL) {
        printf("  %-28s %5u ms\n", label, time_ms);
    }
}

static void put_reactions(cJSON *json, const verdict_t *verdict)
{
    for (size_t i = 0; i < COUNT(DEADLINE_ORDER); i++) {
        const missed_t which = DEADLINE_ORDER[i];
        if (verdict->needed_ms[which] != 0 && json == NULL) {
            printf("  %-28s %5u ms of %u%s\n", DEADLINE[which].label, verdict->needed_ms[which],
                   verdict->allowed_ms[which], which == verdict->missed ? ": too slow" : "");
        } else if (verdict->needed_ms[which] != 0) {
            put_time(json, DEADLINE[which].name, "reaction_ms", NULL, verdict->needed_ms[which]);
            put_time(json, DEADLINE[which].name, "deadline_ms", NULL, verdict->allowed_ms[which]);
        }
    }
}

static void put_parts(cJSON *json, const verdict_t *verdict)
{
    put_time(json, "electrical", "ride_through_ms", "Electrical ride-through",
             verdict->electrical_ride_through_ms);
    put_time(json, "temperature", "ride_through_ms", "Temperature ride-through",
             verdict->temperature_ride_through_ms);
    for (size_t i = 0; i < BMS_QUANTITIES; i++) {
        put_time(json, QUANTITIES[i].name, "age_ms", QUANTITIES[i].label, verdict->sampling.refresh_ms[i]);
    }
    put_time(json, "interval", "ms", "Gap between judgements", verdict->sampling.interval_ms);
    put_time(json, "scan_cycle", "ms", "Longest cycle of the chips", verdict->scan.cycle_ms);
    put_time(json, "startup", "ms", "Start-up", verdict->sampling.startup_ms);
}

static void put_ripple(cJSON *json, const verdict_t *verdict)
{
    if (!verdict->accepted || verdict->scan.ripple == NULL) {
        return;
    }
    if (json != NULL) {
        cJSON_AddStringToObject(json, "ripple", verdict->scan.ripple);
    } else {
        printf("\nRipple on the cells is %s. docs/reference/ltc.md says what then holds.\n",
               verdict->scan.ripple);
    }
}

static void print_verdict(const verdict_t *verdict, const char *name)
{
    text_write(stdout, name, AS_TERMINAL);
    puts(verdict->accepted ? " is accepted." : " is refused.");
    if (verdict->accepted || verdict->missed != MISSED_NOTHING) {
        puts("\nThe longest that it takes to react:");
        put_reactions(NULL, verdict);
        puts("\nWhere it goes. A limit takes its ride-through, and twice both its oldest reading and the "
             "gap:");
        put_parts(NULL, verdict);
        put_ripple(NULL, verdict);
    }
}

static void add_refusal(cJSON *refusal, const verdict_t *verdict, const settings_t *settings)
{
    const settings_place_t place = verdict_place(verdict, settings);
    char key[96];

    (void)snprintf(key, sizeof key, "%s.%s", verdict->section, verdict->key);
    cJSON_AddStringToObject(refusal, "key", key);
    cJSON_AddStringToObject(refusal, "file", place.file);
    cJSON_AddItemToObject(refusal, "line",
                          place.line != 0 ? cJSON_CreateNumber((double)place.line) : cJSON_CreateNull());
    cJSON_AddStringToObject(refusal, "cause", verdict->cause);
    put_time(refusal, "needed", "ms", NULL, verdict->needed_ms[verdict->missed]);
}

static void add_advice(cJSON *result, const advice_t *advice, const settings_t *settings)
{
    cJSON *remedies = cJSON_AddArrayToObject(result, "remedies");
    char key[96];

    if (advice->obstacle.judged) {
        add_refusal(cJSON_AddObjectToObject(result, "next_refusal"), &advice->obstacle, settings);
    }
    for (const remedy_t *remedy = advice->remedies; remedy != advice->remedies + advice->count; remedy++) {
        cJSON *changes = json_append_object(remedies);
        for (const change_t *change = remedy->changes; change != remedy->changes + remedy->count; change++) {
            (void)snprintf(key, sizeof key, "%s.%s", change->section, change->key);
            cJSON_AddStringToObject(changes, key, change->value);
        }
    }
}

static void report(const job_t *job, const verdict_t *verdict)
{
    const char *name = option_text(job->arguments, "--pack");
    cJSON *result = cJSON_CreateObject();
    advice_t advice = {0};

    if (verdict->missed != MISSED_NOTHING) {
        advice = advice_find(job, verdict);
        advice_print(&advice, job->settings);
    }
    cJSON_AddStringToObject(result, "pack", name);
    cJSON_AddBoolToObject(result, "accepted", verdict->accepted);
    put_time(result, "reaction", "ms", NULL, verdict->needed_ms[MISSED_ELECTRICAL]);
    put_reactions(result, verdict);
    put_parts(result, verdict);
    put_ripple(result, verdict);
    if (!verdict->accepted) {
        add_refusal(cJSON_AddObjectToObject(result, "refusal"), verdict, job->settings);
        add_advice(result, &advice, job->settings);
    }
    warn_of_unwise(job->settings, job->model_path, cJSON_AddArrayToObject(result, "warnings"));
    if (job->arguments->json) {
        json_print(result);
    } else {
        cJSON_Delete(result);
        print_verdict(verdict, name);
    }
}

static bool run(const arguments_t *arguments)
{
    verdict_t verdict = {0};
    job_t job = {.arguments = arguments,
                 .settings = pack_open(arguments),
                 .scenario = SCENARIO_DEFAULT,
                 .model_path = option_text(arguments, "--model"),
                 .verdict = &verdict};
    const system_t *system = job.settings != NULL ? system_of(job.settings) : NULL;
    const bool accepted = system != NULL && system->start(&job);
    if (verdict.judged && verdict.accepted == accepted) {
        report(&job, &verdict);
    }
    settings_free(job.settings);
    return accepted;
}

const command_t command_check = {
    .name = "check",
    .summary = "Say whether a pack is accepted, and how quickly it reacts",
    .usage = "--pack NAME|FILE [OPTION]...",
    .description =
        "Runs the library's own `init` on the whole firmware of a pack. For a pack that is too slow it "
        "tries changes, and lists the smallest that are accepted. The exit status is 1 if the pack is "
        "refused.",
    .notes = "It warns of what is legal but unwise. Choose a remedy that your hardware can really do: a "
             "higher spi_kHz in the file does not make the bus faster.\n"
             "JSON: accepted and warnings. NAME_reaction_ms and NAME_deadline_ms for electrical, "
             "temperature, open_wire and converter; reaction_ms is the first. NAME_ride_through_ms for "
             "electrical and temperature. NAME_age_ms, the oldest that a reading gets, for cell, "
             "temperature, current, pack and link. interval_ms, scan_cycle_ms and startup_ms. A time that "
             "does not apply is left out. With LTC chips, ripple is ignored, sampled or filtered.\n"
             "A refused pack has refusal, with key, file, line, cause and needed_ms; next_refusal for a "
             "second mistake; and remedies, each with the keys and values to set.",
    .example =
        "bmstool check --pack formula-140s\nbmstool check --pack mine.ini --set timing.call_interval_ms=20",
    .options = (const option_t[]){PACK_OPTIONS, {0}},
    .run = run,
};
