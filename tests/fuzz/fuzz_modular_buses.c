/* Any frames on a modular pack's CAN bus, and any bytes on a segment's line from its cell nodes. */
#include <string.h>

#include "pack/preset.h"
#include "sim/modular/modular.h"

#include "bytes_in.h"

static modular_t pack;

static void disturb(bytes_in_t *in)
{
    const uint32_t choice = take(in, 1);
    segment_t *segment = &pack.segments[choice % 2];
    const bms_can_frame_t frame =
        take_frame(in, segment->board.can_config.address.base_id + (choice >> 4), false);
    if ((choice & 2) == 0) {
        bms_sim_can_inject(pack.head.sim, &frame);
    } else if ((choice & 12) != 0) {
        (void)bms_sim_serial_inject(segment->board.sim, 0, frame.data, frame.size);
    } else {
        (void)bms_coordinator_rejoin(&pack.coordinator, &pack.head.pack, (uint8_t)(choice >> 6));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const SMALL[] = {"segments.count=2",     "segments.fewest=1",
                                        "segments.cells=4",     "balancing.burst_s=0.1",
                                        "balancing.rest_s=0.1", "balancing.settle_s=1"};
    static const arguments_t no_arguments;
    bytes_in_t in = {data, size};
    job_t job = {.arguments = &no_arguments,
                 .settings = settings_parse("fuzz", preset_text("modular-42s")),
                 .result = result_new(NULL)};
    for (size_t i = 0; i < BMS_COUNT(SMALL); i++) {
        settings_override(job.settings, SMALL[i]);
    }
    memset(&pack, 0, sizeof pack);
    require(modular_read(&pack, &job) && modular_build(&pack) && modular_start(&pack));
    modular_run(&pack, 0, 0.5);
    for (unsigned round = 0; round < 100 && in.size != 0; round++) {
        disturb(&in);
        modular_run(&pack, 0, 0.02 * (take(&in, 1) % 3));
    }
    for (size_t i = 0; i < 2; i++) {
        const bms_sim_matrix_state_t *matrix = pack.segments[i].matrix;
        const bms_pack_t *segment = &pack.segments[i].board.pack;
        require(matrix->shorts + matrix->reversals + matrix->hot_switchings == 0);
        require(segment->protection.tripped == 0 || !segment->closed);
    }
    modular_free(&pack);
    settings_free(job.settings);
    result_free(job.result);
    return 0;
}
