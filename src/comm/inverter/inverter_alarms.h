/* The two frames that carry a pack's faults. Each fills 8 zeroed bytes. */
#ifndef BMS_INVERTER_ALARMS_H
#define BMS_INVERTER_ALARMS_H

#include "bms/inverter.h"

/* Bytes 0 to 3 of Pylontech's 0x359. */
void bms_inverter_put_flags(uint8_t *data, const bms_inverter_report_t *report);

/* 0x35A, of SMA and Victron. */
void bms_inverter_put_alarms(uint8_t *data, const bms_inverter_report_t *report);

#endif
