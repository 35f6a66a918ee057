/* The [can] and [serial_log] sections: what the pack tells others. */
#include "pack/can_section.h"
#include "sim/controller/controller.h"

void read_reporting(controller_t *controller)
{
    settings_t *settings = controller->job->settings;

    can_read(settings, &controller->can_config);
    if (section_is_on(controller, "can") || option_text(controller->job->arguments, "--can-log") != NULL) {
        ADD_PART(controller, can);
    }

    controller->serial_log_config.period_ms =
        (uint16_t)settings_integer(settings, "serial_log", "period_ms", 10, 60000, 0);
    controller->world.board.serial_baud =
        (uint32_t)settings_integer(settings, "serial_log", "baud", 300, 4000000, 0);
    /* Nothing else depends on the log, so it is written only if somebody reads it. */
    if (option_text(controller->job->arguments, "--serial-log") != NULL) {
        ADD_PART(controller, serial_log);
    }
}
