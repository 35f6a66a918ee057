/* Polls a segment's cell nodes into the snapshot. */
#include "bms/cell_nodes.h"

#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define MAX_CALL_INTERVAL_US \
    2000U /* With the 1 ms between pulses, short of the silence that ends a request. */
#define ATTEMPTS 2U
#define MAX_DOUBTS 2U /* More jumps than this in one round are a change of load. */
#define JUMP_CODES 4
#define MAX_TRIM_CODES 2
#define UV_PER_TRIM 100
#define BUSY_US 100U
/* A round takes most of the deadline, so protection must not add much to it. */
#define TICK_MS 4U

enum { VOLTAGE, TEMPERATURE };

static bms_status_t check_nodes(const bms_cell_nodes_config_t *config, const char **refused)
{
    for (const bms_node_t *node = config->nodes; node != config->nodes + config->node_count; node++) {
        if (node->request_pin < BMS_PIN(0)) {
            return REFUSE(refused, "cell_nodes.nodes.request_pin");
        }
        if (node->code_uv < BMS_UV(0.01) || node->code_uv > BMS_UV(0.04)) {
            return REFUSE(refused, "cell_nodes.nodes.code_uv");
        }
        if (node->offset_uv < BMS_UV(-1.0) || node->offset_uv > BMS_UV(1.0)) {
            return REFUSE(refused, "cell_nodes.nodes.offset_uv");
        }
    }
    return BMS_OK;
}

static bms_status_t check_config(const bms_cell_nodes_config_t *config, const bms_pack_t *pack,
                                 const char **refused)
{
    const bms_snapshot_config_t *readings = pack->snapshot.config;
    if (config->nodes == NULL) {
        return REFUSE(refused, "cell_nodes.nodes");
    }
    if (config->node_count == 0 || config->node_count > BMS_MAX_CELL_NODES ||
        config->node_count != readings->cell_count) {
        return REFUSE(refused, "cell_nodes.node_count");
    }
    if (readings->temperature_count != 0) {
        if (readings->temperature_count < config->node_count) {
            return REFUSE(refused, "snapshot.temperature_count");
        }
        if (!bms_ntc_is_set(config->ntc)) {
            return REFUSE(refused, "cell_nodes.ntc");
        }
        if (config->divider_cpct == 0 || config->divider_cpct > BMS_CPCT(100)) {
            return REFUSE(refused, "cell_nodes.divider_cpct");
        }
    }
    if (pack->config->call_interval_us > MAX_CALL_INTERVAL_US) {
        return REFUSE(refused, "call_interval_us");
    }
    return check_nodes(config, refused);
}

/* A reading waits for the whole round, the turn of its successor, and two jumps or one longest request. */
static void declare(const bms_cell_nodes_config_t *config, bms_pack_t *pack, uint32_t late_us,
                    uint32_t busy_us)
{
    const uint32_t round_us = (config->node_count + 1U) * bms_node_bus_duration_us(BMS_NODE_MEASURE, late_us);
    const uint32_t refresh_ms =
        bms_ceil_us_to_ms(round_us + bms_node_bus_duration_us(BMS_NODE_WRITE_MEMORY, late_us));
    bms_pack_declare(pack, &(bms_source_t){BMS_CELL_UV, refresh_ms, refresh_ms, busy_us});
    if (pack->snapshot.config->temperature_count != 0) {
        bms_pack_declare(pack, &(bms_source_t){BMS_TEMPERATURE_CDEG, refresh_ms, refresh_ms, 0});
    }
}

static void nodes_claim(const void *configuration, bms_pack_t *pack)
{
    const bms_cell_nodes_config_t *config = configuration;
    for (uint8_t i = 0;
         config->nodes != NULL && config->node_count <= BMS_MAX_CELL_NODES && i < config->node_count; i++) {
        bms_pack_claim_pin(pack, config->nodes[i].request_pin, BMS_ROLE_SIGNAL,
                           ROM_STRING("cell_nodes.nodes.request_pin"));
    }
    bms_pack_claim_readings(pack, BMS_CELL_UV, 0, config->node_count, ROM_STRING("cell_nodes.node_count"));
    if (pack->config->snapshot.temperature_count != 0) {
        bms_pack_claim_readings(pack, BMS_TEMPERATURE_CDEG, 0, config->node_count,
                                ROM_STRING("snapshot.temperature_count"));
    }
}

static bms_status_t nodes_start(void *state, bms_pack_t *pack, const char **refused)
{
    (void)refused;
    declare(((const bms_cell_nodes_t *)state)->config, pack, pack_lateness_us(pack, BUSY_US), 0);
    return BMS_OK;
}

static bms_status_t nodes_init(void *state, const void *configuration, bms_pack_t *pack, const char **refused)
{
    bms_cell_nodes_t *nodes = state;
    const bms_cell_nodes_config_t *config = configuration;
    memset(nodes, 0, sizeof *nodes);
    bms_status_t status = check_config(config, pack, refused);
    if (status == BMS_OK) {
        status = bms_node_bus_init(&nodes->bus, pack->hal, config->port, refused);
    }
    if (status == BMS_OK) {
        nodes->config = config;
        pack_limit_tick(pack, TICK_MS);
        declare(config, pack, pack->config->call_interval_us, BUSY_US);
    }
    return status;
}

static int32_t code_to_uv(const bms_node_t *node, uint8_t code)
{
    return code * node->code_uv + node->offset_uv;
}

static int32_t cell_uv(const bms_cell_nodes_t *nodes, uint8_t index)
{
    return code_to_uv(&nodes->config->nodes[index], nodes->codes[index][VOLTAGE]) +
           (int32_t)nodes->trims[index] * UV_PER_TRIM;
}

/* An error within half a code is the converter's rounding, and trimming for it would spoil a true line. */
static void calibrate(bms_cell_nodes_t *nodes)
{
    const bms_precise_reading_t *precise = nodes->config->precise;
    if (precise == NULL || precise->count == nodes->precise_count) {
        return;
    }
    nodes->precise_count = precise->count;
    if (precise->cell_uv != 0 && precise->cell < nodes->config->node_count) {
        const int32_t code = nodes->config->nodes[precise->cell].code_uv / UV_PER_TRIM;
        const int32_t error = (precise->cell_uv - cell_uv(nodes, precise->cell)) / UV_PER_TRIM;
        const int32_t trim = nodes->trims[precise->cell] + error - clamp_i32(error, -code / 2, code / 2);
        nodes->trims[precise->cell] = (int16_t)clamp_i32(trim, -MAX_TRIM_CODES * code, MAX_TRIM_CODES * code);
    }
}

/* Both codes go through the node's line, so its reference cancels and the cell voltage is the supply. */
static bms_status_t convert_temperature(const bms_cell_nodes_config_t *config, const bms_node_t *node,
                                        const uint8_t *codes, int32_t *temperature_cdeg)
{
    const int32_t input_steps = code_to_uv(node, codes[TEMPERATURE]) / 100 * config->divider_cpct / 10000;
    const int32_t supply_steps = code_to_uv(node, codes[VOLTAGE]) / 100;
    int16_t converted_cdeg = 0;
    if (codes[TEMPERATURE] == 0 || codes[TEMPERATURE] == UINT8_MAX) {
        const bool open = (codes[TEMPERATURE] == 0) == (config->ntc->leg == BMS_NTC_UPPER_LEG);
        return open ? BMS_ERR_SENSOR_OPEN : BMS_ERR_SENSOR_SHORT;
    }
    const bms_status_t status =
        bms_ntc_convert(config->ntc, (uint16_t)clamp_i32(input_steps, 0, UINT16_MAX),
                        (uint16_t)clamp_i32(supply_steps, 0, UINT16_MAX), &converted_cdeg);
    *temperature_cdeg = (int32_t)converted_cdeg + node->temperature_offset_cdeg;
    return status;
}

static void invalidate(const bms_cell_nodes_t *nodes, bms_snapshot_t *snapshot, bms_status_t cause)
{
    bms_snapshot_invalidate(snapshot, BMS_CELL_UV, nodes->node, cause);
    bms_snapshot_invalidate(snapshot, BMS_TEMPERATURE_CDEG, nodes->node, cause);
}

static void store(bms_cell_nodes_t *nodes, bms_snapshot_t *snapshot)
{
    const bms_node_t *node = &nodes->config->nodes[nodes->node];
    const uint8_t *codes = nodes->measurement.data;
    const uint16_t age_ms = saturate_u16(snapshot->now_ms - nodes->asked_ms);
    int32_t temperature_cdeg = 0;

    memcpy(nodes->codes[nodes->node], codes, sizeof nodes->codes[0]);
    nodes->lost &= ~((uint32_t)1 << nodes->node);
    if (codes[VOLTAGE] == 0 || codes[VOLTAGE] == UINT8_MAX) {
        invalidate(nodes, snapshot, BMS_ERR_RANGE);
        return;
    }
    bms_snapshot_set(snapshot, BMS_CELL_UV, nodes->node, cell_uv(nodes, nodes->node), age_ms);
    if (snapshot->config->temperature_count == 0) {
        return;
    }
    const bms_status_t status = convert_temperature(nodes->config, node, codes, &temperature_cdeg);
    if (status == BMS_OK) {
        bms_snapshot_set(snapshot, BMS_TEMPERATURE_CDEG, nodes->node, temperature_cdeg, age_ms);
    } else {
        bms_snapshot_invalidate(snapshot, BMS_TEMPERATURE_CDEG, nodes->node, status);
    }
}

static bool has_jumped(const bms_cell_nodes_t *nodes)
{
    const uint8_t *before = nodes->codes[nodes->node];
    bool jumped = false;
    for (unsigned i = 0; i < sizeof nodes->codes[0]; i++) {
        const int change = nodes->measurement.data[i] - before[i];
        jumped |= change > JUMP_CODES || change < -JUMP_CODES;
    }
    return jumped && before[VOLTAGE] != 0;
}

/* Returns whether the node's turn is over. */
static bool conclude_attempt(bms_cell_nodes_t *nodes, bms_snapshot_t *snapshot)
{
    const bms_status_t status = nodes->measurement.status;
    const bool last = ++nodes->attempts == ATTEMPTS;
    if (status == BMS_OK) {
        if (!last && nodes->doubts < MAX_DOUBTS && has_jumped(nodes)) {
            nodes->doubts++;
            nodes->jumps++;
            return false;
        }
        store(nodes, snapshot);
        return true;
    }
    if (status == BMS_ERR_CORRUPT) {
        nodes->garbles++;
    } else {
        nodes->silences++;
    }
    if (last) {
        /* Not the HAL's own status, which would rank below the stale readings that this delay causes. */
        invalidate(nodes, snapshot, status == BMS_ERR_CORRUPT ? BMS_ERR_CORRUPT : BMS_ERR_NO_REPLY);
        nodes->lost |= (uint32_t)1 << nodes->node;
        nodes->resets++;
        (void)bms_node_bus_reset(&nodes->bus, nodes->config->nodes[nodes->node].request_pin);
    }
    return last;
}

static void end_turn(bms_cell_nodes_t *nodes)
{
    if (nodes->request != NULL && nodes->request_node == nodes->node) {
        const bms_status_t status =
            bms_node_bus_ask(&nodes->bus, nodes->config->nodes[nodes->node].request_pin, nodes->request);
        if (status != BMS_OK) {
            /* The bus is busy only with a node that is being reset. */
            nodes->request->status = status == BMS_ERR_STATE ? BMS_ERR_NO_REPLY : status;
        }
        nodes->request = NULL;
        nodes->doubts = MAX_DOUBTS; /* It has used the round's spare time. */
    }
    nodes->attempts = 0;
    if (++nodes->node == nodes->config->node_count) {
        nodes->node = 0;
        nodes->doubts = 0;
    }
}

static uint32_t nodes_step(void *state, bms_pack_t *pack)
{
    bms_cell_nodes_t *nodes = state;
    calibrate(nodes);
    uint32_t delay_us = bms_node_bus_step(&nodes->bus);
    if (delay_us == BMS_IDLE_US && nodes->measuring) {
        nodes->measuring = false;
        if (conclude_attempt(nodes, &pack->snapshot)) {
            end_turn(nodes);
        }
        delay_us = bms_node_bus_step(&nodes->bus);
    }
    if (delay_us == BMS_IDLE_US) {
        nodes->measurement.request = BMS_NODE_MEASURE;
        nodes->measuring = true;
        nodes->asked_ms = pack->snapshot.now_ms;
        (void)bms_node_bus_ask(&nodes->bus, nodes->config->nodes[nodes->node].request_pin,
                               &nodes->measurement);
        delay_us = bms_node_bus_step(&nodes->bus);
    }
    return delay_us;
}

static void nodes_trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    const bms_cell_nodes_t *nodes = state;
    (void)pack;
    /* Further temperatures are another part's. */
    if (fault->quantity <= BMS_TEMPERATURE_CDEG && fault->index < nodes->config->node_count) {
        fault->device = (uint8_t)fault->index;
    }
}

const bms_part_type_t bms_cell_nodes_part = {.init = nodes_init,
                                             .step = nodes_step,
                                             .trip = nodes_trip,
                                             .measures = true,
                                             .claim = nodes_claim,
                                             .start = nodes_start,
                                             .rank = RANK_CELL_NODES};

bms_status_t bms_cell_nodes_ask(bms_cell_nodes_t *nodes, uint8_t node, bms_node_exchange_t *exchange)
{
    if (nodes->config == NULL || node >= nodes->config->node_count) {
        return BMS_ERR_ARGUMENT;
    }
    if (nodes->request != NULL) {
        return BMS_ERR_STATE;
    }
    exchange->status = BMS_PENDING;
    nodes->request = exchange;
    nodes->request_node = node;
    return BMS_OK;
}
