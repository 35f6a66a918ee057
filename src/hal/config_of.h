/* How the modules that only.h lists reach their configuration: each through one accessor that uses ONLY(). */
#ifndef BMS_CONFIG_OF_H
#define BMS_CONFIG_OF_H

#include "bms/only.h"
#include "bms/snapshot.h"

#include "refuse.h"

/* A call and not a test of a pointer, which avr-gcc would resolve too late to drop any code. */
#ifdef ARDUINO_ARCH_AVR
#define ONLY(module, config) module##_only(config)
#else
#define ONLY(module, config) (config)
#endif

/*
 * For a pointer in a configuration. avr-gcc finds too late that an object is not at address 0, and keeps the
 * text of the refusal. It does know in time that the object has a size.
 */
#ifdef ARDUINO_ARCH_AVR
#define IS_NULL(pointer) (__builtin_object_size(pointer, 0) == (size_t)-1 && (pointer) == NULL)
#else
#define IS_NULL(pointer) ((pointer) == NULL)
#endif

/* For a test that only shows BMS_ONLY() what it may drop. The code behind it is right without the test. */
#ifdef ARDUINO_ARCH_AVR
#define ONLY_IF(test) (test)
#else
#define ONLY_IF(test) (true || (test))
#endif

/* For an `init` whose accessor does not give back the configuration that it was called with. */
#define REFUSE_NOT_ONLY(refused) refuse_field(refused, bms_field_only)

static inline const bms_snapshot_config_t *layout_of(const bms_snapshot_t *snapshot)
{
    return ONLY(bms_snapshot, snapshot->config);
}

#endif
