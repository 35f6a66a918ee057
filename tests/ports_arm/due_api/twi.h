// Stands in for the SAM3X8E's TWI1 as the Arduino core declares it. Its registers act when they are used.
#ifndef BMS_TEST_TWI_H
#define BMS_TEST_TWI_H

#include <stdint.h>

#define PIN_WIRE_SDA 20U
#define PIN_WIRE_SCL 21U
#define TWI_CR_START (1U << 0)
#define TWI_CR_STOP (1U << 1)
#define TWI_MMR_IADRSZ_Pos 8
#define TWI_MMR_MREAD (1U << 12)
#define TWI_MMR_DADR(address) (0x7F0000U & static_cast<uint32_t>(address) << 16)
#define TWI_SR_TXCOMP (1U << 0)
#define TWI_SR_RXRDY (1U << 1)
#define TWI_SR_TXRDY (1U << 2)
#define TWI_SR_NACK (1U << 8)
#define TWI_SR_ARBLST (1U << 9)

struct TwiInput {
    void (*write)(uint32_t value);
    void operator=(uint32_t value) const
    {
        write(value);
    }
};

struct TwiOutput {
    uint32_t (*read)();
    operator uint32_t() const
    {
        return read();
    }
};

struct Twi {
    TwiInput TWI_CR, TWI_THR;
    TwiOutput TWI_SR, TWI_RHR;
    uint32_t TWI_MMR, TWI_IADR;
};
extern Twi *const WIRE_INTERFACE;

// For the stand-ins of the pin functions.
void twi_pin_mode(uint32_t pin, bool output, bool level);
bool twi_data_is_high();

#endif
