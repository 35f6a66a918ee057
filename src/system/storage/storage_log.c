/* The fault log in RAM. Entry n is stored as record FIRST_FAULT_ID + n. */
#include "../../hal/arith.h"
#include "storage_private.h"

/* What an entry is worth when the log is full. An empty one is worth 0. */
enum { WORTH_ANY = 1, WORTH_LATCHED = 1, WORTH_NEWEST = 2 };

const bms_logged_fault_t *bms_storage_fault(const bms_storage_t *storage, uint8_t age)
{
    const bms_storage_config_t *config = storage->config;
    for (unsigned slot = 0; slot < config->log_count; slot++) {
        unsigned newer = 0;
        for (unsigned other = 0; other < config->log_count; other++) {
            newer += config->log[other].number > config->log[slot].number;
        }
        if (newer == age && config->log[slot].number != 0) {
            return &config->log[slot];
        }
    }
    return NULL;
}

/* An entry of a log that was longer replaces the oldest, unless an earlier start has moved it already. */
uint32_t bms_storage_log_restore(bms_storage_t *storage, unsigned slot,
                                 const uint8_t bytes[LOGGED_FAULT_SIZE])
{
    bms_logged_fault_t *log = storage->config->log;
    if (slot >= storage->config->log_count) {
        slot = 0;
        for (unsigned other = 0; other < storage->config->log_count; other++) {
            if (log[other].number == logged_fault_number(bytes)) {
                return 0;
            }
            slot = log[other].number < log[slot].number ? other : slot;
        }
    }
    if (storage->config->log_count == 0 || !bms_logged_fault_restore(&log[slot], bytes)) {
        return 0;
    }
    storage->trips = max_u32(storage->trips, log[slot].number);
    return RECORD_BIT(FIRST_FAULT_ID + slot);
}

static bool latches(const bms_protection_config_t *limits, const bms_fault_t *fault)
{
    return (limits->self_clearing & BMS_FAULT_BIT(fault->kind % 32U)) == 0 ||
           (fault->kind == BMS_FAULT_CELL_UNDERVOLTAGE && fault->value < limits->recovery_min_uv);
}

/* Faults of one kind are of two classes: those that latch, and those that clear themselves. */
static unsigned class_of(const bms_protection_config_t *limits, const bms_fault_t *fault)
{
    return 2U * fault->kind + (latches(limits, fault) ? 1U : 0U);
}

/* The newest entry of each class is worth more than any repeat, and a latch more than what cleared itself. */
static unsigned worth(const bms_storage_config_t *config, const bms_protection_config_t *limits,
                      const bms_logged_fault_t *entry, const bms_fault_t *coming)
{
    if (entry->number == 0) {
        return 0;
    }
    const unsigned own = class_of(limits, &entry->fault);
    bool newest = class_of(limits, coming) != own;
    for (const bms_logged_fault_t *other = config->log; other != config->log + config->log_count; other++) {
        if (other->number > entry->number && class_of(limits, &other->fault) == own) {
            newest = false;
        }
    }
    return WORTH_ANY + (newest ? WORTH_NEWEST : 0U) + (latches(limits, &entry->fault) ? WORTH_LATCHED : 0U);
}

/* The oldest of the entries that are worth least, or NULL if all are worth more than the fault. */
static bms_logged_fault_t *give_up_entry(const bms_storage_config_t *config, const bms_pack_t *pack,
                                         const bms_fault_t *fault)
{
    const bool latched = (pack->protection.latched & BMS_FAULT_BIT(fault->kind)) != 0;
    unsigned least = WORTH_ANY + WORTH_NEWEST + (latched ? WORTH_LATCHED : 0U);
    bms_logged_fault_t *found = NULL;
    for (unsigned slot = 0; slot < config->log_count; slot++) {
        bms_logged_fault_t *entry = &config->log[slot];
        const unsigned value = worth(config, &pack->config->protection, entry, fault);
        if (value < least || (value == least && (found == NULL || entry->number < found->number))) {
            least = value;
            found = entry;
        }
    }
    return found;
}

static void note_extremes(const bms_snapshot_t *snapshot, bms_quantity_t quantity, int32_t *min, int32_t *max)
{
    bms_summary_t summary;
    (void)bms_snapshot_summarise(snapshot, quantity, &summary);
    *min = summary.valid_count != 0 ? summary.min : BMS_NOT_KNOWN;
    *max = summary.valid_count != 0 ? summary.max : BMS_NOT_KNOWN;
}

uint32_t bms_storage_log_add(bms_storage_t *storage, const bms_pack_t *pack, const bms_fault_t *fault)
{
    const bms_snapshot_t *snapshot = &pack->snapshot;
    bms_logged_fault_t *entry = give_up_entry(storage->config, pack, fault);
    if (entry == NULL) {
        return 0;
    }
    entry->number = ++storage->trips;
    entry->operating_s = storage->lifetime.operating_s;
    entry->clock_s = storage_clock_s(storage, pack);
    note_extremes(snapshot, BMS_CELL_UV, &entry->cell_min_uv, &entry->cell_max_uv);
    note_extremes(snapshot, BMS_TEMPERATURE_CDEG, &entry->temperature_min_cdeg, &entry->temperature_max_cdeg);
    entry->current_ma = BMS_NOT_KNOWN;
    entry->pack_mv = BMS_NOT_KNOWN;
    (void)bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &entry->current_ma);
    (void)bms_snapshot_pack_mv(snapshot, &entry->pack_mv);
    entry->soc_cpct =
        pack->estimate != NULL && pack->estimate->status == BMS_OK ? pack->estimate->soc_cpct : BMS_NOT_KNOWN;
    entry->fault = *fault;
    entry->mode = (uint8_t)pack->mode;
    return RECORD_BIT(FIRST_FAULT_ID + (unsigned)(entry - storage->config->log));
}
