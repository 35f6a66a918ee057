#include "bms/pack.h"

#include "../hal/rom.h"

const char *bms_mode_name(bms_mode_t mode)
{
    static const char names[] ROM = "standby\0precharge\0drive\0charge\0fault\0sleep\0";
    return bms_rom_name(names, (unsigned)mode);
}
