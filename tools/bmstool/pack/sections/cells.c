/* The [cells] and [estimator] sections. */
#include <string.h>

#include "pack/sections/sections.h"

#define CELLS "cells"
#define DEFAULT_BLEED_OHM 33 /* the simulator's */
/* The ohmic drop is exact at any step, and what remains has time constants of seconds. */
#define CELL_STEP_US 100000

static const pack_key_t CELL_KEYS[] = {
    PLAIN_KEY("model", plan.cells.model, TEXT,
              "A chemistry (`nmc`, `nca`, `lfp`), a ready model such as `pan18650pf`, or a model file. "
              "`--model` overrides it.",
              .usual = "nmc",
              .rule = "must be sound, and with an [inverter] both it and estimator.model must be of the "
                      "chemistry that inverter.full_V is for",
              .sets = "estimator.ekf.model"),
    KEY("parallel", plan.cells.parallel, WHOLE, 1, 200, "Cells in parallel.", .fallback = 1,
        .sets = "estimator.parallel"),
    KEY("capacity_Ah", plan.cells.capacity_ah, NUMBER, 0.01, 2000,
        "Of one cell. This key and the next three are for a chemistry, not a model file.", .fallback = 3),
    KEY("resistance_ohm", plan.cells.resistance_ohm, NUMBER, 1e-5, 10, "Of one cell.",
        .usual = "0.05 / capacity"),
    PLAIN_KEY("soc_percent", plan.cells.soc_percent, LIST, "The points of a curve of your own, rising."),
    PLAIN_KEY("ocv_V", plan.cells.ocv_v, LIST, "The open-circuit voltage at each."),
    {0},
};

const section_t SECTION_CELLS = {.name = CELLS,
                                 .help = "The battery. One model serves the estimator and the simulator.",
                                 .keys = CELL_KEYS,
                                 .always = true};

/* Points a field at a model, which the export names if the library has it and else writes out. */
static void use_model(description_t *d, field_t field, const model_file_t *file, object_kind_t kind,
                      const char *name)
{
    *(const bms_model_t **)((char *)d + field.offset) = &file->model;
    if (library_model_name(&file->model) != NULL) {
        spell_field(d, field, "&%s", library_model_name(&file->model));
    } else {
        add_constant(d, kind, "bms_model_t", name, d, 0, 0, false)->model = file;
        spell_field(d, field, "&%s", name);
    }
}

static void simulate_cells(description_t *d)
{
    const bms_sim_cells_config_t *group = &d->cell_type.group;

    if (group->chemistry == BMS_SIM_LFP) {
        SET_NAME(d, rig.world.cells.chemistry, BMS_SIM_LFP);
    }
    SET(d, rig.world.cells.capacity_ah, group->capacity_ah);
    SET(d, rig.world.cells.r0_ohm, group->r0_ohm);
    SET(d, rig.world.cells.step_us, CELL_STEP_US);
    if (group->model != NULL) {
        use_model(d, AT(d, rig.model), &d->cell_type.file, OBJECT_BOARD, "@_sim_model");
        SET(d, rig.parallel, d->cell_type.parallel);
    }
    for (size_t i = 0; i < group->ocv.count; i++) {
        SET_TEXT(d, sim_ocv_rows[i].x, group->ocv.points[i].x, "%.15g", group->ocv.points[i].x);
        SET(d, sim_ocv_rows[i].y, group->ocv.points[i].y);
    }
    if (group->ocv.count != 0) {
        SET_ARRAY(d, rig.world.cells.ocv.points, OBJECT_BOARD, bms_sim_point_t, sim_ocv_rows,
                  group->ocv.count);
        SET_TEXT(d, rig.world.cells.ocv.count, group->ocv.count, "BMS_COUNT(sim_ocv_rows)");
    }
}

static const pack_key_t SERIES_KEYS[] = {
    KEY("series", plan.series, WHOLE, 1, MONITOR_MAX_CELLS,
        "Cells in series; required unless each cell is measured.", .sets = "estimator.series"),
    {0},
};

static void build_series(description_t *d, const instance_t *instance)
{
    const int measured = d->pack.snapshot.cell_count;
    (void)instance;
    if (measured == 0) {
        need_key(d, CELLS, "series");
    } else if (d->plan.series != 0 && d->plan.series != measured) {
        REJECT(d, CELLS, "series",
               "is %d, but %d cells are measured; leave it out, or see monitor.unused_channels",
               d->plan.series, measured);
    }
    SET(d, rig.world.cells.count, measured != 0 ? measured : d->plan.series);
    simulate_cells(d);
}

const section_t SECTION_SERIES = {.name = CELLS, .keys = SERIES_KEYS, .always = true, .build = build_series};

static const choice_t FILTER_WORDS[] = {{"full", "BMS_EKF_FULL"}, {"plain", "BMS_EKF_PLAIN"}};
static const form_t FILTER = {.kind = FORM_CHOICE, CHOICES(FILTER_WORDS)};

static const pack_key_t ESTIMATOR_KEYS[] = {
    PLAIN_KEY("model", plan.estimator_model, TEXT,
              "What the estimator believes, if not `cells.model`. A chemistry here is the library's "
              "datasheet model, not the simulator's own curve.",
              .sets = "estimator.ekf.model"),
    PLAIN_KEY("filter", estimator.ekf.kind, FILTER, "`plain` is the textbook filter with two states.",
              .usual = "full"),
    PLAIN_KEY("cell_soc", plan.cell_soc, FLAG, "Estimate each cell's state of charge too.",
              .sets = "estimator.cells"),
    KEY("bleed_ohm", estimator.cells.bleed_ohm, NUMBER, 0, 1e6, "The bleed resistor that this counts with.",
        .usual = "balancing.resistor_ohm"),
    PLAIN_KEY("fixed_health", estimator.fixed_health, FLAG,
              "Report capacity and resistance, but estimate with the model's."),
    KEY("period_ms", estimator.period_ms, WHOLE, 1, 2000, "Between estimates.", .usual = "100"),
    KEY("display_time_constant_s", estimator.display_time_constant_s, WHOLE, 1, 3600,
        "How slowly the displayed state of charge follows.", .usual = "60"),
    KEY("margin_V", estimator.margin_mv, V_TO_MV, 0.001, 1,
        "The available current aims this far inside a cell's limits.", .usual = "0.025",
        .rule = "must be at most half the gap between the cell limits"),
    KEY("derating_C", estimator.derating_cdeg, C_TO_CDEG, 0.01, 100,
        "It falls to 0 over this band inside a temperature limit.", .usual = "10"),
    KEY("busy_us", estimator.busy_us, WHOLE, 0, 65535,
        "The longest that an estimate computes, unless `timing.call_interval_ms` includes it."),
    {0},
};

static void follow_each_cell(description_t *d)
{
    const size_t count = d->pack.snapshot.cell_count;
    const double resistor_ohm = d->rig.world.ltc.bleed_ohm;
    SET_MEMORY(d, estimator.cells.differences, bms_cell_difference_t, "cell_differences", count, "$_CELLS");
    SET_MEMORY(d, estimator.cells.soc_cpct, uint16_t, "cell_soc_cpct", count, "$_CELLS");
    if (!is_stated(d, "estimator", "bleed_ohm")) {
        SET(d, estimator.cells.bleed_ohm, resistor_ohm != 0 ? resistor_ohm : DEFAULT_BLEED_OHM);
    }
}

static void build_estimator(description_t *d, const instance_t *instance)
{
    if (!instance->on) {
        return;
    }
    const bool has_own = d->plan.estimator_model != NULL && d->options.model_path == NULL;
    if (has_own && !load_believed_model(&d->believed, d->settings, &d->cell_type, d->plan.estimator_model)) {
        REJECT(d, instance->name, "model", "cannot be used");
        return;
    }
    use_model(d, AT(d, estimator.ekf.model), has_own ? &d->believed : &d->cell_type.file, OBJECT_CONSTANT,
              "@_model");
    SET(d, estimator.series, d->rig.world.cells.count);
    SET(d, estimator.parallel, d->cell_type.parallel);
    /* A played voltage lags its current by a row, which would pass for a change of resistance. */
    if (d->options.use == USE_LOG) {
        SET_AS(d, estimator.fixed_health, FLAG, true);
    }
    if (d->plan.cell_soc && d->pack.snapshot.cell_count == 0) {
        REJECT(d, instance->name, "cell_soc", "needs a [monitor] that measures each cell");
    } else if (d->plan.cell_soc) {
        follow_each_cell(d);
    }
    d->state.estimator = ADD_PART(d, estimator);
}

const section_t SECTION_ESTIMATOR = {.name = "estimator",
                                     .help =
                                         "State of charge, health and available power. It needs a current.",
                                     .keys = ESTIMATOR_KEYS,
                                     .build = build_estimator};
