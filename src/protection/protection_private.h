/* What the supervisor, the switches and the guards need of protection besides its public functions. */
#ifndef BMS_PROTECTION_PRIVATE_H
#define BMS_PROTECTION_PRIVATE_H

#include "bms/protection.h"

#include "../hal/arith.h"
#include "../hal/seal.h"

#define LAST_FAULT_KIND BMS_FAULT_INSULATION

/* Either end of it may be 0 °C. */
static FOLDED_INLINE bool has_charge_window(const bms_protection_config_t *config)
{
    return config->charge_temperature_cdeg.min != config->charge_temperature_cdeg.max;
}

static inline unsigned protection_seal(const bms_protection_t *protection)
{
    return bms_seal(&protection->plan, sizeof protection->plan);
}

/* The longest refresh of a reading that `init` accepts, beside an interval of `taken_ms` between two steps.
 */
uint16_t bms_protection_room_ms(const bms_fault_timing_t *timing, uint16_t default_deadline_ms,
                                uint32_t taken_ms);

/* The largest current that may be no more than the sensor's offset. */
int32_t bms_protection_offset_ma(const bms_protection_t *protection);

/*
 * Trips as a limit does, so the fault may clear by itself. The caller fills in `kind`, `quantity`, `index`,
 * `value` and `cause`. The cause counts as present until the caller clears the kind's bit of `reported`.
 */
void bms_protection_report(bms_protection_t *protection, const bms_fault_t *fault);

#endif
