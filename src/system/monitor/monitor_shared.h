/*
 * What the parts of all families of monitor chips share: thermistors, claims and the location of faults.
 * A family's part adds only its driver, and a bms_chips_t over it.
 */
#ifndef BMS_MONITOR_SHARED_H
#define BMS_MONITOR_SHARED_H

#include "bms/ntc.h"
#include "bms/pack.h"

#include "../../hal/reading.h"
#include "../pack_config.h"

#define MOST_GPIOS 10U
/* A dead rail gives any ratio. */
#define MIN_SUPPLY_MV 1000U

/* Where the thermistors are. A device's sensors are those on its GPIOs, then each multiplexer's inputs. */
typedef struct {
    const bms_ntc_t *ntc;
    const uint16_t *masks; /* Of the GPIOs, for each device; or NULL, and `mask` holds for all. */
    const bms_ltc_mux_t *muxes;
    uint16_t mask;
    uint8_t mux_count;
    uint8_t device_count;
} thermistors_t;

/*
 * What one device has just measured. A result is the reason why there is none, or READING_FIRST_CODE plus a
 * voltage. Any unit will do that the supply is in too.
 */
typedef struct {
    uint16_t supply;
    uint16_t gpios[MOST_GPIOS]; /* From the first. Only those in use are read. */
    const uint8_t *connected;   /* After multiplexers were converted, the input of each; otherwise NULL. */
    uint16_t sampled_ms;
    bool failed; /* A check has failed, which takes back every reading without waiting for its turn. */
} dividers_t;

static inline unsigned thermistors_of(const thermistors_t *thermistors, unsigned device)
{
    return thermistors->masks != NULL ? thermistors->masks[device] : thermistors->mask;
}

/*
 * A result for the dividers' supply, in steps of 100 µV, or BMS_ERR_RANGE in its place. Above `most_mv` the
 * converter saturates, which would hide an open sensor.
 */
static inline uint16_t vet_supply(unsigned result, unsigned most_mv)
{
    const unsigned code = result - READING_FIRST_CODE;
    const bool in_range = code >= MIN_SUPPLY_MV * CODES_PER_MV && code <= most_mv * CODES_PER_MV;
    return (uint16_t)(result < READING_FIRST_CODE || in_range ? result : (unsigned)BMS_ERR_RANGE);
}

/*
 * For `init`: a driver's checks have deadlines of their own, which leave `acting_ms` for protection to come
 * round. On a task that is slower than that, protection runs in every step.
 */
static FOLDED_INLINE void monitor_limit_tick(bms_pack_t *pack, bool periodic, uint16_t acting_ms)
{
    const bool slow = periodic && pack_config(pack)->call_interval_us >= 1000UL * acting_ms;
    pack_limit_tick(pack, (uint16_t)(slow ? 1U : acting_ms - 1U));
}

/* The GPIOs that have a thermistor of their own on any device. */
unsigned bms_thermistors_gpios(const thermistors_t *thermistors);

unsigned bms_thermistors_count(const thermistors_t *thermistors);

/* Converts and stores a device's temperatures, which begin at `sensor`. Returns the next device's first. */
unsigned bms_thermistors_store(const thermistors_t *thermistors, unsigned device, const dividers_t *dividers,
                               bms_snapshot_t *snapshot, unsigned sensor);

/* For `claim`: every cell, and the first sensors. Other parts may measure those that follow. */
void bms_monitor_claim(const thermistors_t *thermistors, bms_pack_t *pack);

/* For `init`: refuses more sensors than the snapshot holds, and sensors without a curve as "monitor.ntc". */
bms_status_t bms_monitor_check(const thermistors_t *thermistors, const bms_pack_t *pack,
                               const char **refused);

/* For `trip`: adds the device, and the channel, pin or GPIO. */
void bms_monitor_locate(const thermistors_t *thermistors, const bms_chips_t *chips, bms_fault_t *fault);

#endif
