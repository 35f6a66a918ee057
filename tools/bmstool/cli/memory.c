#include "cli/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *checked(void *memory)
{
    if (memory == NULL) {
        print_error_at(NULL, 0, "out of memory");
        exit(1);
    }
    return memory;
}

void *allocate(size_t count, size_t size)
{
    return checked(calloc(count > 0 ? count : 1, size));
}

void *reallocate(void *items, size_t count, size_t size)
{
    return checked(reallocarray(items, count > 0 ? count : 1, size));
}

void *grow(void *items, size_t count, size_t size)
{
    bool is_full = (count & (count - 1)) == 0; /* the capacity is always a power of two */
    return is_full ? reallocate(items, 2 * count, size) : items;
}

char *copy_text(const char *text)
{
    return checked(strdup(text));
}

char *format_values(const char *format, va_list values)
{
    char *text = NULL;
    return checked(vasprintf(&text, format, values) < 0 ? NULL : text);
}

char *format_text(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    char *text = format_values(format, values);
    va_end(values);
    return text;
}
