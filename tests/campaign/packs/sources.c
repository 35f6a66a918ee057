/* The kinds of source: their settings, their hardware, and the ways in which they fail. */
#include "run.h"

#define ADC_CODES 4096.0
#define CODES_PER_A 25.0
#define CODES_PER_V 40.0
#define ZERO_CODE 2048.0
#define NTC_OHM 10e3 /* At 25 °C, and also the other leg. These are the simulator's defaults. */
#define NTC_BETA_K 3435.0
#define KELVIN 273.15

#define IVT_ID 0x521U
#define CAB_ID 0x3C2U
#define THERMOMETER_ID 0x300U
#define THERMOMETER_PERIOD_US 50000U

enum { CURRENT_CHANNEL, PACK_CHANNEL, LINK_CHANNEL, FIRST_NTC_CHANNEL };
enum { IVT_DEVICE, CAB_DEVICE };

static const bms_ntc_beta_t CURVE = {(float)NTC_OHM, (float)NTC_OHM, (float)NTC_BETA_K};
static const bms_ntc_t NTC = BMS_NTC(bms_ntc_beta, &CURVE, BMS_NTC_LOWER_LEG);

double sensor_temperature(const run_t *run, uint16_t sensor)
{
    const uint16_t on_chips = run->hardware.chip_sensor_count;
    return sensor < on_chips ? bms_sim_sensor_temperature(run->sim, sensor)
                             : bms_sim_cell(run->sim, (uint16_t)(sensor - on_chips)).temperature_c;
}

void set_sensor_temperature(run_t *run, uint16_t sensor, double temperature_c)
{
    const uint16_t on_chips = run->hardware.chip_sensor_count;
    if (sensor < on_chips) {
        bms_sim_force_sensor(run->sim, sensor, temperature_c);
    } else {
        bms_sim_force_temperature(run->sim, (uint16_t)(sensor - on_chips), temperature_c);
    }
}

static bool measures(const share_t *share, bms_quantity_t quantity)
{
    return (share->quantities >> quantity & 1U) != 0;
}

/* The state of a plant that stands for a source's hardware. */
typedef struct {
    run_t *run;
    const share_t *share;
    uint64_t due_us;
} device_t;

static void attach_device(run_t *run, const share_t *share, const bms_sim_plant_t *plant)
{
    device_t *device = bms_sim_attach(run->sim, plant, sizeof *device);
    assert_non_null(device);
    *device = (device_t){.run = run, .share = share};
}

static loss_t injected(unsigned quantities, bms_fault_set_t kinds, bms_sim_fault_kind_t kind, unsigned device,
                       unsigned channel)
{
    return (loss_t){.quantities = quantities,
                    .kinds = kinds,
                    .fault = {.kind = kind, .device = (uint8_t)device, .channel = (uint8_t)channel}};
}

static void describe_chain(run_t *run, const share_t *share, bms_sim_chip_t chip)
{
    bms_sim_config_t *world = &run->hardware.world;
    bms_sim_ltc_config_t *chips = &world->ltc;
    const bool splits =
        world->cells.count >= 10 && world->cells.count % 2 == 0 && share->sensor_count % 2 == 0;

    chips->chip = chip;
    chips->device_count = splits ? 2 : 1;
    chips->each.channel_mask = (uint32_t)BMS_LTC_FIRST(world->cells.count / chips->device_count);
    chips->each.thermistor_mask = (uint16_t)BMS_LTC_FIRST(share->sensor_count / chips->device_count);
    chips->each.corner = (bms_sim_corner_t)ONE_OF(run, BMS_SIM_HARSH, BMS_SIM_TYPICAL, BMS_SIM_LENIENT);
    chips->mode_noise = run->hardware.noise > 0;
    chips->tolerance = run->hardware.noise / 2;
    world->board.spi_dma = chance(run, 25);
    run->hardware.chip_sensor_count = share->sensor_count;
}

static void configure_adbms(run_t *run, const share_t *share)
{
    const bms_sim_ltc_config_t *chips = &run->hardware.world.ltc;

    describe_chain(run, share, BMS_SIM_ADBMS6830);
    run->hardware.world.adbms.variants = below(run, BMS_SIM_ADBMS_ALL_VARIANTS + 1);
    run->settings.adbms_monitor = (bms_adbms_monitor_config_t){
        .adbms = {.devices = run->ram.adbms_devices,
                  .device_count = chips->device_count,
                  .frame = run->ram.frame,
                  .frame_size = sizeof run->ram.frame,
                  .scan_period_ms = (uint16_t)ONE_OF(run, 0, 0, 40, 60),
                  .channel_mask = chips->each.channel_mask},
        .ntc = &NTC,
        .thermistor_mask = chips->each.thermistor_mask,
    };
    ADD_PART(run, adbms_monitor);
}

static void configure_ltc(run_t *run, const share_t *share)
{
    static const bms_ltc_chip_t *const CHIPS[] = {
        [BMS_SIM_LTC6811_1] = &bms_ltc6811_1, [BMS_SIM_LTC6811_2] = &bms_ltc6811_2,
        [BMS_SIM_LTC6812] = &bms_ltc6812,     [BMS_SIM_LTC6813] = &bms_ltc6813,
        [BMS_SIM_LTC6804_1] = &bms_ltc6804_1, [BMS_SIM_LTC6804_2] = &bms_ltc6804_2,
        [BMS_SIM_LTC6810_1] = &bms_ltc6810_1, [BMS_SIM_LTC6810_2] = &bms_ltc6810_2};
    const bms_sim_ltc_config_t *chips = &run->hardware.world.ltc;
    bms_ltc_config_t *ltc = &run->settings.monitor.ltc;

    do {
        describe_chain(run, share, (bms_sim_chip_t)below(run, BMS_COUNT(CHIPS)));
    } while (chips->each.channel_mask >> CHIPS[chips->chip]->channel_count != 0 ||
             chips->each.thermistor_mask >> CHIPS[chips->chip]->gpio_count != 0);
    run->settings.monitor = (bms_monitor_config_t){
        .ltc = {.chip = CHIPS[chips->chip],
                .devices = run->ram.devices,
                .device_count = chips->device_count,
                .frame = run->ram.frame,
                .frame_size = sizeof run->ram.frame,
                .channel_mask = chips->each.channel_mask},
        .ntc = &NTC,
        .thermistor_mask = chips->each.thermistor_mask,
    };
    ltc->mode = (bms_ltc_mode_t)ONE_OF(
        run, 0, 0, 0, BMS_LTC_3KHZ, ltc->chip->first_generation ? BMS_LTC_2KHZ : BMS_LTC_1KHZ, BMS_LTC_27KHZ);
    ltc->scan_period_ms = (uint16_t)ONE_OF(run, 0, 20, 30, 40, 40, 50, 50, 60);
    ltc->diagnostics = chance(run, 70) ? &bms_ltc_diagnostics : NULL;
    ADD_PART(run, monitor);
}

static loss_t lose_chain(run_t *run, const share_t *share)
{
    const unsigned devices = run->hardware.world.ltc.device_count;
    const unsigned device = below(run, devices);
    if (share->sensor_count != 0 && chance(run, 50)) {
        const bms_sim_fault_kind_t kind = chance(run, 50) ? BMS_SIM_NTC_OPEN : BMS_SIM_NTC_SHORT;
        return injected(QUANTITY(TEMPERATURE_CDEG), FAULT(SENSOR), kind, device,
                        below(run, share->sensor_count / devices));
    }
    const int32_t kind = ONE_OF(run, BMS_SIM_LINK_CUT, BMS_SIM_DATA_STUCK_LOW, BMS_SIM_HAL_FAILURE);
    return injected(share->quantities, FAULT(COMMUNICATION), (bms_sim_fault_kind_t)kind, device,
                    BMS_SIM_HAL_SPI);
}

static void add_input(run_t *run, bms_analog_input_t input)
{
    run->settings.inputs[run->settings.analog.input_count++] = input;
}

static void configure_analog(run_t *run, const share_t *share)
{
    bms_analog_config_t *analog = &run->settings.analog;
    *analog =
        (bms_analog_config_t){.inputs = run->settings.inputs, .channels = run->ram.channels, .adc_bits = 12};
    analog->samples = (uint8_t)ONE_OF(run, 0, 0, 2, 4);
    analog->period_ms = (uint16_t)ONE_OF(run, 0, 0, 40, 50);
    run->hardware.world.board.adc_us = (uint16_t)ONE_OF(run, 0, 10, 100);

    if (measures(share, BMS_CURRENT_MA)) {
        add_input(run, (bms_analog_input_t){BMS_CURRENT_MA, CURRENT_CHANNEL,
                                            .calibration =
                                                BMS_CALIBRATION(1 / CODES_PER_A, -ZERO_CODE / CODES_PER_A)});
        analog->rest_ma = (uint16_t)ONE_OF(run, 0, 0, 150);
        analog->max_drift_ma = (uint16_t)ONE_OF(run, 0, 0, 200);
    }
    if (measures(share, BMS_PACK_MV)) {
        add_input(run, (bms_analog_input_t){BMS_PACK_MV, PACK_CHANNEL,
                                            .calibration = BMS_CALIBRATION(1 / CODES_PER_V, 0)});
    }
    if (measures(share, BMS_LINK_MV)) {
        add_input(run, (bms_analog_input_t){BMS_LINK_MV, LINK_CHANNEL,
                                            .calibration = BMS_CALIBRATION(1 / CODES_PER_V, 0)});
        run->hardware.power.link_channel = LINK_CHANNEL;
        run->hardware.power.link_codes_per_v = CODES_PER_V;
    }
    for (uint16_t i = 0; i < share->sensor_count; i++) {
        add_input(run, (bms_analog_input_t){BMS_TEMPERATURE_CDEG, (uint8_t)(FIRST_NTC_CHANNEL + i),
                                            .ntc = &NTC, .index = (uint16_t)(share->first_sensor + i)});
    }
    ADD_PART(run, analog);
}

static bool read_thermistor(void *state, bms_sim_t *sim, uint8_t channel, double *code)
{
    const device_t *device = state;
    (void)sim;
    if (channel < FIRST_NTC_CHANNEL || channel >= FIRST_NTC_CHANNEL + device->share->sensor_count) {
        return false;
    }
    const uint16_t sensor = (uint16_t)(device->share->first_sensor + channel - FIRST_NTC_CHANNEL);
    const double kelvin = sensor_temperature(device->run, sensor) + KELVIN;
    const double ratio = exp(NTC_BETA_K * (1 / kelvin - 1 / (25 + KELVIN)));
    *code = ADC_CODES * ratio / (ratio + 1);
    return true;
}

static void attach_analog(run_t *run, const share_t *share)
{
    static const bms_sim_plant_t THERMISTORS = {.adc_read = read_thermistor};
    const double noise_codes = run->hardware.noise / 2;
    bms_sim_set_analog(run->sim, CURRENT_CHANNEL,
                       &(bms_sim_analog_t){BMS_SIM_PACK_CURRENT,
                                           ZERO_CODE + run->hardware.offset_a * CODES_PER_A, CODES_PER_A,
                                           noise_codes});
    bms_sim_set_analog(run->sim, PACK_CHANNEL,
                       &(bms_sim_analog_t){BMS_SIM_PACK_VOLTAGE, 0, CODES_PER_V, noise_codes});
    attach_device(run, share, &THERMISTORS);
}

static loss_t lose_analog(run_t *run, const share_t *share)
{
    if (share->sensor_count != 0 && chance(run, 40)) {
        return injected(QUANTITY(TEMPERATURE_CDEG), FAULT(SENSOR), BMS_SIM_ANALOG_RAIL, 0,
                        FIRST_NTC_CHANNEL + below(run, share->sensor_count));
    }
    if (measures(share, BMS_CURRENT_MA) && chance(run, 50)) {
        return injected(QUANTITY(CURRENT_MA), FAULT(SENSOR), BMS_SIM_ANALOG_RAIL, 0, CURRENT_CHANNEL);
    }
    return injected(share->quantities, FAULT(COMMUNICATION), BMS_SIM_HAL_FAILURE, 0, BMS_SIM_HAL_ADC);
}

void add_signal(run_t *run, bms_can_input_config_t signal)
{
    const uint8_t i = run->settings.signal_count++;
    run->settings.signals[i] = signal;
    add_part(run, (bms_part_t)BMS_PART(bms_can_input, &run->ram.signals[i], &run->settings.signals[i]));
}

static void attach_can_sensor(run_t *run, bms_sim_can_sensor_config_t sensor)
{
    sensor.start_us = (uint32_t)ONE_OF(run, 0, 0, 300 * MS, 800 * MS);
    sensor.offset_a = run->hardware.offset_a;
    sensor.noise_a = run->hardware.noise * 0.01;
    sensor.power = run->power;
    sensor.bus = run->hardware.sensor_bus;
    assert_int_equal(bms_sim_can_sensor_attach(run->sim, &sensor, NULL), BMS_OK);
}

static void configure_ivt(run_t *run, const share_t *share)
{
    if (measures(share, BMS_CURRENT_MA)) {
        add_signal(run, (bms_can_input_config_t){BMS_IVT_S_CURRENT(IVT_ID)});
    }
    if (measures(share, BMS_PACK_MV)) {
        add_signal(run, (bms_can_input_config_t){BMS_IVT_S_VOLTAGE(IVT_ID + 1, 1, BMS_PACK_MV)});
    }
    if (measures(share, BMS_LINK_MV)) {
        add_signal(run, (bms_can_input_config_t){BMS_IVT_S_VOLTAGE(IVT_ID + 2, 2, BMS_LINK_MV)});
    }
}

static void attach_ivt(run_t *run, const share_t *share)
{
    (void)share;
    attach_can_sensor(run, (bms_sim_can_sensor_config_t){.kind = BMS_SIM_IVT_S,
                                                         .device = IVT_DEVICE,
                                                         .taps = {BMS_SIM_TAP_PACK, BMS_SIM_TAP_LINK}});
}

static loss_t lose_can_sensor(run_t *run, const share_t *share, unsigned device)
{
    return chance(run, 50)
               ? injected(share->quantities, FAULT(COMMUNICATION), BMS_SIM_CAN_SENSOR_SILENT, device, 0)
               : injected(share->quantities, FAULT(SENSOR), BMS_SIM_CAN_SENSOR_ERROR, device, 0);
}

static loss_t lose_ivt(run_t *run, const share_t *share)
{
    return chance(run, 30) ? injected(share->quantities, FAULT(SENSOR) | FAULT(COMMUNICATION),
                                      BMS_SIM_CAN_SENSOR_FROZEN, IVT_DEVICE, 0)
                           : lose_can_sensor(run, share, IVT_DEVICE);
}

static void configure_cab(run_t *run, const share_t *share)
{
    (void)share;
    add_signal(run, (bms_can_input_config_t){BMS_LEM_CAB_CURRENT(CAB_ID), .inverted = true,
                                             .timeout_ms = (uint16_t)ONE_OF(run, 0, 30)});
}

static void attach_cab(run_t *run, const share_t *share)
{
    (void)share;
    attach_can_sensor(
        run, (bms_sim_can_sensor_config_t){.kind = BMS_SIM_LEM_CAB, .device = CAB_DEVICE, .inverted = true});
}

static loss_t lose_cab(run_t *run, const share_t *share)
{
    return lose_can_sensor(run, share, CAB_DEVICE);
}

static void configure_thermometer(run_t *run, const share_t *share)
{
    add_signal(run, (bms_can_input_config_t){.id = THERMOMETER_ID,
                                             .quantity = BMS_TEMPERATURE_CDEG,
                                             .index = share->first_sensor,
                                             .value = {.bits = 16, .is_signed = true}});
}

static uint64_t send_temperature(void *state, bms_sim_t *sim)
{
    device_t *device = state;
    const uint64_t now_us = bms_sim_now_us(sim);
    if (now_us >= device->due_us) {
        const uint16_t code =
            (uint16_t)lround(sensor_temperature(device->run, device->share->first_sensor) * 100);
        device->due_us = now_us + THERMOMETER_PERIOD_US;
        bms_sim_can_inject_on(sim, device->run->hardware.sensor_bus,
                              &(bms_can_frame_t){.id = THERMOMETER_ID,
                                                 .size = 2,
                                                 .data = {(uint8_t)code, (uint8_t)(code >> 8)}});
    }
    return device->due_us - now_us;
}

static void attach_thermometer(run_t *run, const share_t *share)
{
    static const bms_sim_plant_t THERMOMETER = {.advance = send_temperature};
    attach_device(run, share, &THERMOMETER);
}

/* This one fails with the whole bus, and takes the other senders along. */
static loss_t lose_can_bus(run_t *run, const share_t *share)
{
    unsigned quantities = share->quantities;
    for (uint8_t i = 0; i < run->settings.signal_count; i++) {
        quantities |= 1U << run->settings.signals[i].quantity;
    }
    return injected(quantities, FAULT(COMMUNICATION), BMS_SIM_CAN_CUT, 0, 0);
}

static bms_status_t init_own(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    const own_config_t *own = config;
    const uint32_t refresh_ms = own->period_ms + (pack->config->call_interval_us + own->busy_us) / MS + 2;
    bms_source_t source = {
        .refresh_ms = refresh_ms, .startup_ms = own->warm_up_ms + refresh_ms, .busy_us = own->busy_us};
    (void)refused;

    *(own_t *)state = (own_t){.config = own, .due_ms = own->warm_up_ms};
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        source.quantity = (bms_quantity_t)quantity;
        if (measures(&own->share, source.quantity)) {
            bms_pack_declare(pack, &source);
            source.busy_us = 0;
        }
    }
    return BMS_OK;
}

static void sample_own(const own_config_t *own, bms_snapshot_t *snapshot)
{
    const run_t *run = own->run;
    for (uint16_t i = 0; measures(&own->share, BMS_CELL_UV) && i < bms_sim_cell_count(run->sim); i++) {
        bms_snapshot_set(snapshot, BMS_CELL_UV, i, BMS_UV(bms_sim_cell(run->sim, i).voltage_v), 0);
    }
    for (uint16_t i = 0; i < own->share.sensor_count; i++) {
        const uint16_t sensor = (uint16_t)(own->share.first_sensor + i);
        bms_snapshot_set(snapshot, BMS_TEMPERATURE_CDEG, sensor, BMS_CDEG(sensor_temperature(run, sensor)),
                         0);
    }
    if (measures(&own->share, BMS_CURRENT_MA)) {
        bms_snapshot_set(snapshot, BMS_CURRENT_MA, 0,
                         BMS_MA(bms_sim_current(run->sim) + run->hardware.offset_a), 0);
    }
    if (measures(&own->share, BMS_LINK_MV)) {
        bms_snapshot_set(snapshot, BMS_LINK_MV, 0, BMS_MV(bms_sim_power_state(run->power).link_v), 0);
    }
}

static uint32_t step_own(void *state, bms_pack_t *pack)
{
    own_t *own = state;
    const own_config_t *config = own->config;
    const uint32_t now_ms = pack->snapshot.now_ms;
    if (now_ms < own->due_ms) {
        return (own->due_ms - now_ms) * MS;
    }
    own->due_ms = now_ms + config->period_ms;
    if (!config->run->scene.loss.in_own_part) {
        sample_own(config, &pack->snapshot);
    }
    pack->hal->delay_us(pack->hal->context, config->busy_us);
    return config->period_ms * MS - config->busy_us;
}

const bms_part_type_t own_part = {.init = init_own, .step = step_own, .measures = true};

static void configure_own(run_t *run, const share_t *share)
{
    own_config_t *own = &run->settings.own;
    *own = (own_config_t){.run = run, .share = *share};
    own->period_ms = (uint16_t)ONE_OF(run, 10, 20, 50);
    own->busy_us = (uint16_t)ONE_OF(run, 0, 200, 1500, 4000);
    own->warm_up_ms = (uint16_t)ONE_OF(run, 0, 0, 0, 700);
    add_part(run, (bms_part_t){&own_part, &run->ram.own, own});
}

static loss_t lose_own(run_t *run, const share_t *share)
{
    (void)run;
    return (loss_t){.quantities = share->quantities, .kinds = FAULT(COMMUNICATION), .in_own_part = true};
}

#define SCALARS (QUANTITY(CURRENT_MA) | QUANTITY(PACK_MV) | QUANTITY(LINK_MV))
#define CELLS_AND_SENSORS (QUANTITY(CELL_UV) | QUANTITY(TEMPERATURE_CDEG))

/* Monitors come first. The sensors of all the others must not outnumber the cells of the smallest pack. */
const source_t SOURCES[] = {
    {"adbms", CELLS_AND_SENSORS, 4, 4, true, configure_adbms, NULL, lose_chain},
    {"ltc", CELLS_AND_SENSORS, 8, 4, true, configure_ltc, NULL, lose_chain},
    {"bq", CELLS_AND_SENSORS | QUANTITY(CURRENT_MA), 4, 4, true, configure_bq, NULL, lose_bq},
    {"analog", SCALARS | QUANTITY(TEMPERATURE_CDEG), 5, 2, false, configure_analog, attach_analog,
     lose_analog},
    {"ivt", SCALARS, 3, 0, false, configure_ivt, attach_ivt, lose_ivt},
    {"cab", QUANTITY(CURRENT_MA), 2, 0, false, configure_cab, attach_cab, lose_cab},
    {"can thermometer", QUANTITY(TEMPERATURE_CDEG), 2, 1, false, configure_thermometer, attach_thermometer,
     lose_can_bus},
    {"own part", CELLS_AND_SENSORS | QUANTITY(CURRENT_MA) | QUANTITY(LINK_MV), 2, 2, false, configure_own,
     NULL, lose_own},
};
const size_t SOURCE_COUNT = BMS_COUNT(SOURCES);
_Static_assert(BMS_COUNT(SOURCES) <= MAX_SOURCES, "each source needs a share");

static void choose_source(run_t *run, bms_quantity_t quantity)
{
    share_t *chosen = NULL;
    unsigned total = 0;
    for (size_t i = 0; i < SOURCE_COUNT; i++) {
        share_t *share = &run->hardware.shares[i];
        const bool fitted = !SOURCES[i].is_monitor || quantity == BMS_CELL_UV || share->quantities != 0;
        if (fitted && (SOURCES[i].quantities >> quantity & 1U) != 0) {
            total += SOURCES[i].weight;
            chosen = below(run, total) < SOURCES[i].weight ? share : chosen;
        }
    }
    if (chosen != NULL) {
        chosen->quantities |= 1U << quantity;
        run->hardware.measured |= 1U << quantity;
    }
}

void draw_sources(run_t *run, unsigned quantities)
{
    hardware_t *hardware = &run->hardware;
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        if ((quantities >> quantity & 1U) != 0) {
            choose_source(run, (bms_quantity_t)quantity);
        }
    }
    while ((quantities & QUANTITY(TEMPERATURE_CDEG)) != 0 && chance(run, 40)) {
        choose_source(run, BMS_TEMPERATURE_CDEG);
    }
    for (size_t i = 0; i < SOURCE_COUNT; i++) {
        share_t *share = &hardware->shares[i];
        if (measures(share, BMS_TEMPERATURE_CDEG)) {
            share->first_sensor = hardware->sensor_count;
            share->sensor_count = (uint16_t)(1 + below(run, SOURCES[i].max_sensors));
            hardware->sensor_count = (uint16_t)(hardware->sensor_count + share->sensor_count);
        }
        if (share->quantities != 0) {
            SOURCES[i].configure(run, share);
        }
    }
}
