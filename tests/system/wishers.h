/* A pack with a part for each role of the output stage, which always wishes for its pin. */
#ifndef BMS_TEST_WISHERS_H
#define BMS_TEST_WISHERS_H

#include "bms/bms.h"

#include "own_part.h"
#include "testing.h"

/* A pin for each role that lets current flow, from BMS_ROLE_WHILE_SAFE up, and one that was not claimed. */
enum { FIRST_PIN = 10, ROLE_PINS = 6, COIL = 20, PRECHARGE_COIL, WAKE_PIN };
enum {
    WHILE_SAFE = 1,
    CHARGE = 2,
    DISCHARGE = 4,
    BOTH_WAYS = 8,
    SEGMENT = 16,
    UNCLAIMED = 32,
    SHUTDOWN = 64
};
enum { EITHER_WAY = BOTH_WAYS | SEGMENT | UNCLAIMED, ALL = 127 };

#define OWN(...) own_add(&rig, (own_part_t){__VA_ARGS__})

static rig_t rig;
static own_part_t *wishers[ROLE_PINS];

static inline bool is_inverted(unsigned i)
{
    return i % 2 != 0;
}

static inline void prepare(void)
{
    rig_prepare(&rig);
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        wishers[i] = OWN(.name = "wisher",
                         .pin = is_inverted(i) ? BMS_PIN_INVERTED(FIRST_PIN + i) : BMS_PIN(FIRST_PIN + i),
                         .role = (bms_pin_role_t)((BMS_ROLE_WHILE_SAFE + i) % ROLE_PINS),
                         .unclaimed = i == ROLE_PINS - 1);
        rig.pins[FIRST_PIN + i] = is_inverted(i);
    }
}

static inline unsigned active(void)
{
    unsigned pins = rig.pins[RIG_SHUTDOWN] ? SHUTDOWN : 0;
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        pins |= (unsigned)(rig.pins[FIRST_PIN + i] != is_inverted(i)) << i;
    }
    return pins;
}

static inline void start(void)
{
    rig_start(&rig);
    assert_int_equal(active(), ALL);
}

/* Runs, and returns every pin that was active after any step. */
static inline unsigned active_during(uint32_t duration_ms)
{
    unsigned pins = active();
    for (uint32_t i = 0; i < duration_ms; i++) {
        rig_run(&rig, 1);
        pins |= active();
    }
    return pins;
}

#endif
