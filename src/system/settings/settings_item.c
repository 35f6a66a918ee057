/* The settings as bytes; docs/reference/formats.md gives the layout. Only values that the owner has set are
 * kept. */
#include "../../hal/bytes.h"
#include "../../storage/record.h"
#include "settings_private.h"

#define VERSION 1U
#define NOT_SET 0U /* In place of a tag. */
enum { AT_VERSION, AT_ENTRIES };
enum { AT_TAG, AT_VALUE = 2, ENTRY_SIZE = 6 };

uint16_t bms_setting_tag(const bms_setting_t *setting)
{
    const uint16_t tag =
        (uint16_t)bms_record_crc(0, (const uint8_t *)setting->name, name_length(setting->name));
    return tag != NOT_SET ? tag : 1U;
}

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_settings_t *settings = state;
    if (settings->pack == NULL) {
        return 0; /* It is not among the parts. */
    }
    const uint16_t size = (uint16_t)(AT_ENTRIES + settings->config->count * (unsigned)ENTRY_SIZE);
    if (bytes == NULL) {
        return size;
    }
    if (!settings->changed) {
        return 0; /* Storage then writes nothing, so values that this firmware refused are not lost. */
    }
    memset(bytes, 0, size);
    bytes[AT_VERSION] = VERSION;
    uint8_t *entry = &bytes[AT_ENTRIES];
    for (uint8_t i = 0; i < settings->config->count; i++, entry += ENTRY_SIZE) {
        const bms_setting_t *setting = &settings->config->list[i];
        if ((settings->chosen & SETTING_BIT(i)) != 0) {
            put_le16(&entry[AT_TAG], bms_setting_tag(setting));
            put_le32(&entry[AT_VALUE], (uint32_t)bms_setting_read(settings->pack, setting));
        }
    }
    return size;
}

static void fall_back(bms_settings_t *settings, bms_status_t cause, const char *refused)
{
    settings->fallback = cause;
    settings->refused = refused;
}

static void take_entry(bms_settings_t *settings, const uint8_t *entry, proposal_t *proposal)
{
    const uint16_t tag = get_le16(&entry[AT_TAG]);
    const int32_t value = (int32_t)get_le32(&entry[AT_VALUE]);

    for (uint8_t i = 0; i < settings->config->count; i++) {
        const bms_setting_t *setting = &settings->config->list[i];
        if (bms_setting_tag(setting) != tag) {
            continue;
        }
        if (value < setting->min || value > setting->max) {
            fall_back(settings, BMS_ERR_RANGE, setting->name);
        } else {
            proposal->given |= SETTING_BIT(i);
            proposal->values[i] = value;
        }
        return;
    }
    if (tag != NOT_SET && settings->fallback == BMS_OK) {
        fall_back(settings, BMS_ERR_ARGUMENT, NULL);
    }
}

/* Storage calls it when every part has started, and protection has not. */
static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_settings_t *settings = state;
    proposal_t proposal = {0};
    const char *refused = NULL;

    (void)off_s;
    if (settings->pack == NULL || settings->pack->running) {
        return BMS_ERR_STATE;
    }
    if (size % ENTRY_SIZE != AT_ENTRIES || bytes[AT_VERSION] != VERSION) {
        return BMS_ERR_VERSION;
    }
    for (uint16_t at = AT_ENTRIES; at < size; at += ENTRY_SIZE) {
        take_entry(settings, &bytes[at], &proposal);
    }
    const bms_status_t status = bms_settings_try(settings, &proposal, &refused);
    if (status != BMS_OK) {
        fall_back(settings, status, refused);
    }
    return status;
}

const bms_item_type_t bms_settings_item = {.save = save, .restore = restore};
