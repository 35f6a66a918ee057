/* Checks the list of settings, decides whether a change may be tried now, and has it stored. */
#include <string.h>

#include "../../hal/refuse.h"
#include "../../protection/protection_private.h"
#include "../storage/storage_private.h"
#include "settings_private.h"

#define LOOK_MS 100U

static bool is_name_character(char character)
{
    return (character >= 'a' && character <= 'z') || (character >= 'A' && character <= 'Z') ||
           (character >= '0' && character <= '9') || character == '_' || character == '.';
}

static bool is_name(const char *name)
{
    size_t length = 0;
    while (name != NULL && is_name_character(name[length])) {
        length++;
    }
    return length != 0 && length <= MAX_NAME_LENGTH && name[length] == '\0';
}

static bms_status_t check_setting(const bms_pack_t *pack, const bms_setting_t *list,
                                  const bms_setting_t *setting, const char **refused)
{
    if (!is_name(setting->name)) {
        return REFUSE(refused, "settings.list.name");
    }
    if (!bms_setting_is_possible(pack, setting)) {
        return REFUSE(refused, "settings.list.field");
    }
    for (const bms_setting_t *earlier = list; earlier != setting; earlier++) {
        if (bms_setting_tag(earlier) == bms_setting_tag(setting)) {
            return REFUSE(refused, "settings.list.name");
        }
        if (earlier->field == setting->field) {
            return REFUSE(refused, "settings.list.field");
        }
    }
    /* This catches a range in the wrong unit. A field that was left out has its default, and may stay so. */
    const int32_t value = bms_setting_read(pack, setting);
    if (setting->max < setting->min || (value != 0 && value > setting->max)) {
        return REFUSE(refused, "settings.list.max");
    }
    return value != 0 && value < setting->min ? REFUSE(refused, "settings.list.min") : BMS_OK;
}

static bms_status_t find_record(bms_settings_t *settings, const bms_pack_t *pack, const char **refused)
{
    const bms_part_t *part = bms_pack_find(pack, RANK_STORAGE);
    const bms_storage_config_t *config = part != NULL ? part->config : NULL;

    for (uint8_t i = 0; config != NULL && config->items != NULL && i < config->item_count; i++) {
        if (config->items[i].type == &bms_settings_item && config->items[i].state == settings) {
            settings->storage = part->state;
            settings->id = config->items[i].id;
            return BMS_OK;
        }
    }
    return REFUSE(refused, "storage.items");
}

static bms_status_t init(void *state, const void *configuration, bms_pack_t *pack, const char **refused)
{
    bms_settings_t *settings = state;
    const bms_settings_config_t *config = configuration;

    memset(settings, 0, sizeof *settings);
    settings->config = config;
    const bms_part_t *first = bms_pack_find(pack, RANK_SETTINGS);
    if (first == NULL || first->state != state) {
        return REFUSE(refused, "parts"); /* A pack has one list. */
    }
    if (config->list == NULL || config->count == 0 || config->count > BMS_MAX_SETTINGS) {
        return REFUSE(refused, "settings.count");
    }
    for (uint8_t i = 0; i < config->count; i++) {
        if (check_setting(pack, config->list, &config->list[i], refused) != BMS_OK) {
            return BMS_ERR_CONFIG;
        }
    }
    const bms_status_t status = find_record(settings, pack, refused);
    settings->pack = status == BMS_OK ? pack : NULL;
    return status;
}

/* The pack's configuration, and the named fields that lie outside it. */
static unsigned seal_of(const bms_settings_t *settings)
{
    const bms_pack_config_t *config = pack_config(settings->pack);
    unsigned sum = bms_seal(config, sizeof *config);

    for (uint8_t i = 0; i < settings->config->count; i++) {
        const bms_setting_t *setting = &settings->config->list[i];
        if ((uintptr_t)setting->field - (uintptr_t)config >= sizeof *config) {
            const int32_t value = bms_setting_read(settings->pack, setting);
            sum += bms_seal(&value, sizeof value);
        }
    }
    return sum;
}

/* Storage has started, and has restored the item if it could. */
static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    bms_settings_t *settings = state;
    const bms_storage_t *storage = settings->storage;
    const unsigned bit = 1U << settings->id;

    (void)pack;
    (void)refused;
    if (settings->fallback == BMS_OK && (storage->restored & bit) == 0) {
        settings->fallback = (storage->rejected & bit) != 0 ? BMS_ERR_VERSION : storage->lost;
    }
    settings->seal = seal_of(settings);
    return BMS_OK;
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_settings_t *settings = state;

    if (settings->status != BMS_OK) {
        settings->status = bms_storage_item_status(settings->storage, settings->id);
    }
    if (pack->snapshot.now_ms - settings->looked_ms >= LOOK_MS) {
        settings->looked_ms = pack->snapshot.now_ms;
        if (settings->seal != seal_of(settings)) {
            /* Reported and not raised, so that only a new `init` clears it. */
            const bms_fault_t fault = {.kind = BMS_FAULT_MEMORY, .quantity = BMS_NOWHERE};
            bms_protection_report(&pack->protection, &fault);
        }
    }
    return BMS_IDLE_US;
}

const bms_part_type_t bms_settings_part = {.init = init, .step = step, .start = start, .rank = RANK_SETTINGS};

static bool is_same_name(const char *a, const char *b)
{
    return name_length(a) == name_length(b) && memcmp(a, b, name_length(a)) == 0;
}

const bms_setting_t *bms_settings_find(const bms_settings_t *settings, const char *name)
{
    for (uint8_t i = 0; name != NULL && i < settings->config->count; i++) {
        if (is_same_name(settings->config->list[i].name, name)) {
            return &settings->config->list[i];
        }
    }
    return NULL;
}

static bms_status_t propose(const bms_settings_t *settings, const bms_change_t *change, proposal_t *proposal)
{
    const bms_setting_t *setting = bms_settings_find(settings, change->name);
    if (setting == NULL || (proposal->given & SETTING_BIT(setting - settings->config->list)) != 0) {
        return BMS_ERR_ARGUMENT;
    }
    proposal->given |= SETTING_BIT(setting - settings->config->list);
    proposal->values[setting - settings->config->list] = change->value;
    return change->value < setting->min || change->value > setting->max ? BMS_ERR_RANGE : BMS_OK;
}

static bool connects(bms_mode_t mode)
{
    return mode == BMS_MODE_PRECHARGE || mode == BMS_MODE_DRIVE || mode == BMS_MODE_CHARGE;
}

/* A change may open the circuit at once, so nothing may depend on it being closed. */
static bool is_idle(const bms_pack_t *pack)
{
    const bms_protection_t *protection = &pack->protection;
    const int32_t offset_ma = bms_protection_offset_ma(protection);
    int32_t current_ma;

    if (connects(pack->mode) || connects(pack->requested_mode)) {
        return false;
    }
    return protection->disconnected || !protection->started ||
           (bms_snapshot_get(&pack->snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK &&
            current_ma <= offset_ma && current_ma >= -offset_ma);
}

bms_status_t bms_settings_set(bms_settings_t *settings, const bms_change_t *changes, uint8_t count,
                              const char **refused)
{
    proposal_t proposal = {0};

    if (settings->pack == NULL || !settings->pack->running) {
        return BMS_ERR_STATE;
    }
    for (uint8_t i = 0; i < count; i++) {
        const bms_status_t status = propose(settings, &changes[i], &proposal);
        if (status != BMS_OK) {
            bms_note_refused(refused, changes[i].name);
            return status;
        }
    }
    if (count == 0 || !is_idle(settings->pack)) {
        return count == 0 ? BMS_OK : BMS_ERR_STATE;
    }
    if (settings->seal != seal_of(settings)) {
        return BMS_ERR_CORRUPT;
    }
    bms_status_t status =
        bms_storage_can_save(settings->storage, settings->pack, bms_settings_item.save(settings, NULL));
    if (status == BMS_OK) {
        status = bms_settings_try(settings, &proposal, refused);
    }
    if (status == BMS_OK) {
        settings->seal = seal_of(settings);
        settings->changed = true;
        settings->status = BMS_PENDING;
        settings->fallback = BMS_OK;
        settings->refused = NULL;
        bms_storage_save_item(settings->storage, settings->id);
    }
    return status;
}
