#include "sim/controller/cell_type.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/memory.h"
#include "cli/text.h"

#define CELLS "cells"
#define HIGHEST_CELL_V 5.0

/* One state serves all cells, since the pack's current goes through each. */
static void follow_hysteresis(cell_type_t *type)
{
    const double span_ah = type->file.model.hysteresis_span * type->group.capacity_ah;
    if (type->sim != NULL && span_ah > 0) {
        const uint64_t now_us = bms_sim_now_us(type->sim);
        const double moved_ah = bms_sim_current(type->sim) * (double)(now_us - type->hysteresis_us) / 3.6e9;
        type->hysteresis = fmin(fmax(type->hysteresis + 2 * moved_ah / span_ah, -1), 1);
        type->hysteresis_us = now_us;
    }
}

static void circuit_from_model(void *context, double soc, double temperature_c, double current_a,
                               bms_sim_circuit_t *circuit)
{
    cell_type_t *type = context;
    bms_model_point_t point;
    bms_model_lookup(&type->file.model, (float)soc, (float)temperature_c, &point);
    (void)current_a;
    follow_hysteresis(type);
    circuit->ocv_v = point.ocv_v + type->hysteresis * point.hysteresis_v;
    circuit->r0_ohm = (double)point.r0_ohm / type->parallel;
    for (int pair = 0; pair < BMS_MODEL_PAIRS; pair++) {
        circuit->rc_ohm[pair] = (double)point.r_ohm[pair] / type->parallel;
        circuit->tau_s[pair] = point.tau_s[pair];
    }
}

/* Makes the estimator's model of one of the simulator's own chemistries, by measuring a cell of it. */
static bool model_from_chemistry(const job_t *job, cell_type_t *type)
{
    bms_sim_config_t config = {.cells = type->group};
    config.cells.count = 1;
    bms_sim_t *sim = job_create_sim(job, &config);
    if (sim == NULL) {
        return false;
    }
    const bms_sim_cells_config_t *group = &bms_sim_config(sim)->cells;
    for (int i = 0; i < GENERIC_POINTS; i++) {
        type->soc[i] = (float)i / (GENERIC_POINTS - 1);
        bms_sim_set_soc(sim, 0, type->soc[i]);
        type->ocv_v[i] = (float)bms_sim_cell(sim, 0).ocv_v;
    }
    type->file.model = (bms_model_t){
        .capacity_ah = (float)(group->capacity_ah / type->parallel),
        .soc = type->soc,
        .soc_count = GENERIC_POINTS,
        .ocv_v.values = type->ocv_v,
        .r0_ohm.constant = (float)(group->r0_ohm * type->parallel),
        .r1_ohm.constant = (float)(group->rc_ohm[0] * type->parallel),
        .tau1_s.constant = (float)group->tau_s[0],
    };
    bms_sim_destroy(sim);
    return true;
}

/* A relative path in a pack file counts from that file's folder, if there is such a model there. */
static bool load_model(const job_t *job, cell_type_t *type, const char *name)
{
    const char *pack = option_text(job->arguments, "--pack");
    const char *slash = strrchr(pack, '/');
    char *beside = format_text("%.*s%s", slash != NULL ? (int)(slash + 1 - pack) : 0, pack, name);
    const bool loaded =
        model_file_load(&type->file, job->model_path == NULL && access(beside, F_OK) == 0 ? beside : name);
    free(beside);
    type->group.capacity_ah = (double)type->file.model.capacity_ah * type->parallel;
    type->group.model = circuit_from_model;
    type->group.model_context = type;
    const double middle_v = loaded ? bms_model_ocv_v(&type->file.model, 0.5F, 25) : 0;
    return loaded &&
           (middle_v <= HIGHEST_CELL_V ||
            fail(name, 0, "is no model of one cell: it rests at %.1f V; fit it with --series", middle_v));
}

/* An open-circuit curve from a datasheet, in place of the chemistry's own. */
static bool read_curve(settings_t *settings, cell_type_t *type)
{
    const double *percents;
    const double *volts;
    const size_t count = settings_list(settings, CELLS, "ocv_V", &volts);
    if (settings_list(settings, CELLS, "soc_percent", &percents) != count || count == 1 ||
        count > CURVE_MAX_ROWS) {
        return settings_fail(settings, CELLS, "ocv_V",
                             "needs one value for each of soc_percent, from 2 to %d", CURVE_MAX_ROWS);
    }
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && !(percents[i] > percents[i - 1] && volts[i] > volts[i - 1])) {
            return settings_fail(settings, CELLS, "ocv_V",
                                 "must rise, and so must soc_percent; value %zu does not", i + 1);
        }
        type->curve[i] = (bms_sim_point_t){percents[i] / 100, volts[i]};
    }
    type->group.ocv = (bms_sim_table_t){type->curve, (uint16_t)count};
    return true;
}

bool cell_type_read(const job_t *job, cell_type_t *type)
{
    static const char *const CHEMISTRIES[] = {"nmc", "lfp", NULL};
    settings_t *settings = job->settings;
    const char *name = settings_text(settings, CELLS, "model", "nmc");
    const double capacity_ah = settings_number(settings, CELLS, "capacity_Ah", 0.01, 2000, 3);
    const double resistance_ohm = settings_number(settings, CELLS, "resistance_ohm", 1e-5, 10, 0);

    if (!read_curve(settings, type)) {
        return false;
    }
    type->parallel = (uint8_t)settings_integer(settings, CELLS, "parallel", 1, 200, 1);
    name = job->model_path != NULL ? job->model_path : name;
    const int chemistry = text_choice(name, CHEMISTRIES);
    if (chemistry < 0) {
        if (job->model_path == NULL && (settings_has(settings, CELLS, "capacity_Ah") || resistance_ohm != 0 ||
                                        type->group.ocv.count != 0)) {
            return settings_fail(
                settings, CELLS, "model",
                "brings its own capacity, resistance and curve; those keys are for nmc and lfp, "
                "and --model overrides them");
        }
        return load_model(job, type, name);
    }
    type->group.chemistry = (bms_sim_chemistry_t)chemistry;
    type->group.capacity_ah = capacity_ah * type->parallel;
    type->group.r0_ohm = resistance_ohm / type->parallel;
    return model_from_chemistry(job, type);
}

void cell_type_free(cell_type_t *type)
{
    model_file_free(&type->file);
}
