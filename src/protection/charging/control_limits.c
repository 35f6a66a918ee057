/* The currents and the voltage that an inverter is allowed. */
#include "control_private.h"

/* On the way to float: 0.1 V in 3 minutes for 16 cells. A step would make some inverters discharge the pack.
 */
#define SINK_UV_PER_S 35
/* A current counts as too high from this part of `charge_ma` above its limit. */
#define EXCESS_DIVISOR 20
/* The brake moves by this in each response time, which is a few hundredths of the usual current. */
#define BRAKE_STEP_UV BMS_UV(0.001)
#define MOST_BRAKE_STEPS 8
#define AIM_HYSTERESIS_UV BMS_UV(0.02)
/* The voltage limit strays no further from the cells than an inverter's own reading may be off. */
#define READING_ERROR_UV BMS_UV(0.025)

static int32_t least(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

static int32_t most(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

static int32_t rise_looks(const bms_charge_control_config_t *config, const bms_control_look_t *look)
{
    return RISE_RESPONSES * response_ms(config) / look->elapsed_ms;
}

static int32_t derate_ma(const bms_charge_control_config_t *config, int32_t whole_ma, int32_t margin)
{
    return taper(whole_ma, margin, or_default(config->derate_cdeg, DEFAULT_DERATE_CDEG));
}

static void limit_discharge(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const bms_charge_control_config_t *config = control->config;
    const bms_window_t *window = &look->limits->temperature_cdeg;
    bms_inverter_limits_t *limits = &control->limits;
    const int32_t fit_ma =
        derate_ma(config, config->discharge_ma, margin_cdeg(&look->temperatures, window->min, window->max));
    const int32_t allowed_ma =
        least(fit_ma, taper(config->discharge_ma, look->cells.min - config->empty_uv, TAPER_UV));

    /* A house off the grid needs its power as soon as the pack connects. */
    limits->discharge_ma = limits->may_discharge ? approach(limits->discharge_ma, allowed_ma,
                                                            config->discharge_ma, rise_looks(config, look))
                                                 : allowed_ma;
    limits->may_discharge = look->may_discharge && fit_ma > 0 && !control->cycle.empty;
    if (!limits->may_discharge) {
        limits->discharge_ma = 0;
    }
    limits->discharge_mv = config->empty_uv / 1000 * look->cells.valid_count;
}

/* Returns the current that the cells could take if they were far from full. */
static int32_t limit_charge(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const bms_charge_control_config_t *config = control->config;
    bms_inverter_limits_t *limits = &control->limits;
    const int32_t top_uv =
        control->stage == BMS_STAGE_FLOAT ? control->voltage.target_uv : ceiling_uv(config);
    const int32_t whole_ma =
        look->cells.min < config->low_cell_uv ? config->charge_ma / LOW_CELL_DIVISOR : config->charge_ma;
    const int32_t fit_ma =
        look->may_charge ? derate_ma(config, whole_ma, charge_margin_cdeg(look->limits, &look->temperatures))
                         : 0;
    const int32_t allowed_ma = least(fit_ma, taper(config->charge_ma, top_uv - look->cells.max, TAPER_UV));

    limits->may_charge = fit_ma > 0;
    limits->charge_ma = approach(limits->charge_ma, allowed_ma, config->charge_ma, rise_looks(config, look));
    return fit_ma;
}

/*
 * While charging is barred the brake rests at the cells' voltage. It does not follow every move of theirs:
 * with an inverter that reads a little high or low, that would walk the pack to empty or to full.
 */
static void hold_brake(bms_charge_control_t *control, const bms_control_look_t *look, int32_t slack_ma)
{
    const int32_t above_uv = control->voltage.brake_uv - look->cells.mean;
    const bool discharging = look->current_ma < -slack_ma / 2;

    if (!control->voltage.holding || above_uv > READING_ERROR_UV || (above_uv < 0 && discharging)) {
        control->voltage.brake_uv = look->cells.mean;
    }
}

/*
 * Keeps an inverter that ignores the current limit near `fit_ma` all the same. The brake stands still over a
 * range of current that is wider than one step of the voltage limit makes, or it would hunt between two
 * steps.
 */
static void move_brake(bms_charge_control_t *control, const bms_control_look_t *look, int32_t fit_ma)
{
    const bms_charge_control_config_t *config = control->config;
    const int32_t slack_ma = config->charge_ma / EXCESS_DIVISOR + 1;
    const int32_t excess_ma = look->current_ma - fit_ma;
    const int32_t step_uv = BRAKE_STEP_UV * look->elapsed_ms / response_ms(config);
    int32_t *brake_uv = &control->voltage.brake_uv;

    control->voltage.excess_ms =
        time_held_ms(control->voltage.excess_ms, excess_ma > slack_ma, look->elapsed_ms);
    if (control->voltage.excess_ms > 2U * (uint32_t)response_ms(config)) {
        *brake_uv = least(*brake_uv, look->cells.mean + READING_ERROR_UV) -
                    step_uv * least(excess_ma / slack_ma, MOST_BRAKE_STEPS);
    } else if (fit_ma == 0) {
        hold_brake(control, look, slack_ma);
    } else if (control->voltage.holding) {
        *brake_uv = look->cells.mean + taper(READING_ERROR_UV, fit_ma, config->charge_ma);
    } else if (excess_ma < -least(2 * slack_ma, fit_ma / 2)) {
        *brake_uv += step_uv;
    }
    *brake_uv = least(most(*brake_uv, look->cells.mean - READING_ERROR_UV), config->full_uv);
    control->voltage.holding = fit_ma == 0;
}

static int32_t pack_mv_of(int32_t cell_uv, const bms_control_look_t *look)
{
    return cell_uv / 1000 * look->cells.valid_count + cell_uv % 1000 * look->cells.valid_count / 1000;
}

/*
 * The aim takes the highest cell's lead over the mean off the ceiling. Unlike the cell's own voltage, that
 * lead hardly depends on the current, so the limit does not chase the inverter.
 */
static void move_aim(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const int32_t lead_uv = look->cells.max - look->cells.mean;
    const int32_t room_uv = most(ceiling_uv(control->config) - lead_uv, look->cells.mean - READING_ERROR_UV);
    const int32_t target_uv = control->voltage.target_uv;
    int32_t *aim_uv = &control->voltage.aim_uv;

    /* Each step of the limit is a surge of current, which lifts the highest cell by much of that step. */
    const int32_t allowed_uv = room_uv < *aim_uv ? room_uv : most(*aim_uv, room_uv - AIM_HYSTERESIS_UV);
    *aim_uv = approach(*aim_uv, least(allowed_uv, target_uv), TAPER_UV, rise_looks(control->config, look));
}

static void limit_voltage(bms_charge_control_t *control, const bms_control_look_t *look, int32_t fit_ma)
{
    move_aim(control, look);
    move_brake(control, look, fit_ma);
    const int32_t cell_uv = least(control->voltage.aim_uv, control->voltage.brake_uv);
    control->limits.charge_mv = pack_mv_of(most(cell_uv, look->limits->cell_uv.min), look);
    control->voltage.pack_mv = pack_mv_of(look->cells.mean, look);
}

void bms_control_set_limits(bms_charge_control_t *control, const bms_control_look_t *look)
{
    const bms_charge_control_config_t *config = control->config;
    const int32_t sunk_uv = control->voltage.target_uv - SINK_UV_PER_S * (int32_t)look->elapsed_ms / 1000;

    control->voltage.target_uv = control->stage == BMS_STAGE_FLOAT
                                     ? clamp_i32(sunk_uv, config->float_uv, config->full_uv)
                                     : config->full_uv;
    limit_discharge(control, look);
    limit_voltage(control, look, limit_charge(control, look));
}

void bms_control_bar_charge(bms_charge_control_t *control)
{
    bms_inverter_limits_t *limits = &control->limits;
    if (limits->may_charge) {
        limits->charge_mv = clamp_i32(control->voltage.pack_mv,
                                      least(limits->discharge_mv, limits->charge_mv), limits->charge_mv);
    }
    limits->may_charge = false;
    limits->force_charge = false;
    limits->charge_ma = 0;
}
