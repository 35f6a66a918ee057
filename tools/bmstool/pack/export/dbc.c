/* A pack's DBC file: dbc/libbms.dbc with this pack's identifiers, cells and sensors. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "pack/export/export.h"

#define READINGS_PER_FRAME 3

static const char TEMPLATE[] = {
#include "dbc.inc"
};

/* A line of the template, taken apart. */
typedef struct {
    const char *start, *end;
    const char *id_at;     /* a frame's identifier; or NULL */
    const char *number_at; /* that of a cell or sensor; or NULL */
    bool is_cell;
} line_t;

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static line_t line_at(const char *start)
{
    line_t line = {.start = start, .end = start + strcspn(start, "\n")};
    const char *name = NULL;
    if (starts_with(start, "BO_ ") || starts_with(start, "VAL_ ")) {
        line.id_at = strchr(start, ' ') + 1;
        name = strchr(line.id_at, ' ') + 1;
    } else if (starts_with(start, "CM_ SG_ ")) {
        line.id_at = start + strlen("CM_ SG_ ");
    } else if (starts_with(start, " SG_ ")) {
        name = start + strlen(" SG_ ");
    }
    line.is_cell = name != NULL && starts_with(name, "Cell");
    if (line.is_cell || (name != NULL && starts_with(name, "Temperature"))) {
        const char *after = name + strlen(line.is_cell ? "Cell" : "Temperature");
        line.number_at = isdigit((unsigned char)*after) ? after : NULL;
    }
    return line;
}

static line_t next_line(const line_t *line)
{
    return line_at(line->end + (*line->end != '\0'));
}

/* Copies up to the number at `at`, writes it with `shift` added, and returns where it ends. */
static const char *put_shifted(FILE *out, const char *from, const char *at, unsigned long shift)
{
    const unsigned long number = strtoul(at, NULL, 10);
    (void)fprintf(out, "%.*s%lu", (int)(at - from), from, number + shift);
    return at + strspn(at, "0123456789");
}

unsigned long dbc_base_id(const description_t *d)
{
    const bms_can_address_t *address = &d->can.address;
    return (address->base_id != 0 ? address->base_id : BMS_CAN_BASE_ID) +
           (address->extended ? DBC_EXTENDED_FLAG : 0);
}

/* A line about a reading of the first frame becomes one about the same place in frame `group`. */
static void put_line(const export_t *to, const line_t *line, unsigned long group)
{
    const char *from = line->start;
    if (line->id_at != NULL) {
        from = put_shifted(to->out, from, line->id_at, dbc_base_id(to->d) - BMS_CAN_BASE_ID);
    }
    if (line->number_at != NULL) {
        from = put_shifted(to->out, from, line->number_at, READINGS_PER_FRAME * group);
        from =
            line->id_at == NULL ? put_shifted(to->out, from, strstr(from, " m") + strlen(" m"), group) : from;
    }
    (void)fprintf(to->out, "%.*s\n", (int)(line->end - from), from);
}

static unsigned long number_of(const line_t *line)
{
    return strtoul(line->number_at, NULL, 10);
}

static void put_readings(const export_t *to, const line_t *first)
{
    const bms_snapshot_config_t *counts = &to->d->pack.snapshot;
    const unsigned long count = first->is_cell ? counts->cell_count : counts->temperature_count;
    for (unsigned long group = 0; READINGS_PER_FRAME * group < count; group++) {
        for (line_t line = *first; line.number_at != NULL && number_of(&line) <= READINGS_PER_FRAME;
             line = next_line(&line)) {
            if (READINGS_PER_FRAME * group + number_of(&line) <= count) {
                put_line(to, &line, group);
            }
        }
    }
}

void export_dbc(const export_t *to)
{
    line_t last = {0};
    for (line_t line = line_at(TEMPLATE); *line.start != '\0'; line = next_line(&line)) {
        if (starts_with(line.start, "CM_ \"Written by")) {
            put_output_messages(to);
            (void)fputs("CM_ \"Written by bmstool export. Positive current charges. Cells and sensors count "
                        "from 1.\";\n",
                        to->out);
        } else if (line.number_at == NULL) {
            put_line(to, &line, 0);
        } else if (last.number_at == NULL || last.is_cell != line.is_cell) {
            put_readings(to, &line);
        }
        last = line;
    }
    put_output_values(to);
}
