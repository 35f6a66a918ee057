/* The check of I2C. Its witness is the Alarm Enable register of a BQ769x2, which switches nothing. */
#include <string.h>

#include "hal_check_private.h"

#define DEFAULT_ADDRESS 0x08U
#define RESERVED_ADDRESS 0x7EU
#define ALARM_ENABLE 0x66U
#define AFTER_ALARM_ENABLE 0x68U
#define LONG_READ 64U
#define DEFAULT_KHZ 100U
#define BYTE_US_AT_1_KHZ 9000UL
#define SHORTEST_BYTE_US 21U /* At 400 kHz, less what a coarse clock can hide. */
#define TRIES 4U
#define CRC_POLYNOMIAL 0x07U

typedef struct {
    const bms_hal_t *hal;
    const bms_hal_check_i2c_config_t *config;
    uint8_t address;
    uint8_t stride;      /* The bytes on the wire for each register. */
    const char *finding; /* The first one. No transfer follows it. */
    uint32_t took_us;
    uint8_t data[LONG_READ];
} trial_t;

static void insist(trial_t *trial, bool holds, const char *finding)
{
    if (trial->finding == NULL && !holds) {
        trial->finding = finding;
    }
}

static uint8_t crc_add(uint8_t crc, uint8_t byte)
{
    crc = (uint8_t)(crc ^ byte);
    for (uint8_t bit = 0; bit < 8; bit++) {
        crc = (uint8_t)(crc * 2U ^ (crc >= 0x80U ? CRC_POLYNOMIAL : 0U));
    }
    return crc;
}

static bms_status_t transfer(trial_t *trial, uint8_t address, uint8_t write_size, uint8_t read_size)
{
    const bms_hal_t *hal = trial->hal;
    if (trial->finding != NULL) {
        return BMS_ERR_HAL;
    }
    bms_hal_check_pause(hal, 200);
    const uint32_t start_us = hal_now_us(hal);
    const bms_status_t status =
        hal->i2c_transfer(hal->context, trial->config->bus, address, trial->data, write_size, read_size);
    trial->took_us = hal_now_us(hal) - start_us;

    const uint32_t bytes = 1U + write_size + (read_size > 0 ? 1U + read_size : 0U);
    const uint16_t khz = trial->config->khz != 0 ? trial->config->khz : DEFAULT_KHZ;
    insist(trial, trial->took_us <= bytes * BYTE_US_AT_1_KHZ / khz + BMS_I2C_SLACK_US,
           ROM_STRING("i2c_transfer takes too long"));
    return status;
}

static void ask_chip(trial_t *trial, uint8_t write_size, uint8_t read_size)
{
    const bms_status_t status = transfer(trial, trial->address, write_size, read_size);
    insist(trial, status != BMS_ERR_NO_REPLY, ROM_STRING("the chip does not acknowledge"));
    insist(trial, status == BMS_OK, ROM_STRING("i2c_transfer fails"));
}

static void write_alarms(trial_t *trial, uint16_t value)
{
    const uint8_t low = (uint8_t)value;
    const uint8_t high = (uint8_t)(value >> 8);
    trial->data[0] = ALARM_ENABLE;
    trial->data[1] = low;
    trial->data[2] = crc_add(crc_add(crc_add(0, (uint8_t)(trial->address * 2U)), ALARM_ENABLE), low);
    trial->data[1U + trial->stride] = high;
    trial->data[4] = crc_add(0, high);
    ask_chip(trial, (uint8_t)(1U + 2U * trial->stride), 0);
}

/* Reads `size` bytes from a register on. The first CRC covers the register only after a repeated start. */
static void read_from(trial_t *trial, uint8_t first, uint8_t size)
{
    memset(trial->data, 0, sizeof trial->data);
    trial->data[0] = first;
    ask_chip(trial, 1, size);
    const uint8_t to_write = (uint8_t)(trial->address * 2U);
    uint8_t crc = crc_add(crc_add(crc_add(0, to_write), first), (uint8_t)(to_write + 1U));
    for (uint8_t i = 0; trial->config->crc && i + 1U < size; i = (uint8_t)(i + 2U), crc = 0) {
        insist(trial, trial->data[i + 1U] == crc_add(crc, trial->data[i]),
               ROM_STRING("a CRC is wrong: the read must follow a repeated start"));
    }
}

/* A read of `size` bytes that ends with Alarm Enable. */
static uint16_t read_alarms(trial_t *trial, uint8_t size)
{
    read_from(trial, (uint8_t)(AFTER_ALARM_ENABLE - size / trial->stride), size);
    return (uint16_t)(trial->data[size - 2U * trial->stride] + 256U * trial->data[size - trial->stride]);
}

/* Controllers end reads of one, two and more bytes each in its own way. */
static void check_value(trial_t *trial, uint16_t value)
{
    const char *differs = ROM_STRING("what is read is not what was written");
    write_alarms(trial, value);
    for (uint8_t size = 1; size <= 4; size++) {
        read_from(trial, ALARM_ENABLE, size);
        insist(trial,
               trial->data[0] == (uint8_t)value &&
                   (size <= trial->stride || trial->data[trial->stride] == value >> 8),
               differs);
    }
    const uint16_t last = read_alarms(trial, LONG_READ);
    insist(trial, last == value, differs);
    insist(trial, trial->took_us >= LONG_READ * SHORTEST_BYTE_US,
           ROM_STRING("the I2C clock is above 400 kHz"));
}

static void check_chip(trial_t *trial)
{
    /* The first transfer may find the bus as a reset of the MCU left it. */
    trial->data[0] = ALARM_ENABLE;
    (void)transfer(trial, trial->address, 1, 1);
    const uint16_t original = read_alarms(trial, (uint8_t)(2U * trial->stride));
    if (trial->finding != NULL) {
        return;
    }
    for (uint8_t i = 0; i < TRIES; i++) {
        const bms_status_t status = transfer(trial, RESERVED_ADDRESS, 1, i % 2U);
        insist(trial, status == BMS_ERR_NO_REPLY,
               ROM_STRING("an address that nobody has must give BMS_ERR_NO_REPLY"));
        check_value(trial, i % 2U == 0 ? 0x5482U : 0xA255U);
    }
    const char *finding = trial->finding;
    trial->finding = NULL;
    write_alarms(trial, original);
    trial->finding = finding != NULL ? finding : trial->finding;
}

static void check_held_clock(trial_t *trial)
{
    for (uint8_t i = 0; i < TRIES; i++) {
        trial->data[0] = ALARM_ENABLE;
        const bms_status_t status = transfer(trial, trial->address, 1, i);
        insist(trial, status == BMS_ERR_TIMEOUT,
               ROM_STRING("a clock that is held low must give BMS_ERR_TIMEOUT"));
    }
}

bms_status_t bms_hal_check_i2c(const bms_hal_t *hal, const bms_hal_check_i2c_config_t *config,
                               const char **finding)
{
    trial_t trial = {
        .hal = hal,
        .config = config,
        .address = config->address != 0 ? config->address : DEFAULT_ADDRESS,
        .stride = config->crc ? 2 : 1,
    };
    insist(&trial, hal->now_us != NULL && hal->delay_us != NULL && hal->i2c_transfer != NULL,
           ROM_STRING("now_us, delay_us or i2c_transfer is missing"));
    if (config->clock_grounded) {
        check_held_clock(&trial);
    } else {
        check_chip(&trial);
    }
    if (finding != NULL) {
        *finding = trial.finding != NULL ? trial.finding : ROM_STRING("ok");
    }
    return trial.finding != NULL ? BMS_ERR_HAL : BMS_OK;
}
