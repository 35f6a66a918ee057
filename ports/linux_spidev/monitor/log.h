/* The readings as a log in the plain form. A field is empty while its reading is not valid. */
#ifndef MONITOR_LOG_H
#define MONITOR_LOG_H

#include <stdio.h>

#include "bms/pack.h"

void log_write_header(FILE *out, const bms_pack_t *pack);
void log_write_row(FILE *out, const bms_pack_t *pack, double time_s);

#endif
