#include "rom.h"

const char *bms_rom_name(const char *names, unsigned index)
{
    for (; index > 0 && rom_u8(names) != 0; index--) {
        while (rom_u8(names++) != 0) {
        }
    }
    return rom_u8(names) != 0 ? names : ROM_STRING("unknown");
}
