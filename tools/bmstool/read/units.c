#include "read/units.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"

/* Spellings are squeezed, so "mA.h" is "mah" and "°C", however damaged its degree sign, is "c". */
static const unit_t units[] = {
    {"s", KIND_TIME, 1, 0,
     " s sec secs second seconds sek hms hmmss hhmmss hmins hminsms hhmmssms mmss "
     "hmsms dhms dhhmmss hhmmssfff hmmssms "},
    {"ms", KIND_TIME, 1e-3, 0, " ms msec millis millisecond milliseconds "},
    {"us", KIND_TIME, 1e-6, 0, " us usec micros microsecond microseconds "},
    {"ns", KIND_TIME, 1e-9, 0, " ns nanoseconds "},
    {"min", KIND_TIME, 60, 0, " min mins minute minutes hhmm hmm "},
    {"h", KIND_TIME, 3600, 0, " h hr hrs hour hours std "},
    {"d", KIND_TIME, 86400, 0, " d day days "},
    {"A", KIND_CURRENT, 1, 0, " a amp amps ampere amperes adc "},
    {"mA", KIND_CURRENT, 1e-3, 0, " ma mamp mamps milliamp milliamps milliampere milliamperes "},
    {"uA", KIND_CURRENT, 1e-6, 0, " ua microamp microamps microampere "},
    {"nA", KIND_CURRENT, 1e-9, 0, " na "},
    {"kA", KIND_CURRENT, 1e3, 0, " ka "},
    {"V", KIND_VOLTAGE, 1, 0, " v volt volts vdc vvsref "},
    {"mV", KIND_VOLTAGE, 1e-3, 0, " mv mvolt mvolts millivolt millivolts "},
    {"100uV", KIND_VOLTAGE, 1e-4, 0, " 100uv "},
    {"uV", KIND_VOLTAGE, 1e-6, 0, " uv microvolt microvolts "},
    {"kV", KIND_VOLTAGE, 1e3, 0, " kv "},
    {"Ah", KIND_CHARGE, 1, 0, " ah ahr amphr amphour amphours amperehour "},
    {"mAh", KIND_CHARGE, 1e-3, 0, " mah mahr mamphr "},
    {"uAh", KIND_CHARGE, 1e-6, 0, " uah "},
    {"As", KIND_CHARGE, 1 / 3600.0, 0, " as coulomb coulombs "},
    {"C", KIND_TEMPERATURE, 1, 0,
     " c degc oc celsius degreec degreesc degreecelsius degreescelsius gradc deg "},
    {"dC", KIND_TEMPERATURE, 0.1, 0, " ddeg dc "},
    {"cdeg", KIND_TEMPERATURE, 0.01, 0, " cdeg "},
    {"K", KIND_TEMPERATURE, 1, -273.15, " k kelvin degk "},
    {"degF", KIND_TEMPERATURE, 5.0 / 9, -160.0 / 9, " f degf fahrenheit "},
    {"ohm", KIND_RESISTANCE, 1, 0, " ohm ohms "},
    {"kohm", KIND_RESISTANCE, 1e3, 0, " kohm kohms kiloohm kiloohms kilohm k "},
    {"mohm", KIND_RESISTANCE, 1e-3, 0, " mohm mohms milliohm milliohms "},
    {"uohm", KIND_RESISTANCE, 1e-6, 0, " uohm "},
    {"Mohm", KIND_RESISTANCE, 1e6, 0, " megohm megaohm "},
    {"F", KIND_CAPACITANCE, 1, 0, " f farad "},
    {"kF", KIND_CAPACITANCE, 1e3, 0, " kf "},
    {"1", KIND_RATIO, 1, 0, " fraction pu "},
    {"%", KIND_RATIO, 0.01, 0, " percent pct "},
    {"W", KIND_OTHER, 1, 0, " w mw kw watt watts wh mwh kwh watthr hz "},
};

void squeeze(char key[HEADING_BYTES], const char *text, size_t length)
{
    size_t used = 0;
    for (size_t i = 0; i < length && text[i] != '\0' && used < HEADING_BYTES - 1; i++) {
        if (strncmp(text + i, "\u00A0", 2) == 0) {
            i++;
        } else if (isalnum((unsigned char)text[i]) || (unsigned char)text[i] >= 0x80) {
            key[used++] = (char)tolower((unsigned char)text[i]);
        }
    }
    key[used] = '\0';
}

/* Writes the spelling between spaces, with signs as letters. "¡æ" is a GBK ℃ read as Windows-1252.
 * True if it starts with a damaged sign, which may have been a degree sign or a µ. */
static bool spell(char *out, size_t size, const char *text)
{
    static const char *const signs[][2] = {
        {"\u00B5", "u"}, {"\u00C2\u00B5", "u"}, {"\u03BC", "u"},  {"\u03A9", "ohm"}, {"\u2126", "ohm"},
        {"\u2103", "c"}, {"\u2109", "f"},       {"%", "percent"}, {"/", "/"},        {"\u00A1\u00E6", "c"},
    };
    bool is_damaged = false;
    snprintf(out, size, " ");
    while (*text != '\0' && strlen(out) < size - 1) {
        size_t sign = 0;
        while (sign < COUNT(signs) && strncmp(text, signs[sign][0], strlen(signs[sign][0])) != 0) {
            sign++;
        }
        if (sign < COUNT(signs)) {
            text_append(out, size, "%s", signs[sign][1]);
        } else if (isalnum((unsigned char)*text)) {
            text_append(out, size, "%c", tolower((unsigned char)*text));
        } else if (out[1] == '\0' && strncmp(text, "\u00A0", 2) != 0) {
            is_damaged |= *text == '?' || (unsigned char)*text >= 0xC0;
        }
        text += sign < COUNT(signs) ? strlen(signs[sign][0]) : 1;
    }
    text_append(out, size, " ");
    return is_damaged;
}

static const unit_t *find(const char *text, const unit_kind_t *kind)
{
    text += strspn(text, " ");
    for (size_t i = 0; i < COUNT(units); i++) {
        if (strcmp(text, units[i].symbol) == 0 && (kind == NULL || units[i].kind == *kind)) {
            return &units[i];
        }
    }
    char spelling[32];
    bool is_damaged = spell(spelling, sizeof spelling, text);
    /* A lone capital M before Ω or ohm is mega; in MOHM it is just a capital. */
    if (strncmp(spelling, " mohm", 5) == 0 && text[0] == 'M' && strncmp(text, "MOH", 3) != 0) {
        snprintf(spelling, sizeof spelling, " megohm ");
    }
    for (size_t i = 0; i < COUNT(units); i++) {
        if (strstr(units[i].spellings, spelling) != NULL && (kind == NULL || units[i].kind == *kind)) {
            return !is_damaged || units[i].kind == KIND_TEMPERATURE ? &units[i] : NULL;
        }
    }
    return NULL;
}

const unit_t *unit_find(const char *text)
{
    return *text == '\0' ? NULL : find(text, NULL);
}

const unit_t *unit_of_kind(const char *text, unit_kind_t kind)
{
    return *text == '\0' ? NULL : find(text, &kind);
}

const char *unit_symbols(char *buffer, size_t size, unit_kind_t kind)
{
    const char *symbols[COUNT(units) + 1] = {0};
    for (size_t i = 0, count = 0; i < COUNT(units); i++) {
        if (units[i].kind == kind) {
            symbols[count++] = units[i].symbol;
        }
    }
    return text_choices(buffer, size, symbols);
}

bool is_unit_cell(const char *text)
{
    bool is_dash = strspn(text, "-#") == strlen(text);
    return is_dash || *text == '[' || *text == '(' || (unit_find(text) != NULL && strcmp(text, "1") != 0);
}

static void set_unit(heading_t *heading, const char *text, size_t length)
{
    char copy[HEADING_BYTES];
    snprintf(copy, sizeof copy, "%.*s", (int)length, text);
    const char *unit = text_trim(copy);
    snprintf(heading->unit, sizeof heading->unit, "%s", strspn(unit, "-#") == strlen(unit) ? "" : unit);
}

/* Takes the unit from brackets. Round ones may also hold a remark, as in "Current (avg)" or "(Q-Qo)/mA.h". */
static bool split_at_brackets(heading_t *heading)
{
    const char *name = heading->name;
    bool found = false;
    for (const char *open = strpbrk(name, "[({"); open != NULL && !found; open = strpbrk(open + 1, "[({")) {
        size_t length = strcspn(open + 1, "])}");
        const char *rest = open + 1 + length + (open[1 + length] != '\0');
        set_unit(heading, open + 1, length);
        bool is_number = strspn(heading->unit, "0123456789") == strlen(heading->unit);
        found = !is_number && (unit_find(heading->unit) != NULL || (*rest == '\0' && open > name));
        if (found) {
            char label[2 * HEADING_BYTES];
            snprintf(label, sizeof label, "%.*s%s", (int)(open - name), name, rest);
            squeeze(heading->key, label, sizeof label);
        }
    }
    return found;
}

/* Where a unit may start inside a word: "currentA", and "currentmA" but not "systemA". */
static bool is_hump_at(const char *name, const char *at)
{
    if (*at == 'm' && (at[1] == 'A' || at[1] == 'V')) {
        return strchr("u0", at[-1]) == NULL && !(at - name >= 2 && strncmp(at - 2, "te", 2) == 0);
    }
    bool follows_prefix = strchr("mu?", at[-1]) != NULL ||
                          (at - name >= 2 && (unsigned char)at[-2] >= 0xC2) ||
                          (at - name >= 3 && strncmp(at - 3, "\uFFFD", 3) == 0);
    return isupper((unsigned char)*at) && !isupper((unsigned char)at[-1]) && !follows_prefix;
}

/* Takes the unit from the end of the name, the longest first, so that "deg C" is one unit. */
static bool split_at_suffix(heading_t *heading)
{
    const char *name = heading->name;
    const char *slash = strchr(name, '/');
    for (const char *at = name + 1; *name != '\0' && *at != '\0'; at++) {
        bool follows_mark = strchr(" _/,.-", at[-1]) != NULL || strncmp(at, "\u00B0", 2) == 0;
        bool is_hump = slash == NULL && is_hump_at(name, at);
        bool is_quotient = slash != NULL && at > slash + 1 && at[-1] == '/';
        if ((follows_mark || is_hump) && !is_quotient && !isdigit((unsigned char)*at) &&
            unit_find(at) != NULL && strcasecmp(at, "adc") != 0 && strcasecmp(at, "dc") != 0) {
            set_unit(heading, at, HEADING_BYTES);
            size_t length = (size_t)(at - name);
            bool has_in = length > 4 && strchr(" _", at[-4]) != NULL && strncasecmp(at - 3, "in", 2) == 0;
            squeeze(heading->key, name, has_in ? length - 4 : length);
            return true;
        }
    }
    /* An unknown unit, as in I/(A/kg) or dV/dt. */
    if (slash != NULL) {
        set_unit(heading, slash + 1, HEADING_BYTES);
        squeeze(heading->key, name, HEADING_BYTES);
    }
    return slash != NULL;
}

/* Takes a unit from among the words, as in "I_mA_avg". A lone A or V there may as well name a channel. */
static bool split_at_word(heading_t *heading)
{
    static const char *const symbols[] = {"mA", "uA", "\u00B5A", "mV", "uV", "ms", NULL};
    static const char marks[] = " _.-";
    for (const char *at = heading->name; *at != '\0'; at += strspn(at, marks)) {
        size_t length = strcspn(at, marks);
        set_unit(heading, at, length);
        if (text_choice(heading->unit, symbols) >= 0) {
            char label[2 * HEADING_BYTES];
            snprintf(label, sizeof label, "%.*s%s", (int)(at - heading->name), heading->name, at + length);
            squeeze(heading->key, label, sizeof label);
            return true;
        }
        at += length;
    }
    return false;
}

void heading_parse(heading_t *heading, const char *name, const char *below)
{
    snprintf(heading->name, sizeof heading->name, "%s", name);
    heading->has_unit_beside = false;
    bool is_unit = strpbrk(name, "[(") == NULL && unit_find(name) != NULL && strcmp(name, "Ns") != 0;
    if (is_unit || (!split_at_brackets(heading) && !split_at_suffix(heading) && !split_at_word(heading))) {
        set_unit(heading, name, is_unit ? HEADING_BYTES : 0);
        squeeze(heading->key, name, HEADING_BYTES);
    }
    if (below != NULL && strspn(below, "-#[]() ") < strlen(below)) {
        below += strspn(below, "[(");
        set_unit(heading, below, strcspn(below, "])"));
    }
}
