/* Lines of phrases, which screen.c, summary.c and readings.c fill. */
#ifndef BMSTOOL_WATCH_SCREEN_PRIVATE_H
#define BMSTOOL_WATCH_SCREEN_PRIVATE_H

#include "cli/message.h"
#include "watch/screen.h"

/* Colour only stresses what the text says as well. */
typedef enum {
    INK_PLAIN,
    INK_BOLD,
    INK_STALE,
    INK_ALARM,
    INK_WARNING,
    INK_BLEEDING,
    INK_LOW,
    INK_HIGH
} ink_t;

#define STALE_MARK "?"
#define BLEEDING_MARK "*"

typedef struct {
    const screen_t *screen;
    FILE *out;
    unsigned column, lines;
} pen_t;

/* Writes text that is known to fit. */
void pen_put(pen_t *pen, ink_t ink, const char *text);

/* Writes a phrase after a gap, or on the next line if it does not fit on this one. */
void pen_phrase(pen_t *pen, ink_t ink, const char *format, ...) PRINTF_LIKE(3);

/* Ends the line, unless it is empty. */
void pen_end_line(pen_t *pen);

void write_summary(pen_t *pen);

/* Compact lines have more readings, and cells to 1 mV. */
void write_readings(pen_t *pen, bool is_compact);

#endif
