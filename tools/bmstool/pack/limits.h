/* The [limits] and [timing] sections of a pack file, which every system shares. */
#ifndef BMSTOOL_LIMITS_H
#define BMSTOOL_LIMITS_H

#include "bms/pack.h"
#include "read/settings.h"

/* Fills in `protection` and `call_interval_us`. */
void limits_read(settings_t *settings, bms_pack_config_t *config);

/* A number in the file's unit as an integer in the library's, such as volts times 1e6. */
int32_t read_scaled(settings_t *settings, const char *section, const char *key, double scale, double min,
                    double max, double fallback);

/* Which key of a pack file stands behind a field that the library refuses. A list ends with zeros. */
typedef struct {
    const char *field; /* as `init` names it, or the start of that */
    const char *section;
    const char *key;
    const char *rule; /* what the value must be */
} field_key_t;

/* bms_pack_init(), with a refusal turned into a message that names the key and its line. `keys` lists
 * the system's own parts, and may be NULL. */
bool pack_start(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal, settings_t *settings,
                const field_key_t *keys);

#endif
