/* The Due port with no firmware. A test fills in `config` and calls the port's functions. */
#include "bms/arduino_due.h"

bms_arduino_due_t board;
bms_arduino_due_config_t config;

int main(void)
{
    return 0;
}
