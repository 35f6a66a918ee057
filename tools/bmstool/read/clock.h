/* Times that are not plain numbers: durations as a clock shows them, and dates. */
#ifndef BMSTOOL_CLOCK_H
#define BMSTOOL_CLOCK_H

#include <stdbool.h>

#define COMPACT_DATE_DIGITS 14 /* 20240304235800, which also reads as a number */

typedef enum { DAY_FIRST, MONTH_FIRST, DATE_ORDERS } date_order_t;

typedef struct {
    bool has_date, has_clock;
    bool is_pair;   /* "12:34", read as minutes and seconds, though it may be hours and minutes */
    double clock_s; /* less the offset of its time zone, if it names one */
    /* The day, in seconds from 1970, if 01/02/2024 is read in either order; NaN if there is no such day. */
    double date_s[DATE_ORDERS];
} moment_t;

/* Reads "1:02:03.5", "2d 01:02:03", "2.01:02:03", "1h 2m 3s", "2024-01-31T01:02:03Z", "1/31/24 1:02 PM",
 * "31 Jan 2024", "31-01-2024_13-50-28" and their like. */
bool moment_parse(const char *text, moment_t *moment);

#endif
