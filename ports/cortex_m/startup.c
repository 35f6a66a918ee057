/* From reset to main() on a Cortex-M3 or M4F, with the symbols of sections.ld. No interrupt is used. */
#include "cortex_m_private.h"

#define SCB_VTOR 0xE000ED08U
#define SCB_AIRCR 0xE000ED0CU
#define SCB_CPACR 0xE000ED88U
#define AIRCR_RESET_REQUEST 0x05FA0004U
#define CPACR_FPU_ACCESS (0xFU << 20)

extern uint32_t bms_stack_top[], bms_data_load[], bms_data_start[], bms_data_end[], bms_bss_end[];

int main(void);
void bms_cortex_m_reset(void);

/* A reset releases the pins at once, which opens the shutdown circuit sooner than the watchdog would. */
static void on_exception(void)
{
    REG(SCB_AIRCR) = AIRCR_RESET_REQUEST;
    for (;;) {
    }
}

static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors __attribute__((section(".vectors"), used)) = {
    bms_stack_top,
    {bms_cortex_m_reset, on_exception, on_exception, on_exception, on_exception, on_exception, NULL, NULL,
     NULL, NULL, on_exception, on_exception, NULL, on_exception, on_exception},
};

/* Where a firmware rests that could not start. Not inlined, so that a debugger shows it by name. */
__attribute__((noinline)) static void main_has_returned(void)
{
    for (;;) {
    }
}

void bms_cortex_m_reset(void)
{
#ifdef __ARM_FP
    REG(SCB_CPACR) |= CPACR_FPU_ACCESS;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
#endif
    REG(SCB_VTOR) = (uint32_t)(uintptr_t)&vectors;
    const uint32_t *from = bms_data_load;
    uintptr_t to = (uintptr_t)bms_data_start;
    for (; to < (uintptr_t)bms_data_end; to += 4) {
        REG(to) = *from++;
    }
    for (; to < (uintptr_t)bms_bss_end; to += 4) {
        REG(to) = 0;
    }
    (void)main();
    main_has_returned();
}
