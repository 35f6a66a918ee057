/**
 * @file
 * @brief The release, numbered by semantic versioning.
 *
 * Within a major version, source code and stored records keep working. The sizes of structs may change
 * with any release, so build the library and its caller from the same one.
 */
#ifndef BMS_VERSION_H
#define BMS_VERSION_H

#define BMS_VERSION_MAJOR 1 /**< Grows when something that worked no longer does. */
#define BMS_VERSION_MINOR 1 /**< Grows when something is added. */
#define BMS_VERSION_PATCH 0 /**< Grows when something is corrected. */

/** A release as one number, for `#if BMS_VERSION >= BMS_VERSION_OF(1, 2, 0)`. */
#define BMS_VERSION_OF(major, minor, patch) ((major)*1000000L + (minor)*1000L + (patch))

/** This release as one number. */
#define BMS_VERSION BMS_VERSION_OF(BMS_VERSION_MAJOR, BMS_VERSION_MINOR, BMS_VERSION_PATCH)

#endif
