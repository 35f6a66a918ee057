#include "bq_probe.h"

void wait_ms(double milliseconds)
{
    bms_sim_advance(sim, BMS_SIM_SECONDS(milliseconds / 1000));
}

void boot(const bms_sim_config_t *config)
{
    create(config);
    wait_ms(300);
}

static uint8_t crc8(const uint8_t *data, size_t size)
{
    unsigned crc = 0;
    for (size_t bit = 0; bit < 8 * size; bit++) {
        const unsigned feedback = (crc >> 7 ^ (unsigned)data[bit / 8] >> (7 - bit % 8)) & 1U;
        crc = (crc << 1 & 0xFFU) ^ feedback * 0x07U;
    }
    return (uint8_t)crc;
}

void put_bytes(uint8_t address, const uint8_t *data, unsigned size)
{
    uint8_t frame[80] = {address};
    uint8_t length = 1;
    for (unsigned i = 0; i < size; i++) {
        frame[length++] = data[i];
        if (CHIP.crc) {
            frame[length++] = i == 0 ? crc8(BYTES(0x10, address, data[0]), 3) : crc8(&data[i], 1);
        }
    }
    assert_int_equal(hal->i2c_transfer(hal->context, 0, BQ, frame, length, 0), BMS_OK);
}

void get_bytes(uint8_t address, uint8_t *data, unsigned size)
{
    uint8_t frame[80] = {address};
    const size_t stride = CHIP.crc ? 2 : 1;
    assert_int_equal(hal->i2c_transfer(hal->context, 0, BQ, frame, 1, (uint8_t)(size * stride)), BMS_OK);
    for (size_t i = 0; i < size; i++) {
        data[i] = frame[i * stride];
        if (stride == 2) {
            assert_int_equal(frame[2 * i + 1],
                             i == 0 ? crc8(BYTES(0x10, address, 0x11, data[0]), 4) : crc8(&data[i], 1));
        }
    }
}

void put_word(uint8_t address, unsigned value)
{
    put_bytes(address, BYTES((uint8_t)value, (uint8_t)(value >> 8)), 2);
}

unsigned get_word(uint8_t address)
{
    uint8_t data[2];
    get_bytes(address, data, 2);
    return data[0] + 256U * data[1];
}

int get_signed(uint8_t address)
{
    return (int16_t)get_word(address);
}

void order(unsigned code)
{
    put_word(SUBCOMMAND, code);
    wait_ms(3.1);
}

void store(unsigned code, unsigned size, uint32_t value)
{
    uint8_t data[6] = {(uint8_t)code, (uint8_t)(code >> 8)};
    unsigned sum = (unsigned)data[0] + data[1];
    for (unsigned i = 0; i < size; i++) {
        data[2 + i] = (uint8_t)(value >> 8 * i);
        sum += data[2 + i];
    }
    put_bytes(SUBCOMMAND, data, 2 + size);
    put_word(0x60, (~sum & 0xFFU) | (size + 4) << 8);
    wait_ms(1);
}

uint32_t fetch(unsigned code, unsigned offset, unsigned size)
{
    uint8_t data[34];
    order(code);
    assert_int_equal(get_word(SUBCOMMAND), code);
    get_bytes(0x40, data, sizeof data);
    unsigned sum = (code & 0xFFU) + (code >> 8) + data[32];
    for (unsigned i = 0; i + 4 < data[33]; i++) {
        sum += data[i];
    }
    assert_int_equal(sum & 0xFFU, 0xFF);
    uint32_t value = 0;
    for (unsigned i = 0; i < size; i++) {
        value |= (uint32_t)data[offset + i] << 8 * i;
    }
    return value;
}

void configure(const bq_setting_t *settings)
{
    order(SET_CFGUPDATE);
    store(0x9343, 2, 0x0050);
    store(0x9234, 2, 0x2882);
    for (; settings->size != 0; settings++) {
        store(settings->address, settings->size, settings->value);
    }
    order(EXIT_CFGUPDATE);
    wait_ms(260);
}
