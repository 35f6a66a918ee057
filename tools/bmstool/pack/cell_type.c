#include "pack/cell_type.h"

#include <stdlib.h>
#include <unistd.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "model/generic.h"
#include "pack/sections/sections.h"

#define CELLS "cells"
#define HIGHEST_CELL_V 5.0

/* Makes the estimator's model of one of the simulator's own chemistries, by measuring a cell of it. */
static bool model_from_chemistry(cell_type_t *type, settings_t *settings)
{
    bms_sim_config_t config = {.cells = type->group};
    bms_sim_t *sim;
    const char *refused = "the memory it needs";
    config.cells.count = 1;
    if (bms_sim_create(&sim, &config, &refused) != BMS_OK) {
        return settings_fail(settings, CELLS, "model", "the simulator refuses %s", refused);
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
static bool load_model(model_file_t *file, const settings_t *settings, const char *section, const char *name)
{
    char *beside = section != NULL ? settings_beside(settings, section, "model", name) : NULL;
    const bool loaded = model_file_load(file, beside != NULL && access(beside, F_OK) == 0 ? beside : name);
    free(beside);
    const double middle_v = loaded ? bms_model_ocv_v(&file->model, 0.5F, 25) : 0;
    return loaded &&
           (middle_v <= HIGHEST_CELL_V ||
            fail(name, 0, "is no model of one cell: it rests at %.1f V; fit it with --series", middle_v));
}

/* The library's model of a chemistry, with the pack file's own curve if it has one. */
static bool make_generic(model_file_t *file, const cell_type_t *type, const char *chemistry,
                         double capacity_ah)
{
    float soc[CURVE_MAX_ROWS];
    float ocv_v[CURVE_MAX_ROWS];
    for (size_t i = 0; i < type->group.ocv.count; i++) {
        soc[i] = (float)type->curve[i].x;
        ocv_v[i] = (float)type->curve[i].y;
    }
    return generic_model(file, chemistry, capacity_ah, type->group.r0_ohm * type->parallel, soc, ocv_v,
                         type->group.ocv.count);
}

static void follow_model(cell_type_t *type)
{
    type->modelled = (bms_sim_model_cells_t){.model = &type->file.model, .parallel = type->parallel};
    type->group.capacity_ah = (double)type->file.model.capacity_ah * type->parallel;
    type->group.model = bms_sim_model_circuit;
    type->group.model_context = &type->modelled;
}

/* An open-circuit curve from a datasheet, in place of the chemistry's own. */
static bool take_curve(cell_type_t *type, settings_t *settings, const cell_plan_t *plan)
{
    const double *percents = plan->soc_percent.values;
    const double *volts = plan->ocv_v.values;
    const size_t count = plan->ocv_v.count;
    if (plan->soc_percent.count != count || count == 1 || count > CURVE_MAX_ROWS) {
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

bool cell_type_load(cell_type_t *type, settings_t *settings, const cell_plan_t *plan, const char *model_path)
{
    static const char *const SIMULATED[] = {"nmc", "lfp", NULL};
    const char *name = model_path != NULL ? model_path : plan->model != NULL ? plan->model : "nmc";
    const int chemistry = text_choice(name, generic_chemistries);

    if (!take_curve(type, settings, plan)) {
        return false;
    }
    type->parallel = plan->parallel;
    if (chemistry >= 0) {
        type->group.capacity_ah = plan->capacity_ah * type->parallel;
        type->group.r0_ohm = plan->resistance_ohm / type->parallel;
    } else if (model_path == NULL && (settings_has(settings, CELLS, "capacity_Ah") ||
                                      plan->resistance_ohm != 0 || type->group.ocv.count != 0)) {
        return settings_fail(settings, CELLS, "model",
                             "brings its own capacity, resistance and curve, so leave out capacity_Ah, "
                             "resistance_ohm, soc_percent and ocv_V, which are for a chemistry");
    }
    if (text_choice(name, SIMULATED) >= 0) {
        type->group.chemistry = (bms_sim_chemistry_t)text_choice(name, SIMULATED);
        return model_from_chemistry(type, settings);
    }
    const bool loaded =
        chemistry >= 0 ? make_generic(&type->file, type, generic_chemistries[chemistry], plan->capacity_ah)
                       : load_model(&type->file, settings, model_path == NULL ? CELLS : NULL, name);
    follow_model(type);
    return loaded;
}

bool load_believed_model(model_file_t *file, const settings_t *settings, const cell_type_t *type,
                         const char *name)
{
    const int chemistry = text_choice(name, generic_chemistries);
    return chemistry >= 0
               ? make_generic(file, type, generic_chemistries[chemistry], type->file.model.capacity_ah)
               : load_model(file, settings, "estimator", name);
}

bool cell_type_read(cell_type_t *type, settings_t *settings, const char *model_path)
{
    description_t *d = description_of(settings, (const section_t *const[]){&SECTION_CELLS, NULL});
    const bool loaded =
        !settings_failed(settings) && cell_type_load(type, settings, &d->plan.cells, model_path);
    description_free(d);
    return loaded;
}

const char *library_model_name(const bms_model_t *model)
{
    static const struct {
        const bms_model_t *model;
        const char *name;
    } READY[] = {{&bms_model_pan18650pf, "bms_model_pan18650pf"},
                 {&bms_model_samsung30t, "bms_model_samsung30t"},
                 {&bms_model_lgm50, "bms_model_lgm50"},
                 {&bms_model_dmegc18650, "bms_model_dmegc18650"}};
    for (size_t i = 0; i < COUNT(READY); i++) {
        if (model->soc == READY[i].model->soc) {
            return READY[i].name;
        }
    }
    return NULL;
}

void cell_type_free(cell_type_t *type)
{
    model_file_free(&type->file);
}
