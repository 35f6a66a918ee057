/* A make-believe bus with a clock of its own, on which a driver's `init` times its schedule. */
#ifndef BMS_ISOSPI_DRY_BUS_H
#define BMS_ISOSPI_DRY_BUS_H

#include "isospi.h"

typedef struct {
    uint32_t now_us;
    uint32_t free_us;
    uint16_t bytes_us;
    bool dma;
} dry_bus_t;

static inline uint32_t dry_bus_now_us(void *context)
{
    return ((const dry_bus_t *)context)->now_us;
}

static inline void dry_bus_delay_us(void *context, uint16_t duration_us)
{
    ((dry_bus_t *)context)->now_us += duration_us;
}

static inline bms_status_t dry_bus_poll(void *context, uint8_t number)
{
    const dry_bus_t *bus = context;
    (void)number;
    return bus->now_us < bus->free_us ? BMS_PENDING : BMS_OK;
}

static inline bms_status_t dry_bus_transfer(void *context, uint8_t number, uint8_t *data, uint16_t size)
{
    dry_bus_t *bus = context;
    (void)data;

    bus->free_us = bus->now_us + isospi_frame_us(bus->bytes_us, size);
    if (!bus->dma) {
        bus->now_us = bus->free_us;
    }
    return dry_bus_poll(bus, number);
}

/* Starts the bus at time 0, and gives a HAL on it that can do what the real one can. */
static inline bms_hal_t dry_bus_hal(dry_bus_t *bus, const bms_hal_t *real, uint16_t bytes_us)
{
    *bus = (dry_bus_t){.bytes_us = bytes_us, .dma = real->spi_poll != NULL};
    return (bms_hal_t){.context = bus,
                       .now_us = dry_bus_now_us,
                       .delay_us = real->delay_us != NULL ? dry_bus_delay_us : NULL,
                       .spi_transfer = dry_bus_transfer,
                       .spi_poll = dry_bus_poll};
}

#endif
