/* The ATmega328P's TWI as a master, and its two lines while they are plain pins. */
#ifndef PORTS_TWI_H
#define PORTS_TWI_H

#include <simavr/sim_avr.h>

/* Takes the place of simavr's own model, which knows no clock stretching. */
void twi_wire_up(avr_t *avr);

/* Call it after each instruction. */
void twi_watch_pins(avr_t *avr);

#endif
