#include "decode/family.h"

#include <stdio.h>

#include "cli/text.h"

#define MOST_CHIPS 16

const bus_family_t *const BUS_FAMILIES[] = {&BUS_FAMILY_LTC, &BUS_FAMILY_ADBMS, NULL};

const char *const *bus_chip_names(void)
{
    static const char *names[MOST_CHIPS + 1];
    size_t count = 0;
    for (const bus_family_t *const *family = BUS_FAMILIES; *family != NULL; family++) {
        for (const char *const *chip = (*family)->chips; *chip != NULL && count < MOST_CHIPS; chip++) {
            names[count++] = *chip;
        }
    }
    return names;
}

const bus_command_t *bus_command_of(const bus_family_t *family, uint16_t code)
{
    for (size_t i = 0; i < family->command_count; i++) {
        if (family->is_command(&family->commands[i], code)) {
            return &family->commands[i];
        }
    }
    return NULL;
}

const bus_command_t *bus_command_named(const bus_family_t *family, const char *name)
{
    for (size_t i = 0; i < family->command_count; i++) {
        if (text_same_name(name, family->commands[i].name)) {
            return &family->commands[i];
        }
    }
    return NULL;
}

void add_mask(cJSON *values, const char *key, uint32_t mask)
{
    cJSON *list = cJSON_AddArrayToObject(values, key);
    for (int channel = 1; mask != 0; channel++, mask >>= 1) {
        if ((mask & 1U) != 0) {
            json_add_number(list, NULL, channel, 3);
        }
    }
}

void add_comm_byte(cJSON *values, size_t index, unsigned data, unsigned before, unsigned after)
{
    char key[32];
    char text[48];
    snprintf(key, sizeof key, "byte%zu", index + 1);
    snprintf(text, sizeof text, "%02X (ICOM %X, FCOM %X)", data, before, after);
    cJSON_AddStringToObject(values, key, text);
}
