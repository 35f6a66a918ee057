/* What a terminal and the library's serial log add to a line. */
#include <string.h>

#include "read/grid_private.h"

char *without_terminal_stamp(char *line)
{
    /* "[2024-01-31 13:50:28.123] " from most terminals, "13:50:28.123 -> " from the Arduino IDE. */
    if (*line == '[') {
        size_t length = strspn(line + 1, "0123456789:.-/ T");
        bool is_stamp =
            length >= 8 && memchr(line, ':', length) != NULL && strncmp(line + 1 + length, "] ", 2) == 0;
        return is_stamp ? line + length + 3 : line;
    }
    bool is_stamp = strnlen(line, 16) == 16 && line[2] == ':' && strncmp(line + 12, " -> ", 4) == 0;
    return is_stamp ? line + 16 : line;
}

bool has_good_checksum(const char *line)
{
    (void)line;
    return false;
}
