/* Any signal description, and any frames for a pack that takes commands, current sensors and a charger. */
#include "bms/bms.h"
#include "bms/sim.h"

#include "bytes_in.h"

#define CHARGE_MA 6000
#define CELL_MV 4100

static bms_can_field_t take_field(bytes_in_t *in)
{
    const uint32_t word = take(in, 2);
    return (bms_can_field_t){(uint8_t)(word & 0x7F), (uint8_t)(word >> 8 & 0x3F), (word & 0x80) != 0,
                             word >> 15 != 0};
}

static void decode_any_signal(bytes_in_t *in)
{
    bms_can_input_config_t config = {.value = take_field(in)};
    bms_can_match_t *const matches[] = {&config.multiplexer, &config.healthy, &config.unavailable};
    bms_can_input_t input;
    for (size_t i = 0; i < BMS_COUNT(matches); i++) {
        matches[i]->field = take_field(in);
        matches[i]->equals = take(in, 1);
    }
    config.counter = take_field(in);
    config.factor = (int32_t)take(in, 4);
    config.divisor = take(in, 4);
    config.offset = (int32_t)take(in, 4);
    config.inverted = take(in, 1) != 0;
    const bool accepted = bms_can_input_init(&input, &config, NULL) == BMS_OK;
    for (int i = 0; i < 2; i++) {
        const bms_can_frame_t frame = take_frame(in, 0, false);
        int32_t value = INT32_MIN;
        const bool decoded = bms_can_input_decode(&input, &frame, &value) == BMS_OK;
        require(decoded == (value != INT32_MIN) && (accepted || !decoded));
    }
}

static bms_can_input_t inputs[4];
static bms_reading_t cell, temperature;
static bms_relay_t relay;
static bms_charger_t charger;
static bms_elcon_t elcon;
static bms_can_t can;
static bms_serial_log_t serial_log;

static const bms_can_input_config_t INPUTS[] = {
    {BMS_LEM_CAB_CURRENT(0x3C2)},
    {BMS_IVT_S_VOLTAGE(0x522, 1, BMS_LINK_MV)},
    {.id = 0x100, .quantity = BMS_CELL_UV, .value = {0, 16, false, true}, .factor = 100, .offset = 3700000},
    {.id = 0x100, .quantity = BMS_TEMPERATURE_CDEG, .value = {16, 16, false, true}, .offset = 2500},
};
static const bms_relay_config_t RELAY = {.main.pin = BMS_PIN(2)};
static const bms_charger_config_t CHARGER = {
    .cell_uv = CELL_MV * 1000, .current_ma = CHARGE_MA, .timeout_s = 3600};
static const bms_elcon_config_t ELCON = {.charger = &charger};
static const bms_can_config_t CAN = {.accept_commands = true, .allow_reset = true};
static const bms_serial_log_config_t LOG = {.period_ms = 100};
static const bms_part_t PARTS[] = {
    BMS_PART(bms_can_input, &inputs[0], &INPUTS[0]),
    BMS_PART(bms_can_input, &inputs[1], &INPUTS[1]),
    BMS_PART(bms_can_input, &inputs[2], &INPUTS[2]),
    BMS_PART(bms_can_input, &inputs[3], &INPUTS[3]),
    BMS_PART(bms_relay, &relay, &RELAY),
    BMS_PART(bms_charger, &charger, &CHARGER),
    BMS_PART(bms_elcon, &elcon, &ELCON),
    BMS_PART(bms_can, &can, &CAN),
    BMS_PART(bms_serial_log, &serial_log, &LOG),
};
static const bms_pack_config_t PACK = {
    .snapshot = {&cell, &temperature, 1, 1},
    .protection = {.cell_uv = {.min = 3000000, .max = 4200000},
                   .temperature_cdeg = {.min = -2000, .max = 6000},
                   .current_ma = {.min = -100000, .max = 10000}},
    .parts = PARTS,
    .part_count = BMS_COUNT(PARTS),
    .shutdown_pin = BMS_PIN(1),
    .call_interval_us = 1000,
};

/* Each sender repeats its latest frame, which is at first a healthy one, so that the pack gets to close. */
static void run_pack(bytes_in_t *in)
{
    bms_can_frame_t frames[] = {
        {0x3C2, false, 8, {0x80}},  {0x522, false, 6, {1}},           {0x100, false, 4, {0}},
        {0x18FF50E5, true, 8, {0}}, {BMS_CAN_BASE_ID, false, 8, {0}},
    };
    bms_sim_t *sim;
    bms_pack_t pack;
    require(bms_sim_create(&sim, &(bms_sim_config_t){.seed = 1}, NULL) == BMS_OK);
    require(bms_pack_init(&pack, &PACK, bms_sim_hal(sim), NULL) == BMS_OK);
    for (unsigned round = 0; round < 200 && in->size != 0; round++) {
        const uint32_t sender = take(in, 1) % 8;
        if (sender < BMS_COUNT(frames)) {
            frames[sender] = take_frame(in, frames[sender].id, frames[sender].extended);
        }
        frames[1].data[1] ^= 0x01; /* The counters. */
        frames[4].data[7] ^= 0x10;
        for (size_t i = 0; i < BMS_COUNT(frames); i++) {
            bms_sim_can_inject(sim, &frames[i]);
        }
        bms_sim_run_pack(sim, &pack, 0, 50000);
        require(charger.command.current_ma <= CHARGE_MA && charger.command.voltage_mv <= 4200);
        require(pack.protection.tripped == 0 || !(bms_sim_pin(sim, 1) || bms_sim_pin(sim, 2)));
    }
    bms_sim_destroy(sim);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bytes_in_t in = {data, size};
    (take(&in, 1) % 2 == 0 ? decode_any_signal : run_pack)(&in);
    return 0;
}
