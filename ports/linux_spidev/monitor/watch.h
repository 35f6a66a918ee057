/* The monitor's run, from opening the devices to closing them. */
#ifndef MONITOR_WATCH_H
#define MONITOR_WATCH_H

#include "cli/command.h"

/* Runs until the time is up, a signal asks or an output fails. False after a message. */
bool watch(const arguments_t *arguments);

#endif
