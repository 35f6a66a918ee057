#include "cli/number.h"

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The digits read so far are `mantissa` times ten to the `exponent`. */
typedef struct {
    uint64_t mantissa;
    long exponent;
    size_t count;
} digits_t;

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static const char *read_digits(const char *text, bool is_fraction, digits_t *digits)
{
    for (; is_digit(*text); text++, digits->count++) {
        if (digits->mantissa < UINT64_MAX / 10 - 1) {
            digits->mantissa = digits->mantissa * 10 + (uint64_t)(*text - '0');
            digits->exponent -= is_fraction;
        } else {
            digits->exponent += !is_fraction;
        }
    }
    return text;
}

/* The length of the thousands mark at `text`, if exactly three digits follow it; or 0. */
static size_t group_mark(const char *text, char decimal)
{
    size_t length = 0;
    if (*text == (decimal == '.' ? ',' : '.') || *text == ' ' || *text == '\'') {
        length = 1;
    } else if (strncmp(text, "\u00A0", 2) == 0) {
        length = 2;
    } else if (strncmp(text, "\u202F", 3) == 0) {
        length = 3;
    }
    return length > 0 && strspn(text + length, "0123456789") == 3 ? length : 0;
}

static const char *read_exponent(const char *text, digits_t *digits)
{
    if (*text != 'e' && *text != 'E') {
        return text;
    }
    const char *at = text + 1 + (text[1] == '-' || text[1] == '+');
    if (!is_digit(*at)) {
        return text;
    }
    long exponent = 0;
    for (; is_digit(*at); at++) {
        exponent = exponent < 100000 ? exponent * 10 + (*at - '0') : exponent;
    }
    digits->exponent += text[1] == '-' ? -exponent : exponent;
    return at;
}

static double to_double(digits_t digits)
{
    /* These powers are exact, so the result is correctly rounded up to 15 digits and within an ulp beyond. */
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (labs(digits.exponent) <= 22) {
        double power = powers[labs(digits.exponent)];
        return digits.exponent < 0 ? (double)digits.mantissa / power : (double)digits.mantissa * power;
    }
    char text[48];
    snprintf(text, sizeof text, "%llue%ld", (unsigned long long)digits.mantissa, digits.exponent);
    return strtod(text, NULL);
}

const char *number_scan(const char *text, char decimal, double *value)
{
    bool is_negative = *text == '-';
    if (*text == '-' || *text == '+') {
        text++;
    } else if (*text == '\xE2' && strncmp(text, "\u2212", 3) == 0) {
        is_negative = true;
        text += 3;
    }
    digits_t digits = {0};
    bool may_group = *text != '0';
    text = read_digits(text, false, &digits);
    if (may_group && digits.count >= 1 && digits.count <= 3 && *text != decimal && *text != '\0') {
        while (group_mark(text, decimal) > 0) {
            text = read_digits(text + group_mark(text, decimal), false, &digits);
        }
    }
    if (*text == decimal) {
        text = read_digits(text + 1, true, &digits);
    }
    if (digits.count == 0) {
        return NULL;
    }
    text = read_exponent(text, &digits);
    double magnitude = to_double(digits);
    *value = is_negative ? -magnitude : magnitude;
    return isfinite(magnitude) ? text : NULL;
}

bool number_may_group(const char *text, char mark)
{
    text += *text == '-' || *text == '+';
    size_t digits = strspn(text, "0123456789");
    return *text != '0' && digits >= 1 && digits <= 3 && text[digits] == mark &&
           strspn(text + digits + 1, "0123456789") == 3;
}

bool number_parse(const char *text, double *value)
{
    const char *point = strchr(text, '.');
    const char *comma = strchr(text, ',');
    if ((point != NULL && comma != NULL) || strchr(text, ' ') != NULL) {
        return false; /* more likely a list than a number with grouped digits */
    }
    const char *end = number_scan(text, comma != NULL ? ',' : '.', value);
    return end != NULL && *end == '\0';
}
