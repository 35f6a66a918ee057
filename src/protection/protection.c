/* Judges snapshots: the fault timers, latching, and the verdict. */
#include "bms/hal.h"

#include "../hal/arith.h"
#include "windows.h"

#define BIT(name) BMS_FAULT_BIT(BMS_FAULT_##name)
#define CHARGE_TEMPERATURE (BIT(CHARGE_OVERTEMPERATURE) | BIT(CHARGE_UNDERTEMPERATURE))
#define FROM_CHARGING \
    (BIT(CELL_OVERVOLTAGE) | BIT(PACK_OVERVOLTAGE) | BIT(CHARGE_OVERCURRENT) | CHARGE_TEMPERATURE)
#define FROM_DISCHARGING (BIT(CELL_UNDERVOLTAGE) | BIT(PACK_UNDERVOLTAGE) | BIT(DISCHARGE_OVERCURRENT))
#define LOSSES (BIT(COMMUNICATION) | BIT(SENSOR) | BIT(OPEN_WIRE) | BIT(MONITOR_CHIP))
#define LIMITS (BMS_FAULT_BIT(BMS_LIMITS) - 1U)

/* One step's look at one window. */
typedef struct {
    bms_summary_t summary;
    bms_fault_set_t broken; /* The limits that are broken now, in all windows so far. */
    uint16_t elapsed_ms;
    bms_quantity_t quantity;
    bool charging;
} look_t;

static void update_verdict(bms_protection_t *protection)
{
    const bms_fault_set_t tripped = protection->tripped;
    const bms_fault_set_t one_way = config_of(protection)->allow_recovery ? ~protection->latched : 0;

    protection->safe = protection->started && tripped == 0;
    protection->may_discharge = protection->started && (tripped & ~(one_way & FROM_CHARGING)) == 0;
    protection->may_charge = protection->started && (tripped & ~(one_way & FROM_DISCHARGING)) == 0 &&
                             (protection->causes & CHARGE_TEMPERATURE) == 0;
}

/* `look` is NULL for a fault that was found elsewhere. */
static void trip(bms_protection_t *protection, const look_t *look, unsigned kind, uint16_t index,
                 int32_t value)
{
    bms_fault_t later;
    bms_fault_t *fault = protection->tripped == 0 ? &protection->first : &later;
    const bms_fault_set_t bit = BMS_FAULT_BIT(kind);
    const bool too_deep =
        kind == BMS_FAULT_CELL_UNDERVOLTAGE && value < config_of(protection)->recovery_min_uv;
    const bool latches = look == NULL || too_deep || (config_of(protection)->self_clearing & bit) == 0;

    /* A fault that is in force trips again if it latches only now. */
    if (((latches ? protection->latched : protection->tripped) & bit) != 0) {
        return;
    }
    protection->latched |= latches ? bit : 0;
    fault->time_ms = protection->stepped_ms;
    fault->value = value;
    fault->index = index;
    fault->kind = (uint8_t)kind;
    fault->cause = (uint8_t)(look != NULL && kind >= BMS_LIMITS ? look->summary.status : BMS_OK);
    fault->quantity = look != NULL ? (uint8_t)look->quantity : BMS_NOWHERE;
    fault->device = BMS_NOWHERE;
    fault->channel = BMS_NOWHERE;
    protection->tripped |= bit;
    update_verdict(protection);
    if (protection->on_trip != NULL) {
        protection->on_trip(protection->context, fault);
    }
}

static bms_fault_kind_t kind_of_loss(bms_status_t cause)
{
    if (cause >= BMS_ERR_OPEN_WIRE) {
        return cause == BMS_ERR_OPEN_WIRE ? BMS_FAULT_OPEN_WIRE : BMS_FAULT_MONITOR_CHIP;
    }
    return cause >= BMS_ERR_RANGE ? BMS_FAULT_SENSOR : BMS_FAULT_COMMUNICATION;
}

static void trip_on_loss(bms_protection_t *protection, const look_t *look)
{
    trip(protection, look, kind_of_loss(look->summary.status), look->summary.invalid_index, 0);
}

/* Readings are missing, and the start-up no longer excuses it. */
static bool is_lost(const bms_protection_t *protection, const look_t *look)
{
    return look->summary.status != BMS_OK && protection->startup_left_ms == 0;
}

/*
 * Sets the kind's bit when a reading is past `level`, and clears it when all are back inside by the
 * hysteresis. Returns whether one is past it.
 */
static bool track(bms_fault_set_t *set, const bms_summary_t *summary, unsigned kind, int32_t level,
                  int32_t hysteresis)
{
    const bool upper = kind % 2U == 0;
    if (summary->valid_count != 0 && (upper ? summary->max > level : summary->min < level)) {
        *set |= BMS_FAULT_BIT(kind);
        return true;
    }
    if (summary->status == BMS_OK &&
        (upper ? summary->max <= level - hysteresis : summary->min >= level + hysteresis)) {
        *set &= ~BMS_FAULT_BIT(kind);
    }
    return false;
}

static int32_t warning_level(const bms_window_t *limits, bool upper)
{
    if (limits->warn_min == limits->warn_max) {
        return upper ? limits->max : limits->min;
    }
    return clamp_i32(upper ? limits->warn_max : limits->warn_min, limits->min, limits->max);
}

static void judge_limit(bms_protection_t *protection, look_t *look, unsigned kind)
{
    const bms_summary_t *summary = &look->summary;
    const bms_window_t *limits = window_at(config_of(protection), kind / 2U);
    const bool upper = kind % 2U == 0;
    const bool applies = kind / 2U != WINDOW_CHARGE_TEMPERATURE || look->charging;
    const uint16_t expired = (uint16_t)(2U * protection->threshold_ms[kind / 2U]);
    uint16_t *level = &protection->level[kind];

    (void)track(&protection->warnings, summary, kind, warning_level(limits, upper), limits->hysteresis);
    const bool broken =
        track(&protection->causes, summary, kind, upper ? limits->max : limits->min, limits->hysteresis) &&
        applies;
    if (!broken && !(applies && is_lost(protection, look))) {
        *level = *level > look->elapsed_ms ? (uint16_t)(*level - look->elapsed_ms) : 0;
        return;
    }
    *level = (uint16_t)min_u32(*level + 2U * (uint32_t)look->elapsed_ms, expired);
    if (broken) {
        look->broken |= BMS_FAULT_BIT(kind);
        if (*level == expired) {
            trip(protection, look, kind, upper ? summary->max_index : summary->min_index,
                 upper ? summary->max : summary->min);
        }
    } else if (*level == expired && (protection->tripped & BMS_FAULT_BIT(kind)) == 0) {
        /* The timer of a limit that has tripped is full already, and says nothing about this loss. */
        trip_on_loss(protection, look);
    }
}

static void look_at(look_t *look, const bms_protection_config_t *config, const bms_snapshot_t *snapshot,
                    unsigned window)
{
    bms_summary_t *summary = &look->summary;
    look->quantity = window_quantity(snapshot, window);
    (void)bms_snapshot_summarise(snapshot, look->quantity, summary);
    if (config->pack_mv.max != 0 && window == WINDOW_PACK) {
        summary->valid_count = bms_snapshot_pack_mv(snapshot, &summary->min) == BMS_OK;
        summary->max = summary->min;
        summary->min_index = 0;
        summary->max_index = 0;
        if (summary->status == BMS_OK) {
            look->quantity = BMS_PACK_MV;
        }
    }
}

/* A fault clears by itself only once its timer has run down, so that the output cannot chatter. */
static void clear_recovered(bms_protection_t *protection)
{
    bms_fault_set_t keep = protection->latched | protection->causes;
    for (unsigned kind = 0; kind < BMS_LIMITS; kind++) {
        if (protection->level[kind] != 0) {
            keep |= (protection->tripped & BMS_FAULT_BIT(kind)) != 0 ? BMS_FAULT_BIT(kind) : LOSSES;
        }
    }
    protection->tripped &= keep;
}

void bms_protection_step(bms_protection_t *protection, const bms_snapshot_t *snapshot)
{
    look_t look;
    int32_t current_ma;
    bool complete = true;

    look.broken = 0;
    look.elapsed_ms = saturate_u16(snapshot->now_ms - protection->stepped_ms);
    look.charging =
        protection->charger_on || (bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK &&
                                   current_ma > config_of(protection)->charging_above_ma);
    protection->stepped_ms = snapshot->now_ms;
    protection->startup_left_ms = (uint16_t)bms_time_left(look.elapsed_ms, 0, protection->startup_left_ms);
    protection->causes &= LIMITS;
    protection->warnings &= LIMITS;

    for (unsigned window = 0; window < WINDOWS; window++) {
        if (protection->threshold_ms[window] == 0) {
            continue;
        }
        look_at(&look, config_of(protection), snapshot, window);
        if (look.summary.status != BMS_OK) {
            const bms_fault_set_t loss = BMS_FAULT_BIT(kind_of_loss(look.summary.status));
            complete = false;
            /* A fault cannot be seen to have gone while readings are missing, whatever the reason. */
            protection->causes |= LOSSES;
            protection->warnings |= is_lost(protection, &look) ? loss : 0;
        }
        if (look.summary.status >= BMS_ERR_OPEN_WIRE) {
            trip_on_loss(protection, &look);
        }
        judge_limit(protection, &look, 2U * window);
        judge_limit(protection, &look, 2U * window + 1U);
    }
    clear_recovered(protection);
    if (complete && (look.broken & ~protection->tripped) == 0) {
        protection->started = true;
        protection->startup_left_ms = 0;
    }
    update_verdict(protection);
}

void bms_protection_listen(bms_protection_t *protection, void (*on_trip)(void *context, bms_fault_t *fault),
                           void *context)
{
    protection->on_trip = on_trip;
    protection->context = context;
}

void bms_protection_raise(bms_protection_t *protection, bms_fault_kind_t kind, uint16_t index)
{
    const unsigned bit = (unsigned)kind <= BMS_FAULT_APPLICATION ? (unsigned)kind : BMS_FAULT_APPLICATION;
    trip(protection, NULL, bit, index, 0);
    update_verdict(protection);
}

bms_status_t bms_protection_reset(bms_protection_t *protection)
{
    /* A pack that is too cold to charge may still be driven; may_charge goes on barring the charge. */
    const bms_fault_set_t cleared = protection->tripped & ~(protection->causes & ~CHARGE_TEMPERATURE);
    for (unsigned kind = 0; kind < BMS_LIMITS; kind++) {
        if ((cleared & BMS_FAULT_BIT(kind)) != 0) {
            protection->level[kind] = 0;
        }
    }
    protection->tripped &= ~cleared;
    protection->latched &= ~cleared;
    update_verdict(protection);
    return protection->tripped == 0 ? BMS_OK : BMS_ERR_STATE;
}

void bms_protection_set_charger(bms_protection_t *protection, bool on)
{
    protection->charger_on = on;
}

void bms_protection_restart(bms_protection_t *protection, const bms_snapshot_t *snapshot)
{
    protection->started = false;
    protection->stepped_ms = snapshot->now_ms;
    protection->startup_left_ms = protection->startup_ms;
    update_verdict(protection);
}
