#include "bench.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bench_t the_bench;

static bms_status_t source_init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    const bench_t *bench = state;
    (void)config;
    (void)refused;
    for (int quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        if (bench->measured[quantity]) {
            bms_pack_declare(pack, &(bms_source_t){(bms_quantity_t)quantity, 30, 30, 0});
        }
    }
    pack->estimate = bench->estimate;
    return BMS_OK;
}

static uint32_t source_step(void *state, bms_pack_t *pack)
{
    const bench_t *bench = state;
    for (int q = 0; q < BMS_QUANTITIES; q++) {
        const uint16_t count =
            bench->measured[q] ? bms_snapshot_count(&pack->snapshot, (bms_quantity_t)q) : 0;
        for (uint16_t i = 0; i < count; i++) {
            if (bench->status[q][i] == BMS_OK) {
                bms_snapshot_set(&pack->snapshot, (bms_quantity_t)q, i, bench->value[q][i], 0);
            } else {
                bms_snapshot_invalidate(&pack->snapshot, (bms_quantity_t)q, i, bench->status[q][i]);
            }
        }
    }
    return 10000;
}

bench_t *bench_new(uint16_t cells, uint16_t sensors)
{
    static const bms_part_type_t source = {.init = source_init, .step = source_step, .measures = true};
    bench_t *bench = &the_bench;
    bms_sim_destroy(bench->sim);
    memset(bench, 0, sizeof *bench);
    bench->config = (bms_pack_config_t){
        .snapshot = {bench->readings[0], bench->readings[1], cells, sensors},
        .protection = {.cell_uv = {.min = BMS_UV(2.5), .max = BMS_UV(4.2)},
                       .temperature_cdeg = {.min = BMS_CDEG(-40), .max = BMS_CDEG(60)},
                       .current_ma = {.min = BMS_MA(-500), .max = BMS_MA(120)}},
        .parts = bench->parts,
        .shutdown_pin = BMS_PIN(BENCH_SHUTDOWN),
        .call_interval_us = 1000,
    };
    bench_add(bench, (bms_part_t){&source, bench, bench});
    for (int i = 0; i < BENCH_READINGS; i++) {
        bench->value[BMS_CELL_UV][i] = BMS_UV(3.7);
        bench->value[BMS_TEMPERATURE_CDEG][i] = BMS_CDEG(25);
    }
    for (int quantity = BMS_CELL_UV; quantity <= BMS_CURRENT_MA; quantity++) {
        bench->measured[quantity] = true;
    }
    return bench;
}

void bench_add(bench_t *bench, bms_part_t part)
{
    bench->parts[bench->config.part_count++] = part;
}

const bms_hal_t *hal_without(bms_sim_t *sim, size_t missing)
{
    static bms_hal_t hal;
    hal = *bms_sim_hal(sim);
    if (missing != 0) {
        memset((char *)&hal + missing, 0, sizeof hal.now_us);
    }
    return &hal;
}

bms_status_t bench_init(bench_t *bench, size_t missing, const char **refused)
{
    bms_sim_destroy(bench->sim);
    if (bms_sim_create(&bench->sim, &(bms_sim_config_t){.board = bench->board}, refused) != BMS_OK) {
        abort();
    }
    return bms_pack_init(&bench->pack, &bench->config, hal_without(bench->sim, missing), refused);
}

void bench_start(bench_t *bench)
{
    const char *refused = "";
    if (bench_init(bench, 0, &refused) != BMS_OK) {
        (void)fprintf(stderr, "refused %s\n", refused);
        abort();
    }
}

void bench_run(bench_t *bench, uint32_t duration_ms)
{
    bms_sim_run_pack(bench->sim, &bench->pack, bench->config.call_interval_us, duration_ms * 1000ULL);
}
