/* Keeps the latest SOC that the vehicle has sent. */
#include "bms/vehicle_soc.h"

#include "bms/units.h"

#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define DEFAULT_TIMEOUT_MS 3000U

static bms_status_t vehicle_soc_init(void *state, const void *configuration, bms_pack_t *pack,
                                     const char **refused)
{
    bms_vehicle_soc_t *vehicle = state;
    const bms_vehicle_soc_config_t *config = configuration;
    *vehicle = (bms_vehicle_soc_t){.status = BMS_ERR_NO_DATA};
    const char *lacking =
        bms_can_bus_lacks(pack->hal, config->signal.bus, CAN_RECEIVES, ROM_STRING("can_input.bus"));
    if (lacking != NULL) {
        return refuse_field(refused, lacking);
    }
    return bms_can_input_init(&vehicle->input, &config->signal, refused);
}

static uint32_t vehicle_soc_step(void *state, bms_pack_t *pack)
{
    bms_vehicle_soc_t *vehicle = state;
    const uint16_t timeout_ms = vehicle->input.config->timeout_ms;
    if (vehicle->status == BMS_OK &&
        pack->snapshot.now_ms - vehicle->heard_ms > (timeout_ms != 0 ? timeout_ms : DEFAULT_TIMEOUT_MS)) {
        vehicle->status = BMS_ERR_STALE;
    }
    return BMS_IDLE_US;
}

static void vehicle_soc_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_vehicle_soc_t *vehicle = state;
    int32_t soc_cpct = 0;
    const bms_status_t status = bms_can_input_decode(&vehicle->input, frame, &soc_cpct);

    /* Another signal, or one whose counter has not been seen to move. */
    if (status == BMS_ERR_NO_DATA || status == BMS_PENDING || status == BMS_ERR_STALE) {
        return;
    }
    vehicle->status = soc_cpct < 0 || soc_cpct > BMS_CPCT(100) ? BMS_ERR_RANGE : status;
    if (vehicle->status == BMS_OK) {
        vehicle->soc_cpct = (uint16_t)soc_cpct;
        vehicle->heard_ms = pack->snapshot.now_ms - pack->snapshot.backlog_ms;
    }
}

static uint8_t vehicle_soc_bus(const void *config)
{
    return ((const bms_vehicle_soc_config_t *)config)->signal.bus;
}

const bms_part_type_t bms_vehicle_soc_part = {.init = vehicle_soc_init,
                                              .step = vehicle_soc_step,
                                              .receive = vehicle_soc_receive,
                                              .rank = RANK_VEHICLE_SOC,
                                              .can_bus = vehicle_soc_bus};
