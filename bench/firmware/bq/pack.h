/* clang-format off */
/* A battery pack, for a firmware.
 * Written by `bmstool export` from bq.ini. Change that, and export it again. */
#ifndef PACK_EXPORTED_H
#define PACK_EXPORTED_H

#include "bms/bms.h"

#ifdef __cplusplus
extern "C" {
#endif

#define PACK_CELLS 16 /* Those that are measured one by one. */
#define PACK_TEMPERATURES 2
#define PACK_DEVICES 1 /* Monitor chips. */

/* Its pins, as the port numbers them. 0 is not connected. */
#define PACK_SHUTDOWN_PIN BMS_BQ_BOTH_FETS /* shutdown_pin = fets */
#define PACK_FAULT_PIN 0
#define PACK_SELECT_PIN 0

/* What the pack needs of its board. 0 means that it needs none. */
#define PACK_CALL_INTERVAL_US 1000UL /* No step may be later than this. */
#define PACK_STEP_PERIOD_US 0UL /* Steps must start on a grid of this. */
#define PACK_SPI_KHZ 0 /* The bus must achieve this, with the gaps between bytes. */
#define PACK_I2C_KHZ 400 /* The bus must achieve this. */
#define PACK_ADC_CHANNELS 0x0UL /* Bit n for channel n, up to 31. */
#define PACK_FANS 0
#define PACK_CAN_BIT_RATE 0UL
#define PACK_CAN_STANDARD_FILTER {0x0, 0x7FF} /* The identifier and mask of the frames to receive. */
#define PACK_CAN_EXTENDED_FILTER {0x0, 0x1FFFFFFF}
#define PACK_SERIAL_BAUD 0UL
#define PACK_STORAGE_SECTORS 0
#define PACK_STORAGE_SECTOR_BYTES 0UL

extern bms_pack_t pack;
extern const bms_pack_config_t pack_config;

/* The states of its parts. */
extern bms_bq_t pack_bq;

/* bms_pack_init() with this pack. Then call bms_pack_step(&pack). */
bms_status_t pack_init(const bms_hal_t *hal, const char **refused);

#ifdef __cplusplus
}
#endif

#endif
