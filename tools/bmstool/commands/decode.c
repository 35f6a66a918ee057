#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/help.h"
#include "cli/memory.h"
#include "decode/decoder.h"
#include "decode/findings.h"

static void print_scalar(const cJSON *value)
{
    if (cJSON_IsString(value)) {
        fputs(value->valuestring, stdout);
    } else if (cJSON_IsNumber(value) && !isnan(value->valuedouble)) {
        printf("%g", value->valuedouble);
    } else {
        putchar('-');
    }
}

static void print_values(const cJSON *values)
{
    for (const cJSON *value = values != NULL ? values->child : NULL; value != NULL; value = value->next) {
        printf("%s%s ", value == values->child ? "  " : ", ", value->string);
        if (!cJSON_IsArray(value)) {
            print_scalar(value);
        } else if (value->child == NULL) {
            fputs("none", stdout);
        }
        for (const cJSON *element = value->child; element != NULL; element = element->next) {
            print_scalar(element);
            fputs(element->next != NULL ? " " : "", stdout);
        }
    }
}

/* The bytes, their verdict and what is wrong with them. */
static void print_verdict(const cJSON *item)
{
    const cJSON *is_valid = cJSON_GetObjectItem(item, "pec_valid");
    printf("%s%s", json_text(item, "bytes"),
           is_valid == NULL         ? ""
           : cJSON_IsTrue(is_valid) ? "  PEC ok"
                                    : "  PEC bad");
    if (*json_text(item, "expected_pec") != '\0') {
        printf(" (PEC should be %s)", json_text(item, "expected_pec"));
    }
    for (size_t i = 0; i < FINDING_KINDS; i++) {
        if (strcmp(json_text(item, "problem"), finding_texts[i].kind) == 0) {
            printf("  [%s]", finding_texts[i].summary);
        }
    }
    if (*json_text(item, "mended") != '\0') {
        printf(" meant as %s", json_text(item, "mended"));
    }
}

static void print_frame(const cJSON *frame, size_t number)
{
    printf("%-4zu ", number);
    if (cJSON_HasObjectItem(frame, "time_s")) {
        printf("%.6f s  ", json_number(frame, "time_s"));
    }
    printf("%-8s ", *json_text(frame, "command") != '\0' ? json_text(frame, "command") : "-");
    print_verdict(frame);
    if (cJSON_HasObjectItem(frame, "address")) {
        printf("  address %.0f:", json_number(frame, "address"));
    }
    printf("  %s", json_text(frame, "meaning"));
    print_values(cJSON_GetObjectItem(frame, "values"));
    putchar('\n');
    const cJSON *group = NULL;
    cJSON_ArrayForEach(group, cJSON_GetObjectItem(frame, "groups"))
    {
        fputs("       ", stdout);
        if (cJSON_HasObjectItem(group, "device")) {
            printf("device %-2.0f  ", json_number(group, "device"));
        }
        print_verdict(group);
        print_values(cJSON_GetObjectItem(group, "values"));
        putchar('\n');
    }
}

static void print_result(const cJSON *result)
{
    size_t number = 0;
    for (const cJSON *frame = cJSON_GetObjectItem(result, "frames")->child; frame != NULL;
         frame = frame->next) {
        print_frame(frame, ++number);
    }
    const cJSON *finding = cJSON_GetObjectItem(result, "findings")->child;
    printf("\nRead as %s.%s\n", json_text(result, "chip"), finding == NULL ? " All is in order." : "");
    for (; finding != NULL; finding = finding->next) {
        printf("\n%.0f x %s (first in frame %.0f)\n  ", json_number(finding, "count"),
               json_text(finding, "summary"), json_number(finding, "first_frame"));
        print_wrapped(json_text(finding, "advice"), 2);
    }
}

static bool read_capture(capture_t *capture, const arguments_t *arguments)
{
    const char *first = operand(arguments, 0);
    bool looks_like_path = !capture_is_hex(first) && strpbrk(first, " \t") == NULL;
    if (operand(arguments, 1) == NULL && (looks_like_path || access(first, F_OK) == 0)) {
        return capture_read_file(capture, first);
    }
    char *text = NULL;
    size_t size = 0;
    FILE *joined = open_memstream(&text, &size);
    for (size_t i = 0; joined != NULL && i < arguments->count; i++) {
        fprintf(joined, "%s ", argument_is(&arguments->items[i], NULL) ? arguments->items[i].text : "");
    }
    bool is_read = (joined != NULL && fclose(joined) == 0) || fail(NULL, 0, "out of memory");
    is_read = is_read && capture_read_hex(capture, text);
    free(text);
    return is_read;
}

static bool run(const arguments_t *arguments)
{
    const int place = option_choice(arguments, "--chip", bus_chip_names(), -1);
    const char *chip = place >= 0 ? bus_chip_names()[place] : NULL;
    const char *reads = option_text(arguments, "--register");
    if (!decoder_knows_group(chip, reads)) {
        usage_error("--register needs a command that reads or writes a group, such as RDCVA, not '%s'",
                    reads);
    }
    capture_t capture = {0};
    cJSON *result = read_capture(&capture, arguments) ? decode_capture(&capture, chip, reads) : NULL;
    if (result != NULL && capture.lacks_miso) {
        warn_at(capture.path, 0, "the capture has no MISO, so replies are not shown");
    }
    capture_free(&capture);
    if (result != NULL && arguments->json) {
        json_print(result);
    } else if (result != NULL) {
        print_result(result);
        cJSON_Delete(result);
    }
    return result != NULL;
}

const command_t command_decode = {
    .name = "decode",
    .summary = "Explain the bytes on the monitor chips' bus, and what is wrong with them",
    .usage = "HEX... | FILE [OPTION]...",
    .description =
        "Turns SPI bytes into commands, register values and PEC verdicts, and points out the usual "
        "mistakes of a new board. Give the bytes in hexadecimal, a command followed by its data or reply, "
        "or as MOSI / MISO. FILE holds such a transfer on each line, or is the SPI export of Saleae Logic, "
        "sigrok-cli or PulseView; - is standard input.",
    .notes = "Analysers' formats are tested on imitations only. A capture may hold 2,000,000 bytes. Logic "
             "1's list of decoded protocols has no chip select, so mistakes in that signal do not show "
             "there.\n"
             "JSON: chip, frames and findings. A frame has command, pec_valid, values and groups, of which "
             "the first is the device nearest the host. A result that is no measurement is null. A finding's "
             "kind is no_reply, idle, stuck_low, cleared, bit_shift, bit_order, pec_swapped, pec_unshifted, "
             "wires_swapped, chip_select, incomplete, bad_pec, unknown_command, redundancy or range.",
    .example =
        "bmstool decode 00 04 07 C2 E8 80 E8 80 E8 80 62 DC\nbmstool decode capture.csv --register RDCVA",
    .options = (const option_t[]){{.name = "--chip",
                                   .value = "NAME",
                                   .help = "The chip: " DECODED_CHIPS "; by default judged by the bytes"},
                                  {.name = "--register",
                                   .value = "COMMAND",
                                   .help = "Read groups that come without a command as this one's"},
                                  {0}},
    .min_operands = 1,
    .max_operands = ANY_NUMBER,
    .run = run,
};
