/* The battery and the chips around a port under test. It follows a script and writes a trace, which
 * port_case.py reads.
 *
 * A script is a pack, "bench", "formula" or "bq", then events in order of time, each SECONDS:VERB[:A[:B]]:
 * `cell:INDEX:VOLTS`, `pin:NUMBER:LEVEL`, the name of a simulated fault, or a verb that the board takes.
 * Every board has its shutdown output on pin 7, and the bench its relay on pin 6. */
#ifndef PORTS_WORLD_H
#define PORTS_WORLD_H

#include <stdio.h>

#include "bms/sim.h"

#ifdef __cplusplus
extern "C" {
#endif

extern bms_sim_t *world;

/* Carries out a verb of the board's own; false if there is none of that name. */
typedef bool board_verb_t(const char *verb, double a);

void world_start(const char *script, FILE *trace, board_verb_t *board_verb);

/* Writes a line of the trace: the time, then the text. */
void world_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Notes a mistake of the port, unless it is the same as the last. */
void world_require(bool condition, const char *mistake);

/* The MCU drives a pin. */
void world_drive(uint8_t pin, bool high);

/* Notes the simulator's verdict on the bus traffic. */
void world_finish(void);

#ifdef __cplusplus
}
#endif

#endif
