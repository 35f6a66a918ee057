#include "bms/status.h"

#include "rom.h"

const char *bms_status_name(bms_status_t status)
{
    static const char names[] ROM =
        "ok\0pending\0argument\0config\0state\0hal\0full\0version\0no_data\0"
        "stale\0no_reply\0corrupt\0timeout\0chip_reset\0bypassed\0range\0sensor_open\0"
        "sensor_short\0sensor\0mux\0open_wire\0self_test\0reference\0supply\0"
        "thermal_shutdown\0";
    return bms_rom_name(names, (unsigned)status);
}
