/* Reads any text as a CAN log, with or without a DBC file, or as the DBC file of a sound log; for `report`
 * and for `watch`. Rows must keep the promises of log.h, and nothing on the screen may control a terminal. */
#include <math.h>
#include <string.h>

#include "cli/memory.h"
#include "input_file.h"
#include "read/lines.h"
#include "read/log_account.h"
#include "report/log/other_state.h"
#include "report/log/own_state.h"
#include "watch/feed.h"
#include "watch/screen.h"

#define FRAMES                                                                                            \
    "(0.0) can0 601#2200E80300A00F00\n(0.1) can0 601#2200E80300A00F10\n(0.2) can0 601#2200E80300A00F20\n" \
    "(0.3) can0 601#2200E80300A00F30\n(0.4) can0 601#2200E80300A00F40\n(0.4) can0 60C#01E880E880E88001\n"
#define DBC                                                                                              \
    "BO_ 1537 Status: 8 X\n SG_ Page M : 0|4@1+ (1,0) [0|0] \"\" X\n SG_ Current m2 : 23|16@0- (0.1,0) " \
    "[0|0] \"A\" X\n"                                                                                    \
    " SG_ Cell1 : 32|32@1+ (1,0) [0|0] \"mV\" X\n SG_ Fault : 8|8@1+ (1,0) [0|0] \"\" X\n"

static const char *const STARTS[] = {
    FRAMES "(0.5) can0 60",
    " (000.000000)  can0  601   [8]  22 00 E8 03 00 A0 0F 00\n (2024-03-14 10:00:00.1)  can0  RX - -  601   "
    "[",
    "date x\nbase hex  timestamps relative\n0.1 1 601 Rx d 8 22 00 E8 03 00 A0 0F 00\n0.1 CANFD 1 Rx 601 1 "
    "0 ",
    "base dec  timestamps absolute\n0.1 1 1537 Rx d 8 2 0 1 2 3 4 5 6\n0.2 1 Name Tx d 1 2 ID = ",
    ";$FILEVERSION=1.1\n 1) 0.1 Rx 0601 8 22 00 E8 03 00 A0 0F 00\n 2) ",
    ";$FILEVERSION=2.1\n 1 0.1 DT 1 0601 Rx - 8 22 00 E8 03 00 A0 0F 00\n;$COLUMNS=",
    "time_s,current_A,cell1_V,mode_code,fault_bits,first_fault_kind,first_fault_index,bleeding_cells,"
    "faults\n0,1,3,2,",
    "# 2.300 fault cell_overvoltage index 2 value 4210000 *B33F\ntime_s,cell1_V,check\n",
};
static const char *const DBC_STARTS[] = {DBC, DBC " SG_ V m", DBC "VAL_ 1537 Fault 0 \"",
                                         DBC "SG_MUL_VAL_ 1537 Current Page ", DBC "SIG_VALTYPE_ 1537 "};

/* The other of the two files, which is sound. */
static const char *fixed_file(const char *text)
{
    static char path[40];
    static int descriptor = -1;
    descriptor = descriptor < 0 ? memfd_create("fixed", 0) : descriptor;
    require(ftruncate(descriptor, 0) == 0 && pwrite(descriptor, text, strlen(text), 0) > 0);
    snprintf(path, sizeof path, "/dev/fd/%d", descriptor);
    return path;
}

static void report_on(const char *path, const arguments_t *arguments)
{
    log_t *log = log_open(path, arguments, LOG_NEEDS_BLANKS | LOG_NEEDS_EVENTS);
    if (log == NULL) {
        return;
    }
    cJSON *result = log_account(log);
    trips_t *trips = trips_new();
    log_plots_t *plots = log_plots_new(NULL, log_summary(log));
    own_state_t *own = own_state_new(log, NULL, plots, trips);
    other_state_t *other = other_state_new(log_grid(log), NULL, plots, trips);
    double time_s = -INFINITY;
    for (log_row_t row; log_next(log, &row);) {
        require(row.is_blank || (isfinite(row.time_s) && row.time_s >= time_s && !isinf(row.current_a)));
        time_s = row.is_blank ? time_s : row.time_s;
        own_state_add(own, &row);
        other_state_add(other, row.time_s);
    }
    trips_finish(trips, NULL, result);
    other_state_free(other);
    own_state_free(own);
    log_plots_free(plots);
    trips_free(trips);
    cJSON_Delete(result);
    require(log_close(log));
}

static void watch(const char *path, const arguments_t *arguments, unsigned size)
{
    lines_t lines;
    feed_t *feed = feed_new(arguments);
    if (feed != NULL && lines_open(&lines, path, NULL)) {
        while (lines_next(&lines)) {
            feed_line(feed, lines.text, NAN);
        }
        lines_close(&lines);
        char *text = NULL;
        size_t length = 0;
        FILE *out = open_memstream(&text, &length);
        screen_write(out, &(screen_t){.status = feed_status(feed),
                                      .title = "",
                                      .shows_age = true,
                                      .columns = size,
                                      .rows = size / 4,
                                      .page = size});
        fclose(out);
        for (size_t i = 0; i < length; i++) {
            require(text[i] == '\n' || (unsigned char)text[i] >= ' ');
        }
        free(text);
    }
    feed_free(feed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    const bool varies_dbc = data[0] >= 192;
    const char *varied =
        input_file(varies_dbc ? DBC_STARTS[data[0] % COUNT(DBC_STARTS)] : STARTS[data[0] % COUNT(STARTS)],
                   data + 2, size - 2);
    const char *fixed = fixed_file(varies_dbc ? FRAMES : DBC);
    argument_t dbc = {"--dbc", varies_dbc ? varied : fixed};
    const arguments_t arguments = {.items = &dbc, .count = data[0] >= 96};
    report_on(varies_dbc ? fixed : varied, &arguments);
    watch(varies_dbc ? fixed : varied, &arguments, data[1]);
    return 0;
}
