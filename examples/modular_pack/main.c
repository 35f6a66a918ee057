/* Runs the firmwares on four simulated boards. The pack starts to balance, and then a cell overheats. */
#include <stdio.h>

#include "bms/sim_matrix.h"
#include "bms/sim_nodes.h"

#include "firmware.h"

#define SLICE_US 20000

static bms_sim_t *boards[SEGMENTS];
static bms_sim_t *head;
static segment_firmware_t segments[SEGMENTS];
static bms_pack_t pack;

static bool build_segment(unsigned number, const char **refused)
{
    static const bms_sim_matrix_config_t MATRIX = {MATRIX_PINS, CONVERTER_PINS, .bleed_pin = BLEED_PIN};
    static const bms_sim_nodes_config_t NODES = {.first_pin = FIRST_NODE_PIN};
    static const bms_sim_analog_t HALL = {BMS_SIM_PACK_CURRENT, 2048, 4096 / 600.0, 0};
    const bms_sim_config_t world = {.cells = {.count = CELLS, .soc = 0.7, .soc_spread = 0.1}, .seed = number};
    if (bms_sim_create(&boards[number], &world, refused) != BMS_OK) {
        return false;
    }
    bms_sim_t *board = boards[number];
    bms_sim_nodes_t *nodes = bms_sim_attach_nodes(board, &NODES);
    if (nodes == NULL || bms_sim_attach_matrix(board, &MATRIX) == NULL) {
        return false;
    }
    for (unsigned i = 0; i < CELLS; i++) {
        const bms_sim_node_t *node = bms_sim_node(nodes, (uint16_t)i);
        segments[number].lines[i] = (bms_node_t){.request_pin = BMS_PIN(FIRST_NODE_PIN + i),
                                                 BMS_NODE_LINE(node->slope, node->intercept)};
    }
    bms_sim_set_analog(board, ADC_CURRENT, &HALL);
    bms_sim_can_join(head, board);
    return segment_start(&segments[number], number, bms_sim_hal(board), refused) == BMS_OK;
}

static void run_and_print(double duration_s)
{
    int32_t pack_mv = 0;
    unsigned balancing = 0;
    for (uint64_t time_us = 0; time_us < BMS_SIM_SECONDS(duration_s); time_us += SLICE_US) {
        for (unsigned i = 0; i < SEGMENTS; i++) {
            bms_sim_run_pack(boards[i], &segments[i].pack, 0, SLICE_US);
        }
        bms_sim_run_pack(head, &pack, 0, SLICE_US);
    }
    for (unsigned i = 0; i < SEGMENTS; i++) {
        balancing += segments[i].balancer.level_uv != 0;
    }
    (void)bms_snapshot_pack_mv(&pack.snapshot, &pack_mv);
    printf("%.0f V, %ld W available, %u segments balancing\n", pack_mv / 1e3,
           (long)pack.estimate->available[BMS_HORIZON_10_S].discharge_w, balancing);
}

int main(void)
{
    const char *refused = "memory";
    bool ready = bms_sim_create(&head, &(bms_sim_config_t){.seed = 0}, &refused) == BMS_OK;
    for (unsigned i = 0; i < SEGMENTS; i++) {
        ready = ready && build_segment(i, &refused);
    }
    if (!ready || coordinator_start(&pack, bms_sim_hal(head), &refused) != BMS_OK) {
        printf("refused: %s\n", refused);
        return 1;
    }
    run_and_print(40);
    bms_sim_force_temperature(boards[1], 6, 70);
    run_and_print(5);
    for (unsigned i = 0; i < SEGMENTS; i++) {
        bms_sim_destroy(boards[i]);
    }
    bms_sim_destroy(head);
    return 0;
}
