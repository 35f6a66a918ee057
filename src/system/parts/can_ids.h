/* Which identifiers the library's parts use. Two senders of one identifier garble each other's frames. */
#ifndef BMS_CAN_IDS_H
#define BMS_CAN_IDS_H

#include "bms/pack.h"

/* Whether a part sends or awaits this identifier. For `start`, when its configuration has been checked. */
bool bms_part_uses_id(const bms_part_t *part, uint8_t bus, uint32_t id, bool extended);

#endif
