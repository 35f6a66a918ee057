/*
 * The restart note: the latches that survive, and how far the state of charge has moved since the items
 * were saved. It is small and has room of its own, so it stays true when nothing else can be written.
 */
#include "../../hal/stored_fields.h"
#include "storage_private.h"

#define VERSION 1U
#define FIELD(member) STORED_FIELD(bms_storage_t, note.member)

/* What follows the version. */
static const stored_field_t stored[] ROM = {
    FIELD(stored), FIELD(first_kind), FIELD(first_index), FIELD(drift_cpct), END_OF_FIELDS,
};

#define UNDERVOLTAGE BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE)
#define LEAST_DRIFT_CPCT 100U /* Up to this the drift is stored as 0. */
#define ANY_DRIFT_CPCT 10000U

void bms_storage_note_keep(bms_storage_t *storage, uint8_t kind, uint16_t index)
{
    if (storage->note.kept == 0) {
        storage->note.first_kind = kind;
        storage->note.first_index = index;
    }
    storage->note.kept |= BMS_FAULT_BIT(kind);
}

/* Release 1.0 wrote no note. Its log may show a cell that was too deep, and none that was sound since. */
static void recall_deep_cell(bms_storage_t *storage, const bms_protection_config_t *limits)
{
    const bms_logged_fault_t *entry;
    for (uint8_t age = 0; (entry = bms_storage_fault(storage, age)) != NULL; age++) {
        if (entry->cell_min_uv >= limits->cell_uv.min || limits->recovery_min_uv == 0) {
            return;
        }
        if (entry->cell_min_uv != BMS_NOT_KNOWN && entry->cell_min_uv < limits->recovery_min_uv &&
            entry->fault.kind == BMS_FAULT_CELL_UNDERVOLTAGE) {
            bms_storage_note_keep(storage, entry->fault.kind, entry->fault.index);
        }
    }
}

void bms_storage_note_restore(bms_storage_t *storage, bms_pack_t *pack, const uint8_t *bytes)
{
    if (bytes != NULL && bytes[0] == VERSION) {
        (void)bms_fields_restore(storage, bytes + 1, stored);
        storage->note.kept = storage->note.stored;
    } else {
        recall_deep_cell(storage, &pack->config->protection);
    }
    storage->note.saved_cpct = SOC_NOT_KNOWN;
    /* The first is raised first, so that the pack names it as the cause. */
    for (unsigned i = 0; i < 32U; i++) {
        const unsigned kind = (storage->note.first_kind + i) % 32U;
        if ((storage->note.kept & BMS_FAULT_BIT(kind)) != 0) {
            bms_pack_raise(pack, (bms_fault_kind_t)kind, i == 0 ? storage->note.first_index : 0);
        }
    }
}

void bms_storage_note_save(const bms_storage_t *storage, uint8_t bytes[NOTE_SIZE])
{
    bytes[0] = VERSION;
    (void)bms_fields_save(storage, bytes + 1, stored);
}

/* A cell can sink below `recovery_min_uv` long after its undervoltage has latched, with no new trip. */
static void follow_latches(bms_storage_t *storage, const bms_pack_t *pack)
{
    const bms_fault_set_t latched = pack->protection.latched;
    const int32_t deep_uv = pack->config->protection.recovery_min_uv;

    storage->note.kept = latched & (storage->note.kept | storage->config->keep_latched);
    if ((latched & ~storage->note.kept & UNDERVOLTAGE) != 0 && deep_uv != 0) {
        bms_summary_t cells;
        (void)bms_snapshot_summarise(&pack->snapshot, BMS_CELL_UV, &cells);
        if (cells.valid_count != 0 && cells.min < deep_uv) {
            bms_storage_note_keep(storage, BMS_FAULT_CELL_UNDERVOLTAGE, cells.min_index);
        }
    }
}

/* What is taken out of the note must leave room to put it back. */
static bool has_spare_room(const bms_storage_t *storage, const bms_pack_t *pack)
{
    return bms_storage_has_room(storage, pack, NOTE_SIZE, storage->room.for_note);
}

/* The bound rises in steps of three, so that few notes follow a save. */
static uint16_t bound_drift(bms_storage_t *storage, const bms_pack_t *pack, uint16_t bound_cpct)
{
    const uint16_t soc_cpct = pack->estimate->soc_cpct;
    if (storage->note.saved_cpct == SOC_NOT_KNOWN) {
        storage->note.saved_cpct = soc_cpct;
        if (bound_cpct != 0) {
            bms_storage_save(storage); /* Or this run's drift would add to the last one's, unseen. */
        }
    }
    if (storage->note.saving_cpct == SOC_NOT_KNOWN) {
        storage->note.saving_cpct = soc_cpct;
    }
    const uint16_t saved_cpct = storage->note.saved_cpct;
    const unsigned drift_cpct =
        soc_cpct > saved_cpct ? (unsigned)soc_cpct - saved_cpct : (unsigned)saved_cpct - soc_cpct;
    const unsigned covered_cpct = bound_cpct != 0 ? bound_cpct : LEAST_DRIFT_CPCT;
    if (drift_cpct <= covered_cpct) {
        return bound_cpct;
    }
    /* A drift of a quarter of the charge and more is as good as unknown. */
    return covered_cpct < ANY_DRIFT_CPCT / 4U && has_spare_room(storage, pack) ? (uint16_t)(3U * covered_cpct)
                                                                               : (uint16_t)ANY_DRIFT_CPCT;
}

void bms_storage_note_update(bms_storage_t *storage, const bms_pack_t *pack, bool saved)
{
    follow_latches(storage, pack);
    bms_fault_set_t latched = storage->note.stored | storage->note.kept;
    uint16_t drift_cpct = storage->note.drift_cpct;

    /* A latch that is reset again and again stays in the note between saves. */
    if (latched != storage->note.kept && (saved || !bms_storage_is_flickering(storage)) &&
        has_spare_room(storage, pack)) {
        latched = storage->note.kept;
    }
    if (saved && has_spare_room(storage, pack)) {
        storage->note.saved_cpct = storage->note.saving_cpct;
        drift_cpct = 0;
    }
    if (storage->note.tracks_soc && pack->estimate != NULL && pack->estimate->status == BMS_OK) {
        drift_cpct = bound_drift(storage, pack, drift_cpct);
    }
    if (latched != storage->note.stored || drift_cpct != storage->note.drift_cpct) {
        storage->note.stored = latched;
        storage->note.drift_cpct = drift_cpct;
        storage->queue.due |= RECORD_BIT(NOTE_ID);
    }
}
