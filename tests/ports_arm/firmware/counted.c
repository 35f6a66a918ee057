/* Functions whose instructions can be counted by eye, for the test of the emulator. */
#include <stdint.h>

uint32_t count_down(uint32_t rounds);
uint32_t scale(uint32_t value);
int main(void);

/* 2 instructions a round, and 1 to return. */
__attribute__((naked)) uint32_t count_down(uint32_t rounds __attribute__((unused)))
{
    __asm__("1: subs r0, #1\n\tbne 1b\n\tbx lr");
}

uint32_t scale(uint32_t value)
{
    return (uint32_t)((float)value * 1.5F);
}

int main(void)
{
    return 0;
}
