/* Builds a simulator from its pieces. This is the only file that knows them all. */
#include "battery/cells.h"
#include "board/board.h"
#include "chips/adbms/adbms_family.h"
#include "chips/bq/bq_family.h"
#include "chips/ltc/ltc_family.h"

static const char *configure_chips(bms_sim_config_t *config)
{
    if (config->ltc.chip == BMS_SIM_ADBMS6830) {
        return bms_sim_adbms_configure(config);
    }
    return is_bq(config->ltc.chip) ? bms_sim_bq_configure(config)
                                   : bms_sim_ltc_configure(&config->ltc, &config->cells);
}

static bool start_chips(bms_sim_t *sim)
{
    if (sim->config.ltc.chip == BMS_SIM_ADBMS6830) {
        return bms_sim_adbms_start(sim);
    }
    return is_bq(sim->config.ltc.chip) ? bms_sim_bq_start(sim) : bms_sim_ltc_start(sim);
}

/* The chips come first, since they say how many cells there are. */
static const char *configure(bms_sim_config_t *config)
{
    const char *field = configure_chips(config);
    if (field == NULL) {
        field = bms_sim_cells_configure(&config->cells);
    }
    if (field == NULL) {
        field = bms_sim_board_configure(&config->board);
    }
    if (field == NULL) {
        field = bms_sim_storage_configure(&config->storage);
    }
    return field;
}

static bool start(bms_sim_t *sim)
{
    sim->random = sim->config.seed;
    for (unsigned timer = 0; timer < TIMER_COUNT; timer++) {
        sim->due_us[timer] = BMS_SIM_NEVER;
    }
    return bms_sim_board_start(sim) && bms_sim_cells_start(sim) && start_chips(sim);
}

bms_status_t bms_sim_create(bms_sim_t **sim, const bms_sim_config_t *config, const char **refused)
{
    *sim = NULL;
    bms_sim_config_t filled = *config;
    const char *field = configure(&filled);
    if (field != NULL) {
        return bms_sim_refuse(refused, field);
    }
    bms_sim_t *created = calloc(1, sizeof *created);
    if (created == NULL) {
        return BMS_ERR_FULL;
    }
    created->config = filled;
    if (!start(created)) {
        bms_sim_destroy(created);
        return BMS_ERR_FULL;
    }
    *sim = created;
    return BMS_OK;
}

void bms_sim_destroy(bms_sim_t *sim)
{
    if (sim == NULL) {
        return;
    }
    bms_sim_can_leave(sim);
    bms_sim_free_all(sim);
    free(sim);
}
