/* Judges snapshots: the fault timers, latching, and the verdict. */
#include "bms/hal.h"

#include "../hal/arith.h"
#include "backoff.h"
#include "protection_private.h"
#include "windows.h"

/* The limits and the losses fit 16 bits, which on a small MCU is half the code. */
typedef uint16_t kinds_t;

#define KIND(kind) ((kinds_t)(1U << (kind)))
#define BIT(name) KIND(BMS_FAULT_##name)
#define CHARGE_TEMPERATURE (BIT(CHARGE_OVERTEMPERATURE) | BIT(CHARGE_UNDERTEMPERATURE))
#define FROM_CHARGING \
    (BIT(CELL_OVERVOLTAGE) | BIT(PACK_OVERVOLTAGE) | BIT(CHARGE_OVERCURRENT) | CHARGE_TEMPERATURE)
#define FROM_DISCHARGING (BIT(CELL_UNDERVOLTAGE) | BIT(PACK_UNDERVOLTAGE) | BIT(DISCHARGE_OVERCURRENT))
#define LOSSES (BIT(COMMUNICATION) | BIT(SENSOR) | BIT(OPEN_WIRE) | BIT(MONITOR_CHIP))
#define ALL_FAULTS (~(bms_fault_set_t)0)
#define LIMITS (KIND(BMS_LIMITS) - 1U)
/* The limits that have a spell. A current is a mean already, and its pulses are no ripple. An AVR has no
 * room. */
#ifdef __AVR__
#define RIPPLING 0U
#else
#define RIPPLING (BIT(CELL_OVERVOLTAGE) | BIT(CELL_UNDERVOLTAGE))
#endif
#define MAX_TOTAL (INT32_MAX / 2)
/* With less, chance would end too many spells. With more, short peaks would trip a load whose mean is inside.
 */
#define INSIDE_DIVISOR 3U

/* Where `charging_above_ma` is left out, it is the sensor's zero and this share of the current window. */
#define MARGIN_PER_WIDTH 1024
/* A zero is believed up to this share of the window, or up to the floor where that is more. */
#define ZERO_PER_WIDTH 256
#define ZERO_FLOOR_MA 100
#define ZERO_SMOOTHING 8
/* With the switches open, nothing below this share of the charge limit is a charge. */
#define OPEN_PER_CHARGE_LIMIT 8
/* Noise at the edge of the charge window would make the switches chatter. */
#define DEFAULT_CHARGE_HYSTERESIS_CDEG 100

/* One step's look at one window, and at one of its two limits. */
typedef struct {
    bms_quantity_t quantity;
    uint8_t loss; /* The kind of fault that the missing readings would be. */
    bool applies; /* The charge window does so only while the pack is being charged. */
    bool has_readings;
    bool complete;  /* All of them are valid. */
    bool lost;      /* Readings are missing, and the start-up no longer excuses it. */
    kinds_t broken; /* The limits that are broken now, in all windows so far. */
    kinds_t warnings;
    uint16_t elapsed_ms;
    const bms_summary_t *summary;
    int32_t hysteresis;
    /* For a lower limit these three are mirrored, so that beyond a limit is always above it. */
    int32_t worst;
    int32_t limit;
    int32_t warning;
} look_t;

static void update_verdict(bms_protection_t *protection)
{
    const bms_fault_set_t barring = protection->started ? protection->tripped : ALL_FAULTS;
    const bms_fault_set_t one_way = config_of(protection)->allow_recovery ? ~protection->latched : 0;

    protection->safe = barring == 0;
    protection->may_discharge =
        (barring & ~(one_way & (FROM_CHARGING | BMS_FAULT_BIT(BMS_FAULT_CHARGER)))) == 0;
    protection->may_charge =
        (barring & ~(one_way & FROM_DISCHARGING)) == 0 && (protection->causes & CHARGE_TEMPERATURE) == 0;
}

static FOLDED bool has_to_latch(bms_protection_t *protection, const bms_fault_t *fault)
{
    const bms_protection_config_t *config = config_of(protection);
    const bms_fault_set_t bit = BMS_FAULT_BIT(fault->kind);
    if ((config->self_clearing & bit) == 0 ||
        (fault->kind == BMS_FAULT_CELL_UNDERVOLTAGE && fault->value < config->recovery_min_uv)) {
        return true;
    }
    return (protection->tripped & bit) == 0 && backoff_note_trip(protection, bit);
}

static void trip(bms_protection_t *protection, bms_fault_t *fault, bool latches)
{
    const bms_fault_set_t bit = BMS_FAULT_BIT(fault->kind);
    bms_fault_set_t known = protection->tripped;

    /* A fault that is in force trips again if it latches only now. */
    if (latches) {
        known &= protection->latched;
        protection->latched |= bit;
    }
    if ((known & bit) != 0) {
        return;
    }
    fault->time_ms = protection->stepped_ms;
    fault->device = BMS_NOWHERE;
    fault->channel = BMS_NOWHERE;
    if (protection->tripped == 0) {
        protection->first = *fault;
        fault = &protection->first;
    }
    protection->tripped |= bit;
    update_verdict(protection);
    if (protection->plan.on_trip != NULL) {
        protection->plan.on_trip(protection->plan.context, fault);
    }
}

/* `kind` is a limit, or the loss of a reading. */
static void trip_on_reading(bms_protection_t *protection, const look_t *look, uint8_t kind)
{
    const bms_summary_t *summary = look->summary;
    bms_fault_t fault = {.kind = kind, .quantity = (uint8_t)look->quantity};

    if (kind >= BMS_LIMITS) {
        fault.index = summary->invalid_index;
        fault.cause = (uint8_t)summary->status;
    } else if (kind % 2U == 0) {
        fault.index = summary->max_index;
        fault.value = summary->max;
    } else {
        fault.index = summary->min_index;
        fault.value = summary->min;
    }
    trip(protection, &fault, has_to_latch(protection, &fault));
}

static uint8_t kind_of_loss(bms_status_t cause)
{
    if (cause >= BMS_ERR_OPEN_WIRE) {
        return cause == BMS_ERR_OPEN_WIRE ? BMS_FAULT_OPEN_WIRE : BMS_FAULT_MONITOR_CHIP;
    }
    return cause >= BMS_ERR_RANGE ? BMS_FAULT_SENSOR : BMS_FAULT_COMMUNICATION;
}

/*
 * Sets `bit` when a reading is past `level`, and clears it when all are back inside by the hysteresis.
 * Returns whether one is past it.
 */
APART OUT_OF_LINE static bool track(kinds_t *set, kinds_t bit, const look_t *look, int32_t level)
{
    if (look->has_readings && look->worst > level) {
        *set |= bit;
        return true;
    }
    if (look->complete && look->worst <= level - look->hysteresis) {
        *set &= (kinds_t)~bit;
    }
    return false;
}

static void count_down(uint16_t *count, uint16_t step)
{
    *count = *count > step ? (uint16_t)(*count - step) : 0;
}

/* Runs a limit's timer up or down, and returns whether it has expired. It counts in half milliseconds. */
APART OUT_OF_LINE static bool run_timer(uint16_t *level, uint16_t threshold_ms, uint16_t elapsed_ms, bool up)
{
    const uint16_t expired = (uint16_t)(2U * threshold_ms);
    if (!up) {
        count_down(level, elapsed_ms);
        return false;
    }
    const unsigned left = *level < expired ? (unsigned)expired - *level : 0U;
    const bool over = elapsed_ms >= (left + 1U) / 2U;
    *level = over ? expired : (uint16_t)(*level + 2U * elapsed_ms);
    return over;
}

/*
 * Under ripple the timer runs down in every trough, and would expire long after the deadline. So the readings
 * are also added up, in a spell that begins when the limit is broken. Returns whether they have been beyond
 * it on the whole, for the ride-through time.
 */
APART static bool has_a_long_spell(bms_protection_t *protection, const look_t *look, uint8_t kind,
                                   bool broken)
{
    bms_spell_t *spell = &protection->spell;
    if (broken && spell->lasted_ms == 0) {
        *spell = (bms_spell_t){.kind = kind};
    } else if (spell->lasted_ms == 0 || spell->kind != kind) {
        return false;
    }
    const uint32_t beyond = (uint32_t)look->worst - (uint32_t)look->limit;
    const int32_t step = (int32_t)min_u32(broken ? beyond : (0U - beyond) / INSIDE_DIVISOR, MAX_TOTAL);
    const uint16_t timer_ms = protection->level[kind] / 2U;

    if (look->has_readings) {
        spell->excess = clamp_i32(spell->excess + (broken ? step : -step), -MAX_TOTAL, MAX_TOTAL);
    }
    spell->lasted_ms = add_u16(spell->lasted_ms, look->elapsed_ms);
    /* An old spell is forgotten too, so that it cannot cut a later ride-through short. */
    if ((spell->excess <= 0 && timer_ms == 0) ||
        spell->lasted_ms / 2U > protection->plan.threshold_ms[kind / 2U]) {
        spell->lasted_ms = 0;
    }
    /* The timer keeps up with a single excursion, which is left to it. */
    return broken && spell->excess > 0 && spell->lasted_ms > protection->electrical_ride_through_ms &&
           spell->lasted_ms > timer_ms;
}

static void judge_limit(bms_protection_t *protection, look_t *look, uint8_t kind)
{
    const kinds_t bit = KIND(kind);

    (void)track(&look->warnings, bit, look, look->warning);
    const bool broken = track(&protection->causes, bit, look, look->limit) && look->applies;
    if (broken) {
        look->broken |= bit;
    }
    bool expired = run_timer(&protection->level[kind], protection->plan.threshold_ms[kind / 2U],
                             look->elapsed_ms, broken || (look->applies && look->lost));
    if ((bit & RIPPLING) != 0) {
        expired |= has_a_long_spell(protection, look, kind, broken);
    }
    /* The timer of a limit that has tripped is full already, and says nothing about a loss. */
    if (expired && (broken || (protection->tripped & bit) == 0)) {
        trip_on_reading(protection, look, broken ? kind : look->loss);
    }
}

/* `temperatures` is kept from the first window that is judged on them, for the second. `other` is not. */
static FOLDED void look_at(look_t *look, bms_summary_t *temperatures, bms_summary_t *other,
                           const bms_protection_config_t *config, const bms_snapshot_t *snapshot,
                           unsigned window)
{
    look->quantity = bms_window_quantity(snapshot, window);
    bms_summary_t *summary =
        ONLY_IF(has_charge_window(config)) && look->quantity == BMS_TEMPERATURE_CDEG ? temperatures : other;
    look->summary = summary;
    look->hysteresis = window_at(config, window)->hysteresis;
    if (ONLY_IF(has_charge_window(config)) && window == WINDOW_CHARGE_TEMPERATURE) {
        if (look->hysteresis == 0) {
            look->hysteresis = DEFAULT_CHARGE_HYSTERESIS_CDEG;
        }
        return;
    }
    (void)bms_snapshot_summarise(snapshot, look->quantity, summary);
    if (ONLY_IF(config->pack_mv.max != 0) && window == WINDOW_PACK) {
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
    kinds_t unsettled = protection->causes;
    if (config_of(protection)->self_clearing == 0) {
        return;
    }
    for (uint8_t kind = 0; kind < BMS_LIMITS; kind++) {
        if (protection->level[kind] != 0) {
            unsettled |= (protection->tripped & KIND(kind)) != 0 ? KIND(kind) : LOSSES;
        }
    }
    const bms_fault_set_t kept = protection->latched | protection->reported | unsettled;
    protection->tripped &= ~backoff_release(protection, protection->tripped & ~kept);
}

int32_t bms_protection_offset_ma(const bms_protection_t *protection)
{
    const bms_protection_config_t *config = config_of(protection);
    const bms_window_t *limits = &config->current_ma;
    const int32_t open_ma = limits->max / OPEN_PER_CHARGE_LIMIT;
    const int32_t closed_ma =
        config->charging_above_ma != 0
            ? config->charging_above_ma
            : clamp_i32(protection->zero_ma + (limits->max - limits->min) / MARGIN_PER_WIDTH, 0, open_ma);

    /* A current that has tripped, and flows on although the switches are open, is no offset. */
    const bool open = protection->disconnected && (protection->tripped & CHARGE_TEMPERATURE) == 0;
    return open && closed_ma < open_ma ? open_ma : closed_ma;
}

/* What the sensor reads while the circuit is open is its zero. The size of that is kept, and is never 0. */
static void learn_zero(bms_protection_t *protection, const bms_snapshot_t *snapshot)
{
    const bms_window_t *limits = &config_of(protection)->current_ma;
    const int32_t most_ma = clamp_i32((limits->max - limits->min) / ZERO_PER_WIDTH, ZERO_FLOOR_MA, INT32_MAX);
    int32_t current_ma;

    if (limits->min == 0 || !protection->disconnected || (protection->tripped & CHARGE_TEMPERATURE) != 0 ||
        bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) != BMS_OK) {
        return;
    }
    current_ma = clamp_i32(current_ma, -most_ma, most_ma);
    const int32_t size_ma = (current_ma < 0 ? -current_ma : current_ma) + ZERO_SMOOTHING;
    protection->zero_ma += (size_ma - protection->zero_ma) / (protection->zero_ma != 0 ? ZERO_SMOOTHING : 1);
}

/* A current that is lost is taken to flow on, or the loss would restart the time to trip. */
static bool is_charging(bms_protection_t *protection, const bms_snapshot_t *snapshot)
{
    int32_t current_ma;
    if (bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK) {
        protection->seen_charging = current_ma > bms_protection_offset_ma(protection);
    } else if (protection->disconnected || !protection->started) {
        protection->seen_charging = false;
    }
    return protection->charger_on || protection->seen_charging;
}

static FOLDED bool warns_early(const bms_window_t *limits)
{
    return limits->warn_min != limits->warn_max;
}

static FOLDED bool has_warning_levels(const bms_protection_config_t *config)
{
    return warns_early(&config->cell_uv) || warns_early(&config->temperature_cdeg) ||
           warns_early(&config->current_ma) || warns_early(&config->pack_mv) ||
           warns_early(&config->charge_temperature_cdeg);
}

/* Turns the order of values round. Negating could overflow. */
static int32_t mirrored(int32_t value)
{
    return -1 - value;
}

static void judge_limits(bms_protection_t *protection, look_t *look, uint8_t window)
{
    const bms_window_t *limits = window_at(config_of(protection), window);
    const bool early = ONLY_IF(has_warning_levels(config_of(protection))) && warns_early(limits);

    look->worst = look->summary->max;
    look->limit = limits->max;
    look->warning = early ? clamp_i32(limits->warn_max, limits->min, limits->max) : look->limit;
    judge_limit(protection, look, (uint8_t)(2U * window));

    look->worst = mirrored(look->summary->min);
    look->limit = mirrored(limits->min);
    look->warning = early ? mirrored(clamp_i32(limits->warn_min, limits->min, limits->max)) : look->limit;
    judge_limit(protection, look, (uint8_t)(2U * window + 1U));
}

APART static void judge_window(bms_protection_t *protection, look_t *look, uint8_t window)
{
    const bms_status_t status = look->summary->status;

    look->has_readings = look->summary->valid_count != 0;
    look->complete = status == BMS_OK;
    look->loss = kind_of_loss(status);
    look->lost = false;
    if (!look->complete) {
        /* A fault cannot be seen to have gone while readings are missing, whatever the reason. */
        protection->causes |= LOSSES;
        look->lost = protection->started || protection->startup_left_ms == 0;
        look->warnings |= look->lost ? KIND(look->loss) : 0;
    }
    if (status >= BMS_ERR_OPEN_WIRE) {
        trip_on_reading(protection, look, look->loss);
    }
    judge_limits(protection, look, window);
}

OUT_OF_LINE void bms_protection_step(bms_protection_t *protection, const bms_snapshot_t *snapshot)
{
    const bms_protection_config_t *config = config_of(protection);
    look_t look;
    bms_summary_t temperatures = {.status = BMS_ERR_NO_DATA};
    bms_summary_t other;
    bool complete = !protection->awaiting;

    learn_zero(protection, snapshot);
    look.broken = 0;
    look.warnings = (kinds_t)(protection->warnings & LIMITS);
    look.elapsed_ms = saturate_u16(snapshot->now_ms - protection->stepped_ms);
    const bool charging = has_charge_window(config) && is_charging(protection, snapshot);
    protection->stepped_ms = snapshot->now_ms;
    count_down(&protection->startup_left_ms, look.elapsed_ms);
    protection->tripped |= protection->latched; /* Only a flipped bit could have parted them. */
    protection->causes &= LIMITS;

    for (uint8_t window = 0; window < (uint8_t)WINDOWS; window++) {
        if (protection->plan.threshold_ms[window] != 0) {
            look.applies =
                !ONLY_IF(has_charge_window(config)) || window != WINDOW_CHARGE_TEMPERATURE || charging;
            look_at(&look, &temperatures, &other, config, snapshot, window);
            judge_window(protection, &look, window);
            complete &= look.complete;
        }
    }
    protection->warnings = look.warnings;
    clear_recovered(protection);
    if (complete && (kinds_t)(look.broken & ~protection->tripped) == 0) {
        protection->started = true;
    }
    update_verdict(protection);
}

void bms_protection_listen(bms_protection_t *protection, void (*on_trip)(void *context, bms_fault_t *fault),
                           void *context)
{
    protection->plan.on_trip = on_trip;
    protection->plan.context = context;
    protection->seal = protection_seal(protection);
}

void bms_protection_raise(bms_protection_t *protection, bms_fault_kind_t kind, uint16_t index)
{
    bms_fault_t fault = {.index = index,
                         .kind = (uint8_t)((unsigned)kind <= LAST_FAULT_KIND ? kind : BMS_FAULT_APPLICATION),
                         .quantity = BMS_NOWHERE};
    /* A limit that was latched before a restart stays broken until the readings show otherwise. */
    if (!protection->started && fault.kind < BMS_LIMITS &&
        protection->plan.threshold_ms[fault.kind / 2U] != 0) {
        protection->causes |= KIND(fault.kind);
    }
    trip(protection, &fault, true);
}

void bms_protection_report(bms_protection_t *protection, const bms_fault_t *fault)
{
    bms_fault_t copy = *fault;
    protection->reported |= BMS_FAULT_BIT(fault->kind);
    trip(protection, &copy, has_to_latch(protection, fault));
}

bms_status_t bms_protection_reset(bms_protection_t *protection)
{
    /* A pack that is too cold to charge may still be driven; may_charge goes on barring the charge. */
    const bms_fault_set_t cleared =
        protection->tripped & ~((kinds_t)(protection->causes & ~CHARGE_TEMPERATURE) | protection->reported);
    kinds_t left = (kinds_t)cleared;
    for (uint8_t kind = 0; kind < BMS_LIMITS; kind++, left >>= 1) {
        if ((left & 1U) != 0) {
            protection->level[kind] = 0;
        }
    }
    if ((cleared & RIPPLING) != 0) {
        protection->spell.lasted_ms = 0;
    }
    protection->tripped &= ~cleared;
    protection->latched &= ~cleared;
    /* An application that resets a healthy pack all the time must not defeat the back-off. */
    if (config_of(protection)->self_clearing != 0 && cleared != 0) {
        protection->backoff = (bms_backoff_t){0};
    }
    update_verdict(protection);
    return protection->tripped == 0 ? BMS_OK : BMS_ERR_STATE;
}

void bms_protection_set_charger(bms_protection_t *protection, bool on)
{
    protection->charger_on = on;
}

OUT_OF_LINE void bms_protection_restart(bms_protection_t *protection, const bms_snapshot_t *snapshot)
{
    protection->started = false;
    protection->stepped_ms = snapshot->now_ms;
    protection->startup_left_ms = protection->plan.startup_ms;
    update_verdict(protection);
}
