/* What cyclers and loggers call their columns. */
#include <regex.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/log_private.h"

const char *const role_names[] = {
    "time", "current", "discharge_current", "voltage", "temperature", "cell", "ah", "state", NULL};

#define OWNER "(pack|batt?|battery|cell|main|total|measured|meas|actual|act|terminal|dc|hv|ts|bms|accu|akku)?"
#define CURRENT \
    "(current|curr?|i|im|amps?|amperes?|amperage|strom|courant|corriente|corrente|电流|電流|전류|Ток)"
#define VOLTAGE \
    "(voltage|volts?|vol|v|u|vf|potential|spannung|tension|tensione|voltaje|电压|電圧|전압|Напряжение)"
#define TEMPERATURE "(temp|therm|ntc|温度|온도|Температура)"
#define LIMIT                                                                                           \
    "set|lim|max|^min|[^r]min|range|control|target|thresh|cutoff|start|^end|end$|delta|diff|err|fault|" \
    "alarm|flag"
#define NOT_MEASURED \
    LIMIT "|dens|spec|ref|model|pred|sigma|bias|offset|^raw|raw$|^adc|adc$|^bal|[^o]bal|.m[av]$"

/* The first rule that matches a heading's key decides. A heading with a unit of another kind matches none. */
static const struct {
    role_t role;
    int rank; /* 0 bars the later rules of this role */
    bool needs_unit;
    const char *pattern;
} rules[] = {
    {ROLE_TIME, RANK_EXACT, false,
     "^(test|total|cumulative|cum|prog|program|run|running|elapsed|experiment|overall|accumulated|log|pass)"
     "(test)?(time|duration)$|^(timeelapsed|timetotal|elapsed|gesamtzeit|laufzeit|programm(zeit|dauer)|"
     "总时间|"
     "测试时间)$"},
    {ROLE_TIME, RANK_EXACT, true, "^(test|total|run)$"},
    {ROLE_TIME, RANK_PART, false,
     "^(step(time|duration)|tstep|timeinstep|rel(ative)?time|schritt(zeit|dauer)|相对时间)$"},
    {ROLE_TIME, RANK_PART, true, "^step$"},
    {ROLE_TIME, RANK_PLAIN, false,
     "^(time|zeit|uhrzeit|tiempo|uptime|duration|hours|minutes|seconds|secs?|millis|micros|xvalue|时间|時間|"
     "시간|Время)$"},
    {ROLE_TIME, RANK_PLAIN, true, "^(t|temps|tempo)$"},
    {ROLE_TIME, RANK_LIKELY, false,
     "^(date|datum)|date(time)?$|stamp|stempel|^(real|abs|absolute|dpt|sys|system|local|unix|clock|pc)time$|^"
     "unix|"
     "^epoch|^utc|timeofday|绝对时间|日期"},
    {ROLE_TIME, 0, false,
     LIMIT "|charge|chg|rest|remain|left|interval|watt|^m?amp|temp|volt|cell|^[vui]$|^dt|cyc"},
    {ROLE_TIME, RANK_GUESS, false, "time|^t$"},
    {ROLE_TIME, RANK_GUESS, true, ""},

    {ROLE_STATE, RANK_PLAIN, false,
     "^(step|work|control)?(state|status|mode|md)$|^step(type|name)$|^(type|command|direction|dir|action|"
     "operation|"
     "zustand|modus|状态|工步类型|工步状态)$"},

    {ROLE_AH, RANK_PLAIN, false, "^(ah|ahaccu|qqo|netcapacity)$"},

    {ROLE_TEMPERATURE, 0, false,
     "set|lim|target|thresh|delta|diff|rise|rate|dt|fault|alarm|flag|attempt|index|id$|raw|adc"},
    {ROLE_TEMPERATURE, RANK_GUESS, false,
     "^(amb|env|chamber|room|oven|circuit|int|board|pcb|die|chip|mos|fet|mcu|cpu|coolant|motor|inverter)."
     "*" TEMPERATURE "|^t(emp[a-z]*)?(amb|env|chamber|int|mos|die)"},
    {ROLE_TEMPERATURE, RANK_PART, false,
     "(max|min|avg|mean|high|low).*" TEMPERATURE "|" TEMPERATURE ".*(max|min|avg|mean)"},
    {ROLE_TEMPERATURE, RANK_PLAIN, false, TEMPERATURE "|^tc?[0-9]+$|^t(cell|bat|batt|surf)[0-9]*$"},
    {ROLE_TEMPERATURE, RANK_PLAIN, true, "^t$"},
    {ROLE_TEMPERATURE, 0, false, "current|charge|capac|^d?q"}, /* C-rates and coulombs */
    {ROLE_TEMPERATURE, RANK_GUESS, true, "^.{2,}$"},

    {ROLE_CELL, RANK_EXACT, false,
     "^([a-z]+[0-9]+)?([vu]|volt|voltage)?(cell|zelle|单体电压)(v|volts?|voltages?)?[a-z]?[0-9]+(v|volts?|"
     "voltage)?$"},
    {ROLE_CELL, RANK_LIKELY, false, "^([a-z]+[0-9]+)?(c|v|u|cv|vc|volt|voltage)[0-9]+$"},
    {ROLE_CELL, RANK_GUESS, false, "^aux(v|volt|voltage)[0-9]+$"},

    {ROLE_DISCHARGE_CURRENT, RANK_PLAIN, false,
     "^(discharg(e|ing)|dchg|dis|dsg|entlade)" CURRENT "$|^" CURRENT "(discharge|dchg|dis)$"},
    {ROLE_CURRENT, RANK_PART, false, "^(charg(e|ing)|chg|lade)" CURRENT "$|^" CURRENT "(charge|chg)$"},
    {ROLE_CURRENT, RANK_EXACT, false, "^" CURRENT "$"},
    {ROLE_CURRENT, RANK_PLAIN, false, "^" OWNER CURRENT OWNER "$"},
    {ROLE_CURRENT, 0, false, NOT_MEASURED "|aux|step|cycle|state|mode|soc|time|capacity"},
    {ROLE_CURRENT, RANK_GUESS, false, "current|strom|cur$"},
    {ROLE_CURRENT, RANK_GUESS, true, ""},

    {ROLE_VOLTAGE, RANK_EXACT, false, "^(" VOLTAGE "|ecell)$"},
    {ROLE_VOLTAGE, RANK_LIKELY, false, "^(cell" VOLTAGE "|" VOLTAGE "cell|ewe|eweece|e)$"},
    {ROLE_VOLTAGE, RANK_PLAIN, false, "^" OWNER VOLTAGE OWNER "$"},
    {ROLE_VOLTAGE, RANK_PLAIN, true, "^(pack|batt?|battery|total)$"},
    {ROLE_VOLTAGE, 0, false, NOT_MEASURED "|aux|link|ocv|supply|input|^vin|mid|avg|mean|high|low|spread"},
    {ROLE_VOLTAGE, RANK_GUESS, false, "volt|spannung|vol$"},
    {ROLE_VOLTAGE, RANK_GUESS, true, ""},

    {ROLE_STATE, RANK_GUESS, false, "(state|status|mode|phase|type|direction)$|^step$|^chargedischarge$"},
    {ROLE_AH, RANK_GUESS, true, ""}, /* never read as the counter; it only checks assumed units */
};

unit_kind_t role_kind(role_t role)
{
    static const unit_kind_t kinds[] = {KIND_TIME,        KIND_CURRENT, KIND_CURRENT, KIND_VOLTAGE,
                                        KIND_TEMPERATURE, KIND_VOLTAGE, KIND_CHARGE,  KIND_OTHER};
    return kinds[role];
}

static bool matches(size_t rule, const char *key)
{
    static regex_t compiled[COUNT(rules)];
    static bool is_compiled[COUNT(rules)];
    if (*rules[rule].pattern == '\0') {
        return true;
    }
    if (!is_compiled[rule]) {
        is_compiled[rule] = regcomp(&compiled[rule], rules[rule].pattern, REG_EXTENDED | REG_NOSUB) == 0;
    }
    return is_compiled[rule] && regexec(&compiled[rule], key, 0, NULL, 0) == 0;
}

/* `index` is (size_t)-1 where only a name may match. */
static role_t given_role(const heading_t *heading, size_t index, const arguments_t *arguments)
{
    for (role_t role = 0; role < ROLE_NONE; role++) {
        for (size_t i = 0; role_option(arguments, "--column", role_names[role], i) != NULL; i++) {
            const char *name = role_option(arguments, "--column", role_names[role], i);
            if (column_number(name) != 0 ? column_number(name) == index + 1 : heading_is(heading, name)) {
                return role;
            }
        }
    }
    return ROLE_NONE;
}

role_t role_of(const heading_t *heading, size_t index, const arguments_t *arguments, int *rank)
{
    role_t barred = given_role(heading, index, arguments);
    *rank = RANK_GIVEN;
    if (barred != ROLE_NONE) {
        return barred;
    }
    bool has_unit = unit_find(heading->unit) != NULL;
    for (size_t i = 0; i < COUNT(rules) && *heading->key != '\0'; i++) {
        role_t role = rules[i].role;
        bool fits = has_unit && unit_of_kind(heading->unit, role_kind(role)) != NULL;
        if (role == barred || (!fits && (has_unit || rules[i].needs_unit)) || !matches(i, heading->key)) {
            continue;
        }
        if (rules[i].rank > 0) {
            *rank = rules[i].rank;
            return role_option(arguments, "--column", role_names[role], 0) == NULL ? role : ROLE_NONE;
        }
        barred = role;
    }
    return ROLE_NONE;
}

int log_header_score(const heading_t *headings, size_t count, const arguments_t *arguments)
{
    int best[ROLE_NONE + 1] = {0};
    int channels = 0;
    for (size_t i = 0; i < count; i++) {
        int rank = 0;
        role_t role = role_of(&headings[i], (size_t)-1, arguments, &rank);
        best[role] = rank > best[role] ? rank : best[role];
        channels += role == ROLE_CELL || role == ROLE_TEMPERATURE;
    }
    bool has_time = best[ROLE_TIME] > 0 || option_text(arguments, "--period") != NULL;
    int readings = best[ROLE_CURRENT] + best[ROLE_DISCHARGE_CURRENT] + best[ROLE_VOLTAGE] + best[ROLE_CELL];
    return has_time && readings + channels > 0 ? 1000 * (best[ROLE_TIME] + readings) + channels + 1 : 0;
}

static bool has_any(const char *key, const char *const *words)
{
    while (*words != NULL && strstr(key, *words) == NULL) {
        words++;
    }
    return *words != NULL;
}

int state_direction(const char *text)
{
    static const char *const discharging[] = {"disch", "dch", "dsg", "dsch", "entlad", "放电", "放電", NULL};
    static const char *const charging[] = {"charg", "chg", "chrg", "lade", "充电", "充電", NULL};
    static const char *const discharge_codes[] = {"d",   "dis", "ela",   "dcc",   "dcv",
                                                  "dcp", "dcr", "dcccv", "drate", "ccd",
                                                  "cpd", "crd", "cccvd", "rated", NULL};
    static const char *const charge_codes[] = {"c",     "ch",    "cha", "lad", "ccc",   "ccv",   "ccp",
                                               "ccccv", "crate", "cvc", "cpc", "cccvc", "ratec", NULL};
    char key[HEADING_BYTES];
    if (text[strspn(text, "0123456789.")] == '\0') {
        return 0;
    }
    squeeze(key, text, HEADING_BYTES);
    if (strncmp(key, "not", 3) == 0) {
        return 0;
    }
    if (has_any(key, discharging) || text_choice(key, discharge_codes) >= 0) {
        return -1;
    }
    return (has_any(key, charging) && strstr(key, "precharg") == NULL) || text_choice(key, charge_codes) >= 0;
}
