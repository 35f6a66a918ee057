/* Runs a pack through a script on standard input, and prints what it puts on CAN or on its serial port.
 *
 *     capture can|log CELLS SENSORS BASE_ID_OR_BAUD
 *
 * Each line is a word and up to four numbers: `set QUANTITY INDEX VALUE STATUS`, `estimate STATUS`,
 * `mode MODE`, `bleed CELL`, `reset`, `frame ID LOW_HALF HIGH_HALF` or `run MS`. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

static bms_estimate_t estimate = {
    .soc_cpct = 6789,
    .soc_sigma_cpct = 123,
    .display_soc_cpct = 6501,
    .capacity_cpct = 9712,
    .resistance_cpct = 21050,
    .energy_left_mwh = 5432100,
    .run_time_s = 4321,
    .available = {{2000000, 110099, 700000, 60009},
                  {250099, 90000, 80019, 50000},
                  {150000, -5, 70000, 40000}},
};

static void print_output(bench_t *bench)
{
    bms_can_frame_t frame;
    char text[4096];
    while (bms_sim_can_take(bench->sim, &frame, NULL)) {
        printf("%lu %d ", (unsigned long)frame.id, frame.extended);
        for (int i = 0; i < frame.size; i++) {
            printf("%02x", frame.data[i]);
        }
        printf("\n");
    }
    for (size_t size; (size = bms_sim_serial_take(bench->sim, 0, text, sizeof text)) != 0;) {
        (void)fwrite(text, 1, size, stdout);
    }
}

static void obey(bench_t *bench, const char *word, const long long *numbers)
{
    static uint8_t bleeding[BENCH_READINGS / 8];
    if (strcmp(word, "set") == 0) {
        bench->value[numbers[0]][numbers[1]] = (int32_t)numbers[2];
        bench->status[numbers[0]][numbers[1]] = (bms_status_t)numbers[3];
    } else if (strcmp(word, "estimate") == 0) {
        estimate.status = (bms_status_t)numbers[0];
    } else if (strcmp(word, "mode") == 0) {
        bench->pack.mode = (bms_mode_t)numbers[0];
    } else if (strcmp(word, "bleed") == 0) {
        bleeding[numbers[0] / 8] |= (uint8_t)(1 << numbers[0] % 8);
        bench->pack.bleeding = bleeding;
    } else if (strcmp(word, "reset") == 0) {
        (void)bms_pack_reset(&bench->pack);
    } else if (strcmp(word, "frame") == 0) {
        bms_can_frame_t frame = {.id = (uint32_t)numbers[0], .size = 8};
        for (int i = 0; i < 8; i++) {
            frame.data[i] = (uint8_t)(numbers[1 + i / 4] >> 8 * (i % 4));
        }
        bms_sim_can_inject(bench->sim, &frame);
    } else {
        bench_run(bench, (uint32_t)numbers[0]);
        print_output(bench);
    }
}

int main(int argc, char **argv)
{
    static bms_can_t can;
    static bms_segment_t segment;
    static bms_serial_log_t log;
    static bms_can_config_t can_config = {.accept_commands = true, .allow_reset = true};
    static const bms_segment_config_t segment_config = {.can = &can_config};
    static const bms_serial_log_config_t log_config = {.period_ms = 100, .header_every = 10};
    if (argc != 5) {
        return 2;
    }
    bench_t *bench = bench_new((uint16_t)strtol(argv[2], NULL, 0), (uint16_t)strtol(argv[3], NULL, 0));
    const uint32_t number = (uint32_t)strtol(argv[4], NULL, 0);
    if (strcmp(argv[1], "can") == 0) {
        can_config.address = (bms_can_address_t){number, number > 0x7FF};
        bench_add(bench, (bms_part_t)BMS_PART(bms_can, &can, &can_config));
        bench_add(bench, (bms_part_t)BMS_PART(bms_segment, &segment, &segment_config));
    } else {
        bench->board.serial_baud = number;
        bench_add(bench, (bms_part_t)BMS_PART(bms_serial_log, &log, &log_config));
    }
    bench->measured[BMS_LINK_MV] = true;
    bench->estimate = &estimate;
    bench_start(bench);
    bench->pack.fan_duty_cpct = 4250;
    for (char line[200]; fgets(line, sizeof line, stdin) != NULL;) {
        long long numbers[4];
        const size_t length = strcspn(line, " \n");
        char *rest = line + length;
        for (int i = 0; i < 4; i++) {
            numbers[i] = strtoll(rest, &rest, 0);
        }
        line[length] = '\0';
        obey(bench, line, numbers);
    }
    return 0;
}
