/**
 * @file
 * @brief The whole library. Only what a firmware uses is linked.
 */
#ifndef BMS_BMS_H
#define BMS_BMS_H

#include "bms/balancing.h"
#include "bms/button.h"
#include "bms/can.h"
#include "bms/can_input.h"
#include "bms/charger.h"
#include "bms/charging.h"
#include "bms/contactors.h"
#include "bms/coulomb.h"
#include "bms/estimate.h"
#include "bms/fan.h"
#include "bms/fault.h"
#include "bms/hal.h"
#include "bms/item.h"
#include "bms/lifetime.h"
#include "bms/ltc.h"
#include "bms/ltc_frame.h"
#include "bms/monitor.h"
#include "bms/ntc.h"
#include "bms/pack.h"
#include "bms/protection.h"
#include "bms/regression.h"
#include "bms/relay.h"
#include "bms/serial_log.h"
#include "bms/sleep.h"
#include "bms/snapshot.h"
#include "bms/status.h"
#include "bms/storage.h"
#include "bms/store.h"
#include "bms/supply.h"
#include "bms/switch.h"
#include "bms/units.h"

#endif
