#include "probe.h"

bms_sim_t *sim;
const bms_hal_t *hal;

static unsigned device_count(void)
{
    return bms_sim_config(sim)->ltc.device_count;
}

void create(const bms_sim_config_t *config)
{
    bms_sim_destroy(sim);
    const char *refused = "";
    (void)bms_sim_create(&sim, config, &refused);
    assert_string_equal(refused, "");
    hal = bms_sim_hal(sim);
}

void power_up(const bms_sim_config_t *config)
{
    create(config);
    wake(400);
    write_all(WRCFGA, GROUP(0xFC));
    bms_sim_advance(sim, 7000);
    wake(10);
}

void inject(const bms_sim_fault_t *fault)
{
    assert_int_equal(bms_sim_inject(sim, fault, NULL), BMS_OK);
}

void seal(uint8_t *data, size_t size)
{
    unsigned crc = 0x0010;
    for (size_t bit = 0; bit < 8 * size; bit++) {
        const unsigned in = (data[bit / 8] >> (7 - bit % 8) ^ crc >> 14) & 1U;
        crc = (crc << 1 ^ (in ? 0x4599U : 0)) & 0x7FFFU;
    }
    data[size] = (uint8_t)(crc >> 7);
    data[size + 1] = (uint8_t)(crc << 1);
}

void transfer(uint8_t *data, size_t size)
{
    bms_status_t status = hal->spi_transfer(hal->context, 0, data, (uint16_t)size);
    while (status == BMS_PENDING) {
        bms_sim_advance(sim, 1);
        status = hal->spi_poll(hal->context, 0);
    }
    assert_int_equal(status, BMS_OK);
}

void pulse(void)
{
    transfer(&(uint8_t){0xFF}, 1);
}

void wake(uint32_t gap_us)
{
    for (unsigned device = 0; device < device_count(); device++) {
        pulse();
        bms_sim_advance(sim, gap_us);
    }
}

const uint8_t *send(unsigned code, const uint8_t *payload, size_t size)
{
    static uint8_t frame[1024];
    memset(frame, 0xFF, sizeof frame);
    frame[0] = (uint8_t)(code >> 8);
    frame[1] = (uint8_t)code;
    seal(frame, 2);
    if (payload != NULL) {
        memcpy(frame + 4, payload, size);
    }
    transfer(frame, 4 + size);
    return frame + 4;
}

void command(unsigned code)
{
    (void)send(code, NULL, 0);
}

static unsigned block_count(void)
{
    const bms_sim_chip_t chip = bms_sim_config(sim)->ltc.chip;
    return chip == BMS_SIM_LTC6811_2 || chip == BMS_SIM_LTC6804_2 || chip == BMS_SIM_LTC6810_2
               ? 1
               : device_count();
}

void write_all(unsigned code, const uint8_t *group)
{
    uint8_t payload[8 * 32];
    for (unsigned block = 0; block < block_count(); block++) {
        memcpy(&payload[8 * block], group, 6);
        seal(&payload[8 * block], 6);
    }
    (void)send(code, payload, 8 * block_count());
}

const uint8_t *read_group(unsigned code, unsigned device)
{
    const uint8_t *block = send(code, NULL, 8 * block_count()) + 8 * device;
    uint8_t sealed[8];
    memcpy(sealed, block, 6);
    seal(sealed, 6);
    assert_memory_equal(block, sealed, 8);
    return block;
}

unsigned read_word(unsigned code, unsigned device, unsigned word)
{
    const uint8_t *group = read_group(code, device);
    return group[2 * word] | (unsigned)group[2 * word + 1] << 8;
}

void convert(unsigned code)
{
    command(code);
    while (bms_sim_device(sim, 0).converting) {
        bms_sim_advance(sim, 100);
        pulse();
    }
}
