/* The identifiers and ranges of the frames between a battery and a storage inverter. */
#ifndef BMS_INVERTER_FRAMES_H
#define BMS_INVERTER_FRAMES_H

#include "bms/units.h"

enum {
    INVERTER_ALIVE = 0x305,
    INVERTER_LIMITS = 0x351,
    INVERTER_SOC = 0x355,
    INVERTER_READINGS = 0x356,
    INVERTER_FLAGS = 0x359,
    INVERTER_ALARMS = 0x35A,
    INVERTER_REQUESTS = 0x35C,
    INVERTER_NAME = 0x35E,
    INVERTER_TYPE = 0x35F,
    INVERTER_FORCE = 0x360,
    INVERTER_MODULES = 0x372,
    INVERTER_EXTREMES = 0x373,
    INVERTER_LOWEST_CELL = 0x374,
    INVERTER_HIGHEST_CELL = 0x375,
    INVERTER_COLDEST = 0x376,
    INVERTER_HOTTEST = 0x377,
    INVERTER_CAPACITY = 0x379,
};

#define INVERTER_NAME_SIZE 8U
#define INVERTER_MAX_MV BMS_MV(327.67) /* The most that the readings' frame holds. */

/* A Sunny Island drops a value outside these, and keeps the one before. */
#define SMA_MIN_MV BMS_MV(41)
#define SMA_MAX_CHARGE_MV BMS_MV(63)
#define SMA_MAX_DISCHARGE_MV BMS_MV(48)
#define SMA_MAX_MA BMS_MA(1200)

#endif
