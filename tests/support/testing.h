/* What every cmocka test includes. */
#ifndef BMS_TESTING_H
#define BMS_TESTING_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

/* Defines a test function. */
#define TEST(name) static void name(void **state __attribute__((unused)))

/* cmocka's own range check is unsigned, and its float check passes a NaN. */
#define assert_between(value, low, high) \
    check_between((double)(value), (double)(low), (double)(high), #value, __FILE__, __LINE__)
#define assert_near(value, expected, tolerance) \
    assert_between(value, (double)(expected) - (double)(tolerance), (double)(expected) + (double)(tolerance))

static inline void check_between(double value, double low, double high, const char *text, const char *file,
                                 int line)
{
    if (!(value >= low && value <= high)) {
        print_error("%s is %.9g, outside %.9g to %.9g\n", text, value, low, high);
        _fail(file, line);
    }
}

/* Checks that `call`, an init whose last argument is `&refused`, refuses the field of that name. */
#define assert_refuses(call, field)             \
    do {                                        \
        const char *refused = "";               \
        assert_int_equal(call, BMS_ERR_CONFIG); \
        assert_string_equal(refused, field);    \
    } while (0)

/* Opens a file of measured data, or ends the program as skipped. Keep such tests in a program of their own.
 */
static inline FILE *open_shared(const char *name)
{
    char path[1024];
    (void)snprintf(path, sizeof path, "%s/%s", BMS_SHARED_DIR, name);
    FILE *file = fopen(path, "r");
    if (file == NULL) {
        printf("skipped: %s is missing\n", path);
        exit(77);
    }
    return file;
}

/* A seeded number from 0 to `count` - 1 (SplitMix64), the same on every machine. */
static inline uint32_t random_below(uint64_t *seed, uint32_t count)
{
    uint64_t z = *seed += 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBU;
    return (uint32_t)((z ^ (z >> 31)) % count);
}

#endif
