/* The chip's I2C port. With CRC, a written byte takes effect when its own CRC has come. */
#include "board/i2c.h"
#include "chips/bq/bq.h"

#define STRETCH_US 50U

/* 0 if the chip does not speak I2C. */
static uint32_t top_speed_hz(const port_t *port)
{
    switch (port->comm_type) {
    case COMM_I2C_SLOW:
    case COMM_I2C_SLOW_CRC:
        return 100000;
    case COMM_I2C:
    case COMM_I2C_TIMEOUTS:
    case COMM_I2C_CRC:
        return 400000;
    default:
        return 0;
    }
}

static void stop(bms_sim_t *sim)
{
    port_t *port = &sim->bq->ram.port;
    if (port->writing && port->crc_next) {
        MISTAKE(sim, BMS_SIM_FRAME_LENGTH, "the byte for 0x%02X has no CRC", port->pointer);
    }
    port->crc_next = port->writing = false;
}

static void start(bms_sim_t *sim, bool repeated)
{
    stop(sim);
    if (!repeated) {
        sim->bq->ram.port.crc = 0;
    }
}

static bool address(bms_sim_t *sim, uint8_t byte)
{
    bq_t *bq = sim->bq;
    port_t *port = &bq->ram.port;
    if (!is_listening(bq) || byte >> 1 != port->address || top_speed_hz(port) == 0) {
        return false;
    }
    if (sim->config.board.i2c_hz > top_speed_hz(port)) {
        MISTAKE(sim, BMS_SIM_I2C_MISUSE, "the clock is above the %u Hz of the chip's Comm Type",
                (unsigned)top_speed_hz(port));
        return false;
    }
    port->writing = (byte & 1U) == 0;
    port->crc = crc_add(port->writing ? 0 : port->crc, byte);
    port->has_pointer = false;
    port->first = port->pointer;
    if (!port->writing) {
        bms_sim_i2c_stretch(sim, at_corner(bq, STRETCH_US));
    }
    return true;
}

static bool take_byte(bms_sim_t *sim, uint8_t byte)
{
    port_t *port = &sim->bq->ram.port;
    if (!is_listening(sim->bq) || !port->writing) {
        return false;
    }
    if (port->crc_next) {
        const bool intact = byte == port->crc;
        port->crc_next = false;
        port->crc = 0;
        if (intact) {
            bms_sim_bq_write_register(sim, port->held);
        } else {
            MISTAKE(sim, BMS_SIM_COMMAND_PEC, "the byte for 0x%02X has a wrong CRC", port->pointer);
        }
        return intact;
    }
    port->crc = crc_add(port->crc, byte);
    if (!port->has_pointer) {
        port->has_pointer = true;
        port->pointer = port->first = byte;
    } else if (uses_crc(port)) {
        port->held = byte;
        port->crc_next = true;
    } else {
        bms_sim_bq_write_register(sim, byte);
    }
    return true;
}

static uint8_t give_byte(bms_sim_t *sim)
{
    port_t *port = &sim->bq->ram.port;
    if (!is_listening(sim->bq)) {
        return 0xFF;
    }
    const uint8_t byte = port->crc_next ? port->crc : bms_sim_bq_read_register(sim);
    port->crc = port->crc_next ? 0 : crc_add(port->crc, byte);
    port->crc_next = uses_crc(port) && !port->crc_next;
    return byte;
}

void bms_sim_bq_connect_i2c(bms_sim_t *sim)
{
    static const i2c_device_t DEVICE = {start, address, take_byte, give_byte, stop};
    bms_sim_i2c_connect(sim, sim->config.ltc.bus, &DEVICE);
}
