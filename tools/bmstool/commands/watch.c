#include <math.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/text.h"
#include "read/grid.h"
#include "watch/display.h"
#include "watch/source.h"

static const double TERMINAL_PERIOD_S = 0.2;
static const double LONGEST_WAIT_S = 0.1;

typedef struct {
    const char *name;
    feed_t *feed;
    source_t *source;
    bool is_terminal, is_silent;
    double start_s;
    bool turns_by_keys;
    unsigned page;
    char note[1000];
} watch_t;

static screen_t compose(watch_t *watch)
{
    const double now_s = steady_time_s();
    const char *trouble = source_trouble(watch->source);
    screen_t screen = {.status = feed_status(watch->feed),
                       .now_s = feed_time_s(watch->feed, now_s),
                       .title = strcmp(watch->name, "-") == 0 ? "input" : basename(watch->name),
                       .shows_age = true};
    feed_note(watch->feed, watch->note, sizeof watch->note);
    if (trouble != NULL) {
        text_append(watch->note, sizeof watch->note, " Cannot read: %s.", trouble);
    }
    const char *note = text_trim(watch->note);
    screen.note = *note != '\0' ? note : NULL;
    watch->page = watch->turns_by_keys ? watch->page : screen_page_by_time(now_s - watch->start_s);
    screen.page = watch->page;
    display_measure(&screen);
    return screen;
}

/* All of it, for a file or for what stays in the terminal afterwards. */
static void print_screen(watch_t *watch)
{
    screen_t screen = compose(watch);
    screen.rows = 0;
    screen_write(stdout, &screen);
    fputs(isatty(STDOUT_FILENO) ? "" : "\n", stdout);
    fflush(stdout);
}

static void show(watch_t *watch)
{
    if (watch->is_terminal) {
        screen_t screen = compose(watch);
        screen.has_keys = display_keyboard() >= 0;
        display_draw(&screen);
    } else if (!watch->is_silent) {
        print_screen(watch);
    }
}

/* True if a key has turned the page. */
static bool await(watch_t *watch, double wait_s)
{
    struct pollfd inputs[] = {{.fd = source_descriptor(watch->source), .events = POLLIN},
                              {.fd = display_keyboard(), .events = POLLIN}};
    (void)poll(inputs, 2, (int)ceil(1e3 * fmax(0, fmin(wait_s, LONGEST_WAIT_S))));
    if (display_obey_suspend()) {
        source_drop_queue(watch->source);
    }
    source_read(watch->source);
    const int pages = inputs[1].revents != 0 ? display_read_keys() : 0;
    watch->turns_by_keys |= pages != 0;
    watch->page = pages < 0 && watch->page < (unsigned)-pages ? 0 : watch->page + (unsigned)pages;
    return pages != 0;
}

static void follow(watch_t *watch, double period_s, double duration_s)
{
    const double end_s = watch->start_s + duration_s;
    double due_s = watch->start_s + (watch->is_terminal ? 0 : period_s);
    for (double now_s = watch->start_s;
         now_s < end_s && !display_stop_asked() && !source_has_ended(watch->source) && !ferror(stdout);
         now_s = steady_time_s()) {
        if (now_s >= due_s) {
            show(watch);
            due_s = now_s + period_s;
        }
        due_s = await(watch, fmin(due_s, end_s) - now_s) ? now_s : due_s;
    }
}

static void print_json(watch_t *watch)
{
    const screen_t screen = compose(watch);
    cJSON *result = screen_json(screen.status, screen.now_s);
    json_add_number(result, "age_s", screen_age_s(screen.status, screen.now_s), 6);
    cJSON_AddBoolToObject(result, "stale", screen_is_stale(screen.status, screen.now_s));
    json_print(result);
}

static bool run(const arguments_t *arguments)
{
    const char *terminal = getenv("TERM");
    watch_t watch = {.name = operand(arguments, 0), .is_silent = arguments->json};
    watch.is_terminal =
        !arguments->json && isatty(STDOUT_FILENO) && (terminal == NULL || strcmp(terminal, "dumb") != 0);
    const double period_s =
        option_number(arguments, "--period", 0.01, 3600, watch.is_terminal ? TERMINAL_PERIOD_S : 1);
    const double duration_s = option_number(arguments, "--duration", 0, 1e12, 1e12);
    watch.feed = feed_new(arguments);
    watch.source = watch.feed != NULL ? source_open(watch.name, watch.feed) : NULL;
    const bool is_open = watch.source != NULL;
    if (is_open) {
        display_open(watch.is_terminal, strcmp(watch.name, "-") != 0);
        watch.start_s = steady_time_s();
        follow(&watch, period_s, duration_s);
        display_close();
        (arguments->json ? print_json : print_screen)(&watch);
    }
    source_close(watch.source);
    feed_free(watch.feed);
    return is_open;
}

const command_t command_watch = {
    .name = "watch",
    .summary = "Show a running pack in the terminal, from a serial port, SocketCAN or a growing log",
    .usage = "SOURCE [OPTION]...",
    .description =
        "Shows every cell and sensor, which cells bleed, the limits, the SOC, the faults and the age of the "
        "data, as "
        "far as the source has them. It only listens. SOURCE is a serial port as DEVICE or DEVICE@BAUD "
        "(115200 by default), a SocketCAN interface, a log that is being written, or - for standard input. "
        "It "
        "may carry CAN frames, the serial log, or CSV with a header. Opening a serial port restarts some "
        "boards, such as the Arduino Uno.\n"
        "After a reading, * marks a cell that bleeds and ? a value that has been missed three times; - is an "
        "invalid one. Readings that do not fit come in pages, which turn by themselves until you press space "
        "or b. q or Ctrl-C quits. Without a terminal it prints one screen after another.",
    .notes =
        "JSON: only the state at the end: stale, age_s, mode, faults, warnings, cells_V, temperatures_C, "
        "bleeding (cells, from 1), and such values as current_A, voltage_V, soc and charge_limit_A. A "
        "value that is invalid or stale is null.",
    .example = "bmstool watch can0\n"
               "bmstool watch /dev/ttyACM0@115200\n"
               "bmstool watch can1 --dbc battery.dbc --duration 3 --json",
    .options =
        (const option_t[]){
            {.name = "--duration", .value = "S", .help = "Stop after this long; 0 shows a log's end once"},
            {.name = "--period",
             .value = "S",
             .help = "From one screen to the next: 0.2 on a terminal, otherwise 1"},
            CAN_OPTIONS,
            {.name = "--column",
             .value = "ROLE=NAME",
             .repeats = true,
             .help = "The column or signal for current, voltage, cell or temperature: its name, a pattern "
                     "such as 'V*', or none"},
            {.name = "--unit",
             .value = "ROLE=UNIT",
             .repeats = true,
             .help = "A role's unit or scale, such as current=mA"},
            {.name = "--positive",
             .value = "WAY",
             .help = "What a positive current does in a column or signal: charge, the default, or discharge"},
            {0}},
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
