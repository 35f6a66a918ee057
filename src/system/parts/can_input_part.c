/* Stores a CAN signal in the pack's snapshot. */
#include "bms/can_input.h"

#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/reading.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define DEFAULT_TIMEOUT_MS 80U
#define DEFAULT_STARTUP_MS 1000U
#define POLLS_PER_TIMEOUT 8U

static uint32_t timeout_ms(const bms_can_input_config_t *config)
{
    return config->timeout_ms != 0 ? config->timeout_ms : DEFAULT_TIMEOUT_MS;
}

static uint32_t poll_us(const bms_can_input_config_t *config)
{
    return timeout_ms(config) * (1000U / POLLS_PER_TIMEOUT);
}

static void input_claim(const void *configuration, bms_pack_t *pack)
{
    const bms_can_input_config_t *config = configuration;
    bms_pack_claim_readings(pack, config->quantity, config->index, 1,
                            config->quantity <= BMS_TEMPERATURE_CDEG ? ROM_STRING("can_input.index")
                                                                     : ROM_STRING("can_input.quantity"));
}

static bms_status_t input_init(void *state, const void *configuration, bms_pack_t *pack, const char **refused)
{
    const bms_can_input_config_t *config = configuration;
    const bms_source_t source = {
        .quantity = config->quantity,
        /* A frame waits in the HAL's queue until the next step. */
        .refresh_ms =
            timeout_ms(config) + bms_ceil_us_to_ms(poll_us(config) + pack->config->call_interval_us),
        .startup_ms = config->startup_ms != 0 ? config->startup_ms : DEFAULT_STARTUP_MS,
    };
    const char *lacking =
        bms_can_bus_lacks(pack->hal, config->bus, CAN_RECEIVES, ROM_STRING("can_input.bus"));
    if (lacking != NULL) {
        return refuse_field(refused, lacking);
    }
    if (bms_snapshot_count(&pack->snapshot, config->quantity) == 0) {
        return REFUSE(refused, "can_input.quantity");
    }
    if (config->index >= bms_snapshot_count(&pack->snapshot, config->quantity)) {
        return REFUSE(refused, "can_input.index");
    }
    bms_pack_declare(pack, &source);
    return bms_can_input_init(state, config, refused);
}

static uint32_t input_step(void *state, bms_pack_t *pack)
{
    (void)pack;
    return poll_us(((const bms_can_input_t *)state)->config);
}

static void input_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_can_input_t *input = state;
    const bms_can_input_config_t *config = input->config;
    int32_t value;
    const bms_status_t status = bms_can_input_decode(input, frame, &value);

    if (status == BMS_OK) {
        bms_pack_check_writer(pack, config->quantity, config->index, &input->written);
        bms_snapshot_set(&pack->snapshot, config->quantity, config->index, value, 0);
        input->written = *bms_snapshot_reading(&pack->snapshot, config->quantity, config->index);
    } else if (status == BMS_ERR_STALE) {
        /* CAN itself can deliver a frame twice, and after a silence the counter may match by chance. */
        if (input->repeated &&
            bms_snapshot_age_ms(&pack->snapshot, config->quantity, config->index) > timeout_ms(config)) {
            bms_snapshot_invalidate(&pack->snapshot, config->quantity, config->index, BMS_ERR_SENSOR);
        }
    } else if (status != BMS_ERR_NO_DATA && status != BMS_PENDING) {
        bms_snapshot_invalidate(&pack->snapshot, config->quantity, config->index, status);
    }
    if (status != BMS_ERR_NO_DATA) {
        input->repeated = status == BMS_ERR_STALE;
    }
}

static uint8_t input_bus(const void *config)
{
    return ((const bms_can_input_config_t *)config)->bus;
}

const bms_part_type_t bms_can_input_part = {.init = input_init,
                                            .step = input_step,
                                            .receive = input_receive,
                                            .measures = true,
                                            .claim = input_claim,
                                            .rank = RANK_CAN_INPUT,
                                            .can_bus = input_bus};
