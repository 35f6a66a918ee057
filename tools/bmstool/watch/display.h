/* The user's terminal while `bmstool watch` has it, and the signals that end the watch. */
#ifndef BMSTOOL_WATCH_DISPLAY_H
#define BMSTOOL_WATCH_DISPLAY_H

#include "watch/screen.h"

/* From now on Ctrl-C and the like only ask for a stop. With `takes_terminal`, standard output turns to its
 * second screen and keys are read singly, until display_close() or any exit. */
void display_open(bool takes_terminal, bool reads_keys);
void display_close(void);

bool display_stop_asked(void);

/* After Ctrl-Z: gives the terminal back, and waits until the program is continued. True if it did. */
bool display_obey_suspend(void);

/* What to poll for keys, or -1. */
int display_keyboard(void);

/* Reads the keys that wait. Returns how many pages they turn, which may be negative. */
int display_read_keys(void);

/* Sets the size and the colours that standard output allows; 80 columns of plain text if it is no terminal.
 */
void display_measure(screen_t *screen);

/* Draws over the last screen, without a flicker. */
void display_draw(const screen_t *screen);

#endif
