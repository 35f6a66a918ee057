/* What the files of the supervisor share. */
#ifndef BMS_SUPERVISOR_H
#define BMS_SUPERVISOR_H

#include "bms/units.h"

#include "../hal/arith.h"
#include "../hal/seal.h"
#include "pack_config.h"

/* What the parts have claimed so far. It lives on the stack of bms_pack_init(). */
typedef struct bms_claims {
    const char *refused;                /* The first claim that could not be granted. */
    const char *needed[BMS_QUANTITIES]; /* A field that needs the quantity. */
    bool vetoed;       /* No part may be started: a pin was refused, or a part is not whole. */
    bool is_own;       /* The present part is the application's own. */
    uint8_t pin_index; /* Counts the present part's pins. */

    /* Each has a bit for each quantity. */
    uint8_t declared;       /* By the present part. */
    uint8_t own_claims;     /* Claimed by a part of the application's own. */
    uint8_t own_declared;   /* Declared by such a part. */
    uint8_t unhurried;      /* Declared by a part that does not count the others' time itself, in `start`. */
    uint16_t least_busy_ms; /* The shortest blocking time of such a part. */
    uint32_t rare_busy_us;  /* See bms_pack_declare_rare(). */

    /* The latches to start with. The function is linked only if something can ask for one. */
    void (*restore)(bms_pack_t *pack);
    bms_fault_set_t restored;
    uint16_t first_index;
    uint8_t first_kind;

    /* Opens the switches of a chip, which has no driver yet. See bms_pack_run_claims(). */
    void (*release_chip)(const void *config, const bms_hal_t *hal);
    const void *chip_config;

    /* A bit for each pin number that is driven. NULL after the claims, to leave the parts' `init` more stack.
     */
    uint8_t *pins;
} bms_claims_t;

/* Which of the list runs in this place. */
static inline unsigned part_number(const bms_pack_t *pack, unsigned place)
{
    return place < BMS_COUNT(pack->plan.order) ? pack->plan.order[place] : place;
}

#define ROLE_BIT(role) (1U << (role))

/* Protection runs this many times within the electrical deadline: every 7 ms by default. */
#define TICKS_PER_DEADLINE 64U

/* How often protection runs, unless a part needs it sooner. */
static inline uint16_t longest_tick_ms(const bms_pack_config_t *config)
{
    const unsigned deadline_ms = config->protection.electrical_timing.deadline_ms;
    const unsigned tick_ms =
        (deadline_ms != 0 ? deadline_ms : BMS_ELECTRICAL_DEADLINE_MS) / TICKS_PER_DEADLINE;
    return (uint16_t)(tick_ms != 0 ? tick_ms : 1U);
}

/* Whether the output at this place of the plan is active. The first is the shutdown pin. */
static inline bool is_output_active(const bms_pack_t *pack, uint8_t place, uint8_t granted_roles)
{
    return (place == 0 || pack->wishes[place]) && (granted_roles & pack->plan.outputs[place].role_bit) != 0;
}

#ifdef ARDUINO_ARCH_AVR
/* Written out, so that with BMS_ONLY() the code that no part of the pack needs is left out. */
#define PART_HAS(config, i, test) ((config)->part_count > (i) && (config)->parts[i].type->test)
#define ANY_PART_MAY_HAVE(config, test)                                                     \
    (PART_HAS(config, 0, test) || PART_HAS(config, 1, test) || PART_HAS(config, 2, test) || \
     PART_HAS(config, 3, test) || PART_HAS(config, 4, test) || PART_HAS(config, 5, test) || \
     PART_HAS(config, 6, test) || (config)->part_count > 7)

static FOLDED bool may_listen(const bms_pack_config_t *config)
{
    return ANY_PART_MAY_HAVE(config, receive != NULL);
}

static FOLDED bool may_have_chip_pins(const bms_pack_config_t *config)
{
    return ANY_PART_MAY_HAVE(config, has_switches);
}
#else
#define may_listen(config) true
#define may_have_chip_pins(config) true
#endif

/* receive.c */

/* Notes the bus of a part that wants CAN frames. False if it names one that the HAL lacks. */
bool bms_pack_listen(bms_pack_t *pack, const bms_part_t *part);

/* Hands the frames that have come to the parts of their bus. Returns whether frames may be left. */
bool bms_pack_receive(bms_pack_t *pack);

/* claims.c */

/* Notes what a part has declared in its `init`. */
void bms_claims_note_source(bms_claims_t *claims, bms_pack_t *pack, const bms_part_type_t *type,
                            uint32_t busy_us);

/* Works out the interval of protection, and adds the parts' blocking time to every time that it can delay. */
void bms_claims_add_blocking(bms_pack_t *pack);

/* Checks that the claims fit together, once every part has made its own. It may set `refused`. */
void bms_claims_check(bms_claims_t *claims, bms_pack_t *pack);

/* Has the pack start with this fault latched. */
void bms_claims_keep_latch(bms_claims_t *claims, bms_fault_kind_t kind, uint16_t index);

/* outputs.c */

/* Hands a pin to the output stage. Returns whether there was room. */
bool bms_outputs_add(bms_pack_t *pack, bms_pin_t pin, bms_pin_role_t role, uint8_t index);

/* There is a charge window, but no current to trip on, and nothing but the shutdown pin to stop a charge. */
bool bms_outputs_are_blind_to_charging(const bms_pack_t *pack);

/* Renews the seal after a change to the plan, or tells whether the plan still agrees with it. */
void bms_outputs_seal(bms_pack_t *pack);
bool bms_outputs_are_sealed(const bms_pack_t *pack);

/* Writes one pin, and notes a failure under `index`. Returns whether it was written. */
bool bms_outputs_write(bms_pack_t *pack, bms_pin_t pin, bool active, uint8_t index);

/* Writes every pin as the wishes and the verdict have it. */
void bms_outputs_drive(bms_pack_t *pack);

/* Releases every pin of the plan, if that is sealed. */
void bms_outputs_release(bms_pack_t *pack);

/* pack_init.c */

/*
 * Runs the claims of the pack and of every part, and so releases each pin that the configuration names. The
 * switches of a chip come last, because its bus takes milliseconds and may hang.
 */
void bms_pack_run_claims(bms_pack_t *pack, bms_claims_t *claims);

/* pack.c */

const bms_part_t *bms_pack_part_at(const bms_pack_t *pack, uint8_t place);

/* Of the pointers that every step follows. */
uintptr_t bms_pack_pointer_sum(const bms_pack_t *pack);

/* `init` has succeeded, and the pointers are as it left them. */
bool bms_pack_is_started(const bms_pack_t *pack);

void bms_pack_read_clock(bms_pack_t *pack);
void bms_pack_on_trip(void *context, bms_fault_t *fault);

#endif
