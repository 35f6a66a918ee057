/* The digital pins. */
#include "due_private.h"

#define PIOA_ID 11U
#define PIO(line, offset) REG(0x400E0E00U + 0x200U * ((line) / 32U) + (offset))
#define PIO_PDR 0x04U
#define PIO_PSR 0x08U
#define PIO_OER 0x10U
#define PIO_SODR 0x30U
#define PIO_CODR 0x34U
#define PIO_PDSR 0x3CU
#define PIO_PUDR 0x60U
#define PIO_ABSR 0x70U

/* Pins 4 and 10 also reach PA29 and PA28, which stay inputs. */
static const uint8_t lines[] = {
    PA(8),  PA(9),  PB(25), PC(28), PC(26), PC(25), PC(24), PC(23), PC(22), PC(21), /* From 0 */
    PC(29), PD(7),  PD(8),  PB(27), PD(4),  PD(5),  PA(13), PA(12), PA(11), PA(10), /* From 10 */
    PB(12), PB(13), PB(26), PA(14), PA(15), PD(0),  PD(1),  PD(2),  PD(3),  PD(6),  /* From 20 */
    PD(9),  PA(7),  PD(10), PC(1),  PC(2),  PC(3),  PC(4),  PC(5),  PC(6),  PC(7),  /* From 30 */
    PC(8),  PC(9),  PA(19), PA(20), PC(19), PC(18), PC(17), PC(16), PC(15), PC(14), /* From 40 */
    PC(13), PC(12), PB(21), PB(14),                                                 /* From 50 */
};

static bool is_free(uint8_t pin)
{
    return pin < sizeof lines && (PIO(lines[pin], PIO_PSR) & BIT(lines[pin] % 32U)) != 0;
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    (void)context;
    if (!is_free(pin)) {
        return BMS_ERR_HAL;
    }
    const unsigned line = lines[pin];
    PIO(line, high ? PIO_SODR : PIO_CODR) = BIT(line % 32); /* The level first, so that nothing glitches. */
    PIO(line, PIO_OER) = BIT(line % 32);
    return BMS_OK;
}

static bms_status_t pin_read(void *context, uint8_t pin, bool *high)
{
    (void)context;
    if (!is_free(pin)) {
        return BMS_ERR_HAL;
    }
    *high = (PIO(lines[pin], PIO_PDSR) & BIT(lines[pin] % 32U)) != 0;
    return BMS_OK;
}

void bms_due_connect(unsigned line, peripheral_t peripheral)
{
    const uint32_t others = PIO(line, PIO_ABSR) & ~BIT(line % 32);
    PIO(line, PIO_ABSR) = others | (peripheral == PERIPHERAL_B ? BIT(line % 32) : 0);
    PIO(line, PIO_PDR) = BIT(line % 32);
}

void bms_due_release_pull_up(unsigned line)
{
    PIO(line, PIO_PUDR) = BIT(line % 32);
}

void bms_due_start_pins(bms_arduino_due_t *due)
{
    for (unsigned port = 0; port < 4; port++) {
        enable_clock(PIOA_ID + port);
    }
    due->hal.pin_write = pin_write;
    due->hal.pin_read = pin_read;
}
