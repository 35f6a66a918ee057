#include <math.h>
#include <string.h>

#include "cli/command.h"
#include "cli/memory.h"
#include "cli/output.h"
#include "cli/text.h"
#include "read/log_account.h"

static void print_quoted(const char *before, const char *text)
{
    printf("%s'", before);
    text_write(stdout, text, AS_TERMINAL);
    putchar('\'');
}

static void print_lines(const cJSON *item, double count)
{
    const cJSON *lines = cJSON_GetObjectItem(item, "first_lines");
    printf(" (line%s", count > 1 ? "s" : "");
    for (const cJSON *line = lines->child; line != NULL; line = line->next) {
        printf("%s %.0f", line == lines->child ? "" : ",", line->valuedouble);
    }
    printf("%s)", count > cJSON_GetArraySize(lines) ? ", ..." : "");
}

static void print_column(const cJSON *column)
{
    const char *source = json_text(column, "unit_from");
    printf("  %-12s %3.0f ", json_text(column, "role"), json_number(column, "number"));
    print_quoted(" ", json_text(column, "name"));
    if (cJSON_GetObjectItem(column, "unit") != NULL) {
        printf(", %s%s", json_text(column, "unit"),
               strcmp(source, "assumed") == 0  ? " (assumed)"
               : strcmp(source, "values") == 0 ? " (judged by the values)"
               : strcmp(source, "maker") == 0  ? " (as is usual for the make)"
                                               : "");
    }
    if (cJSON_GetObjectItem(column, "missing") != NULL) {
        printf("; no reading in %.0f of the rows", json_number(column, "missing"));
        print_lines(column, json_number(column, "missing"));
    }
    putchar('\n');
}

static void print_format(const cJSON *format)
{
    printf("Format      %s", json_text(format, "kind"));
    if (cJSON_GetObjectItem(format, "sheet") != NULL) {
        print_quoted(", sheet ", json_text(format, "sheet"));
    } else if (cJSON_GetObjectItem(format, "delimiter") != NULL) {
        printf(", %s-separated", json_text(format, "delimiter"));
    }
    if (json_number(format, "header_line") > 0) {
        printf(", header on line %.0f", json_number(format, "header_line"));
    }
    if (cJSON_GetObjectItem(format, "can_format") != NULL) {
        printf(", %s", json_text(format, "can_format"));
    }
    if (json_number(format, "base_id") > 0) {
        printf(", frames of libbms from 0x%X", (unsigned)json_number(format, "base_id"));
    }
    if (cJSON_GetObjectItem(format, "start") != NULL) {
        print_quoted(", begun ", json_text(format, "start"));
    }
    if (cJSON_GetObjectItem(format, "maker") != NULL) {
        printf(", from %s", json_text(format, "maker"));
    }
    putchar('\n');
}

static void print_account(const cJSON *account)
{
    const cJSON *sign = cJSON_GetObjectItem(account, "sign");
    printf("Rows        %.0f\nDuration    %.10g s, in steps of up to %.6g s\n", json_number(account, "rows"),
           json_number(account, "duration_s"), json_number(account, "longest_step_s"));
    if (sign != NULL) {
        bool is_by_state = strcmp(json_text(sign, "positive"), "state") == 0;
        printf("Net charge  %+.6g Ah (positive charges)\n", json_number(account, "net_ah"));
        printf("Sign        %s%s (%s)%s\n",
               is_by_state ? "taken from the column of the " : "the file is positive on ",
               json_text(sign, "positive"), json_text(sign, "reason"),
               cJSON_GetObjectItem(sign, "warning") != NULL ? "; reversed, see the warning" : "");
    }
    print_format(cJSON_GetObjectItem(account, "format"));
    puts("Columns");
    for (const cJSON *column = cJSON_GetObjectItem(account, "columns")->child; column != NULL;
         column = column->next) {
        print_column(column);
    }
    for (const cJSON *name = cJSON_GetObjectItem(account, "unused_columns")->child; name != NULL;
         name = name->next) {
        print_quoted(name == cJSON_GetObjectItem(account, "unused_columns")->child ? "Not used    " : ", ",
                     name->valuestring);
        fputs(name->next == NULL ? "\n" : "", stdout);
    }
    const cJSON *left_out = cJSON_GetObjectItem(account, "left_out")->child;
    puts(left_out == NULL ? "Left out    no row" : "Left out");
    for (; left_out != NULL; left_out = left_out->next) {
        printf("  %s: %.0f", json_text(left_out, "reason"), json_number(left_out, "rows"));
        print_lines(left_out, json_number(left_out, "rows"));
        putchar('\n');
    }
}

static void write_value(FILE *out, double value)
{
    fputc(',', out);
    if (!isnan(value)) {
        fprintf(out, "%.9g", value);
    }
}

static void write_plain_header(FILE *out, const log_summary_t *summary)
{
    fprintf(out, "time_s%s%s%s%s", summary->has_current ? ",current_A" : "",
            summary->has_voltage ? ",voltage_V" : "", summary->temperature_count == 1 ? ",temperature_C" : "",
            summary->has_ah ? ",ah" : "");
    for (size_t i = 0; i < summary->cell_count; i++) {
        fprintf(out, ",cell%zu_V", i + 1);
    }
    for (size_t i = 0; i < summary->temperature_count && summary->temperature_count > 1; i++) {
        fprintf(out, ",temperature%zu_C", i + 1);
    }
    fputc('\n', out);
}

static void write_plain(FILE *out, log_t *log)
{
    const log_summary_t *summary = log_summary(log);
    write_plain_header(out, summary);
    log_row_t row;
    for (size_t done = 0; log_next(log, &row); done++) {
        const double values[] = {row.current_a, row.voltage_v, row.temperature_c, row.ah};
        const bool present[] = {summary->has_current, summary->has_voltage, summary->temperature_count == 1,
                                summary->has_ah};
        fprintf(out, "%.15g", round(row.time_s * 1e6) / 1e6);
        for (size_t i = 0; i < COUNT(values); i++) {
            if (present[i]) {
                write_value(out, values[i]);
            }
        }
        for (size_t i = 0; i < summary->cell_count; i++) {
            write_value(out, row.cells_v[i]);
        }
        for (size_t i = 0; i < summary->temperature_count && summary->temperature_count > 1; i++) {
            write_value(out, row.temperatures_c[i]);
        }
        fputc('\n', out);
        progress_show("Writing", (double)done / (double)summary->rows);
    }
}

static bool run(const arguments_t *arguments)
{
    const char *path = option_text(arguments, "--output");
    if (arguments->json && path != NULL && strcmp(path, "-") == 0) {
        usage_error("--json and -o - both want standard output");
    }
    FILE *out = path != NULL ? output_open(path) : NULL;
    log_t *log = path == NULL || out != NULL ? log_open(operand(arguments, 0), arguments, 0) : NULL;
    if (log == NULL) {
        return false;
    }
    cJSON *account = log_account(log);
    if (out != NULL) {
        write_plain(out, log);
        progress_end();
    }
    bool is_read = log_close(log);
    if (is_read && out != stdout && arguments->json) {
        json_print(account);
        return true;
    }
    if (is_read && out != stdout) {
        print_account(account);
    }
    cJSON_Delete(account);
    return is_read;
}

const command_t command_inspect = {
    .name = "inspect",
    .summary = "Say how a log is read: its columns, units, sign and the rows left out",
    .usage = "LOG [OPTION]...",
    .description =
        "Reads a log as every other command does, and says which columns, units and sign it chose and "
        "which rows it left out. LOG is the export of a cycler, BMS or logger, JSON lines, a spreadsheet "
        "(xlsx), a CAN log (candump, Vector .asc or PEAK .trc), a terminal capture or "
        "any table of text; - is standard input.",
    .notes =
        "JSON: rows, duration_s, longest_step_s, net_ah, cells, format, columns, unused_columns, sign and "
        "left_out. format has kind and header_line, and where they apply delimiter, sheet and maker. For a "
        "CAN log it has can_format, which is candump, Vector ASC or PEAK TRC; base_id, the first identifier "
        "of libbms's frames, if those were read; and start, the date and time as text, if the log tells "
        "them.",
    .example = "bmstool inspect cell.xlsx\n"
               "bmstool inspect ride.csv --column current=I_pack --unit current=mA --positive discharge -o "
               "plain.csv",
    .options = (const option_t[]){{.name = "--output",
                                   .alias = "-o",
                                   .value = "FILE",
                                   .help = "Also write the rows, as they were read, in the plain form"},
                                  {0}},
    .reader_options = log_options,
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
