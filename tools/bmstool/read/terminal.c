/* What a terminal and the library's serial log add to a line. */
#include <stdlib.h>
#include <string.h>

#include "bms/serial_log.h"
#include "cli/text.h"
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
    const char *star = strrchr(line, '*');
    if (star == NULL || strspn(star + 1, "0123456789ABCDEF") != 4 ||
        star[5 + strspn(star + 5, " ")] != '\0') {
        return false;
    }
    return strtoul(star + 1, NULL, 16) == bms_serial_log_checksum(line, (size_t)(star - line));
}

char *serial_event(char *line)
{
    if (strncmp(line, "# ", 2) != 0 || !has_good_checksum(line)) {
        return NULL;
    }
    *strrchr(line, '*') = '\0';
    return text_trim(line + 2);
}
