/* The [estimator] section. */
#include "cli/memory.h"
#include "sim/controller/controller.h"

#define DEFAULT_BLEED_OHM 33 /* the simulator's */

static bms_cell_soc_config_t make_cell_memory(controller_t *controller, size_t count)
{
    settings_t *settings = controller->job->settings;
    bms_cell_difference_t *differences = allocate(count, sizeof *differences + sizeof(uint16_t));
    controller->estimator_memory = differences;
    return (bms_cell_soc_config_t){
        .differences = differences,
        .soc_cpct = (uint16_t *)&differences[count],
        .bleed_ohm = (float)settings_number(settings, "balancing", "resistor_ohm", 1, 1e4, DEFAULT_BLEED_OHM),
    };
}

void read_estimator(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    const char *const section = "estimator";
    const bool fitted = section_is_on(controller, section);
    const bool cell_soc = settings_flag(settings, section, "cell_soc", false);
    const uint16_t measured_cells = controller->config.snapshot.cell_count;

    controller->estimator_config = (bms_estimator_config_t){
        .ekf.model = &controller->cell_type.file.model,
        .series = controller->world.cells.count,
        /* A played voltage lags its current by a row, which would pass for a change of resistance. */
        .fixed_health = controller->run == RUN_LOG,
        .parallel = controller->cell_type.parallel,
        .display_time_constant_s =
            (uint16_t)settings_integer(settings, section, "display_time_constant_s", 1, 3600, 0),
    };
    if (!fitted) {
        return;
    }
    if (cell_soc && measured_cells == 0) {
        (void)settings_fail(settings, section, "cell_soc", "needs a [monitor] that measures each cell");
    } else if (cell_soc) {
        controller->estimator_config.cells = make_cell_memory(controller, measured_cells);
    }
    ADD_PART(controller, estimator);
}
