/* However the program ends, short of SIGKILL, the outputs go inactive first. */
#ifndef MONITOR_SIGNALS_H
#define MONITOR_SIGNALS_H

#include "bms/linux_spidev.h"

/* Guards an open board, which must last until the program ends. */
void signals_guard(bms_linux_t *board);

/* Whether a signal has asked the program to finish. */
bool signals_stop_asked(void);

/* Once the outputs are safe: lets a further Ctrl-C end a program that waits for its reader. */
void signals_release(void);

#endif
