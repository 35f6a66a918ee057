/*
 * A short cut, unless SMALL_CODE. A part that allows it, and has no work before protection's next tick, rests
 * until that tick. News wakes it sooner: a new voltage or current, or a change of the mode, request or
 * verdict.
 */
#ifndef BMS_RESTING_H
#define BMS_RESTING_H

#include "pack_config.h"

/* The bits of bms_pack::resting. */
#define RESTING_PLACES 16U

static inline bool is_resting(const bms_pack_t *pack, unsigned place)
{
    return !SMALL_CODE && place < RESTING_PLACES && (pack->resting >> place & 1) != 0;
}

static inline uint16_t situation_of(const bms_pack_t *pack)
{
    const uint8_t *updates = pack->snapshot.updates;
    const uint8_t samples = (uint8_t)(updates[BMS_CELL_UV] + updates[BMS_CURRENT_MA] + updates[BMS_PACK_MV] +
                                      updates[BMS_LINK_MV]);
    return (uint16_t)(samples | (unsigned)pack->mode << 8 | (unsigned)pack_wanted_mode(pack) << 11 |
                      (unsigned)pack->protection.safe << 14);
}

static inline void wake_on_news(bms_pack_t *pack, bool ticks)
{
    if (!SMALL_CODE && (ticks || situation_of(pack) != pack->situation)) {
        pack->situation = situation_of(pack);
        pack->resting = 0;
    }
}

/* After the step of a part that does not measure. One of the application's may have wrapped the library's. */
static inline void let_rest(bms_pack_t *pack, const bms_part_t *part, unsigned place, uint32_t delay_us)
{
    if (SMALL_CODE) {
        return;
    }
    if (pack->may_rest && delay_us >= LONGEST_REST_MS * 1000U && pack->plan.tick_ms <= LONGEST_REST_MS &&
        pack->protection.safe && part->type->rank != RANK_OWN && place < RESTING_PLACES) {
        pack->resting = (uint16_t)(pack->resting | 1U << place);
    }
    pack->may_rest = false;
    /* What it has changed must reach the parts after it in this step. The others see it in the next. */
    if (place < RESTING_PLACES && pack->resting >> place > 1) {
        wake_on_news(pack, false);
    }
}

#endif
