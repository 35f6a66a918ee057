/* An xlsx workbook, whose sheets are handed on as tab-separated text with one line for each row. */
#ifndef BMSTOOL_WORKBOOK_H
#define BMSTOOL_WORKBOOK_H

#include <stdbool.h>
#include <stdio.h>

#define MAX_WORKBOOK_MIB 512

typedef struct workbook workbook_t;

/* Takes over `file`. NULL after a message. */
workbook_t *workbook_open(FILE *file, const char *path);
void workbook_close(workbook_t *workbook);

/* NULL past the last. */
const char *workbook_sheet_name(const workbook_t *workbook, size_t index);

/* Cells formatted as dates or durations are written as such. False after a message. */
bool workbook_write_sheet(workbook_t *workbook, size_t index, FILE *out);

#endif
