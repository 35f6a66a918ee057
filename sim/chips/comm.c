/* The I2C and SPI master behind the COMM register, and the multiplexers that listen to it. */
#include "chips/chain.h"

#define COMM_BYTES 3U

enum {
    ICOM_BLANK = 0x0,
    ICOM_STOP = 0x1,
    ICOM_START = 0x6,
    ICOM_I2C_NOTHING = 0x7,
    ICOM_SELECT = 0x8,
    ICOM_DESELECT = 0x9,
    ICOM_RESELECT = 0xA,
    ICOM_SPI_NOTHING = 0xF,
};

enum {
    FCOM_MASTER_ACK = 0x0,
    FCOM_ACK_STOP = 0x1,
    FCOM_ACK = 0x7,
    FCOM_RELEASE = 0x8,
    FCOM_END = 0x9,
    FCOM_NACK = 0xF,
};

typedef struct {
    unsigned icom;
    unsigned data;
    unsigned fcom;
} comm_byte_t;

static bool listens(const bms_sim_t *sim, const device_t *device, unsigned mux, bms_sim_mux_kind_t kind)
{
    return sim->config.ltc.muxes[mux].kind == kind && !(device->ailments.deaf_muxes & BIT(mux));
}

/* The multiplexers take over what they were sent. */
static void latch(bms_sim_t *sim, device_t *device)
{
    for (unsigned i = 0; i < sim->config.ltc.mux_count; i++) {
        if (device->muxes[i].closed != device->muxes[i].latched) {
            bms_sim_muxes_hold(sim, device);
            device->muxes[i].closed = device->muxes[i].latched;
        }
    }
}

/* The LTC1380 cannot be read. */
static i2c_phase_t take_address(const bms_sim_t *sim, device_t *device, unsigned byte)
{
    for (unsigned i = 0; i < sim->config.ltc.mux_count; i++) {
        const unsigned offset = 2U * sim->config.ltc.muxes[i].address;
        if ((listens(sim, device, i, BMS_SIM_ADG728) && (byte & 0xFEU) == 0x98 + offset) ||
            (listens(sim, device, i, BMS_SIM_LTC1380) && byte == 0x90 + offset)) {
            device->i2c_mux = i;
            return byte & 1U ? I2C_READING : I2C_WRITING;
        }
    }
    return I2C_IDLE;
}

/* Clocks one byte, and returns whether a slave acknowledged it. */
static bool clock_i2c(bms_sim_t *sim, device_t *device, comm_byte_t *byte)
{
    mux_t *mux = &device->muxes[device->i2c_mux];
    switch (device->i2c_phase) {
    case I2C_ADDRESS:
        device->i2c_phase = take_address(sim, device, byte->data);
        return device->i2c_phase != I2C_IDLE;
    case I2C_WRITING:
        if (listens(sim, device, device->i2c_mux, BMS_SIM_ADG728)) {
            mux->latched = byte->data;
        } else {
            mux->latched = byte->data & 0x08U ? BIT(byte->data & 7U) : 0;
        }
        return true;
    case I2C_READING:
        byte->data &= mux->closed;
        return false;
    default:
        return false;
    }
}

static void stop_i2c(bms_sim_t *sim, device_t *device)
{
    device->i2c_phase = I2C_IDLE;
    latch(sim, device);
}

static void send_i2c(bms_sim_t *sim, device_t *device, comm_byte_t *byte)
{
    if (byte->icom == ICOM_START) {
        device->i2c_phase = I2C_ADDRESS;
    } else {
        byte->icom = ICOM_I2C_NOTHING; /* Which, when read, says that SDA stayed high. */
    }
    const bool acknowledged = clock_i2c(sim, device, byte);
    if (byte->fcom == FCOM_RELEASE) {
        byte->fcom = acknowledged ? FCOM_ACK : FCOM_NACK;
    } else if (byte->fcom == FCOM_END) {
        byte->fcom = acknowledged ? FCOM_ACK_STOP : FCOM_END;
        stop_i2c(sim, device);
    }
}

static void send_spi(bms_sim_t *sim, device_t *device, comm_byte_t *byte)
{
    if (byte->icom != ICOM_SELECT) {
        latch(sim, device);
    }
    for (unsigned i = 0; byte->icom != ICOM_DESELECT && i < sim->config.ltc.mux_count; i++) {
        if (listens(sim, device, i, BMS_SIM_SPI_MUX)) {
            device->muxes[i].latched = byte->data & 0x80U ? 0 : BIT(byte->data & 0x1FU);
        }
    }
    if (byte->fcom == FCOM_END) {
        latch(sim, device);
    }
    byte->icom = ICOM_I2C_NOTHING;
    byte->fcom = FCOM_NACK;
}

static const char *find_mistake(const model_t *model, const device_t *device, const comm_byte_t *byte)
{
    const bool spi =
        byte->icom >= ICOM_SELECT && byte->icom <= (model->lacks_reselect ? ICOM_DESELECT : ICOM_RESELECT);
    if (!spi && byte->icom != ICOM_START && byte->icom != ICOM_BLANK) {
        return "an undefined ICOM code";
    }
    if (byte->fcom != FCOM_MASTER_ACK && byte->fcom != FCOM_RELEASE && byte->fcom != FCOM_END) {
        return "an undefined FCOM code";
    }
    return ~device->released_gpios & (spi ? model->spi_pins : model->i2c_pins) ? "its GPIOs pulled down"
                                                                               : NULL;
}

static comm_byte_t unpack(const model_t *model, const uint8_t *pair)
{
    if (model->comm_codes_first) {
        return (comm_byte_t){pair[0] >> 4U, pair[1], pair[0] & 0x0FU};
    }
    return (comm_byte_t){pair[0] >> 4U, (pair[0] & 0x0FU) << 4 | pair[1] >> 4U, pair[1] & 0x0FU};
}

static void pack(const model_t *model, const comm_byte_t *byte, uint8_t *pair)
{
    pair[0] = (uint8_t)(byte->icom << 4 | (model->comm_codes_first ? byte->fcom : byte->data >> 4));
    pair[1] = (uint8_t)(model->comm_codes_first ? byte->data : byte->data << 4 | byte->fcom);
}

void bms_sim_device_transmit(bms_sim_t *sim, device_t *device, size_t bytes)
{
    const model_t *model = sim->chain->model;
    for (unsigned i = 0; i < COMM_BYTES; i++) {
        uint8_t *pair = &device->comm[2 * i];
        comm_byte_t byte = unpack(model, pair);
        if (byte.icom == ICOM_I2C_NOTHING || byte.icom == ICOM_SPI_NOTHING) {
            return;
        }
        if (i >= bytes) {
            bms_sim_violate(sim, BMS_SIM_FRAME_LENGTH, "STCOMM lacked the clocks for byte %u of device %u", i,
                            device->index);
            return;
        }
        if (byte.icom == ICOM_STOP) {
            stop_i2c(sim, device);
            return;
        }
        const char *mistake = find_mistake(model, device, &byte);
        if (mistake != NULL) {
            bms_sim_violate(sim, BMS_SIM_COMM_MISUSE, "STCOMM found device %u with %s", device->index,
                            mistake);
            return;
        }
        (byte.icom >= ICOM_SELECT ? send_spi : send_i2c)(sim, device, &byte);
        pack(model, &byte, pair);
    }
}
