/* Current sensors on the CAN bus, written from the descriptions of their frames. */
#include "bms/sim_can_sensor.h"

#include "battery/cells.h"
#include "battery/ripple.h"
#include "devices/link.h"

#define LAST_STANDARD_ID 0x7FFU
#define RESULTS (1 + BMS_SIM_TAPS) /* The current, and then the voltages. */

#define IVT_COUNTER_MASK 0x0FU
#define IVT_THIS_RESULT_FAULTY 0x20U
#define IVT_ANY_RESULT_FAULTY 0x40U

#define CAB_ZERO 0x80000000U
#define CAB_ERROR 0x01U

typedef struct {
    uint64_t due_us;
    uint32_t period_us;
    uint8_t counter;
    bms_can_frame_t frame; /* The last that was made; empty before the first. */
} result_t;

typedef struct {
    bms_sim_can_sensor_config_t config;
    result_t results[RESULTS];
    bool measuring;
    uint64_t start_us;
    double charge_as; /* Through the pack, up to the last result. */
} can_sensor_t;

static double measure_current(can_sensor_t *sensor, bms_sim_t *sim)
{
    const bms_sim_can_sensor_config_t *config = &sensor->config;
    const double charge_as = bms_sim_charge_as(sim);
    const double mean_a = (charge_as - sensor->charge_as) / (config->period_us * SECONDS_PER_US) +
                          bms_sim_ripple(sim, config->period_us).current_a;
    const double noise_a = config->noise_a > 0 ? config->noise_a * bms_sim_gaussian(sim) : 0;
    sensor->charge_as = charge_as;
    return (config->inverted ? -mean_a : mean_a) * (1 + config->gain_error) + config->offset_a + noise_a;
}

static double measure_voltage(const bms_sim_can_sensor_config_t *config, const bms_sim_t *sim,
                              bms_sim_tap_t tap)
{
    return tap == BMS_SIM_TAP_LINK ? bms_sim_rippling_link(config->power, config->voltage_period_us)
                                   : bms_sim_rippling_voltage(sim, config->voltage_period_us);
}

static void put_high_byte_first(uint8_t *data, uint32_t value)
{
    for (unsigned i = 0; i < 4; i++) {
        data[i] = (uint8_t)(value >> (24 - 8 * i));
    }
}

static bms_can_frame_t encode(can_sensor_t *sensor, unsigned index, double value, bool faulty)
{
    const uint32_t thousandths = (uint32_t)(int32_t)clamp(round(value * 1000), INT32_MIN, INT32_MAX);
    bms_can_frame_t frame = {.id = sensor->config.id + index};
    if (sensor->config.kind == BMS_SIM_LEM_CAB) {
        frame.size = 8;
        put_high_byte_first(frame.data, thousandths + CAB_ZERO);
        frame.data[4] = faulty ? CAB_ERROR : 0;
    } else {
        frame.size = 6;
        frame.data[0] = (uint8_t)index;
        frame.data[1] = (uint8_t)((sensor->results[index].counter++ & IVT_COUNTER_MASK) |
                                  (faulty ? IVT_THIS_RESULT_FAULTY | IVT_ANY_RESULT_FAULTY : 0));
        put_high_byte_first(&frame.data[2], thousandths);
    }
    return frame;
}

static bool suffers(const can_sensor_t *sensor, const bms_sim_t *sim, bms_sim_fault_kind_t kind)
{
    return bms_sim_find_fault(sim, kind, sensor->config.device, BMS_SIM_ALL) != NULL;
}

static void send_result(can_sensor_t *sensor, bms_sim_t *sim, unsigned index)
{
    result_t *result = &sensor->results[index];
    const double value = index == 0 ? measure_current(sensor, sim)
                                    : measure_voltage(&sensor->config, sim, sensor->config.taps[index - 1]);
    if (result->frame.size == 0 || !suffers(sensor, sim, BMS_SIM_CAN_SENSOR_FROZEN)) {
        result->frame = encode(sensor, index, value, suffers(sensor, sim, BMS_SIM_CAN_SENSOR_ERROR));
    }
    if (!suffers(sensor, sim, BMS_SIM_CAN_SENSOR_SILENT)) {
        bms_sim_can_inject_on(sim, sensor->config.bus, &result->frame);
    }
    result->due_us += result->period_us;
}

static uint64_t advance(void *state, bms_sim_t *sim)
{
    can_sensor_t *sensor = state;
    if (sim->now_us < sensor->start_us) {
        return sensor->start_us - sim->now_us;
    }
    if (!sensor->measuring) {
        sensor->measuring = true;
        sensor->charge_as = bms_sim_charge_as(sim);
    }
    uint64_t due_us = BMS_SIM_NEVER;
    for (unsigned index = 0; index < RESULTS; index++) {
        if (sensor->results[index].due_us <= sim->now_us) {
            send_result(sensor, sim, index);
        }
        due_us = earlier(due_us, sensor->results[index].due_us);
    }
    return due_us - sim->now_us;
}

static const char *check_taps(const bms_sim_can_sensor_config_t *config)
{
    for (unsigned i = 0; i < BMS_SIM_TAPS; i++) {
        const bms_sim_tap_t tap = config->taps[i];
        if (tap == BMS_SIM_TAP_NONE) {
            continue;
        }
        if ((unsigned)tap > BMS_SIM_TAP_LINK || config->kind != BMS_SIM_IVT_S) {
            return "can_sensor.taps";
        }
        if (tap == BMS_SIM_TAP_LINK && config->power == NULL) {
            return "can_sensor.power";
        }
        if (config->id + 1U + i > LAST_STANDARD_ID) {
            return "can_sensor.id";
        }
    }
    return NULL;
}

static const char *configure(bms_sim_can_sensor_config_t *config)
{
    const bool cab = config->kind == BMS_SIM_LEM_CAB;
    config->id = (uint16_t)or_default(config->id, cab ? 0x3C2 : 0x521);
    config->period_us = or_default(config->period_us, cab ? 10000 : 20000);
    config->voltage_period_us = or_default(config->voltage_period_us, 60000);
    if (!cab && config->kind != BMS_SIM_IVT_S) {
        return "can_sensor.kind";
    }
    if (config->id > LAST_STANDARD_ID) {
        return "can_sensor.id";
    }
    if (config->bus >= BMS_CAN_BUSES) {
        return "can_sensor.bus";
    }
    if (!isfinite(config->offset_a)) {
        return "can_sensor.offset_a";
    }
    if (!(fabs(config->gain_error) <= 1)) {
        return "can_sensor.gain_error";
    }
    return isfinite(config->noise_a) && config->noise_a >= 0 ? check_taps(config) : "can_sensor.noise_a";
}

bms_status_t bms_sim_can_sensor_attach(bms_sim_t *sim, const bms_sim_can_sensor_config_t *config,
                                       const char **refused)
{
    static const bms_sim_plant_t PLANT = {.advance = advance};
    bms_sim_can_sensor_config_t settled = *config;
    const char *field = configure(&settled);
    if (field != NULL) {
        return bms_sim_refuse(refused, field);
    }
    can_sensor_t *sensor = bms_sim_attach(sim, &PLANT, sizeof *sensor);
    if (sensor == NULL) {
        return BMS_ERR_FULL;
    }
    sensor->config = settled;
    sensor->start_us = sim->now_us + settled.start_us;
    for (unsigned index = 0; index < RESULTS; index++) {
        result_t *result = &sensor->results[index];
        const bool wired = index == 0 || settled.taps[index - 1] != BMS_SIM_TAP_NONE;
        result->period_us = index == 0 ? settled.period_us : settled.voltage_period_us;
        result->due_us = wired ? sensor->start_us + result->period_us : BMS_SIM_NEVER;
    }
    return BMS_OK;
}
