/* The HTML report, judged by reading its curves back from the page. */
#include <string.h>

#include "cli/memory.h"
#include "report/report.h"
#include "testing.h"

/* A time plot's frame, in the steps of its curves. */
enum { LEFT = 80 * 4, WIDTH = 904 * 4, TOP = 6 * 4, HEIGHT = 150 * 4 };

typedef struct {
    long top, top_x, bottom, bottom_x;
    int pieces;
} extent_t;

static char *finish(report_t *report)
{
    FILE *out = tmpfile();
    report_write(report, out);
    size_t size = (size_t)ftell(out);
    char *page = allocate(size + 1, 1);
    assert_int_equal(fseek(out, 0, SEEK_SET), 0);
    assert_int_equal(fread(page, 1, size, out), size);
    fclose(out);
    report_free(report);
    return page;
}

static int count_of(const char *page, const char *text)
{
    int count = 0;
    for (const char *at = strstr(page, text); at != NULL; at = strstr(at + 1, text)) {
        count++;
    }
    return count;
}

/* Follows the path whose tooltip is `name`. */
static extent_t extent_of(char *page, const char *name)
{
    char tooltip[64];
    snprintf(tooltip, sizeof tooltip, "\"><title>%s</title></path>", name);
    char *end = strstr(page, tooltip);
    assert_non_null(end);
    extent_t extent = {.top = 1000000};
    long x = 0;
    long y = 0;
    for (char *at = (char *)memrchr(page, '"', (size_t)(end - page)) + 1; at < end;) {
        if (*at == 'M') {
            x = y = 0;
            extent.pieces++;
        }
        x += strtol(at + (*at == 'M' || *at == 'l'), &at, 10);
        y += strtol(at, &at, 10);
        extent.top_x = y < extent.top ? x : extent.top_x;
        extent.top = y < extent.top ? y : extent.top;
        extent.bottom_x = y > extent.bottom ? x : extent.bottom_x;
        extent.bottom = y > extent.bottom ? y : extent.bottom;
    }
    return extent;
}

/* Noise that fills the plot is the worst case for the size. Each cell has one sample far above the rest. */
TEST(an_hour_of_144_cells_stays_under_2_mb_with_every_peak)
{
    enum { CELLS = 144, SENSORS = 60, SAMPLES = 7200 };
    report_t *report = report_new("An hour");
    plot_t *plots[] = {report_time_plot(report, "Cells", "V"), report_time_plot(report, "Sensors", "C")};
    lane_t *lane = report_lane(report, "Balancing");
    uint64_t seed = 1;
    char name[32];
    for (int i = 0; i < CELLS + SENSORS; i++) {
        snprintf(name, sizeof name, "channel %d", i);
        series_t *series = plot_series(plots[i >= CELLS], name, SERIES_CROWD);
        for (int k = 0; k <= SAMPLES; k++) {
            double noise = 3 + random_below(&seed, 1001) / 1000.0;
            series_add(series, k * 0.5, k == 7 + 35 * i ? 4.1 + i / 1430.0 : noise);
        }
    }
    for (int k = 0; k <= SAMPLES; k++) {
        lane_set(lane, k * 0.5, k % 2 == 0 ? "3 cells" : NULL);
    }
    char *page = finish(report);
    assert_between(strlen(page), 100000, 2000000);
    assert_non_null(strstr(page, "channel 143, highest at 4.2<"));
    for (int i = 0; i < CELLS; i++) {
        snprintf(name, sizeof name, "channel %d", i);
        extent_t extent = extent_of(page, name);
        double margin_v = 0.06 * 1.2;
        assert_near(4.2 + margin_v - (double)(extent.top - TOP) / HEIGHT * (1.2 + 2 * margin_v),
                    4.1 + i / 1430.0, 0.002);
        assert_near((double)(extent.top_x - LEFT) / WIDTH * 3600, (7 + 35 * i) * 0.5, 0.6);
    }
    free(page);
}

TEST(text_stays_text_wherever_it_goes)
{
    const char *text = "\"'><script>&\xFF";
    report_t *report = report_new(text);
    report_section(report, text);
    report_fact(report, text, "%s", text);
    report_note(report, "%s", text);
    report_event(report, 1, EVENT_FAULT, "%s", text);
    lane_set(report_lane(report, text), 0, text);
    plot_t *plot = report_xy_plot(report, text, text, text);
    plot_limit(plot, 1, text);
    series_add(plot_series(plot, text, SERIES_POINTS), 1, 1);
    char *page = finish(report);
    assert_true(count_of(page, "&#34;&#39;&#62;&#60;script&#62;&#38;\uFFFD") >= 15);
    assert_null(strstr(page, "<script"));
    free(page);
}

TEST(a_missing_value_leaves_a_gap_and_no_nan)
{
    report_t *report = report_new("Gaps");
    plot_t *plot = report_time_plot(report, "Drawn", "V");
    series_t *line = plot_series(plot, "line", SERIES_LINE);
    series_t *band = plot_series(plot, "band", SERIES_BAND);
    series_t *empty = plot_series(report_time_plot(report, "Absent", "V"), "empty", SERIES_LINE);
    for (int k = 0; k < 100; k++) {
        double y = k == 30 ? NAN : k == 60 ? INFINITY : 0;
        series_add(line, k, y);
        series_add_band(band, k, y - 1, y + 1);
        series_add(empty, k, NAN);
    }
    char *page = finish(report);
    assert_int_equal(extent_of(page, "line").pieces, 3);
    assert_int_equal(extent_of(page, "band").pieces, 3);
    assert_true(extent_of(page, "band").top < extent_of(page, "line").top);
    assert_int_equal(count_of(page, "Absent") + count_of(page, "nan") + count_of(page, "inf"), 0);
    free(page);
}

TEST(samples_may_come_from_right_to_left)
{
    report_t *report = report_new("Backwards");
    series_t *series = plot_series(report_time_plot(report, "Plot", "V"), "line", SERIES_LINE);
    for (int k = 10000; k >= 0; k--) {
        series_add(series, k, k == 2500 ? -1 : k == 7500 ? 1 : 0);
    }
    char *page = finish(report);
    assert_near(extent_of(page, "line").bottom_x, LEFT + WIDTH * 0.25, 1);
    assert_near(extent_of(page, "line").top_x, LEFT + WIDTH * 0.75, 1);
    free(page);
}

TEST(a_flood_hides_neither_a_fault_nor_a_brief_state)
{
    report_t *report = report_new("Flood");
    lane_t *lane = report_lane(report, "Mode");
    for (int k = 0; k < 20000; k++) {
        report_event(report, k, EVENT_WARNING, "warm");
        lane_set(lane, k, k == 5000 ? "fault" : k % 2 == 0 ? "drive" : "idle");
    }
    report_event(report, 19999, EVENT_FAULT, "too hot");
    char *page = finish(report);
    assert_non_null(strstr(page, "<td>too hot</td>"));
    assert_non_null(strstr(page, "<title>fault</title></rect>"));
    assert_between(strlen(page), 0, 300000);
    free(page);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_hour_of_144_cells_stays_under_2_mb_with_every_peak),
        cmocka_unit_test(text_stays_text_wherever_it_goes),
        cmocka_unit_test(a_missing_value_leaves_a_gap_and_no_nan),
        cmocka_unit_test(samples_may_come_from_right_to_left),
        cmocka_unit_test(a_flood_hides_neither_a_fault_nor_a_brief_state),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
