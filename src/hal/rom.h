/* Constants that stay in flash. On AVR plain const data is copied to RAM, of which an Uno has 2 KiB. */
#ifndef BMS_ROM_H
#define BMS_ROM_H

#include <stdint.h>

#include "avr_tuning.h"

#ifdef __AVR__

#define ROM __attribute__((__progmem__))
#define ROM_STRING(text)                         \
    (__extension__({                             \
        static const char rom_text[] ROM = text; \
        &rom_text[0];                            \
    }))

static inline uint8_t rom_u8(const void *address)
{
    uint8_t byte;
    __asm__("lpm %0, Z" : "=r"(byte) : "z"(address));
    return byte;
}

static inline uint16_t rom_u16(const uint16_t *address)
{
    return (uint16_t)(rom_u8(address) | (uint16_t)rom_u8((const uint8_t *)address + 1) << 8);
}

#else

#define ROM
#define ROM_STRING(text) (text)

static inline uint8_t rom_u8(const void *address)
{
    return *(const uint8_t *)address;
}

static inline uint16_t rom_u16(const uint16_t *address)
{
    return *address;
}

#endif

/* The name at `index` in a ROM list of names that each end with "\0"; "unknown" past its end. */
const char *bms_rom_name(const char *names, unsigned index);

#endif
