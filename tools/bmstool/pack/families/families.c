#include <string.h>

#include "pack/description.h"

/* The word, the family, the library's object, the simulated chip, channels, GPIOs and the most devices. */
#define CHIPS(ROW)                                                             \
    ROW("ltc6811-1", FAMILY_LTC, &bms_ltc6811_1, BMS_SIM_LTC6811_1, 12, 5, 32) \
    ROW("ltc6811-2", FAMILY_LTC, &bms_ltc6811_2, BMS_SIM_LTC6811_2, 12, 5, 16) \
    ROW("ltc6812", FAMILY_LTC, &bms_ltc6812, BMS_SIM_LTC6812, 15, 9, 32)       \
    ROW("ltc6813", FAMILY_LTC, &bms_ltc6813, BMS_SIM_LTC6813, 18, 9, 32)       \
    ROW("ltc6804-1", FAMILY_LTC, &bms_ltc6804_1, BMS_SIM_LTC6804_1, 12, 5, 32) \
    ROW("ltc6804-2", FAMILY_LTC, &bms_ltc6804_2, BMS_SIM_LTC6804_2, 12, 5, 16) \
    ROW("ltc6810-1", FAMILY_LTC, &bms_ltc6810_1, BMS_SIM_LTC6810_1, 6, 4, 32)  \
    ROW("ltc6810-2", FAMILY_LTC, &bms_ltc6810_2, BMS_SIM_LTC6810_2, 6, 4, 16)  \
    ROW("adbms6830", FAMILY_ADBMS, NULL, BMS_SIM_ADBMS6830, 16, 10, 32)        \
    ROW("ades1830", FAMILY_ADBMS, NULL, BMS_SIM_ADBMS6830, 16, 10, 32)         \
    ROW("bq76942", FAMILY_BQ, &bms_bq76942, BMS_SIM_BQ76942, 10, 9, 1)         \
    ROW("bq769142", FAMILY_BQ, &bms_bq769142, BMS_SIM_BQ769142, 14, 9, 1)      \
    ROW("bq76952", FAMILY_BQ, &bms_bq76952, BMS_SIM_BQ76952, 16, 9, 1)

#define AS_CHOICE(word, family, kind, ...) {word, #kind},
#define AS_CHIP(word, family, kind, simulated, ...) \
    {word, &(family), kind, #kind, simulated, #simulated, __VA_ARGS__},

static const choice_t WORDS[] = {CHIPS(AS_CHOICE)};
const form_t MONITOR_CHIP = {.kind = FORM_CHOICE, CHOICES(WORDS)};
const monitor_chip_t MONITOR_CHIPS[] = {CHIPS(AS_CHIP)};
const family_t *const FAMILIES[] = {&FAMILY_LTC, &FAMILY_ADBMS, &FAMILY_BQ, NULL};

const family_t *family_of(const bms_part_t *part)
{
    const family_t *const *family = FAMILIES;
    while (*family != NULL && (*family)->part != part->type) {
        family++;
    }
    return *family;
}

const char *family_field(const char *field)
{
    for (const family_t *const *family = FAMILIES; *family != NULL; family++) {
        const size_t length = strlen((*family)->name);
        if (strncmp(field, (*family)->name, length) == 0 && field[length] == '.') {
            return field + length + 1;
        }
    }
    return NULL;
}

/* A base's key for its own chip must not keep a file from naming another. */
static bool is_for_the_bases_chip(const description_t *d, const char *section, const char *key)
{
    const char *own = settings_place(d->settings, "", "").file;
    return strcmp(settings_place(d->settings, section, key).file, own) != 0 &&
           strcmp(settings_place(d->settings, "monitor", "chip").file, own) == 0;
}

void refuse_untaken(description_t *d, const section_t *section)
{
    static const char PLANNED[] = "plan.chips.";
    bool is_anothers = false;
    for (const family_t *const *family = FAMILIES; *family != NULL; family++) {
        is_anothers |= (*family)->own_keys == section && *family != d->chip->family;
    }
    for (const pack_key_t *row = section->keys; row->name != NULL; row++) {
        const bool is_left =
            strncmp(row->field.path, PLANNED, strlen(PLANNED)) == 0 && !is_taken(d, row->field);
        if ((is_anothers || is_left) && !row->required && is_stated(d, section->name, row->name) &&
            !is_for_the_bases_chip(d, section->name, row->name)) {
            REJECT(d, section->name, row->name, "does not apply to chip = %s", d->chip->word);
        }
    }
}
