#include "fit/priors.h"

#include <math.h>

#define USUAL_SOC_STEP 0.05
#define USUAL_STEP_C 10.0
#define BEND_V 0.03            /* the change in the OCV's rise from one usual step to the next */
#define DATASHEET_V 0.03       /* how far a datasheet's OCV may be off */
#define DATASHEET_RISE_V 0.005 /* and its rise over a usual step */
#define EMPTY_FREEDOM 10.0     /* near empty, everything about a cell changes this much faster */
#define OHM_FULL_FREEDOM 1.0
#define OHM_ALONG_SOC 0.15
#define OHM_ALONG_C 0.7
#define OHM_TWIST 0.08

/* Standard deviations, in a table's own scale; 0 for no belief. */
typedef struct {
    double size;         /* of a value */
    double along_soc;    /* of its change over a usual step of SOC */
    double along_c;      /* of its change over a usual step of temperature */
    double twist;        /* of the change in the one over the other */
    double full_freedom; /* how much more of all these there is near full */
} belief_t;

typedef struct {
    least_squares_t *problem;
    const draft_t *draft;
    size_t first;                 /* the table's first unknown */
    double scale[DRAFT_MAX_ROWS]; /* of each row */
} table_prior_t;

static term_t term(const table_prior_t *table, size_t row, size_t column, double factor)
{
    return (term_t){table->first + row * DRAFT_COLUMNS + column, factor / table->scale[row]};
}

static void believe(const table_prior_t *table, const term_t *terms, size_t count, double value, double sigma)
{
    if (sigma > 0) {
        least_squares_add(table->problem, terms, count, value, 1 / (sigma * sigma));
    }
}

static void add_smoothness(const table_prior_t *table, const belief_t *belief, size_t row, size_t column)
{
    const float *rows = table->draft->temperature_c;
    const double steps_c = row > 0 ? sqrt((rows[row] - rows[row - 1]) / USUAL_STEP_C) : 0;
    const double from_middle = 2.0 * table->draft->model.soc[column] - 1;
    const double freedom = 1 + (from_middle < 0 ? EMPTY_FREEDOM : belief->full_freedom) * pow(from_middle, 8);
    const term_t here = term(table, row, column, 1);
    believe(table, &here, 1, 0, belief->size * freedom);
    if (column > 0) {
        believe(table, (term_t[]){here, term(table, row, column - 1, -1)}, 2, 0, belief->along_soc * freedom);
    }
    if (row > 0) {
        believe(table, (term_t[]){here, term(table, row - 1, column, -1)}, 2, 0,
                belief->along_c * steps_c * freedom);
    }
    if (row > 0 && column > 0) {
        const term_t terms[] = {here, term(table, row, column - 1, -1), term(table, row - 1, column, -1),
                                term(table, row - 1, column - 1, 1)};
        believe(table, terms, 4, 0, belief->twist * steps_c * freedom);
    }
}

/* Without a datasheet, the OCV goes on straight where nothing else is known. */
static void add_straightness(const table_prior_t *table, size_t row, size_t column)
{
    const float *soc = table->draft->model.soc;
    if (column == 0 || column + 1 == DRAFT_COLUMNS) {
        return;
    }
    const double below = USUAL_SOC_STEP / (soc[column] - soc[column - 1]);
    const double above = USUAL_SOC_STEP / (soc[column + 1] - soc[column]);
    const term_t terms[] = {term(table, row, column - 1, below), term(table, row, column, -below - above),
                            term(table, row, column + 1, above)};
    believe(table, terms, 3, 0, BEND_V * pow(fmax(1, fmax(below, above)), 3));
}

static void add_datasheet(const table_prior_t *table, const bms_model_t *datasheet, size_t row, size_t column)
{
    const float *soc = table->draft->model.soc;
    const float temperature_c = table->draft->temperature_c[row];
    const double ocv_v = bms_model_ocv_v(datasheet, soc[column], temperature_c);
    const term_t here = term(table, row, column, 1);
    believe(table, &here, 1, ocv_v / table->scale[row], DATASHEET_V);
    if (column > 0) {
        const double rise_v = ocv_v - bms_model_ocv_v(datasheet, soc[column - 1], temperature_c);
        believe(table, (term_t[]){here, term(table, row, column - 1, -1)}, 2, rise_v / table->scale[row],
                DATASHEET_RISE_V);
    }
}

void priors_add(least_squares_t *problem, const draft_t *draft, const survey_t *survey,
                const bms_model_t *datasheet)
{
    /* Voltages are in volts for a usual cell, and resistances in multiples of the surveyed one. */
    const belief_t ocv = {.along_c = 0.003, .twist = 0.0005, .full_freedom = EMPTY_FREEDOM};
    const belief_t hysteresis = {
        .size = 0.03, .along_soc = 0.003, .along_c = 0.005, .twist = 0.001, .full_freedom = EMPTY_FREEDOM};
    const belief_t resistance = {.size = 5,
                                 .along_soc = OHM_ALONG_SOC,
                                 .along_c = OHM_ALONG_C,
                                 .twist = OHM_TWIST,
                                 .full_freedom = OHM_FULL_FREEDOM};
    for (size_t id = 0; id < TABLE_COUNT; id++) {
        const bool is_voltage = id == TABLE_OCV || id == TABLE_HYSTERESIS;
        const belief_t *belief = id == TABLE_OCV ? &ocv : is_voltage ? &hysteresis : &resistance;
        table_prior_t table = {.problem = problem, .draft = draft, .first = id * draft_nodes(draft)};
        for (size_t row = 0; row < draft->model.temperature_count; row++) {
            table.scale[row] =
                is_voltage ? survey->cells : survey_resistance_ohm(survey, draft->temperature_c[row]);
        }
        for (size_t node = 0; node < draft_nodes(draft); node++) {
            const size_t row = node / DRAFT_COLUMNS;
            const size_t column = node % DRAFT_COLUMNS;
            add_smoothness(&table, belief, row, column);
            if (id == TABLE_OCV && datasheet != NULL) {
                add_datasheet(&table, datasheet, row, column);
            } else if (id == TABLE_OCV) {
                add_straightness(&table, row, column);
            }
        }
    }
}
