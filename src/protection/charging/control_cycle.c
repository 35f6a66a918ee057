/* Where the pack is between empty and full, and what it asks of the inverter. */
#include "control_private.h"

/* Wide enough for an inverter that reads 0.3 V high on 16 cells. */
#define NEAR_TOP_UV BMS_UV(0.025)
#define NEAR_EMPTY_UV BMS_UV(0.01)
/* An inverter that obeys has lifted the lowest cell again within this many response times. */
#define EMPTY_RESPONSES 2U
#define RESTART_MS 60000U
/* The estimator has this long after the end of a charge to say what SOC that is. */
#define TELLING_MS 5000U
/* A cell that only sagged under a load, as in the cold, has rebounded within this. */
#define DRAINED_MS 30000U
#define DEFAULT_HOLD_S 600
#define DEFAULT_BALANCE_S 7200
#define DEFAULT_RESTART_CPCT BMS_CPCT(90)
#define DEFAULT_FULL_DAYS 30

static bool is_full_charge_due(const bms_charge_control_t *control)
{
    return control->cycle.unfilled_h >= 24 * or_default(control->config->full_days, DEFAULT_FULL_DAYS);
}

static void begin_charge(bms_charge_control_t *control)
{
    control->stage = BMS_STAGE_BULK;
    control->cycle.held_ms = 0;
    control->cycle.ended = false;
}

/* An SOC is not believed against cells that are still at the float voltage. */
static bool has_run_down(const bms_charge_control_t *control, const bms_control_look_t *look)
{
    const bms_charge_control_config_t *config = control->config;
    const bool used = control->limits.has_soc &&
                      control->limits.soc_cpct < or_default(config->restart_cpct, DEFAULT_RESTART_CPCT);
    return look->cells.max < config->restart_uv || (used && look->cells.max < config->float_uv - NEAR_TOP_UV);
}

/* A cloud takes the cells off the top, so it stops the clock and cannot end the charge. */
static void absorb(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const bms_charge_control_config_t *config = control->config;
    const int32_t end_ma = or_default(config->end_ma, config->charge_ma / DEFAULT_END_DIVISOR);

    if (look->cells.max < config->full_uv - NEAR_TOP_UV) {
        if (look->cells.max < config->full_uv - 2 * NEAR_TOP_UV) {
            control->stage = BMS_STAGE_BULK;
        }
        return;
    }
    control->stage = BMS_STAGE_ABSORPTION;
    /* Nor does a current that is low because charging is barred show anything. */
    if (look->current_ma >= end_ma || !control->limits.may_charge) {
        return;
    }
    control->cycle.held_ms += look->elapsed_ms;
    const int32_t held_s = (int32_t)(control->cycle.held_ms / 1000U);
    if (held_s < or_default(config->hold_s, DEFAULT_HOLD_S)) {
        return;
    }
    control->cycle.unfilled_h = 0;
    if (is_balanced(config->balancing) || held_s >= or_default(config->balance_s, DEFAULT_BALANCE_S)) {
        control->stage = BMS_STAGE_FLOAT;
        control->cycle.ended = true;
        control->cycle.telling_ms = TELLING_MS;
        control->cycle.empty_cpct = 0;
    }
}

/* A cell rebounds when its load has gone, so it stays empty until it is above the whole taper. */
static void watch_lowest_cell(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const int32_t room_uv = look->cells.min - control->config->empty_uv;

    control->cycle.empty_ms =
        time_held_ms(control->cycle.empty_ms, room_uv <= NEAR_EMPTY_UV, look->elapsed_ms);
    if (control->cycle.empty_ms > EMPTY_RESPONSES * (uint32_t)response_ms(control->config)) {
        control->cycle.empty = true;
    } else if (room_uv >= TAPER_UV) {
        control->cycle.empty = false;
    }
    control->cycle.drained_ms = (uint16_t)min_u32(
        time_held_ms(control->cycle.drained_ms, control->cycle.empty, look->elapsed_ms), DRAINED_MS);
}

void bms_control_follow_cycle(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const bool floating = control->stage == BMS_STAGE_FLOAT;

    control->cycle.run_down_ms =
        time_held_ms(control->cycle.run_down_ms, has_run_down(control, look), look->elapsed_ms);
    if (control->cycle.run_down_ms >= RESTART_MS || (floating && is_full_charge_due(control))) {
        begin_charge(control);
    } else if (!floating) {
        absorb(control, look);
    }
    watch_lowest_cell(control, look);
}

static void follow_force(bms_charge_control_t *control)
{
    const bms_charge_control_config_t *config = control->config;
    const bms_inverter_limits_t *limits = &control->limits;
    const int32_t force_cpct = or_default(config->force_cpct, DEFAULT_FORCE_CPCT);

    if (control->cycle.empty || (limits->has_soc && limits->soc_cpct <= force_cpct)) {
        control->cycle.forced = true;
    } else if (limits->has_soc ? limits->soc_cpct >=
                                     or_default(config->force_end_cpct, force_cpct + DEFAULT_FORCE_SPAN_CPCT)
                               : limits->may_discharge) {
        control->cycle.forced = false;
    }
}

/*
 * An unbalanced or aged pack is empty at a mean SOC that may lie above the end of a forced charge and the
 * inverter's reserve. Unless the SOC counts from there, the two undo each other every few minutes.
 */
static void note_ends(bms_charge_control_t *control, uint16_t soc_cpct)
{
    if (control->cycle.telling_ms != 0) {
        control->cycle.full_cpct = (uint16_t)clamp_i32(soc_cpct, LEAST_FULL_CPCT, BMS_CPCT(100));
    }
    if (control->cycle.drained_ms == DRAINED_MS || soc_cpct < control->cycle.empty_cpct) {
        control->cycle.empty_cpct = (uint16_t)min_u32(soc_cpct, control->cycle.full_cpct / 2U);
    }
}

/* Unlike the displayed SOC, this goes by the ends that the inverter can reach. */
static int32_t usable_cpct(const bms_charge_control_t *control, uint16_t soc_cpct)
{
    const int32_t empty_cpct = control->cycle.empty_cpct;
    const int32_t span_cpct = control->cycle.full_cpct - empty_cpct;
    return span_cpct > 0 ? (soc_cpct - empty_cpct) * BMS_CPCT(100) / span_cpct : 0;
}

void bms_control_show(bms_charge_control_t *control, const bms_estimate_t *estimate, uint32_t elapsed_ms)
{
    bms_inverter_limits_t *limits = &control->limits;
    const int32_t most_cpct = control->stage == BMS_STAGE_FLOAT ? BMS_CPCT(100) : BMS_CPCT(99);

    limits->has_soc = estimate != NULL && estimate->status == BMS_OK;
    if (limits->has_soc) {
        note_ends(control, estimate->soc_cpct);
    }
    control->cycle.telling_ms = (uint16_t)bms_time_left(elapsed_ms, 0, control->cycle.telling_ms);
    limits->soc_cpct =
        limits->has_soc && !control->cycle.empty
            ? (uint16_t)clamp_i32(usable_cpct(control, estimate->soc_cpct), BMS_CPCT(1), most_cpct)
            : 0;
    follow_force(control);
    limits->force_charge = control->cycle.forced && limits->may_charge;

    control->cycle.unfilled_ms += elapsed_ms;
    control->cycle.unfilled_h =
        saturate_u16(control->cycle.unfilled_h + control->cycle.unfilled_ms / MS_PER_HOUR);
    control->cycle.unfilled_ms %= MS_PER_HOUR;
    limits->wants_full = is_full_charge_due(control);
}
