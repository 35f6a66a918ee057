/* Any readings at any times: a payload always has its version, and none breaks the gap. */
#include "bms/lorawan.h"

#include "bytes_in.h"

#define GAP_S 60

static uint32_t now_ms;
static uint32_t sent_ms;

static bms_status_t send(void *context, const uint8_t *payload, uint8_t size)
{
    require(size == BMS_UPLINK_SIZE && payload[0] >> 4 == 1 && now_ms - sent_ms >= GAP_S * 1000);
    sent_ms = now_ms;
    return take(context, 1) % 2 == 0 ? BMS_OK : BMS_ERR_FULL;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bytes_in_t in = {data, size};
    const bms_lorawan_config_t config = {.send = send, .context = &in, .min_gap_s = GAP_S};
    bms_lorawan_t lorawan;
    now_ms = sent_ms = take(&in, 4);
    require(bms_lorawan_init(&lorawan, &config, now_ms, NULL) == BMS_OK);
    while (in.size != 0) {
        const uint32_t flags = take(&in, 2);
        bms_uplink_t uplink = {
            .full = (flags & 1) != 0, .tripped = (flags & 2) != 0, .fault = (uint8_t)(flags >> 8)};
        int32_t *const values[] = {&uplink.soc_cpct, &uplink.pack_mv, &uplink.temperature_cdeg,
                                   &uplink.capacity_cpct, &uplink.mean_power_mw};
        for (size_t i = 0; i < sizeof values / sizeof values[0]; i++) {
            *values[i] = (int32_t)take(&in, 4);
        }
        uplink.discharged_mah = take(&in, 4);
        now_ms += take(&in, 3);
        require(bms_lorawan_step(&lorawan, &uplink, now_ms) != 0);
    }
    return 0;
}
