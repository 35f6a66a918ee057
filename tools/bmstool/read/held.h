/* The latest value of something that is sent again and again, and whether it is still news. */
#ifndef BMSTOOL_HELD_H
#define BMSTOOL_HELD_H

#include <stdbool.h>
#include <stddef.h>

/* All zeros before the first value. */
typedef struct {
    double value; /* NaN if the sender calls it invalid */
    double heard_s;
    double period_s; /* learnt from the arrivals */
    size_t count;
    bool was_valid; /* at any time */
} held_t;

void held_set(held_t *held, double value, double time_s);

/* The value, however old; NaN before the first. */
double held_value(const held_t *held);

/* Whether it has been missed about three times. */
bool held_is_stale(const held_t *held, double now_s);

/* The value, or NaN if it is stale. */
double held_fresh(const held_t *held, double now_s);

#endif
