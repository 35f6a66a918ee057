#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "watch/screen_private.h"

#define GAP "   "

static bool starts_character(char byte)
{
    return ((unsigned char)byte & 0xC0) != 0x80;
}

static unsigned width_of(const char *text)
{
    unsigned width = 0;
    for (; *text != '\0'; text++) {
        width += starts_character(*text);
    }
    return width;
}

void pen_put(pen_t *pen, ink_t ink, const char *text)
{
    static const char *const codes[] = {
        [INK_BOLD] = "1",         [INK_STALE] = "2",  [INK_ALARM] = "1;37;41", [INK_WARNING] = "30;43",
        [INK_BLEEDING] = "30;42", [INK_LOW] = "1;34", [INK_HIGH] = "1;31"};
    const bool is_coloured = pen->screen->has_colour && ink != INK_PLAIN;
    if (is_coloured) {
        fprintf(pen->out, "\033[%sm", codes[ink]);
    }
    text_write(pen->out, text, AS_TERMINAL);
    fputs(is_coloured ? "\033[m" : "", pen->out);
    pen->column += width_of(text);
}

void pen_end_line(pen_t *pen)
{
    if (pen->column > 0) {
        fputc('\n', pen->out);
        pen->column = 0;
        pen->lines++;
    }
}

/* Where to break a text that is wider than `room`: at its last blank that fits, or else at the edge. */
static size_t break_at(const char *text, unsigned room)
{
    size_t blank = 0;
    size_t at = 0;
    for (unsigned width = 0; text[at] != '\0' && (width < room || !starts_character(text[at])); at++) {
        width += starts_character(text[at]);
        blank = text[at + 1] == ' ' ? at + 1 : blank;
    }
    return blank > 0 ? blank : at;
}

void pen_phrase(pen_t *pen, ink_t ink, const char *format, ...)
{
    const unsigned room = pen->screen->columns > 1 ? pen->screen->columns - 1 : 1;
    va_list values;
    va_start(values, format);
    char *text = format_values(format, values);
    va_end(values);
    if (pen->column + strlen(GAP) + width_of(text) > room) {
        pen_end_line(pen);
    }
    pen_put(pen, INK_PLAIN, pen->column > 0 ? GAP : "");
    char *rest = text;
    while (width_of(rest) > room) {
        const size_t length = break_at(rest, room);
        char *part = format_text("%.*s", (int)length, rest);
        pen_put(pen, ink, part);
        pen_end_line(pen);
        free(part);
        rest += length + strspn(rest + length, " ");
    }
    pen_put(pen, ink, rest);
    free(text);
}
