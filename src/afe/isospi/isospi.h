/*
 * What the LTC and ADBMS chips have in common on the bus. A frame is a command, then a group for each device
 * of the chain: written farthest first, and read nearest first. It is all inline, so it costs a driver
 * nothing.
 */
#ifndef BMS_ISOSPI_H
#define BMS_ISOSPI_H

#include "bms/hal.h"

#include "isospi_pec.h"

#define ISOSPI_COMMAND_SIZE 4U
#define ISOSPI_DATA_SIZE 6U
#define ISOSPI_GROUP_SIZE 8U
#define ISOSPI_MIN_KHZ 50U
#define ISOSPI_MAX_KHZ 1000U

/* A port may go idle after 4.3 ms. The rest is for the MCU to get from its clock to the first edge. */
#define ISOSPI_IDLE_US 3500
/* A frame of this one byte wakes a port and commands nothing. */
#define ISOSPI_PULSE 0xFFU

/* With DMA, a frame of up to this size is over sooner than a step could come back for it. */
#define ISOSPI_SHORT_FRAME 13U
#define ISOSPI_POLL_US 20U
#define ISOSPI_MAX_POLLS 8U

/* Adds the PEC to the first two bytes of a frame. */
static inline void isospi_seal_command(uint8_t *frame)
{
    put_be16(frame + 2, pec_of_command(frame));
}

static inline bool isospi_command_is_intact(const uint8_t *frame)
{
    return pec_of_command(frame) == get_be16(frame + 2);
}

/* Why a group has failed its PEC. Where no device drives the line, it reads as ones. */
static inline bms_status_t isospi_cause_of_failure(const uint8_t *group)
{
    for (unsigned i = 0; i < ISOSPI_GROUP_SIZE; i++) {
        if (group[i] != 0xFF) {
            return BMS_ERR_CORRUPT;
        }
    }
    return BMS_ERR_NO_REPLY;
}

/* Fills a frame's groups with ones, so that an earlier reply can never pass for the next. */
static inline void isospi_blank_groups(uint8_t *frame, unsigned size)
{
    for (uint8_t *group = frame + ISOSPI_COMMAND_SIZE; group < frame + size; group += ISOSPI_GROUP_SIZE) {
        memset(group, 0xFF, ISOSPI_GROUP_SIZE);
    }
}

/* One pulse for each device, and one for a bridge, wakes a chain from any mix of idle and ready ports. */
static inline unsigned isospi_wake_pulses(unsigned chain_length)
{
    return chain_length + 1U;
}

/* The time of 16 bytes. */
static inline uint16_t isospi_bytes_us(unsigned spi_khz)
{
    return (uint16_t)((16U * 8000UL + spi_khz - 1U) / spi_khz);
}

/* The time of a frame, with the select line's margins. */
static inline uint32_t isospi_frame_us(uint16_t bytes_us, unsigned size)
{
    return (uint32_t)size * bytes_us / 16U + 10U;
}

/* Starts a transfer. Only a port that can be polled may leave it pending. */
static inline bms_status_t isospi_start(const bms_hal_t *hal, uint8_t bus, uint8_t *frame, unsigned size)
{
    const bms_status_t status = hal->spi_transfer(hal->context, bus, frame, (uint16_t)size);
    return status == BMS_PENDING && hal->spi_poll == NULL ? BMS_ERR_HAL : status;
}

/* Sits out a pending transfer that has `*left_us` to go. If it is still pending, that is when to ask again.
 */
static inline bms_status_t isospi_await(const bms_hal_t *hal, uint8_t bus, uint32_t *left_us)
{
    bms_status_t status = BMS_PENDING;
    for (unsigned polls = ISOSPI_MAX_POLLS; status == BMS_PENDING && polls != 0; polls--) {
        hal->delay_us(hal->context, (uint16_t)*left_us);
        status = hal->spi_poll(hal->context, bus);
        *left_us = ISOSPI_POLL_US;
    }
    return status;
}

#endif
