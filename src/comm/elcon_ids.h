/* The identifiers of an Elcon charger's frames, from its address. */
#ifndef BMS_ELCON_IDS_H
#define BMS_ELCON_IDS_H

#include <stdint.h>

static inline uint32_t elcon_command_id(uint8_t address)
{
    return UINT32_C(0x180600F4) | (uint32_t)address << 8;
}

static inline uint32_t elcon_status_id(uint8_t address)
{
    return UINT32_C(0x18FF5000) | address;
}

#endif
