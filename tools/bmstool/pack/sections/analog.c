/* The [current], [voltage], [link] and [analog] sections: what the MCU's own ADC measures. */
#include <math.h>

#include "pack/sections/sections.h"

/* The usual divider of the link reaches this far above a pack of cells at 4.2 V. */
#define LINK_RANGE_V_PER_CELL 5.5
#define LARGEST_READING 5e5 /* volts or amperes that a calibration can hold */
#define LARGEST_GAIN 32

/* clang-format off */
#define SENSOR_KEYS(sensor, unit, usual_channel) \
    KEY("channel", plan.sensor.channel, WHOLE, 0, 255, "The HAL's ADC channel.", .fallback = (usual_channel), \
        .sets = "analog.inputs.channel"), \
    KEY("gain_" unit, plan.sensor.gain, NUMBER, -LARGEST_GAIN, LARGEST_GAIN, \
        "For each code, as `bmstool calibrate` prints it; in place of the range.", \
        .sets = "analog.inputs.calibration"), \
    KEY("offset_" unit, plan.sensor.offset, NUMBER, -LARGEST_READING, LARGEST_READING, "At code 0, with the gain.", \
        .sets = "analog.inputs.calibration"), \
    KEY("margin_codes", plan.sensor.margin_codes, WHOLE, 0, 32767, "Codes this close to the end count as saturated.", \
        .sets = "analog.inputs.margin_codes"), \
    PLAIN_KEY("ratiometric", plan.sensor.ratiometric, FLAG, "It scales with the supply; see `analog.supply_code`.", \
              .sets = "analog.inputs.ratiometric")
/* clang-format on */

static const pack_key_t CURRENT_KEYS[] = {
    KEY("range_A", plan.current.range, NUMBER, 0.1, 5000,
        "The ADC's range covers this much each way, rising with a charge.",
        .sets = "analog.inputs.calibration"),
    SENSOR_KEYS(current, "A", 0),
    KEY("rest_A", analog.rest_ma, A_TO_MA, 0, 60, "A current within this is no load: it reads as 0."),
    KEY("rest_ms", analog.rest_ms, WHOLE, 1, 65535, "Once it has lasted this long.", .usual = "5000"),
    KEY("max_drift_A", analog.max_drift_ma, A_TO_MA, 0, 60,
        "How far the zero may follow the sensor while no current flows."),
    KEY("stuck_swing_V", analog.stuck_swing_mv, V_TO_MV, 0, 60,
        "The sensor is stuck if the pack voltage swings by this without it.",
        .rule = "needs a current sensor and a pack voltage"),
    {0},
};

static const pack_key_t VOLTAGE_KEYS[] = {
    KEY("range_V", plan.voltage.range, NUMBER, 1, 5000, "The top of the ADC's range.",
        .sets = "analog.inputs.calibration"),
    SENSOR_KEYS(voltage, "V", 2),
    {0},
};

static const pack_key_t LINK_KEYS[] = {
    KEY("range_V", plan.link.range, NUMBER, 1, 5000, "The top of the ADC's range.",
        .usual = "5.5 for each cell", .sets = "analog.inputs.calibration"),
    SENSOR_KEYS(link, "V", 1),
    {0},
};

const section_t SECTION_CURRENT = {.name = "current",
                                   .help = "A current sensor on the ADC. Give its range or its gain.",
                                   .keys = CURRENT_KEYS};
const section_t SECTION_VOLTAGE = {.name = "voltage",
                                   .help = "The pack voltage on the ADC. Give its range or its gain.",
                                   .keys = VOLTAGE_KEYS};
const section_t SECTION_LINK = {
    .name = "link",
    .help =
        "The voltage behind the contactors, on the ADC. Contactors imply it, unless there is a `[can_link]`.",
    .keys = LINK_KEYS};

static const pack_key_t ANALOG_KEYS[] = {
    KEY("adc_bits", analog.adc_bits, WHOLE, 8, 16, "The ADC's resolution.", .fallback = 12),
    KEY("samples", analog.samples, WHOLE, 1, BMS_ANALOG_MAX_SAMPLES,
        "In a plain burst. Without this and the next, a period of 20 to 100 ms has the library's own, which "
        "cancels ripple.",
        .fallback = 4),
    KEY("spacing_us", analog.spacing_us, WHOLE, 1, 65535, "Between samples.", .fallback = 5000),
    KEY("period_ms", analog.period_ms, WHOLE, 1, 20000, "Between the starts of bursts.", .usual = "20",
        .rule = "must leave room for a burst"),
    KEY("idle_period_ms", analog.idle_period_ms, WHOLE, 1, 20000, "The same without a load.",
        .usual = "period_ms", .rule = "must be at least period_ms"),
    KEY("supply_channel", analog.supply_channel, WHOLE, 0, 255,
        "The channel that measures the supply of ratiometric sensors."),
    KEY("supply_code", analog.supply_code, WHOLE, 1, 65535, "What it reads at the nominal supply.",
        .rule = "is needed for a ratiometric sensor, and must lie within the ADC's range"),
    {0},
};

/* A reading in volts or amperes is gain * code + offset. */
typedef struct {
    double gain, offset;
} line_t;

static double code_count(const description_t *d)
{
    return ldexp(1, d->analog.adc_bits);
}

static line_t line_of(description_t *d, const char *section, const sensor_plan_t *sensor, double range)
{
    const bool is_current = sensor == &d->plan.current;
    const char *range_key = is_current ? "range_A" : "range_V";
    const char *gain_key = is_current ? "gain_A" : "gain_V";
    if (!is_stated(d, section, gain_key)) {
        if (range == 0) {
            need_key(d, section, range_key);
        } else if (sensor->offset != 0) {
            need_key(d, section, gain_key);
        }
        return (line_t){(is_current ? 2 : 1) * range / code_count(d), is_current ? -range : 0};
    }
    if (sensor->range != 0) {
        REJECT(d, section, gain_key, "give either this or %s", range_key);
    }
    return (line_t){sensor->gain, sensor->offset};
}

static void add_input(description_t *d, const char *section, const sensor_plan_t *sensor, line_t line)
{
    const size_t i = d->analog.input_count++;
    if (fabs(line.gain) > LARGEST_GAIN || fabs(line.gain) < 1e-7) {
        REJECT(d, section, "enabled", "a code of the ADC must stand for 1e-7 to %d volts or amperes",
               LARGEST_GAIN);
        return;
    }
    SET(d, analog_inputs[i].channel, sensor->channel);
    SET_TEXT(d, analog_inputs[i].calibration, (bms_calibration_t)BMS_CALIBRATION(line.gain, line.offset),
             "BMS_CALIBRATION(%.15g, %.15g)", line.gain, line.offset);
    SET(d, analog_inputs[i].margin_codes, sensor->margin_codes);
    SET_AS(d, analog_inputs[i].ratiometric, FLAG, sensor->ratiometric);
}

/* Returns its index among the simulator's inputs. */
static size_t simulate_input(description_t *d, uint8_t channel)
{
    const size_t i = d->rig.input_count++;
    SET(d, sim_inputs[i].channel, channel);
    return i;
}

static void add_current(description_t *d)
{
    const line_t line = line_of(d, "current", &d->plan.current, d->plan.current.range);
    const bms_window_t *limits = &d->pack.protection.current_ma;
    const double ends_a[] = {line.offset, line.offset + line.gain * code_count(d)};
    const size_t i = simulate_input(d, d->plan.current.channel);

    if (limits->min <= 1e3 * fmin(ends_a[0], ends_a[1]) || limits->max >= 1e3 * fmax(ends_a[0], ends_a[1])) {
        REJECT(d, "current", d->plan.current.range != 0 ? "range_A" : "gain_A",
               "must exceed both current limits, but the sensor reads from %g to %g A", ends_a[0], ends_a[1]);
    }
    SET_NAME(d, analog_inputs[d->analog.input_count].quantity, BMS_CURRENT_MA);
    add_input(d, "current", &d->plan.current, line);
    SET_NAME(d, sim_inputs[i].linear.signal, BMS_SIM_PACK_CURRENT);
    SET(d, sim_inputs[i].linear.offset_codes, (d->plan.current_offset_a - line.offset) / line.gain);
    SET(d, sim_inputs[i].linear.codes_per_unit, 1 / line.gain);
    SET(d, sim_inputs[i].linear.noise_codes, d->plan.current_noise_a / fabs(line.gain));
}

static void add_voltage(description_t *d)
{
    const line_t line = line_of(d, "voltage", &d->plan.voltage, d->plan.voltage.range);
    const size_t i = simulate_input(d, d->plan.voltage.channel);

    if (d->pack.protection.pack_mv.max >= 1e3 * fmax(line.offset, line.offset + line.gain * code_count(d))) {
        REJECT(d, "voltage", d->plan.voltage.range != 0 ? "range_V" : "gain_V",
               "must exceed limits.pack_max_V");
    }
    SET_NAME(d, analog_inputs[d->analog.input_count].quantity, BMS_PACK_MV);
    add_input(d, "voltage", &d->plan.voltage, line);
    SET_NAME(d, sim_inputs[i].linear.signal, BMS_SIM_PACK_VOLTAGE);
    SET(d, sim_inputs[i].linear.offset_codes, -line.offset / line.gain);
    SET(d, sim_inputs[i].linear.codes_per_unit, 1 / line.gain);
}

static void add_link(description_t *d)
{
    const sensor_plan_t *link = &d->plan.link;
    const line_t line = line_of(
        d, "link", link, link->range != 0 ? link->range : LINK_RANGE_V_PER_CELL * d->rig.world.cells.count);
    const double top_v = fmax(line.offset, line.offset + line.gain * code_count(d));
    const double full_v = d->pack.protection.pack_mv.max != 0
                              ? d->pack.protection.pack_mv.max / 1e3
                              : d->pack.protection.cell_uv.max / 1e6 * d->rig.world.cells.count;

    if ((link->range != 0 || link->gain != 0) && top_v <= full_v) {
        REJECT(d, "link", link->range != 0 ? "range_V" : "gain_V",
               "reads up to %g V, but the limits let the pack reach %g V", top_v, full_v);
    }
    SET_NAME(d, analog_inputs[d->analog.input_count].quantity, BMS_LINK_MV);
    add_input(d, "link", link, line);
    SET(d, rig.power.link_channel, link->channel);
    SET(d, rig.power.link_codes_per_v, 1 / fabs(line.gain));
    if (line.gain < 0 || fabs(line.offset) > 0.01 * line.gain * code_count(d)) {
        d->unsimulated = "a link divider that does not rise from 0 V";
    }
}

static void add_thermistors(description_t *d)
{
    const list_t *channels = &d->plan.ntc.adc_channels;
    if (channels->count > MOST_ADC_THERMISTORS) {
        REJECT(d, "thermistors", "adc_channels", "lists more than %d", MOST_ADC_THERMISTORS);
        return;
    }
    for (size_t k = 0; k < channels->count; k++) {
        const size_t i = d->analog.input_count++;
        const size_t simulated = simulate_input(d, (uint8_t)channels->values[k]);
        SET_NAME(d, analog_inputs[i].quantity, BMS_TEMPERATURE_CDEG);
        SET(d, analog_inputs[i].channel, channels->values[k]);
        use_thermistor_curve(d, AT(d, analog_inputs[i].ntc));
        SET(d, analog_inputs[i].ntc_supply_code, d->plan.ntc.supply_code);
        SET(d, analog_inputs[i].index, d->pack.snapshot.temperature_count++);
        SET(d, sim_inputs[simulated].ntc_supply_codes,
            d->plan.ntc.supply_code != 0 ? d->plan.ntc.supply_code : code_count(d));
    }
}

static void check_channels(description_t *d)
{
    for (size_t i = 0; i < d->analog.input_count; i++) {
        const uint8_t channel = d->analog_inputs[i].channel;
        bool is_taken = d->analog.supply_code != 0 && channel == d->analog.supply_channel;
        for (size_t earlier = 0; earlier < i; earlier++) {
            is_taken |= d->analog_inputs[earlier].channel == channel;
        }
        if (is_taken) {
            static const char *const SECTION_OF[] = {[BMS_TEMPERATURE_CDEG] = "thermistors",
                                                     [BMS_CURRENT_MA] = "current",
                                                     [BMS_PACK_MV] = "voltage",
                                                     [BMS_LINK_MV] = "link"};
            const bms_quantity_t quantity = d->analog_inputs[i].quantity;
            REJECT(d, SECTION_OF[quantity], quantity == BMS_TEMPERATURE_CDEG ? "adc_channels" : "channel",
                   "ADC channel %d has another input already", channel);
        }
    }
}

static void add_inputs(description_t *d)
{
    const bool implies_link = section_is_on(d, "contactors") && !section_is_on(d, "can_link");
    if (section_is_on(d, "current")) {
        add_current(d);
    }
    /* A log may well hold voltages that move without its current. */
    if (!section_is_on(d, "current") || d->options.use == USE_LOG) {
        SET(d, analog.stuck_swing_mv, 0);
    }
    if (section_is_on(d, "voltage")) {
        add_voltage(d);
    }
    if (d->options.use != USE_LOG && (implies_link || section_is_on(d, "link"))) {
        add_link(d);
    }
    add_thermistors(d);
    check_channels(d);
}

static void build(description_t *d, const instance_t *instance)
{
    /* At other periods the library's own burst is a plain one, which cancels less than the keys' defaults. */
    const unsigned period_ms = d->analog.period_ms;
    if ((period_ms == 0 || (period_ms >= 20 && period_ms <= 100)) &&
        !is_stated(d, instance->name, "samples") && !is_stated(d, instance->name, "spacing_us")) {
        SET(d, analog.samples, 0);
        SET(d, analog.spacing_us, 0);
    }
    add_inputs(d);
    const uint8_t count = d->analog.input_count;
    if (count == 0) {
        return;
    }
    if (d->analog.supply_code != 0) {
        const size_t i = simulate_input(d, d->analog.supply_channel);
        SET(d, sim_inputs[i].linear.offset_codes, d->analog.supply_code);
    }
    SET_ARRAY(d, analog.inputs, OBJECT_CONSTANT, bms_analog_input_t, analog_inputs, count);
    SET_MEMORY(d, analog.channels, bms_analog_channel_t, "analog_channels", count, NULL);
    spell_field(d, AT(d, analog.input_count), "BMS_COUNT(analog_inputs)");
    d->state.analog = ADD_PART(d, analog);

    SET(d, rig.world.board.adc_bits, d->analog.adc_bits);
    if (d->rig.input_count != 0) {
        SET_ARRAY(d, rig.inputs, OBJECT_BOARD, bms_sim_rig_input_t, sim_inputs, d->rig.input_count);
        spell_field(d, AT(d, rig.input_count), "BMS_COUNT(sim_inputs)");
    }
}

const section_t SECTION_ANALOG = {.name = "analog",
                                  .help = "How the ADC is sampled, for all that it measures.",
                                  .keys = ANALOG_KEYS,
                                  .always = true,
                                  .build = build};
