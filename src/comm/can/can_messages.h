/* The layout of the pack's messages, which scripts/make_dbc.py describes to other tools. */
#ifndef BMS_CAN_MESSAGES_H
#define BMS_CAN_MESSAGES_H

#include "can_frame.h"

#define CAN_READINGS_PER_FRAME 3U
#define CAN_MAX_READINGS (256U * CAN_READINGS_PER_FRAME)

/* What a coordinator needs of a status message. */
typedef struct {
    int32_t current_ma;
    bool has_current;
    bool closed;
    bool tripped;
} can_status_t;

/* One frame of cells or temperatures, in the snapshot's units. */
typedef struct {
    uint16_t first;
    int32_t values[CAN_READINGS_PER_FRAME];
    bool valid[CAN_READINGS_PER_FRAME];
} can_readings_t;

/* Writes a message from status to temperatures. `group` says which three cells or sensors. */
void bms_can_encode(can_writer_t *writer, const bms_pack_t *pack, unsigned message, uint8_t group,
                    bool commanded);

/* What the estimator finds available, or without one protection's own limits at the present voltage. */
bms_available_t bms_can_available(const bms_pack_t *pack, unsigned horizon);

/* Of a command of 8 bytes; see bms_can_config_t::command_crc. */
bool bms_can_has_good_crc(const bms_can_frame_t *frame);

can_status_t bms_can_decode_status(const bms_can_frame_t *frame);
bms_fault_set_t bms_can_decode_faults(const bms_can_frame_t *frame);
can_readings_t bms_can_decode_readings(const bms_can_frame_t *frame, bms_quantity_t quantity);

#endif
