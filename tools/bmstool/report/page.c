/* The HTML around the charts. */
#include "cli/text.h"
#include "report/report_private.h"

/* At up to 9 bytes a point, all crowds of a page stay under 1.5 MB. */
enum { CROWD_POINTS = 160000 };

static const char STYLE[] =
    "body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:1040px;margin:0 auto;"
    "padding:20px}\n"
    "h1{font-size:22px;margin:0 0 14px;overflow-wrap:anywhere}\n"
    "h2{font-size:18px;margin:30px 0 12px;padding-top:14px;border-top:1px solid "
    "#d9dee5;overflow-wrap:anywhere}\n"
    "dl{display:flex;flex-wrap:wrap;gap:8px;margin:0 0 14px}\n"
    "dl div{background:#f2f4f7;border-radius:6px;padding:6px 12px;overflow-wrap:anywhere}\n"
    "p{margin:0 0 4px}\n"
    "dt{font-size:12px;color:#566070}dd{margin:0;font-weight:600}\n"
    "table{border-collapse:collapse;margin:0 0 14px;font-variant-numeric:tabular-nums}\n"
    "th{font-size:12px;font-weight:400;color:#566070}\n"
    "td,th{text-align:left;padding:2px 16px 2px 0;border-bottom:1px solid #e7eaef}\n"
    "td:first-child,th:first-child{text-align:right}summary{cursor:pointer;margin-bottom:8px}\n"
    "td.fault{color:#c62828;font-weight:600}td.warning{color:#a15c00}\n"
    ".plots{display:flex;flex-wrap:wrap;margin-top:12px}figure{margin:0 0 "
    "8px;width:100%;break-inside:avoid}\n"
    "figure.half{width:50%}@media(max-width:700px){figure.half{width:100%}}\n"
    "figcaption{font-size:13px;color:#566070;margin-left:8%}.half figcaption{margin-left:16%}\n"
    "figcaption b{font-size:15px;color:#1c2430;margin-right:6px}\n"
    "figcaption span{margin-left:12px;display:inline-block}\n"
    "figcaption i{display:inline-block;width:16px;margin-right:5px;vertical-align:middle;border-top:3px "
    "solid}\n"
    "figcaption i.dashed{border-top-style:dotted}figcaption i.band{border-top-width:10px;opacity:.25}\n"
    "figcaption i.points{width:6px;border-top-width:6px;border-radius:3px}\n"
    "svg{display:block;width:100%;font-size:12px}text{fill:#566070}\n"
    "path{fill:none;stroke:currentColor;stroke-linejoin:round;stroke-linecap:round}\n"
    "path.line{stroke-width:5}path.dashed{stroke-width:5;stroke-dasharray:16 "
    "16}path.points{stroke-width:14}\n"
    "path.band{fill:currentColor;stroke:none;opacity:.2}\n"
    "path.crowd{stroke-width:3;opacity:.55}path.crowd:hover{color:#000;stroke-width:8;opacity:1}\n"
    "path.grid{color:#e7eaef}path.frame{color:#b8c0cc}path.limit{color:#c62828;stroke-dasharray:6 4}\n"
    "path.fault{color:#c62828;stroke-width:1.5}path.warning{color:#e8a33d}\n"
    "text.limit,text.fault{fill:#c62828;paint-order:stroke;stroke:#fff;stroke-width:3}text.state{fill:#"
    "1c2430}\n"
    "footer{font-size:12px;color:#566070;margin-top:16px}\n";

static void write_element(FILE *out, const char *name, const char *text)
{
    fprintf(out, "<%s>", name);
    text_write(out, text, AS_HTML);
    fprintf(out, "</%s>", name);
}

static void write_facts(FILE *out, const section_t *section)
{
    fputs("<dl>\n", out);
    for (size_t i = 0; i < section->fact_count; i++) {
        if (section->facts[i].label != NULL) {
            fputs("<div>", out);
            write_element(out, "dt", section->facts[i].label);
            write_element(out, "dd", section->facts[i].text);
            fputs("</div>\n", out);
        }
    }
    fputs("</dl>\n", out);
    for (size_t i = 0; i < section->fact_count; i++) {
        if (section->facts[i].label == NULL) {
            write_element(out, "p", section->facts[i].text);
        }
    }
}

static void write_events(FILE *out, const section_t *section)
{
    static const char *const levels[] = {"note", "warning", "fault"};
    const size_t *counts = section->events_of_level;
    size_t total = counts[EVENT_NOTE] + counts[EVENT_WARNING] + counts[EVENT_FAULT];
    bool is_long = total > 10;
    if (total == 0) {
        return;
    }
    if (is_long) {
        fprintf(out, "<details><summary>%zu events (faults: %zu, warnings: %zu)</summary>\n", total,
                counts[EVENT_FAULT], counts[EVENT_WARNING]);
    }
    fputs("<table><tr><th>Time (s)</th><th>Level</th><th>Event</th></tr>\n", out);
    for (size_t i = 0; i < section->event_count; i++) {
        const event_t *event = &section->events[i];
        fprintf(out, "<tr><td>%.3f</td><td class=\"%s\">%s</td>", event->time_s, levels[event->level],
                levels[event->level]);
        write_element(out, "td", event->text);
        fputs("</tr>\n", out);
    }
    fputs("</table>\n", out);
    if (total > section->event_count) {
        fprintf(out, "<p>%zu later events are not listed.</p>\n", total - section->event_count);
    }
    fputs(is_long ? "</details>\n" : "", out);
}

static size_t count_crowd(const plot_t *plot)
{
    size_t count = 0;
    for (size_t i = 0; i < plot->series_count; i++) {
        count += plot->series[i]->style == SERIES_CROWD;
    }
    return count;
}

static void write_section(FILE *out, const section_t *section, size_t crowd_points)
{
    if (section->heading != NULL) {
        write_element(out, "h2", section->heading);
    }
    write_facts(out, section);
    write_events(out, section);
    fputs("<div class=\"plots\">\n", out);
    chart_write_lanes(out, section);
    for (size_t i = 0; i < section->plot_count; i++) {
        chart_write_plot(out, section, section->plots[i], crowd_points);
    }
    fputs("</div>\n", out);
}

void report_write(const report_t *report, FILE *out)
{
    if (report == NULL) {
        return;
    }
    size_t crowd = 1;
    for (size_t s = 0; s < report->section_count; s++) {
        for (size_t p = 0; p < report->sections[s].plot_count; p++) {
            crowd += count_crowd(report->sections[s].plots[p]);
        }
    }
    fputs("<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
          "'unsafe-inline'\">\n"
          "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n",
          out);
    write_element(out, "title", report->title);
    fprintf(out, "\n<style>\n%s</style>\n</head>\n<body>\n", STYLE);
    write_element(out, "h1", report->title);
    for (size_t i = 0; i < report->section_count; i++) {
        write_section(out, &report->sections[i], CROWD_POINTS / crowd);
    }
    fputs("<footer>bmstool " BMSTOOL_VERSION
          ". Positive current charges the battery. Long series are thinned; "
          "their peaks are kept.</footer>\n</body>\n</html>\n",
          out);
}
