/* The 84 MHz clock, the microsecond counter, and waiting. */
#include "due_private.h"

#define EFC0_FMR 0x400E0A00U
#define EFC1_FMR 0x400E0C00U
#define WAIT_STATES(count) ((count) << 8)

#define CKGR_MOR 0x400E0620U
#define CKGR_PLLAR 0x400E0628U
#define PMC_MCKR 0x400E0630U
#define PMC_SR 0x400E0668U
#define CRYSTAL_STABLE BIT(0)
#define PLL_LOCKED BIT(1)
#define MASTER_READY BIT(3)
#define CRYSTAL_SELECTED BIT(16)
#define CLOCK_LOOKS LOOKS(50000, 12)

#define TC0_ID 27U
#define TC0_CCR 0x40080000U
#define TC0_CMR 0x40080004U
#define TC0_CV 0x40080010U
#define TC_ENABLE_AND_START (BIT(0) | BIT(2))
#define TICKS_PER_US (CORE_MHZ / 2)

/* No divider gives 1 MHz, so whole microseconds are moved from the timer's count into `now_us`. */
static uint32_t now_us(void *context)
{
    bms_arduino_due_t *due = context;
    const uint32_t elapsed_us = (REG(TC0_CV) - due->now_ticks) / TICKS_PER_US;
    due->now_ticks += elapsed_us * TICKS_PER_US;
    due->now_us += elapsed_us;
    return due->now_us;
}

static void delay_us(void *context, uint16_t duration_us)
{
    (void)context;
    const uint32_t start = REG(TC0_CV);
    uint32_t looks = LOOKS(duration_us + 1U, CORE_MHZ);
    while (REG(TC0_CV) - start <= duration_us * TICKS_PER_US && --looks > 0) {
    }
}

void bms_arduino_due_wait(bms_arduino_due_t *due, uint32_t duration_us)
{
    if (due->hal.now_us == NULL) {
        return;
    }
    duration_us = duration_us < LONGEST_WAIT_US ? duration_us : LONGEST_WAIT_US;
    const uint32_t start = REG(TC0_CV);
    uint32_t looks = LOOKS(duration_us + 1U, CORE_MHZ);
    do {
        bms_due_feed_serial(due);
    } while (!bms_due_can_waiting(due) && REG(TC0_CV) - start < duration_us * TICKS_PER_US && --looks > 0);
}

bms_status_t bms_due_start_clock(bms_arduino_due_t *due, const char **refused)
{
    static const struct {
        uint32_t address;
        uint32_t value;
        uint32_t done;
    } steps[] = {
        {CKGR_MOR, 0x00370809U, CRYSTAL_STABLE},   /* Start the 12 MHz crystal beside the RC oscillator. */
        {CKGR_MOR, 0x01370809U, CRYSTAL_SELECTED}, /* Make it the main clock, */
        {PMC_MCKR, 0x01U, MASTER_READY},           /* and run on it. */
        {CKGR_PLLAR, 0x200D3F01U, PLL_LOCKED},     /* Multiply by 14. */
        {PMC_MCKR, 0x11U, MASTER_READY},           /* Divide by 2 first, */
        {PMC_MCKR, 0x12U, MASTER_READY},           /* and only then run on the PLL. */
    };
    REG(EFC0_FMR) = WAIT_STATES(4U);
    REG(EFC1_FMR) = WAIT_STATES(6U); /* Programming needs more than reading. */
    for (size_t i = 0; i < sizeof steps / sizeof steps[0]; i++) {
        REG(steps[i].address) = steps[i].value;
        if (!await_bits(PMC_SR, steps[i].done, steps[i].done, CLOCK_LOOKS)) {
            return blame(refused, "arduino_due clock", BMS_ERR_HAL);
        }
    }
    enable_clock(TC0_ID);
    REG(TC0_CMR) = 0; /* Counts up freely at half the core's clock. */
    REG(TC0_CCR) = TC_ENABLE_AND_START;
    due->hal.now_us = now_us;
    due->hal.delay_us = delay_us;
    return BMS_OK;
}
