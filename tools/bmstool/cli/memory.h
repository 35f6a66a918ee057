/* Allocation that never returns NULL: without memory the tool says so and exits. Release with free(). */
#ifndef BMSTOOL_MEMORY_H
#define BMSTOOL_MEMORY_H

#include <stddef.h>

#include "cli/message.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* Zeroed. */
void *allocate(size_t count, size_t size) __attribute__((returns_nonnull));

/* Makes room for item `count` in an array that has only ever been grown by this, one item at a time from
 * NULL: `items = grow(items, count, sizeof *items); items[count++] = item;` */
void *grow(void *items, size_t count, size_t size) __attribute__((returns_nonnull));

void *reallocate(void *items, size_t count, size_t size) __attribute__((returns_nonnull));
char *copy_text(const char *text) __attribute__((returns_nonnull));
char *format_text(const char *format, ...) PRINTF_LIKE(1) __attribute__((returns_nonnull));
char *format_values(const char *format, va_list values) __attribute__((returns_nonnull));

#endif
