/* Shared by workbook.c, which reads what all sheets have in common, and workbook_sheet.c. */
#ifndef BMSTOOL_WORKBOOK_PRIVATE_H
#define BMSTOOL_WORKBOOK_PRIVATE_H

#include <expat.h>
#include <zip.h>

#include "read/workbook.h"

#define MAX_WORKBOOK_BYTES ((size_t)MAX_WORKBOOK_MIB << 20)
#define CELL_BYTES 256 /* longer text is cut: it is neither a number nor a column's name */

typedef struct {
    char *name, *relation, *part;
} sheet_t;

struct workbook {
    const char *path;
    zip_t *zip;
    size_t declared; /* the unpacked size that the archive states */
    size_t unpacked; /* counted as it is read, since that may be a lie */
    sheet_t *sheets;
    size_t sheet_count;
    char *strings; /* the shared strings, one after another */
    size_t *string_starts;
    size_t string_bytes, string_count;
    long *time_formats; /* numbers of the workbook's own formats that show a date or time */
    size_t time_format_count;
    bool *style_is_time;
    size_t style_count;
    bool counts_from_1904;
};

/* One pass over one XML part. `start` and `end` get names without their namespace prefix. */
typedef struct part part_t;
struct part {
    workbook_t *workbook;
    void (*start)(part_t *part, const char *name, const char **attributes);
    void (*end)(part_t *part, const char *name);
    void *context;
    const char *fault;     /* set by a handler to stop */
    char text[CELL_BYTES]; /* gathered from <t> and <v>, until a handler clears `length` */
    size_t length;
    bool in_text, in_phonetics, in_cell_styles;
};

/* False after a message. */
bool workbook_read_part(part_t *part, const char *name);

/* "" if absent. */
const char *xml_attribute(const char **attributes, const char *name);

#endif
