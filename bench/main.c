/* Measures the library on emulated Cortex-M cores. Prints a key and a value on each line, for report.py. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench.h"

void report(double value, const char *key, ...)
{
    va_list arguments;
    va_start(arguments, key);
    (void)vprintf(key, arguments);
    va_end(arguments);
    printf(" %.0f\n", ceil(value));
}

void require(bool condition, const char *message, ...)
{
    if (!condition) {
        va_list arguments;
        va_start(arguments, message);
        (void)fputs("bench: ", stderr);
        (void)vfprintf(stderr, message, arguments);
        (void)fputc('\n', stderr);
        va_end(arguments);
        exit(EXIT_FAILURE);
    }
}

int main(void)
{
    measure_scan();
    measure_adbms();
    measure_estimation();
    measure_packs();
    measure_bq();
    return EXIT_SUCCESS;
}
