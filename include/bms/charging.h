/**
 * @file
 * @brief What the two ways of charging share: supply.h for a plain supply, charger.h for set points.
 *
 * A charge lasts while #BMS_MODE_CHARGE is requested. Current flows only while the pack is in that mode,
 * protection allows it, and every temperature is inside the charging window. That is
 * `charge_temperature_cdeg` of the limits, which may reach below 0 °C for cells that allow it. Without one it
 * is the part of `temperature_cdeg` above 0 °C. To start or resume, the temperatures must be 2 °C inside it.
 * So a pack needs cells and a sensor to charge.
 *
 * A charge that outlasts its time-out, not counting the time spent waiting, latches
 * #BMS_FAULT_CHARGE_TIMEOUT. As a part, a charge that is done requests standby.
 *
 * A source that gives nothing trips #BMS_FAULT_CHARGER. If that kind is in `self_clearing` of the limits, it
 * lasts only while the charge is requested, so the pack can be driven with no reset. With `allow_recovery` it
 * does not open a discharge switch either. A source that cannot be stopped always latches the fault.
 */
#ifndef BMS_CHARGING_H
#define BMS_CHARGING_H

#include "bms/balancing.h"

#ifdef __cplusplus
extern "C" {
#endif

/** How far a charge has come. The numbers never change. */
typedef enum BMS_BYTE_ENUM {
    BMS_CHARGE_IDLE = 0,    /**< None was requested, or it was stopped. */
    BMS_CHARGE_WAITING = 1, /**< For the connection, readings, the charger, or a fit temperature. */
    BMS_CHARGE_RUNNING = 2, /**< Current may flow. */
    BMS_CHARGE_PAUSED = 3,  /**< Resting, or letting the balancer catch up. */
    BMS_CHARGE_DONE = 4,    /**< Full and balanced. Stays until the next charge is requested. */
} bms_charge_phase_t;

/** The progress of a charge. Read the first fields freely. */
typedef struct {
    bms_charge_phase_t phase; /**< How far it has come. */
    uint32_t elapsed_ms;      /**< Spent running or paused. */

    uint32_t phase_ms;  /**< @private Spent in this phase. */
    uint32_t low_ms;    /**< @private For which the current has been below that of the end. */
    uint16_t looked_ms; /**< @private */
    bool requested;     /**< @private */
} bms_charge_t;

#ifdef __cplusplus
}
#endif

#endif
