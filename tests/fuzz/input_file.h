/* What the fuzzers of bmstool's readers share: their input as a file, and silence. */
#ifndef BMS_FUZZ_INPUT_FILE_H
#define BMS_FUZZ_INPUT_FILE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static inline void require(bool condition)
{
    if (!condition) {
        abort();
    }
}

/* The path of a file that holds `start` and then `data`. A sound start takes a short run deep at once. */
static inline const char *input_file(const char *start, const uint8_t *data, size_t size)
{
    static char path[40];
    static int descriptor = -1;
    if (descriptor < 0) {
        descriptor = memfd_create("input", 0);
        snprintf(path, sizeof path, "/dev/fd/%d", descriptor);
        stderr =
            fopen("/dev/null", "w"); /* the sanitizers write to the descriptor, so they are still heard */
    }
    require(ftruncate(descriptor, 0) == 0 && lseek(descriptor, 0, SEEK_SET) == 0);
    require(dprintf(descriptor, "%s", start) >= 0 && write(descriptor, data, size) == (ssize_t)size);
    return path;
}

#endif
