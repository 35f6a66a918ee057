#include "watch.h"

#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "log.h"
#include "signals.h"
#include "spool.h"
#include "view.h"
#include "watch/display.h"

typedef struct {
    rig_t rig;
    uint64_t now_ms; /* outlasts the wrap of the snapshot's clock */
    spool_t *log;
    spool_t *screen;
    bool is_terminal, has_ended;
    unsigned long lost_rows;
} watch_t;

static void write_header(FILE *out, const watch_t *run)
{
    log_write_header(out, &run->rig.pack);
}

static void write_row(FILE *out, const watch_t *run)
{
    log_write_row(out, &run->rig.pack, (double)run->now_ms / 1e3);
}

static void write_screen(FILE *out, const watch_t *run)
{
    screen_t layout = {0};
    display_measure(&layout);
    /* The cursor takes a row, and what stays at the end is whole. */
    layout.rows = layout.rows > 1 && !run->has_ended ? layout.rows - 1 : 0;
    fputs(run->is_terminal ? "\033[H\033[J" : "", out);
    view_write(out, &run->rig, (double)run->now_ms / 1e3, layout);
    fputs(run->is_terminal ? "" : "\n", out);
}

/* Queues what `compose` writes, whole or not at all. */
static bool offer(spool_t *spool, void (*compose)(FILE *, const watch_t *), const watch_t *run)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (out == NULL) {
        return false;
    }
    compose(out, run);
    const bool queued = fclose(out) == 0 && spool_offer(spool, text);
    free(text);
    return queued;
}

static void report(watch_t *run)
{
    if (run->log != NULL && !offer(run->log, write_row, run)) {
        run->lost_rows++;
    }
    /* A slow terminal gets fewer screens, and no old ones. */
    if (run->screen != NULL && (!run->is_terminal || spool_is_idle(run->screen))) {
        (void)offer(run->screen, write_screen, run);
    }
}

/* Besides each period it reports each change of the faults, so that the log holds the readings of a trip. */
static void run_pack(watch_t *run, uint64_t period_ms, uint64_t end_ms)
{
    const bms_pack_t *pack = &run->rig.pack;
    bms_fault_set_t reported = 0;
    uint64_t due_ms = period_ms;
    while (run->now_ms < end_ms && !signals_stop_asked() && !spool_has_failed(run->log) &&
           !spool_has_failed(run->screen)) {
        const uint32_t before_ms = pack->snapshot.now_ms;
        const uint32_t idle_us = bms_pack_step(&run->rig.pack);
        run->now_ms += pack->snapshot.now_ms - before_ms;
        if (run->now_ms >= due_ms || pack->protection.tripped != reported) {
            report(run);
            reported = pack->protection.tripped;
            due_ms = (run->now_ms / period_ms + 1) * period_ms;
        } else {
            rig_sleep(idle_us);
        }
    }
}

static bool open_outputs(watch_t *run, const arguments_t *arguments)
{
    const char *path = option_text(arguments, "--log");
    const bool logs_to_stdout = path != NULL && strcmp(path, "-") == 0;
    if (path != NULL) {
        run->log = spool_open(logs_to_stdout
                                  ? dup(STDOUT_FILENO)
                                  : open(path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK | O_NOCTTY, 0666),
                              path);
        if (run->log == NULL) {
            return false;
        }
        run->lost_rows += !offer(run->log, write_header, run);
    }
    if (arguments->json || logs_to_stdout) {
        return true;
    }
    run->is_terminal = isatty(STDOUT_FILENO);
    run->screen = spool_open(dup(STDOUT_FILENO), "standard output");
    return run->screen != NULL;
}

static bool check_log(const arguments_t *arguments)
{
    const char *path = option_text(arguments, "--log");
    struct stat file;
    if (path == NULL || strcmp(path, "-") == 0) {
        if (path != NULL && arguments->json) {
            usage_error("--json and --log - both need standard output");
        }
        return true;
    }
    const char *storage = option_text(arguments, "--storage");
    if (storage != NULL && strcmp(storage, path) == 0) {
        usage_error("--log and --storage are the same file");
    }
    return stat(path, &file) != 0 || !S_ISREG(file.st_mode) || file.st_size == 0 ||
           fail(path, 0, "exists, and a measurement cannot be made again; remove it or choose another name");
}

bool watch(const arguments_t *arguments)
{
    static watch_t run; /* signals.h needs its board until the program ends */
    const double period_s = option_number(arguments, "--period", 0.01, 3600, 1);
    const double duration_s = option_number(arguments, "--duration", 0.01, 1e12, 1e12);
    if (!check_log(arguments) || !rig_start(&run.rig, arguments)) {
        return false;
    }
    bool completed = open_outputs(&run, arguments);
    if (completed) {
        run_pack(&run, (uint64_t)llround(period_s * 1e3), (uint64_t)llround(duration_s * 1e3));
    }
    /* The readings go stale while the records are saved. */
    cJSON *result = view_json(&run.rig, (double)run.now_ms / 1e3);
    run.has_ended = true;
    completed &= rig_stop(&run.rig);
    if (run.is_terminal && run.screen != NULL) {
        (void)offer(run.screen, write_screen, &run); /* the last must not show a closed circuit */
    }
    completed &= spool_close(run.log);
    completed &= spool_close(run.screen);
    if (run.lost_rows != 0) {
        warn_at(option_text(arguments, "--log"), 0, "%lu rows are missing, as it took them too slowly",
                run.lost_rows);
    }
    if (completed && arguments->json) {
        json_print(result);
    } else {
        cJSON_Delete(result);
    }
    return completed;
}
