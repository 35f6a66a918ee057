/* What the relay and the contactors share, and what their parts need of them. */
#ifndef BMS_SWITCHING_H
#define BMS_SWITCHING_H

#include "bms/contactors.h"
#include "bms/relay.h"

#define SWITCHES 3U
/* The timers of switches count in 16 bits. */
#define MAX_SWITCH_TIME_MS 30000U

/* The three switches of a relay or of contactors, during one call. */
typedef struct {
    const bms_switch_config_t *configs[SWITCHES];
    bms_switch_t *switches;
    const bms_hal_t *hal;
    uint16_t settle_ms;
    bool wishes; /* It writes no pin: its part passes each switch's `on` to the output stage. */
} bms_bank_t;

static inline uint16_t settle_or_default(uint16_t settle_ms)
{
    return settle_ms != 0 ? settle_ms : 100U;
}

static inline bool is_connecting(bms_mode_t mode)
{
    return mode == BMS_MODE_DRIVE || mode == BMS_MODE_CHARGE;
}

/* Opens the switches, and checks what every bank needs. */
bms_status_t bms_bank_init(const bms_bank_t *bank, const char **refused);

/* Raises a fault for each switch whose feedback has disagreed for too long. Returns whether all agree. */
bool bms_bank_check(const bms_bank_t *bank, bms_protection_t *protection, uint16_t now_ms);

/*
 * Closes switch i if bit i of `closed` is set, and opens the others. Returns the first switch whose pin
 * failed, or SWITCHES. It raises nothing, so a trip may call it.
 */
uint8_t bms_bank_write(const bms_bank_t *bank, uint8_t closed, uint16_t now_ms);

/* bms_bank_write(), except that a latched fault opens all, and a pin that fails is a fault. */
void bms_bank_drive(const bms_bank_t *bank, bms_protection_t *protection, uint8_t closed, uint16_t now_ms);

/*
 * Whether a path that conducts both ways may be closed for the requested mode. In a recovery it latches an
 * overcurrent once the cells have been harmed, for which only time that is spent `connected` counts.
 */
bool bms_permit_step(bms_permit_t *permit, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                     bms_mode_t requested, bool connected);

/* Whether the cell that `cure` is to help is inside its limit, or no further out than when this was first
 * asked. */
bool bms_permit_is_harmless(bms_permit_t *permit, const bms_protection_t *protection,
                            const bms_snapshot_t *snapshot, bms_mode_t cure);

/* Ends a recovery, so that the next begins from where the cells are then. */
void bms_permit_forget(bms_permit_t *permit);

/* The mode of a pack that is not connected. */
bms_mode_t bms_open_mode(const bms_protection_t *protection, bms_mode_t requested);

/* Open at once what a fault that has just tripped forbids. */
void bms_relay_trip(bms_relay_t *relay, const bms_protection_t *protection, uint32_t now_ms);
void bms_contactors_trip(bms_contactors_t *contactors, uint32_t now_ms);

#endif
