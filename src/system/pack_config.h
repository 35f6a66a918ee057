/* How the supervisor and its parts reach the pack's configuration. */
#ifndef BMS_PACK_CONFIG_H
#define BMS_PACK_CONFIG_H

#include "bms/pack.h"

#include "../hal/config_of.h"

static inline const bms_pack_config_t *pack_config(const bms_pack_t *pack)
{
    return ONLY(bms_pack, pack->config);
}

#endif
