#include "logged_fault.h"

#include "../hal/stored_fields.h"

#define VERSION 1U
#define FIELD(member) STORED_FIELD(bms_logged_fault_t, member)

/* What follows the version. */
static const stored_field_t stored[] ROM = {
    FIELD(number),
    FIELD(operating_s),
    FIELD(clock_s),
    FIELD(cell_min_uv),
    FIELD(cell_max_uv),
    FIELD(temperature_min_cdeg),
    FIELD(temperature_max_cdeg),
    FIELD(current_ma),
    FIELD(pack_mv),
    FIELD(soc_cpct),
    FIELD(fault.time_ms),
    FIELD(fault.value),
    FIELD(fault.index),
    FIELD(fault.kind),
    FIELD(fault.cause),
    FIELD(fault.quantity),
    FIELD(fault.device),
    FIELD(fault.channel),
    FIELD(mode),
    END_OF_FIELDS,
};

void bms_logged_fault_save(const bms_logged_fault_t *entry, uint8_t bytes[LOGGED_FAULT_SIZE])
{
    bytes[0] = VERSION;
    (void)bms_fields_save(entry, bytes + 1, stored);
}

bool bms_logged_fault_restore(bms_logged_fault_t *entry, const uint8_t bytes[LOGGED_FAULT_SIZE])
{
    if (bytes[0] != VERSION || logged_fault_number(bytes) <= entry->number) {
        return false;
    }
    (void)bms_fields_restore(entry, bytes + 1, stored);
    return true;
}
