#include "cli/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <string.h>

enum { LONGEST_NAME = 96 };

size_t utf8_length(const char *text)
{
    const unsigned char *byte = (const unsigned char *)text;
    if (byte[0] < 0x80) {
        return 1;
    }
    if (byte[0] < 0xC2 || byte[0] > 0xF4) {
        return 0;
    }
    /* The second byte's range rules out overlong forms, surrogates and what lies past U+10FFFF. */
    unsigned low = byte[0] == 0xE0 ? 0xA0 : byte[0] == 0xF0 ? 0x90 : 0x80;
    unsigned high = byte[0] == 0xED ? 0x9F : byte[0] == 0xF4 ? 0x8F : 0xBF;
    size_t length = byte[0] < 0xE0 ? 2 : byte[0] < 0xF0 ? 3 : 4;
    for (size_t i = 1; i < length; i++, low = 0x80, high = 0xBF) {
        if (byte[i] < low || byte[i] > high) {
            return 0;
        }
    }
    return length;
}

static bool is_control(const char *text)
{
    const unsigned char *byte = (const unsigned char *)text;
    return byte[0] < 0x20 || byte[0] == 0x7F || (byte[0] == 0xC2 && byte[1] < 0xA0);
}

static void write_character(FILE *out, const char *text, size_t length, text_form_t form)
{
    if (form != AS_UTF8 && is_control(text)) {
        fputc(' ', out);
    } else if (form == AS_HTML && strchr("<>&\"'", *text) != NULL) {
        fprintf(out, "&#%d;", *text);
    } else if (form == AS_C_STRING && strchr("\"\\?", *text) != NULL) {
        fprintf(out, "\\%c", *text);
    } else {
        fwrite(text, 1, length, out);
    }
    /* Split what would open or close a comment, form a trigraph or continue the line. */
    if (form == AS_C_COMMENT && strchr("*/?\\", *text) != NULL) {
        bool pairs = text[1] == (*text == '*' ? '/' : *text == '/' ? '*' : *text);
        if (pairs || text[1] == '\0') {
            fputc(' ', out);
        }
    }
}

void text_write(FILE *out, const char *text, text_form_t form)
{
    while (*text != '\0') {
        size_t length = utf8_length(text);
        if (length == 0) {
            fputs("\uFFFD", out);
            text++;
        } else {
            write_character(out, text, length, form);
            text += length;
        }
    }
}

static bool is_blank(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static bool is_no_break_space(const char *text)
{
    return text[0] == '\xC2' && text[1] == '\xA0';
}

char *text_trim(char *text)
{
    while (is_blank(*text) || is_no_break_space(text)) {
        text += is_blank(*text) ? 1 : 2;
    }
    char *end = text + strlen(text);
    while (end > text && (is_blank(end[-1]) || (end - text >= 2 && is_no_break_space(end - 2)))) {
        end -= is_blank(end[-1]) ? 1 : 2;
    }
    *end = '\0';
    return text;
}

bool text_is_c_identifier(const char *text)
{
    size_t length = 0;
    while (isalnum((unsigned char)text[length]) || text[length] == '_') {
        length++;
    }
    return length > 0 && text[length] == '\0' && !isdigit((unsigned char)text[0]);
}

static int folded(char c)
{
    return c == '-' || c == ' ' ? '_' : tolower((unsigned char)c);
}

bool text_same_name(const char *a, const char *b)
{
    while (*a != '\0' && folded(*a) == folded(*b)) {
        a++;
        b++;
    }
    return *a == *b;
}

int text_choice(const char *text, const char *const *choices)
{
    for (int i = 0; choices[i] != NULL; i++) {
        if (text_same_name(text, choices[i])) {
            return i;
        }
    }
    return -1;
}

void text_append(char *buffer, size_t size, const char *format, ...)
{
    size_t used = strlen(buffer);
    va_list values;
    va_start(values, format);
    vsnprintf(buffer + used, size - used, format, values);
    va_end(values);
}

const char *text_choices(char *buffer, size_t size, const char *const *choices)
{
    buffer[0] = '\0';
    for (size_t i = 0; choices[i] != NULL; i++) {
        text_append(buffer, size, "%s%s", i == 0 ? "" : choices[i + 1] == NULL ? " or " : ", ", choices[i]);
    }
    return buffer;
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Levenshtein's, over the first LONGEST_NAME bytes. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t row[LONGEST_NAME + 1];
    size_t length = strnlen(b, LONGEST_NAME);
    for (size_t j = 0; j <= length; j++) {
        row[j] = j;
    }
    for (size_t i = 0; a[i] != '\0' && i < LONGEST_NAME; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (folded(a[i]) != folded(b[j - 1]));
            diagonal = row[j];
            row[j] = least(replaced, least(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

void suggestion_offer(suggestion_t *suggestion, const char *name)
{
    size_t distance = edit_distance(suggestion->typed, name);
    size_t typed_length = strlen(suggestion->typed);
    bool is_near = distance <= (typed_length + 4) / 3 ||
                   (typed_length >= 3 && strcasestr(name, suggestion->typed) != NULL);
    if (is_near && (suggestion->text[0] == '\0' || distance < suggestion->distance)) {
        suggestion->distance = distance;
        snprintf(suggestion->text, sizeof suggestion->text, "; did you mean %.120s?", name);
    }
}

const char *suggestion_text(const suggestion_t *suggestion)
{
    return suggestion->text;
}
