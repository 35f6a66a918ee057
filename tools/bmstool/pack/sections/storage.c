/* The [storage] section. */
#include <stdio.h>

#include "cli/memory.h"
#include "cli/symbol.h"
#include "pack/sections/sections.h"

#define STORAGE "storage"

/* An item's record is numbered by its place here, so this order never changes. */
enum { KEEP_ESTIMATOR, KEEP_CELL_SOC, KEEP_ANALOG, KEEP_SETTINGS, KEEP_CHARGE_CONTROL };

static const choice_t ITEMS_WORDS[] = {{"estimator", ""}, {"cell_soc", ""}, {"analog", ""}};
static const form_t ITEMS = {.kind = FORM_CHOICES, .macro = "", CHOICES(ITEMS_WORDS)};

static const pack_key_t KEYS[] = {
    KEY("sector_bytes", storage.store.sector_size, WHOLE, 64, 1 << 20,
        "What flash erases at once; for EEPROM, half of it.", .required = true,
        .rule = "must hold all records at once, and be a multiple of write_bytes"),
    KEY("sectors", storage.store.sector_count, WHOLE, 2, 32, "How many of them the pack may use.",
        .fallback = 2),
    KEY("write_bytes", storage.store.write_unit, WHOLE, 1, 4096, "What is programmed in a step.",
        .usual = "1", .rule = "must be a power of two that divides sector_bytes"),
    KEY("write_us", storage.write_us, WHOLE, 1, 65535, "The longest that this blocks.", .usual = "5000"),
    PLAIN_KEY("background_erase", storage.background_erase, FLAG,
              "An erase neither blocks nor stalls the MCU."),
    KEY("erase_ms", storage.erase_us, TIMES_1000, 0, 10000,
        "The longest that an erase blocks. If stated, flash is also erased while the circuit is closed."),
    PLAIN_KEY("keep_latched", storage.keep_latched, FAULTS, "The faults whose latch survives a restart."),
    PLAIN_KEY("eeprom", plan.eeprom, FLAG, "The simulated memory needs no erase."),
    KEY("period_s", storage.period_s, WHOLE, 1, 65535, "Between periodic saves.", .usual = "600 or more"),
    KEY("logged_faults", storage.log_count, WHOLE, 0, BMS_MAX_LOGGED_FAULTS, "The length of the fault log."),
    PLAIN_KEY("keep", plan.kept, ITEMS,
              "What to keep beside the lifetime record, as items 1, 2 and 3. Settings are item 4, and an "
              "inverter's charge control is item 5.",
              .usual = "estimator, if there is one", .sets = "storage.items"),
    PLAIN_KEY("clock_function", plan.clock_function, TEXT,
              "The name of your function that gives the seconds of a clock that runs while the MCU is off.",
              .sets = "storage.clock_s"),
    {0},
};

static void build_items(description_t *d)
{
    bms_estimator_t *estimator = d->state.estimator;
    bms_inverter_t *inverter = d->state.inverter;
    const size_t cells = d->pack.snapshot.cell_count;
    const struct {
        const bms_item_type_t *type;
        void *state;
        const char *in_c;
        size_t bytes;
    } kinds[] = {
        [KEEP_ESTIMATOR] = {&bms_estimator_item, estimator, "bms_estimator, &@_estimator",
                            BMS_ESTIMATOR_SAVED_BYTES},
        [KEEP_CELL_SOC] = {&bms_cell_soc_item,
                           d->estimator.cells.differences != NULL ? &estimator->cells : NULL,
                           "bms_cell_soc, &@_estimator.cells", 1 + 6 * cells},
        [KEEP_ANALOG] = {&bms_analog_item, d->state.analog, "bms_analog, &@_analog",
                         5 + 10U * d->analog.input_count},
        [KEEP_SETTINGS] = {&bms_settings_item, d->state.settings, "bms_settings, &@_settings",
                           1 + 6U * d->owner.count},
        [KEEP_CHARGE_CONTROL] = {&bms_charge_control_item, inverter != NULL ? &inverter->control : NULL,
                                 "bms_charge_control, &@_inverter.control", 7},
    };
    const uint32_t chosen =
        is_stated(d, STORAGE, "keep") ? d->plan.kept : (uint32_t)(estimator != NULL) << KEEP_ESTIMATOR;
    const uint32_t kept = chosen | (uint32_t)(d->state.settings != NULL) << KEEP_SETTINGS |
                          (uint32_t)(inverter != NULL) << KEEP_CHARGE_CONTROL;
    char *text = NULL;
    size_t largest = 0;

    for (size_t i = 0; i < COUNT(kinds); i++) {
        if ((kept >> i & 1U) != 0 && kinds[i].state != NULL) {
            d->items[d->storage.item_count++] = (bms_item_t){kinds[i].type, kinds[i].state, (uint8_t)(i + 1)};
            append_text(&text, "    BMS_ITEM(%s, %zu),\n", kinds[i].in_c, i + 1);
            largest = kinds[i].bytes > largest ? kinds[i].bytes : largest;
        } else if ((kept >> i & 1U) != 0 && d->options.use != USE_LOG) {
            REJECT(d, STORAGE, "keep", "names %s, which this pack does not have", ITEMS.choices[i].word);
        }
    }
    if (text != NULL) {
        add_constant(d, OBJECT_CONSTANT, "bms_item_t", "items", d->items, 0, 0, true)->text = text;
        SET_TEXT(d, storage.items, d->items, "items");
        spell_field(d, AT(d, storage.item_count), "BMS_COUNT(items)");
    }
    if (largest > BMS_STORAGE_SMALL_ITEM) {
        SET_MEMORY(d, storage.buffer, uint8_t, "record", largest,
                   largest == BMS_ESTIMATOR_SAVED_BYTES ? "BMS_ESTIMATOR_SAVED_BYTES" : NULL);
        SET_TEXT(d, storage.buffer_size, (uint16_t)largest, "sizeof record");
    }
}

/* The simulator's firmware has no such clock, so after a restart it does not know how long it was off. */
static void build_clock(description_t *d)
{
    const char *objection = symbol_objection(d->plan.clock_function);
    if (objection != NULL) {
        REJECT(d, STORAGE, "clock_function", "%s", objection);
    }
    spell_field(d, AT(d, storage.clock_s), "%s", d->plan.clock_function);
}

static void build(description_t *d, const instance_t *instance)
{
    const bms_store_config_t *store = &d->storage.store;
    if (!instance->on) {
        return;
    }
    build_settings(d);
    build_items(d);
    if (store->write_unit > BMS_STORE_SMALL_UNIT) {
        SET_MEMORY(d, storage.store.page, uint8_t, "page", store->write_unit, NULL);
    }
    if (d->storage.log_count != 0) {
        SET_MEMORY(d, storage.log, bms_logged_fault_t, "fault_log", d->storage.log_count, NULL);
    }
    if (d->plan.clock_function != NULL) {
        build_clock(d);
    }
    (void)ADD_PART(d, storage);

    SET(d, rig.world.storage.size, store->sector_size * store->sector_count);
    SET(d, rig.world.storage.sector_size, d->plan.eeprom ? 0 : store->sector_size);
    const unsigned byte_us = d->storage.write_us / (store->write_unit != 0 ? store->write_unit : 1U);
    SET(d, rig.world.storage.write_us, byte_us);
    SET(d, rig.world.storage.erase_us, d->storage.erase_us);
    SET_AS(d, rig.world.storage.background, FLAG, d->storage.background_erase);
}

const section_t SECTION_STORAGE = {
    .name = STORAGE,
    .help = "Keeps the lifetime record, the fault log and the estimate in flash or EEPROM.",
    .keys = KEYS,
    .build = build};
