/* A part is known by its rank, so that a firmware links no part that it does not list. */
#include "can_ids.h"

#include "bms/can_output.h"
#include "bms/coordinator.h"
#include "bms/elcon.h"
#include "bms/inverter.h"
#include "bms/vehicle_soc.h"

#include "../../comm/can/can_frame.h"
#include "../../comm/elcon_ids.h"
#include "../../comm/inverter/inverter_frames.h"
#include "../pack_config.h"

static bool is_frame(const bms_can_frame_t *frame, uint32_t id, bool extended)
{
    return frame->id == id && frame->extended == extended;
}

static bool input_uses(const bms_can_input_config_t *config, uint8_t bus, const bms_can_frame_t *frame)
{
    return config->bus == bus && is_frame(frame, config->id, config->extended);
}

static bool output_uses(const bms_can_output_config_t *config, uint8_t bus, const bms_can_frame_t *frame)
{
    return config->bus == bus && is_frame(frame, config->id, config->extended);
}

static bool can_uses(const bms_can_config_t *config, uint8_t bus, const bms_can_frame_t *frame)
{
    return config->bus == bus && can_message_of(&config->address, frame) < BMS_CAN_IDS;
}

static bool elcon_uses(const bms_elcon_config_t *config, uint8_t bus, const bms_can_frame_t *frame)
{
    const uint8_t address = config->address != 0 ? config->address : BMS_ELCON_ADDRESS;
    return config->bus == bus && (is_frame(frame, elcon_command_id(address), true) ||
                                  is_frame(frame, elcon_status_id(address), true));
}

static bool coordinator_uses(const bms_coordinator_config_t *config, uint8_t bus,
                             const bms_can_frame_t *frame)
{
    for (uint8_t i = 0; config->bus == bus && i < config->segment_count; i++) {
        if (can_message_of(&config->segments[i].address, frame) < BMS_CAN_IDS) {
            return true;
        }
    }
    return false;
}

bool bms_part_uses_id(const bms_part_t *part, uint8_t bus, uint32_t id, bool extended)
{
    const bms_can_frame_t frame = {.id = id, .extended = extended};
    switch (part->type->rank) {
    case RANK_CAN_INPUT:
        return input_uses(part->config, bus, &frame);
    case RANK_VEHICLE_SOC:
        return input_uses(&((const bms_vehicle_soc_config_t *)part->config)->signal, bus, &frame);
    case RANK_CAN_OUTPUT:
        return output_uses(part->config, bus, &frame);
    case RANK_CAN:
        return can_uses(part->config, bus, &frame);
    case RANK_ELCON:
        return elcon_uses(part->config, bus, &frame);
    case RANK_INVERTER: /* Its own `start` defends the identifiers that it sends. */
        return ((const bms_inverter_config_t *)part->config)->bus == bus &&
               is_frame(&frame, INVERTER_ALIVE, false);
    case RANK_COORDINATOR:
        return coordinator_uses(part->config, bus, &frame);
    default:
        return false;
    }
}
