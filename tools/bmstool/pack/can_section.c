#include "pack/can_section.h"

void can_read(settings_t *settings, bms_can_config_t *can)
{
    can->address.base_id = (uint32_t)settings_integer(settings, "can", "base_id", 1, 0x1FFFFFFF, 0);
    can->address.extended = settings_flag(settings, "can", "extended", can->address.base_id > 0x7FF);
    can->period_ms = (uint16_t)settings_integer(settings, "can", "period_ms", 1, 60000, 0);
    can->detail_period_ms = (uint16_t)settings_integer(settings, "can", "detail_period_ms", 1, 60000, 0);
}
