/* The bytes of an I2C transfer with a BQ769x2. Nothing here touches the bus. */
#ifndef BMS_BQ_FRAME_H
#define BMS_BQ_FRAME_H

#include "bms/status.h"

/* Who is addressed, and how. With CRC, each data byte is followed by one; the first also covers the head. */
typedef struct {
    uint8_t address;
    uint8_t first_register;
    bool crc;
} bq_head_t;

/* Lays out what follows the address byte of a write. Returns its size, which is at most 1 + 2 `size`. */
uint8_t bms_bq_frame_write(uint8_t *frame, bq_head_t head, const uint8_t *data, uint8_t size);

/* Checks a reply with `size` data bytes, and moves them to its start. Returns whether every CRC is right. */
bool bms_bq_frame_read(uint8_t *frame, bq_head_t head, uint8_t size);

/* Of a subcommand's two bytes and its data, which `size` counts together. */
uint8_t bms_bq_checksum(const uint8_t *bytes, uint8_t size);

#endif
