/* A storage inverter: what it reads from the battery's frames, and the current that it makes of them. */
#include "bms/sim_inverter.h"

#include "battery/cells.h"
#include "devices/household.h"

#define PERIOD_US 1000000U
#define OWN_LOAD_W 30.0
#define GRID_CHARGE_W 1500.0
/* Keeps its current finite on a battery with no voltage. */
#define LEAST_V 1.0

enum {
    ALIVE = 0x305,
    LIMITS = 0x351,
    SOC = 0x355,
    TRIPS = 0x359,
    ALARMS = 0x35A,
    REQUESTS = 0x35C,
    FORCE = 0x360
};
enum { MAY_CHARGE = 0x80, MAY_DISCHARGE = 0x40, FORCE_CHARGE = 0x30 };

struct bms_sim_inverter {
    bms_sim_power_t *power;
    bms_sim_inverter_config_t config;
    bms_sim_inverter_state_t state;
    uint8_t barred; /* MAY_CHARGE and MAY_DISCHARGE, where a frame has cleared them. */
    uint64_t limits_expire_us;
    uint64_t soc_expires_us;
    uint64_t due_us;
    double extra_w;
    double surplus_w; /* The sun less the house. */
    double current_a; /* What it tries to drive. */
    double asked_a;   /* What it will go for at its next second. */
    double slope_a;   /* The change of its current in the last second. */
    /* The two poles of its response, as the weights of the gap and of the last change. */
    double gain;
    double momentum;
};

static double word(const bms_can_frame_t *frame, unsigned number)
{
    return frame->data[2 * number] + 256.0 * frame->data[2 * number + 1];
}

/* Each alarm has two bits, of which the lower alone means that it is active. */
static bool has_alarm(const bms_can_frame_t *frame)
{
    for (unsigned i = 0; i < 4; i++) {
        if ((frame->data[i] & ~(frame->data[i] >> 1) & 0x55) != 0) {
            return true;
        }
    }
    return false;
}

static void receive(void *state, bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame)
{
    bms_sim_inverter_t *inverter = state;
    bms_sim_inverter_state_t *told = &inverter->state;
    const uint64_t expires_us = bms_sim_now_us(sim) + BMS_SIM_SECONDS(inverter->config.timeout_s);

    if (bus != inverter->config.bus || frame->extended || frame->size == 0) {
        return;
    }
    if (frame->id == LIMITS && frame->size >= 6) {
        told->charge_v = word(frame, 0) / 10;
        told->charge_a = word(frame, 1) / 10;
        told->discharge_a = word(frame, 2) / 10;
        inverter->limits_expire_us = expires_us;
    } else if (frame->id == SOC && frame->size >= 2) {
        told->soc = word(frame, 0) / 100;
        inverter->soc_expires_us = expires_us;
    } else if (frame->id == TRIPS && frame->size >= 2) {
        told->alarm = word(frame, 0) != 0;
    } else if (frame->id == ALARMS && frame->size >= 4) {
        told->alarm = has_alarm(frame);
    } else if (frame->id == REQUESTS) {
        inverter->barred = (uint8_t)(~frame->data[0] & (MAY_CHARGE | MAY_DISCHARGE));
        told->forced = (frame->data[0] & FORCE_CHARGE) != 0;
    } else if (frame->id == FORCE) {
        told->forced = frame->data[0] == 0xFF;
    }
}

static double wanted_w(const bms_sim_inverter_t *inverter)
{
    const bms_sim_inverter_state_t *state = &inverter->state;
    const double most_w = state->soc >= 1 ? 0 : inverter->config.rated_w;
    double least_w = -inverter->config.rated_w;

    if (state->forced) {
        least_w = GRID_CHARGE_W;
    } else if (state->soc <= inverter->config.reserve_soc) {
        least_w = state->soc > 0 ? -OWN_LOAD_W : 0;
    }
    return fmin(fmax(inverter->surplus_w, least_w), most_w);
}

static double choose_current(const bms_sim_inverter_t *inverter, bms_sim_t *sim)
{
    const bms_sim_inverter_config_t *config = &inverter->config;
    const bms_sim_inverter_state_t *state = &inverter->state;
    const terminals_t pack = bms_sim_terminals(sim);
    const double volts = fmax(pack.voltage_v, LEAST_V);
    double current_a = wanted_w(inverter) / volts;

    if (config->ignores != BMS_SIM_IGNORES_DISCHARGE_CURRENT) {
        current_a = fmax(current_a, (inverter->barred & MAY_DISCHARGE) != 0 ? 0 : -state->discharge_a);
    }
    if (config->ignores != BMS_SIM_IGNORES_CHARGE_CURRENT) {
        current_a = fmin(current_a, (inverter->barred & MAY_CHARGE) != 0 ? 0 : state->charge_a);
    }
    if (config->ignores != BMS_SIM_IGNORES_CHARGE_VOLTAGE) {
        const double idle_v = pack.voltage_v - bms_sim_current(sim) * pack.r0_ohm + config->reading_error_v;
        current_a = fmin(current_a, (state->charge_v - idle_v) / (pack.r0_ohm + config->cable_ohm));
    }
    return fmax(current_a, -config->rated_w / volts);
}

static void act(bms_sim_inverter_t *inverter, bms_sim_t *sim)
{
    const bms_sim_inverter_config_t *config = &inverter->config;
    bms_sim_inverter_state_t *state = &inverter->state;
    const uint64_t now_us = bms_sim_now_us(sim);
    const uint64_t seed = bms_sim_config(sim)->seed;
    const double now_s = (double)now_us * SECONDS_PER_US;

    inverter->surplus_w = config->sun_w * bms_sim_sun_share(seed, now_s) -
                          config->house_w * bms_sim_house_share(seed, now_s) + inverter->extra_w;
    state->timed_out = now_us >= inverter->limits_expire_us || now_us >= inverter->soc_expires_us;
    if (state->timed_out || state->alarm) {
        inverter->current_a = inverter->slope_a = inverter->asked_a = 0;
    } else {
        inverter->slope_a = inverter->momentum * inverter->slope_a +
                            inverter->gain * (inverter->asked_a - inverter->current_a);
        inverter->current_a += inverter->slope_a;
        inverter->asked_a = choose_current(inverter, sim);
        if (fabs(inverter->current_a) + fabs(inverter->slope_a) < 1e-9) {
            inverter->current_a = inverter->slope_a = 0; /* A long rest would end in subnormal numbers. */
        }
    }
    bms_sim_power_set_load(inverter->power, inverter->current_a);
    bms_sim_can_inject_on(sim, config->bus, &(bms_can_frame_t){.id = ALIVE, .size = 8});
}

static uint64_t advance(void *state, bms_sim_t *sim)
{
    bms_sim_inverter_t *inverter = state;
    const uint64_t now_us = bms_sim_now_us(sim);
    if (now_us >= inverter->due_us) {
        inverter->due_us = now_us + PERIOD_US;
        act(inverter, sim);
    }
    return inverter->due_us - now_us;
}

/* Two poles that decay with the lag, and turn half a circle in the time that leaves the overshoot. */
static void shape_response(bms_sim_inverter_t *inverter)
{
    const bms_sim_inverter_config_t *config = &inverter->config;
    const double decay = exp(-1 / config->lag_s);
    const double half_turn = acos(-1);
    const double turn =
        config->overshoot > 0 ? fmin(half_turn / (config->lag_s * -log(config->overshoot)), half_turn) : 0;

    inverter->momentum = decay * decay;
    inverter->gain = 1 - 2 * decay * cos(turn) + decay * decay;
}

static const char *configure(bms_sim_inverter_config_t *config)
{
    const setting_t settings[] = {
        {&config->rated_w, 8000, "inverter.rated_w"},      {&config->lag_s, 2, "inverter.lag_s"},
        {&config->overshoot, 0, "inverter.overshoot"},     {&config->cable_ohm, 0.002, "inverter.cable_ohm"},
        {&config->timeout_s, 3, "inverter.timeout_s"},     {&config->sun_w, 0, "inverter.sun_w"},
        {&config->reserve_soc, 0, "inverter.reserve_soc"}, {&config->house_w, 0, "inverter.house_w"},
    };
    if (config->overshoot >= 1) {
        return "inverter.overshoot";
    }
    if (!isfinite(config->reading_error_v)) {
        return "inverter.reading_error_v";
    }
    return config->bus >= BMS_CAN_BUSES ? "inverter.bus" : bms_sim_settle(settings, BMS_COUNT(settings));
}

bms_status_t bms_sim_inverter_attach(bms_sim_inverter_t **inverter, bms_sim_t *sim, bms_sim_power_t *power,
                                     const bms_sim_inverter_config_t *config, const char **refused)
{
    static const bms_sim_plant_t plant = {.advance = advance, .can_receive_on = receive};
    bms_sim_inverter_config_t settled = *config;
    const char *flaw = power != NULL ? configure(&settled) : "power";

    *inverter = NULL;
    if (flaw != NULL) {
        return bms_sim_refuse(refused, flaw);
    }
    bms_sim_inverter_t *added = bms_sim_attach(sim, &plant, sizeof *added);
    if (added == NULL) {
        return BMS_ERR_FULL;
    }
    *added =
        (bms_sim_inverter_t){.power = power, .config = settled, .state = {.soc = NAN, .timed_out = true}};
    shape_response(added);
    *inverter = added;
    return BMS_OK;
}

bms_sim_inverter_state_t bms_sim_inverter_state(const bms_sim_inverter_t *inverter)
{
    return inverter->state;
}

void bms_sim_inverter_set_surplus(bms_sim_inverter_t *inverter, double surplus_w)
{
    inverter->extra_w = surplus_w;
}
