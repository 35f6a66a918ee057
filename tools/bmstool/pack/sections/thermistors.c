/* The [thermistors] section: one curve for every sensor. */
#include <math.h>

#include "pack/sections/sections.h"

#define THERMISTORS "thermistors"
#define BETA_MIN_C (-40)
#define BETA_MAX_C 125
#define SHARES_PER_LINE 11

static const choice_t LEGS[] = {{"lower", "BMS_NTC_LOWER_LEG"}, {"upper", "BMS_NTC_UPPER_LEG"}};
static const form_t LEG = {.kind = FORM_CHOICE, CHOICES(LEGS)};

static const pack_key_t KEYS[] = {
    KEY("gpios", plan.mask, MASK, 1, 9, "The GPIOs of a monitor chip that have a thermistor of their own.",
        .per_device = true, .sets = "monitor.thermistor_mask"),
    KEY("adc_channels", plan.ntc.adc_channels, WHOLES, 0, 255, "The MCU's ADC channels that have one.",
        .sets = "analog.inputs.channel"),
    KEY("series_ohm", plan.ntc.beta.series_ohm, NUMBER, 10, 1e7,
        "The divider's other leg. Required if there are sensors.", .sets = "monitor.ntc"),
    PLAIN_KEY("leg", plan.ntc.leg, LEG, "Where the thermistor sits: `lower` is at ground.", .usual = "lower",
              .sets = "monitor.ntc.leg"),
    KEY("r25_ohm", plan.ntc.beta.r25_ohm, NUMBER, 10, 1e7,
        "Its resistance at 25 °C. Give this and `beta_K`, or the two lists.", .sets = "monitor.ntc"),
    KEY("beta_K", plan.ntc.beta.beta_k, NUMBER, 1000, 10000, "Its B constant.", .sets = "monitor.ntc"),
    PLAIN_KEY("temperatures_C", plan.ntc.temperatures_c, LIST, "The rows of its datasheet, rising.",
              .sets = "monitor.ntc"),
    PLAIN_KEY("resistances_ohm", plan.ntc.resistances_ohm, LIST, "Its resistance at each.",
              .sets = "monitor.ntc"),
    KEY("supply_V", plan.chips.supply_mv, V_TO_MV, 1, 5, "A fixed supply of the dividers on the chips.",
        .sets = "monitor.supply_mv", .usual = "measured"),
    KEY("supply_gpio", plan.chips.supply_gpio, WHOLE, 1, MOST_GPIOS, "The GPIO that measures it.",
        .sets = "monitor.supply_gpio", .usual = "VREF2"),
    KEY("adc_supply_code", plan.ntc.supply_code, WHOLE, 128, 65535,
        "The supply of the dividers on the ADC, in its codes.", .usual = "its reference",
        .sets = "analog.inputs.ntc_supply_code"),
    {0},
};

const section_t SECTION_THERMISTORS = {.name = THERMISTORS,
                                       .help =
                                           "The temperature sensors. Those on the chips are numbered first.",
                                       .keys = KEYS,
                                       .always = true};

static bms_status_t table_from_rows(description_t *d)
{
    const size_t count = d->plan.ntc.temperatures_c.count;
    bms_ntc_row_t rows[THERMISTOR_MAX_ROWS];
    if (is_stated(d, THERMISTORS, "beta_K") || is_stated(d, THERMISTORS, "r25_ohm")) {
        REJECT(d, THERMISTORS, "temperatures_C", "give either a table, or r25_ohm and beta_K");
    }
    if (d->plan.ntc.resistances_ohm.count != count || count > THERMISTOR_MAX_ROWS) {
        REJECT(d, THERMISTORS, "resistances_ohm", "needs one value for each of temperatures_C, at most %d",
               THERMISTOR_MAX_ROWS);
        return BMS_ERR_ARGUMENT;
    }
    for (size_t i = 0; i < count; i++) {
        SET_TEXT(d, sim_ntc_rows[i].x, d->plan.ntc.temperatures_c.values[i], "%.15g",
                 d->plan.ntc.temperatures_c.values[i]);
        SET(d, sim_ntc_rows[i].y, d->plan.ntc.resistances_ohm.values[i]);
        rows[i] = (bms_ntc_row_t){(float)d->sim_ntc_rows[i].x, (float)d->sim_ntc_rows[i].y};
    }
    SET_ARRAY(d, rig.world.ltc.ntc.table.points, OBJECT_BOARD, bms_sim_point_t, sim_ntc_rows, count);
    SET_TEXT(d, rig.world.ltc.ntc.table.count, (uint16_t)count, "BMS_COUNT(sim_ntc_rows)");
    return bms_ntc_table_from_rows(&d->ntc_table, rows, (uint16_t)count, d->plan.ntc.beta.series_ohm);
}

static bms_status_t table_from_beta(description_t *d)
{
    need_key(d, THERMISTORS, "r25_ohm");
    need_key(d, THERMISTORS, "beta_K");
    SET(d, rig.world.ltc.ntc.r25_ohm, d->plan.ntc.beta.r25_ohm);
    SET(d, rig.world.ltc.ntc.beta_k, d->plan.ntc.beta.beta_k);
    return bms_ntc_table_from_beta(&d->ntc_table, &d->plan.ntc.beta, BETA_MIN_C, BETA_MAX_C);
}

static void declare_curve(description_t *d)
{
    const bms_ntc_table_t *table = &d->ntc_table;
    char **text = &add_constant(d, OBJECT_CONSTANT, "bms_ntc_table_t", "ntc_table", table, 0, 0, false)->text;
    append_text(text, "{\n    /* 65536 R / (R + %g ohm) */\n    .shares = {",
                (double)d->plan.ntc.beta.series_ohm);
    for (size_t i = 0; i < BMS_NTC_TABLE_POINTS; i++) {
        append_text(text, "%s%u,", i % SHARES_PER_LINE == 0 ? "\n        " : " ", table->shares[i]);
    }
    append_text(text, "\n    },\n    .first_cdeg = BMS_CDEG(%g),\n    .step_cdeg = BMS_CDEG(%g),\n}",
                table->first_cdeg / 1e2, table->step_cdeg / 1e2);

    d->ntc = (bms_ntc_t)BMS_NTC(bms_ntc_table, table, (uint8_t)d->plan.ntc.leg);
    append_text(&add_constant(d, OBJECT_CONSTANT, "bms_ntc_t", "ntc", &d->ntc, 0, 0, false)->text,
                "BMS_NTC(bms_ntc_table, &ntc_table, %s)", LEGS[d->plan.ntc.leg].in_c);
}

static void build_curve(description_t *d)
{
    const bool has_rows = d->plan.ntc.temperatures_c.count != 0 || d->plan.ntc.resistances_ohm.count != 0;
    need_key(d, THERMISTORS, "series_ohm");
    const bms_status_t status = has_rows ? table_from_rows(d) : table_from_beta(d);
    if (status == BMS_ERR_RANGE) {
        REJECT(d, THERMISTORS, "series_ohm", "is too far from the thermistor's resistance");
    } else if (status != BMS_OK) {
        REJECT(d, THERMISTORS, "resistances_ohm",
               "needs at least 2 rows, in which the temperature rises and the resistance falls");
    }
    declare_curve(d);
    SET(d, rig.world.ltc.ntc.series_ohm, d->plan.ntc.beta.series_ohm);
    SET(d, rig.world.ltc.ntc.supply_v, d->plan.chips.supply_mv / 1e3);
    SET_AS(d, rig.world.ltc.ntc.upper_leg, FLAG, d->plan.ntc.leg == BMS_NTC_UPPER_LEG);
}

bool thermistor_span(const settings_t *settings, double *coldest_c, double *hottest_c)
{
    settings_t *copy = settings_copy(settings);
    for (size_t i = 0; settings_section(copy, i) != NULL; i++) {
        settings_skip_section(copy, settings_section(copy, i));
    }
    message_mute(true); /* Reading the whole file has reported any fault. */
    description_t *d = description_of(copy, (const section_t *const[]){&SECTION_THERMISTORS, NULL});
    build_curve(d);
    message_mute(false);

    *coldest_c = INFINITY;
    *hottest_c = -INFINITY;
    for (uint16_t signal = 0; signal < UINT16_MAX && !settings_failed(copy); signal++) {
        int16_t cdeg;
        if (bms_ntc_convert(&d->ntc, signal, UINT16_MAX, &cdeg) == BMS_OK) {
            *coldest_c = fmin(*coldest_c, cdeg / 1e2);
            *hottest_c = fmax(*hottest_c, cdeg / 1e2);
        }
    }
    description_free(d);
    settings_free(copy);
    return *coldest_c <= *hottest_c;
}

void use_thermistor_curve(description_t *d, field_t field)
{
    if (!bms_ntc_is_set(&d->ntc)) {
        build_curve(d);
    }
    *(const bms_ntc_t **)((char *)d + field.offset) = &d->ntc;
    spell_field(d, field, "&ntc");
}
