/* What the library says of a pack, in the words of its pack file. */
#ifndef BMSTOOL_VERDICT_H
#define BMSTOOL_VERDICT_H

#include "pack/families/family.h"
#include "read/settings.h"

/* Which key stands behind a field that the library refuses, where the table of keys cannot say. A list ends
 * with zeros. */
typedef struct {
    const char *field; /* as `init` names it, or the start of that */
    const char *section;
    const char *key;
    const char *rule; /* what the value must be */
} field_key_t;

/* The deadlines, the one that `init` checks first coming last. */
typedef enum {
    MISSED_NOTHING,
    MISSED_TEMPERATURE,
    MISSED_ELECTRICAL,
    MISSED_CONVERTER,
    MISSED_OPEN_WIRE
} missed_t;

enum { DEADLINES = MISSED_OPEN_WIRE + 1 };

typedef struct {
    const char *name; /* for --json */
    const char *label;
    const char *field;
    const char *section, *key;
    unsigned usual_ms;
} deadline_t;

extern const deadline_t DEADLINE[DEADLINES]; /* by missed_t */

typedef struct {
    bool judged; /* the file was sound enough for `init` to see it */
    bool accepted;

    /* Of a refusal. */
    char section[32], key[48];
    char cause[256];
    missed_t missed;

    /* As far as `init` came; 0 beyond that. */
    unsigned needed_ms[DEADLINES], allowed_ms[DEADLINES];
    unsigned electrical_ride_through_ms, temperature_ride_through_ms;
    bms_sampling_t sampling;
    monitor_report_t scan;
} verdict_t;

/* bms_pack_init(), without a message. `keys` lists a system's own parts, and may be NULL. */
verdict_t pack_judge(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal,
                     settings_t *settings, const field_key_t *keys);

/* The line to look at for a refusal: that of its key, or of the likeliest cause if the file lacks that key.
 */
settings_place_t verdict_place(const verdict_t *verdict, const settings_t *settings);

/* Prints a refusal, and is false. */
bool verdict_tell(const verdict_t *verdict, settings_t *settings);

#endif
