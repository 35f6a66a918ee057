/* The forms of values, and how each is written in C. */
#include <stdio.h>
#include <string.h>

#include "bms/hal.h"
#include "cli/memory.h"
#include "cli/text.h"
#include "model/fields.h"
#include "pack/families/family.h"
#include "pack/keys.h"

const form_t NUMBER = {.kind = FORM_NUMBER};
const form_t WHOLE = {.kind = FORM_WHOLE};
const form_t HEX = {.kind = FORM_HEX};
const form_t FLAG = {.kind = FORM_FLAG};
const form_t MASK = {.kind = FORM_MASK};
const form_t PIN = {.kind = FORM_PIN};
const form_t SIGNAL = {.kind = FORM_SIGNAL};
const form_t LIST = {.kind = FORM_LIST};
const form_t WHOLES = {.kind = FORM_WHOLES};
const form_t TEXT = {.kind = FORM_TEXT};

const form_t V_TO_UV = {.times = 1e6, .macro = "BMS_UV"};
const form_t V_TO_MV = {.times = 1e3, .macro = "BMS_MV"};
const form_t A_TO_MA = {.times = 1e3, .macro = "BMS_MA"};
const form_t C_TO_CDEG = {.times = 1e2, .macro = "BMS_CDEG"};
const form_t PERCENT_TO_CPCT = {.times = 1e2, .macro = "BMS_CPCT"};
const form_t PERCENT_TO_SHARE = {.over = 1e2};
const form_t H_TO_S = {.times = 3600};
const form_t TIMES_1000 = {.times = 1e3};
const form_t MICRO_TO_ONE = {.over = 1e6};

static double or_one(double factor)
{
    return factor != 0 ? factor : 1;
}

double form_to_field(const form_t *form, double value)
{
    return value * or_one(form->times) / or_one(form->over);
}

double form_from_field(const form_t *form, double value)
{
    return value * or_one(form->over) / or_one(form->times);
}

static char *spell_choices(const form_t *form, uint32_t bits)
{
    char text[1024] = "";
    for (unsigned i = 0; i < form->choice_count; i++) {
        if ((bits >> i & 1U) != 0) {
            text_append(text, sizeof text, "%s%s(%s)", *text != '\0' ? " | " : "", form->macro,
                        form->choices[i].in_c);
        }
    }
    return copy_text(text);
}

/* As the first so many less the gaps, or bit by bit, whichever is shorter. */
static char *spell_mask(uint32_t mask)
{
    char text[1024] = "";
    const int highest = mask != 0 ? 32 - __builtin_clz(mask) : 0;
    const int ones = __builtin_popcount(mask);
    const bool by_gaps = highest - ones + 1 < ones;
    if (by_gaps) {
        text_append(text, sizeof text, "BMS_LTC_FIRST(%d)", highest);
    }
    for (int number = 1; number <= highest; number++) {
        const bool is_set = (mask >> (number - 1) & 1U) != 0;
        if (by_gaps && !is_set) {
            text_append(text, sizeof text, " & ~BMS_LTC_BIT(%d)", number);
        } else if (!by_gaps && is_set) {
            text_append(text, sizeof text, "%sBMS_LTC_BIT(%d)", *text != '\0' ? " | " : "", number);
        }
    }
    return copy_text(text);
}

static char *spell_number(const form_t *form, stored_t stored, double value)
{
    if (form->macro != NULL) {
        return format_text("%s(%.10g)", form->macro, form_from_field(form, value));
    }
    if (stored == STORED_FLOAT) {
        const float_text_t digits = float_text((float)value);
        return format_text("%s%sF", digits.text, strpbrk(digits.text, ".e") == NULL ? ".0" : "");
    }
    return value == INT32_MIN ? copy_text("INT32_MIN") : format_text("%.15g", value);
}

char *form_spell(const form_t *form, stored_t stored, double value)
{
    switch (form->kind) {
    case FORM_HEX:
        return format_text("0x%lX", (unsigned long)value);
    case FORM_FLAG:
        return copy_text(value != 0 ? "true" : "false");
    case FORM_CHOICE:
        return copy_text(form->choices[(size_t)value].in_c);
    case FORM_CHOICES:
        return spell_choices(form, (uint32_t)value);
    case FORM_MASK:
        return spell_mask((uint32_t)value);
    case FORM_PIN:
        if (fet_pin((bms_pin_t)value) != NULL) {
            return copy_text(fet_pin((bms_pin_t)value)->in_c);
        }
        return format_text("BMS_PIN%s(%u)", value >= BMS_PIN_INVERTED(0) ? "_INVERTED" : "",
                           (unsigned)value & UINT8_MAX);
    default:
        return spell_number(form, stored, value);
    }
}
