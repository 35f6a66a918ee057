#include "pack/warnings.h"

#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "model/generic.h"
#include "pack/sections/sections.h"

#define LIMITS "limits"
#define ROOM_C 25

/* How far above its full resting voltage a cell is still charged on purpose. LFP rests well below that. */
#define USUAL_HEADROOM_V 0.15
#define LFP_HEADROOM_V 0.35
#define HIGHEST_FULL_LFP_V 3.7

/* The default of a BQ chip's watchdog, and the filter for which its driver times an open wire. */
#define BQ_WATCHDOG_S 2
#define BQ_FILTER_NF 220

/* A pack file that is being looked over. */
typedef struct {
    settings_t *settings;
    cJSON *warnings;
} review_t;

/* Takes over `text`. */
static void warn_of(const review_t *review, settings_place_t place, char *text)
{
    warn_at(place.file, place.line, "%s", text);
    if (review->warnings != NULL) {
        cJSON_AddItemToArray(review->warnings, cJSON_CreateString(text));
    }
    free(text);
}

static void warn(const review_t *review, const char *section, const char *key, const char *format, ...)
    PRINTF_LIKE(4);

static void warn(const review_t *review, const char *section, const char *key, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    char *cause = format_values(format, values);
    va_end(values);
    warn_of(review, settings_place(review->settings, section, key),
            format_text("%s.%s %s", section, key, cause));
    free(cause);
}

/* NaN if it is not stated, so that no comparison holds. */
static double number(const review_t *review, const char *section, const char *key)
{
    return settings_number(review->settings, section, key, -INFINITY, INFINITY, NAN);
}

static bool is_on(const review_t *review, const char *section)
{
    return settings_flag(review->settings, section, "enabled",
                         settings_has_section(review->settings, section));
}

static void review_temperatures(const review_t *review)
{
    const double coldest_c = number(review, LIMITS, "charge_temperature_min_C");
    if (!settings_has(review->settings, LIMITS, "temperature_max_C")) {
        warn(review, LIMITS, "temperature_max_C", "is not stated, so nothing guards against heat");
    }
    if (isnan(coldest_c) && !(number(review, LIMITS, "temperature_min_C") >= 0)) {
        warn(review, LIMITS, "charge_temperature_min_C",
             "is not stated, so nothing trips if the cells are charged in frost, which plates lithium");
    } else if (coldest_c < 0) {
        warn(review, LIMITS, "charge_temperature_min_C",
             "allows charging in frost, which plates lithium in most cells");
    }
    if (number(review, LIMITS, "charging_above_A") >= number(review, LIMITS, "current_max_A")) {
        warn(review, LIMITS, "charging_above_A",
             "is not below current_max_A, so no allowed current counts as charging");
    }
}

static void review_thermistors(const review_t *review)
{
    double coldest_c;
    double hottest_c;
    if (thermistor_span(review->settings, &coldest_c, &hottest_c) &&
        (number(review, LIMITS, "temperature_min_C") < coldest_c ||
         number(review, LIMITS, "temperature_max_C") > hottest_c)) {
        warn(review, "thermistors", "series_ohm",
             "and the curve read only from %.0f to %.0f °C, so the pack trips as `sensor` within its limits",
             coldest_c, hottest_c);
    }
}

static void review_inverter(const review_t *review)
{
    settings_t *settings = review->settings;
    const bool keeps_latches =
        is_on(review, "storage") &&
        !text_same_name(settings_text(settings, "storage", "keep_latched", "none"), "none");
    if (settings_flag(settings, "inverter", "connect_at_start", false) && !keeps_latches) {
        warn(review, "inverter", "connect_at_start",
             "is set without storage.keep_latched, so a restart reconnects the pack after a latched fault");
    }
    if (text_same_name(settings_text(settings, "inverter", "protocol", ""), "sma") && is_on(review, "can") &&
        settings_integer(settings, "can", "bus", 0, UINT8_MAX, 0) ==
            settings_integer(settings, "inverter", "bus", 0, UINT8_MAX, 0)) {
        warn(review, "can", "bus", "is also the inverter's, but a Sunny Island allows no other frames there");
    }
}

static bool has_bq_chip(const review_t *review)
{
    const char *chip = settings_text(review->settings, "monitor", "chip", "");
    for (unsigned i = 0; i < MONITOR_CHIP.choice_count; i++) {
        if (text_same_name(chip, MONITOR_CHIPS[i].word)) {
            return MONITOR_CHIPS[i].family == &FAMILY_BQ;
        }
    }
    return false;
}

static bool uses_fets(const review_t *review)
{
    static const char *const SWITCHES[][2] = {{"board", "shutdown_pin"},       {"relay", "main_pin"},
                                              {"relay", "charge_pin"},         {"relay", "discharge_pin"},
                                              {"contactors", "positive_pin"},  {"contactors", "negative_pin"},
                                              {"contactors", "precharge_pin"}, {"supply", "enable_pin"}};

    for (size_t i = 0; i < COUNT(SWITCHES); i++) {
        const char *pin = settings_text(review->settings, SWITCHES[i][0], SWITCHES[i][1], "");
        for (const named_pin_t *fet = FET_PINS; fet->word != NULL; fet++) {
            if (text_same_name(pin, fet->word)) {
                return true;
            }
        }
    }
    return false;
}

static void review_bq(const review_t *review)
{
    if (uses_fets(review) && !settings_flag(review->settings, "monitor", "off_pin", false)) {
        const double watchdog_s = number(review, "monitor", "watchdog_s");
        warn(review, "monitor", "off_pin",
             "is not set, so if the I2C bus fails the FETs stay on for up to %g s, whatever the deadlines",
             (isnan(watchdog_s) ? BQ_WATCHDOG_S : watchdog_s) + 1);
    }
    if (uses_fets(review) && !settings_has(review->settings, "monitor", "shunt_ohm")) {
        warn(review, "monitor", "shunt_ohm",
             "is not stated, so the chip neither cuts off a short circuit nor spares its FETs' body diodes");
    }
    if (settings_flag(review->settings, "monitor", "no_crc", false)) {
        warn(review, "monitor", "no_crc",
             "leaves commands unprotected: two flipped bits could seal the chip or blow its fuse");
    }
    if (number(review, "monitor", "filter_nF") > BQ_FILTER_NF) {
        warn(review, "monitor", "filter_nF", "is above %d, so an open wire is found later than is reported",
             BQ_FILTER_NF);
    }
}

static void review_chips(const review_t *review)
{
    const char *select_pin = settings_text(review->settings, "board", "select_pin", "none");
    if (has_bq_chip(review)) {
        review_bq(review);
    } else if (!settings_flag(review->settings, "monitor", "diagnostics", true)) {
        warn(review, "monitor", "diagnostics",
             "is off, so an open sense wire or a broken chip can pass for a healthy cell");
    } else if (!settings_has(review->settings, "monitor", "filter_nF")) {
        warn(review, "monitor", "filter_nF",
             "is not stated, so 10 nF is assumed; with larger capacitors an open wire is found late");
    }
    if (*select_pin != '!' && !text_same_name(select_pin, "none")) {
        warn(review, "board", "select_pin",
             "has no ! before it, but the chips are selected when it is low; a port may refuse to start");
    }
}

static double overcharged_v(double full_v)
{
    return full_v + (full_v < HIGHEST_FULL_LFP_V ? LFP_HEADROOM_V : USUAL_HEADROOM_V);
}

static void review_highest_cell(const review_t *review, const char *section, const char *key, double full_v)
{
    if (number(review, section, key) > overcharged_v(full_v)) {
        warn(review, section, key, "would allow an overcharge, since by cells.model a cell is full at %.2f V",
             full_v);
    }
}

/* The library cannot know that a limit is meant for another chemistry, but the file names one. */
static void review_cell_limits(const review_t *review, const bms_model_t *model)
{
    const double half_v = bms_model_ocv_v(model, 0.5F, ROOM_C);
    const double full_v = bms_model_ocv_v(model, 1, ROOM_C);
    instance_t setting;

    if (number(review, LIMITS, "cell_max_V") < half_v) {
        warn(review, "cells", "model",
             "rests at %.2f V when half full, which is above limits.cell_max_V; is it the right chemistry?",
             half_v);
    }
    review_highest_cell(review, LIMITS, "cell_max_V", full_v);
    for (unsigned i = 0; i < SECTION_SETTING.most; i++) {
        if (section_instance(review->settings, &SECTION_SETTING, i, &setting) && setting.on &&
            text_same_name(settings_text(review->settings, setting.name, "key", ""), LIMITS ".cell_max_V")) {
            review_highest_cell(review, setting.name, "max", full_v);
        }
    }
}

/* A gauge sees no cell, so only the pack's limits stand between its cells and an overcharge. */
static void review_gauge(const review_t *review, const bms_model_t *model)
{
    const double series = number(review, "cells", "series");
    const double highest_v = number(review, LIMITS, "pack_max_V");

    if (highest_v / series > overcharged_v(bms_model_ocv_v(model, 1, ROOM_C))) {
        warn(review, LIMITS, "pack_max_V",
             "would allow an overcharge, since it is %.2f V for each of %g cells", highest_v / series,
             series);
    }
    if (highest_v / series < bms_model_ocv_v(model, 0.5F, ROOM_C)) {
        warn(review, LIMITS, "pack_max_V",
             "is only %.2f V for each of %g cells, which are then under half full", highest_v / series,
             series);
    }
    if (number(review, "gauge", "full_V") > highest_v) {
        warn(review, "gauge", "full_V", "is above limits.pack_max_V, so the pack trips before it is full");
    }
    if (number(review, "gauge", "empty_V") < number(review, LIMITS, "pack_min_V")) {
        warn(review, "gauge", "empty_V", "is below limits.pack_min_V, so the pack trips before it is empty");
    }
}

static void review_cells(const review_t *review, const char *model_path)
{
    cell_type_t *type = allocate(1, sizeof *type);
    const char *name =
        model_path != NULL ? model_path : settings_text(review->settings, "cells", "model", "nmc");

    message_mute(true); /* What reading the model has to say has been said. */
    const bool is_read = cell_type_read(type, review->settings, model_path);
    message_mute(false);
    if (is_read) {
        review_cell_limits(review, &type->file.model);
    }
    if (is_read && is_on(review, "gauge")) {
        review_gauge(review, &type->file.model);
    }
    if (is_on(review, "estimator") && text_choice(name, generic_chemistries) >= 0 &&
        !settings_has(review->settings, "cells", "capacity_Ah") &&
        !settings_has(review->settings, "estimator", "model")) {
        warn(review, "cells", "capacity_Ah",
             "is not stated, so the state of charge is that of a cell of %g Ah",
             (double)type->file.model.capacity_ah);
    }
    const char *believed = settings_text(review->settings, "estimator", "model", "");
    if (is_on(review, "estimator") && model_path == NULL && text_choice(name, generic_chemistries) < 0 &&
        text_choice(believed, generic_chemistries) >= 0) {
        warn(review, "estimator", "model",
             "is %s, so the firmware does not use the model %s; name it here too", believed, name);
    }
    cell_type_free(type);
    free(type);
}

/* `file` is the original, since a copy has no headings. */
static void review_headings(const review_t *review, const settings_t *file)
{
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        const char *name = (*section)->name;
        const settings_place_t place = {settings_place(file, "", "").file, settings_heading_line(file, name)};
        if (place.line != 0 && !(*section)->always && !settings_has_section(file, name)) {
            warn_of(review, place,
                    format_text("[%s] has no key, so it adds nothing; write `enabled = yes` below it", name));
        }
    }
}

void warn_of_unwise(const settings_t *settings, const char *model_path, cJSON *warnings)
{
    /* A copy is free of the fault of a refused pack. */
    const review_t review = {settings_copy(settings), warnings};
    review_temperatures(&review);
    review_thermistors(&review);
    if (is_on(&review, "inverter")) {
        review_inverter(&review);
    }
    if (is_on(&review, "monitor")) {
        review_chips(&review);
    }
    review_cells(&review, model_path);
    review_headings(&review, settings);
    settings_free(review.settings);
}

void warn_of_unstated_hardware(const description_t *d, cJSON *warnings)
{
    const review_t review = {d->settings, warnings};
    if (*d->unstated_pins != '\0') {
        warn_of(&review, settings_place(d->settings, "", ""),
                format_text("these pins are not stated, so they have the simulator's numbers, which suit no "
                            "real board: %s",
                            d->unstated_pins));
    }
    if (d->rig.power.link_codes_per_v != 0 && d->plan.link.range == 0 && d->plan.link.gain == 0) {
        warn(&review, "link", "range_V",
             "is not stated, so the firmware has the simulator's divider, and may end the precharge early");
    }
    if (d->state.estimator != NULL && d->cell_type.group.model == NULL && d->plan.estimator_model == NULL &&
        d->options.model_path == NULL) {
        warn(&review, "estimator", "model",
             "is not stated, so the firmware has the simulator's made-up cell; "
             "set it to %s, which suits real cells better",
             d->cell_type.group.chemistry == BMS_SIM_LFP ? "lfp" : "nmc");
    }
}
