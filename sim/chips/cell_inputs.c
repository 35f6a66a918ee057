/* Between the cells and the C pins: sense wires that bleeding loads or that break, and their filters. */
#include "chips/cell_inputs.h"

#define SETTLING_TAUS 20U
#define DIE_TAU_S 20.0
#define DIODE_V 0.6
/* How far an open pin gets beyond its neighbour: enough that the channel between them reads 0 in any noise.
 */
#define OVERSHOOT_V 0.02

/* The nearest wired channel below a pin, and above it. */
static unsigned channel_below(const inputs_t *inputs, unsigned pin)
{
    while (pin > 0 && !(inputs->wired & BIT(pin - 1))) {
        pin--;
    }
    return pin > 0 ? pin - 1 : NO_CHANNEL;
}

static unsigned channel_above(const inputs_t *inputs, unsigned pin)
{
    const uint32_t above = inputs->wired & ~low_bits(pin);
    return above != 0 ? lowest_bit(above) : NO_CHANNEL;
}

unsigned bms_sim_inputs_wire(inputs_t *inputs, const wiring_t *wiring, cell_t *first_cell)
{
    *inputs = (inputs_t){.wiring = *wiring, .wired = wiring->cell_mask | wiring->bar_mask};
    const uint32_t spare = low_bits(wiring->channels) & ~inputs->wired;
    unsigned count = 0;
    for (uint32_t left = inputs->wired; left != 0; left &= left - 1) {
        const unsigned channel = lowest_bit(left);
        inputs->cells[channel] = wiring->cell_mask & BIT(channel) ? &first_cell[count++] : NULL;
        inputs->lower[channel] =
            (wire_t){channel_below(inputs, channel), wiring->wire_ohm * (spare << 1 & BIT(channel) ? 2 : 1)};
        inputs->upper[channel] = (wire_t){channel_above(inputs, channel + 1),
                                          wiring->wire_ohm * (spare >> 1 & BIT(channel) ? 2 : 1)};
    }
    return count;
}

/* The share of the last change of the switches that the filters still hide. */
static double filter_decay(const bms_sim_t *sim, const inputs_t *inputs)
{
    const uint64_t elapsed_us = sim->now_us - inputs->switched_us;
    const uint64_t tau_us = inputs->wiring.filter_tau_us;
    return elapsed_us < SETTLING_TAUS * tau_us ? exp(-(double)elapsed_us / (double)tau_us) : 0;
}

/* A channel's bleed current, as its filter sees it. */
static double filtered_bleed_a(const inputs_t *inputs, unsigned channel, double decay)
{
    const cell_t *cell = inputs->cells[channel];
    return cell != NULL ? cell->bleed_a + (inputs->bleed_a[channel] - cell->bleed_a) * decay : 0;
}

void bms_sim_inputs_switch(bms_sim_t *sim, inputs_t *inputs, uint32_t switches)
{
    if (switches == inputs->switches) {
        return;
    }
    const double decay = filter_decay(sim, inputs);
    for (uint32_t left = inputs->wiring.cell_mask; left != 0; left &= left - 1) {
        const unsigned channel = lowest_bit(left);
        cell_t *cell = inputs->cells[channel];
        inputs->bleed_a[channel] = filtered_bleed_a(inputs, channel, decay);
        if ((switches ^ inputs->switches) & BIT(channel)) {
            bms_sim_cell_load(sim, cell, cell->extra_a, (switches & BIT(channel)) != 0);
        }
    }
    inputs->switches = switches;
    inputs->switched_us = sim->now_us;
    inputs->settled_us =
        switches != 0 ? BMS_SIM_NEVER : sim->now_us + (uint64_t)SETTLING_TAUS * inputs->wiring.filter_tau_us;
}

void bms_sim_inputs_warm_die(const bms_sim_t *sim, const inputs_t *inputs, double step_s, double *rise_k)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    double power_w = 0;
    for (uint32_t left = inputs->switches & inputs->wiring.cell_mask; left != 0; left &= left - 1) {
        const double bleed_a = inputs->cells[lowest_bit(left)]->bleed_a;
        power_w += bleed_a * bleed_a * config->bleed_ohm;
    }
    if (power_w > 0 || *rise_k > 1e-6) {
        *rise_k += (power_w * config->die_k_per_w - *rise_k) * (step_s / (DIE_TAU_S + step_s));
    }
}

/* What a wire drops is taken from the bleeding channel, and given to the one on the wire's other side. */
static double bleed_error_v(const inputs_t *inputs, unsigned channel, double decay)
{
    const wire_t *lower = &inputs->lower[channel];
    const wire_t *upper = &inputs->upper[channel];
    const double own_a = filtered_bleed_a(inputs, channel, decay);
    return lower->ohm * (filtered_bleed_a(inputs, lower->neighbour, decay) - own_a) +
           upper->ohm * (filtered_bleed_a(inputs, upper->neighbour, decay) - own_a);
}

/*
 * An open pin floats between its neighbours, which clamp it. Its capacitors hold its distance from
 * `rest_v`: the midpoint, or at an end of the stack the only neighbour. Heights count from the lower one.
 */
typedef struct {
    unsigned below;
    unsigned above;
    double span_v;
    double rest_v;
} gap_t;

static gap_t gap_around(const inputs_t *inputs, unsigned pin, const double *channel_v)
{
    gap_t gap = {.below = channel_below(inputs, pin), .above = channel_above(inputs, pin)};
    gap.span_v = (gap.below != NO_CHANNEL ? channel_v[gap.below] : 0) +
                 (gap.above != NO_CHANNEL ? channel_v[gap.above] : 0);
    gap.rest_v = gap.below == NO_CHANNEL ? gap.span_v : gap.above == NO_CHANNEL ? 0 : gap.span_v / 2;
    return gap;
}

static void float_pin(inputs_t *inputs, unsigned pin, double *channel_v)
{
    const gap_t gap = gap_around(inputs, pin, channel_v);
    double height_v = clamp(gap.rest_v + inputs->pin_v[pin], -OVERSHOOT_V, gap.span_v + OVERSHOOT_V);
    /* A closed switch shorts the pin to the far side of its cell. */
    if (gap.below != NO_CHANNEL && (inputs->switches & BIT(gap.below))) {
        height_v = 0;
    } else if (gap.above != NO_CHANNEL && (inputs->switches & BIT(gap.above))) {
        height_v = gap.span_v;
    }
    inputs->pin_v[pin] = height_v - gap.rest_v;
    if (gap.below != NO_CHANNEL) {
        channel_v[gap.below] = height_v;
    }
    if (gap.above != NO_CHANNEL) {
        channel_v[gap.above] = gap.span_v - height_v;
    }
}

void bms_sim_inputs_sample(const bms_sim_t *sim, inputs_t *inputs, ripple_t ripple, uint32_t channels,
                           double *channel_v)
{
    const battery_t *battery = sim->battery;
    const double bar_v = inputs->wiring.bar_ohm * (battery->current_a + ripple.current_a);
    if (inputs->open_pins != 0) {
        channels |= inputs->wired; /* An open pin depends on both its neighbours. */
    }
    for (uint32_t left = channels; left != 0; left &= left - 1) {
        const unsigned channel = lowest_bit(left);
        const cell_t *cell = inputs->cells[channel];
        channel_v[channel] = (cell != NULL ? cell_voltage(battery, cell) + ripple.cell_v : 0) +
                             (inputs->wiring.bar_mask & BIT(channel) ? bar_v : 0);
    }
    if (sim->now_us < inputs->settled_us) {
        const double decay = filter_decay(sim, inputs);
        for (uint32_t left = channels & inputs->wired; left != 0; left &= left - 1) {
            channel_v[lowest_bit(left)] += bleed_error_v(inputs, lowest_bit(left), decay);
        }
    }
    for (uint32_t left = inputs->open_pins; left != 0; left &= left - 1) {
        float_pin(inputs, lowest_bit(left), channel_v);
    }
}

double bms_sim_inputs_stack_v(const bms_sim_t *sim, inputs_t *inputs, ripple_t ripple)
{
    double channel_v[MAX_CHANNELS] = {0};
    double stack_v = inputs->spares_v;
    bms_sim_inputs_sample(sim, inputs, ripple, inputs->wired, channel_v);
    for (unsigned channel = 0; channel < inputs->wiring.channels; channel++) {
        stack_v += channel_v[channel];
    }
    return stack_v;
}

void bms_sim_inputs_open(const bms_sim_t *sim, inputs_t *inputs, unsigned pin, double error_v)
{
    double channel_v[MAX_CHANNELS] = {0};
    bms_sim_inputs_sample(sim, inputs, (ripple_t){0, 0}, inputs->wired, channel_v);
    const gap_t gap = gap_around(inputs, pin, channel_v);
    inputs->pin_v[pin] = (gap.below != NO_CHANNEL ? channel_v[gap.below] : 0) + error_v - gap.rest_v;
}

void bms_sim_inputs_pull(inputs_t *inputs, uint32_t channels, double step_v)
{
    for (uint32_t left = inputs->open_pins & (channels | channels << 1); left != 0; left &= left - 1) {
        inputs->pin_v[lowest_bit(left)] += step_v;
    }
    /* A spare input has no filter. It rises no higher than the stack, and sinks until its diode conducts. */
    const unsigned top_pin = inputs->wiring.channels;
    if (inputs->wiring.open_spares && (channels & BIT(top_pin - 1))) {
        inputs->spares_v = step_v < 0 ? -DIODE_V * (top_pin - 1 - channel_below(inputs, top_pin)) : 0;
    }
}

void bms_sim_inputs_load(const bms_sim_t *sim, inputs_t *inputs, uint32_t channels, double taus)
{
    double channel_v[MAX_CHANNELS] = {0};
    if (inputs->open_pins == 0) {
        return;
    }
    bms_sim_inputs_sample(sim, inputs, (ripple_t){0, 0}, inputs->wired, channel_v);
    for (uint32_t left = inputs->open_pins; left != 0; left &= left - 1) {
        const unsigned pin = lowest_bit(left);
        const gap_t gap = gap_around(inputs, pin, channel_v);
        const bool down = (channels & BIT(gap.below)) != 0;
        const bool up = (channels & BIT(gap.above)) != 0;
        const double capacitors = gap.below != NO_CHANNEL && gap.above != NO_CHANNEL ? 2 : 1;
        /* To the far side of the loaded channel, or between two equal loads to the middle. */
        const double goal_v = down == up ? 0 : (up ? gap.span_v : 0) - gap.rest_v;
        inputs->pin_v[pin] = goal_v + (inputs->pin_v[pin] - goal_v) * exp(-taus * (down + up) / capacitors);
    }
}
