#include "read/state_columns.h"

#include <string.h>

#include "cli/pattern.h"
#include "read/log_private.h"

bool is_per_cent(const heading_t *heading)
{
    return strchr(heading->name, '%') != NULL || pattern_matches("(pct|percent)$", heading->key);
}

state_kind_t state_kind(const heading_t *heading)
{
    char words[WORDS_BYTES];
    split_words(words, heading->name);
    if (names_a_machine(heading) ||
        pattern_matches(
            " (count|counter|cnt|time|limit|threshold|reset|clear|no|ok|sigma|requested|commanded|first) ",
            words)) {
        return STATE_NONE;
    }
    if (pattern_matches(" (r?soc|so c|state of charge|(batt?|battery|charge) level)( (pct|percent))? $",
                        words)) {
        return STATE_SOC;
    }
    if (unit_find(heading->unit) != NULL || pattern_matches(" (soc|soh|health) ", words)) {
        return STATE_NONE;
    }
    if (pattern_matches(" (faults?|errors?|alarms?|trip|tripped|failsafe|dtc)[0-9]* ", words)) {
        return STATE_FAULT;
    }
    if (pattern_matches(" (warn|warnings?)[0-9]* ", words)) {
        return STATE_WARNING;
    }
    return pattern_matches(" (mode|state|status|md) $", words) ? STATE_MODE : STATE_NONE;
}

bool state_is_raised(const char *text)
{
    char key[HEADING_BYTES];
    squeeze(key, text, HEADING_BYTES);
    return !pattern_matches("^((0x)?0*|none|ok|okay|good|false|off|normal|inactive|clear|cleared|na|nan|null|"
                            "no(t?active|tset|faults?|errors?|alarms?|warnings?)?)$|(faultnone|errornone)$",
                            key);
}
