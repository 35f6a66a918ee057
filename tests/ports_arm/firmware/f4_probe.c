/* The STM32F4 port with no firmware. A test fills in `config` and calls the port's functions. */
#include "bms/stm32f4.h"

bms_stm32f4_t board;
bms_stm32f4_config_t config;

int main(void)
{
    return 0;
}
