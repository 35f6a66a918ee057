/* Stands in for the kernel's devices and its clock, and answers with the world. Linked or preloaded.
 *
 * The devices are plain files named spidev, i2c, smbus, gpiochip and watchdog, and the CAN interface is
 * mock0. No real device or socket is reached. A preloaded copy starts from MOCK_SCRIPT and writes to
 * MOCK_TRACE.
 *
 * Its verbs: `signal:NUMBER`, `stall:SECONDS` (the process does not run), `unplug` (SPI and I2C),
 * `stuck-lines`, `disk-full` and `can-down`. Line 9 has a jumper from line 8. */
#ifndef PORTS_KERNEL_H
#define PORTS_KERNEL_H

#include <linux/can.h>

#include "world.h"

void kernel_start(const char *script, FILE *trace);

/* One of the verbs, now. */
bool kernel_verb(const char *verb, double a);

/* A frame arrives from the bus. */
void kernel_can_arrive(const struct can_frame *frame);

/* Runs once, in the next write to the lines before it takes effect, as a signal handler could. */
extern void (*kernel_interrupt)(void);

#endif
