/* Turns a pack's values into a frame that is described as data. */
#ifndef BMS_CAN_SIGNALS_H
#define BMS_CAN_SIGNALS_H

#include "bms/can_output.h"

enum { DIRECTION_DISCHARGE = 1, DIRECTION_CHARGE = 2 };

static inline bool is_limit(bms_can_content_t quantity)
{
    return quantity >= BMS_SEND_DISCHARGE_LIMIT_MA && quantity <= BMS_SEND_CHARGE_LIMIT_W;
}

/* NULL if the frame can be made; else the field to refuse. */
const char *bms_can_signals_check(const bms_can_output_config_t *config);

/* The directions whose limit or permission the frame carries. */
uint8_t bms_can_signals_directions(const bms_can_output_config_t *config);

/* The directions in which another device may draw or feed current now. */
uint8_t bms_can_signals_allowed(const bms_pack_t *pack);

void bms_can_signals_encode(const bms_can_output_config_t *config, const bms_pack_t *pack, uint32_t counter,
                            bms_can_frame_t *frame);

#endif
