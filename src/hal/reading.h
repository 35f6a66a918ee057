/* How a bms_reading_t holds either a value or the reason why there is none. */
#ifndef BMS_READING_H
#define BMS_READING_H

/* A code below this is a status, with 0 for no data. From here on it is a value: for a cell, in 100 µV. */
#define READING_FIRST_CODE 32U

#endif
