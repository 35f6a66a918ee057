/*
 * The STM32F4's I2C controller as a polled master, for both ports. Cube's own functions cannot serve: they
 * wait 25 ms for a busy bus, count time in whole ticks, and never free a bus. Names follow RM0090.
 */
#ifndef BMS_STM32_I2C_H
#define BMS_STM32_I2C_H

#include "../cortex_m/cortex_m_private.h"

enum {
    I2C_CR1_AT = 0x00,
    I2C_CR2_AT = 0x04,
    I2C_OAR1_AT = 0x08,
    I2C_DR_AT = 0x10,
    I2C_SR1_AT = 0x14,
    I2C_SR2_AT = 0x18,
    I2C_CCR_AT = 0x1C,
    I2C_TRISE_AT = 0x20,
};

#define CR1_PE BIT(0)
#define CR1_START BIT(8)
#define CR1_STOP BIT(9)
#define CR1_ACK BIT(10)
#define CR1_POS BIT(11)
#define CR1_SWRST BIT(15)
#define SR1_SB BIT(0)
#define SR1_ADDR BIT(1)
#define SR1_BTF BIT(2)
#define SR1_RXNE BIT(6)
#define SR1_ARLO BIT(9)
#define SR1_AF BIT(10)
#define SR2_BUSY BIT(1)

enum { LINE_MODER_AT = 0x00, LINE_OTYPER_AT = 0x04, LINE_IDR_AT = 0x10, LINE_BSRR_AT = 0x18 };
enum { LINE_INPUT, LINE_OUTPUT, LINE_ALTERNATE };

#define I2C_MIN_KHZ 10U
#define I2C_MAX_KHZ 400U
#define I2C_MAX_ADDRESS 0x7FU
#define I2C_CLOCKS_PER_BYTE 9U
#define I2C_HALF_PULSE_US 5U
#define I2C_RECOVERY_US 200U /* Kept back from the slack. */
#define I2C_FASTEST_CORE_MHZ 180U

typedef struct {
    uint32_t gpio; /* The address of its port. */
    uint32_t mask;
} i2c_line_t;

typedef struct {
    const bms_hal_t *hal;
    uint32_t base;
    i2c_line_t scl;
    i2c_line_t sda;
    uint32_t khz;

    /* Of the transfer in hand. Its steps do nothing once one has failed. */
    bms_status_t status;
    uint32_t started_us;
    uint32_t limit_us;
    uint32_t looks;
} i2c_t;

/* MODER has two bits for each line, so the lower one is the square of the line's mask. */
static inline void i2c_set_mode(i2c_line_t line, uint32_t mode)
{
    write_bits(line.gpio + LINE_MODER_AT, 3U * line.mask * line.mask, mode * line.mask * line.mask);
}

static inline void i2c_drive(const i2c_t *i2c, i2c_line_t line, bool high)
{
    REG(line.gpio + LINE_BSRR_AT) = high ? line.mask : line.mask << 16;
    i2c->hal->delay_us(i2c->hal->context, I2C_HALF_PULSE_US);
}

/* Clocks a device out of the byte that it was sending, and then resets it with a start and a stop. */
static inline void i2c_free_lines(const i2c_t *i2c)
{
    REG(i2c->scl.gpio + LINE_BSRR_AT) = i2c->scl.mask;
    REG(i2c->sda.gpio + LINE_BSRR_AT) = i2c->sda.mask;
    i2c_set_mode(i2c->scl, LINE_OUTPUT);
    i2c_set_mode(i2c->sda, LINE_OUTPUT);
    i2c_drive(i2c, i2c->scl, true);
    for (unsigned pulse = 0;
         pulse < I2C_CLOCKS_PER_BYTE && !(REG(i2c->sda.gpio + LINE_IDR_AT) & i2c->sda.mask); pulse++) {
        i2c_drive(i2c, i2c->scl, false);
        i2c_drive(i2c, i2c->scl, true);
    }
    i2c_drive(i2c, i2c->sda, false);
    i2c_drive(i2c, i2c->sda, true);
    i2c_set_mode(i2c->scl, LINE_ALTERNATE);
    i2c_set_mode(i2c->sda, LINE_ALTERNATE);
}

/* Only a reset makes the controller forget that the bus was busy, and it loses its settings with that. */
static inline void i2c_recover(const i2c_t *i2c)
{
    const uint32_t base = i2c->base;
    const uint32_t cr2 = REG(base + I2C_CR2_AT);
    const uint32_t oar1 = REG(base + I2C_OAR1_AT);
    const uint32_t ccr = REG(base + I2C_CCR_AT);
    const uint32_t trise = REG(base + I2C_TRISE_AT);
    REG(base + I2C_CR1_AT) = CR1_SWRST;
    i2c_free_lines(i2c);
    REG(base + I2C_CR1_AT) = 0;
    REG(base + I2C_CR2_AT) = cr2;
    REG(base + I2C_OAR1_AT) = oar1;
    REG(base + I2C_CCR_AT) = ccr;
    REG(base + I2C_TRISE_AT) = trise;
    REG(base + I2C_CR1_AT) = CR1_PE;
}

/* Waits until the bits of `mask` in a register are `expected`. Returns whether the transfer goes on. */
static inline bool i2c_await(i2c_t *i2c, uint32_t offset, uint32_t mask, uint32_t expected)
{
    while (i2c->status == BMS_OK) {
        /* The time comes first, so that an interrupt between the two looks cannot cause a time-out. */
        const bool late =
            i2c->hal->now_us(i2c->hal->context) - i2c->started_us > i2c->limit_us || i2c->looks == 0;
        i2c->looks -= i2c->looks > 0;
        const uint32_t value = REG(i2c->base + offset);
        const uint32_t errors = offset == I2C_SR1_AT ? value : 0;
        if (errors & SR1_AF) {
            i2c->status = BMS_ERR_NO_REPLY;
        } else if ((value & mask) == expected) {
            return true;
        } else if (late || (errors & SR1_ARLO)) {
            i2c->status = BMS_ERR_TIMEOUT;
        }
    }
    return false;
}

static inline bool i2c_await_event(i2c_t *i2c, uint32_t event)
{
    return i2c_await(i2c, I2C_SR1_AT, event, event);
}

static inline void i2c_control(const i2c_t *i2c, uint32_t clear, uint32_t set)
{
    write_bits(i2c->base + I2C_CR1_AT, clear, set);
}

static inline uint8_t i2c_take(const i2c_t *i2c)
{
    return (uint8_t)REG(i2c->base + I2C_DR_AT);
}

/* The controller then holds the clock until SR2 is read. */
static inline bool i2c_address(i2c_t *i2c, uint32_t byte)
{
    i2c_control(i2c, CR1_POS, CR1_ACK | CR1_START);
    if (i2c_await_event(i2c, SR1_SB)) {
        REG(i2c->base + I2C_DR_AT) = byte;
    }
    return i2c_await_event(i2c, SR1_ADDR);
}

static inline void i2c_send(i2c_t *i2c, const uint8_t *data, uint8_t size)
{
    (void)REG(i2c->base + I2C_SR2_AT);
    for (uint8_t i = 0; i < size && i2c->status == BMS_OK; i++) {
        REG(i2c->base + I2C_DR_AT) = data[i];
        (void)i2c_await_event(i2c, SR1_BTF);
    }
}

/*
 * The controller receives two bytes ahead, and must refuse the last. So the end is set up while both its
 * registers are full and it holds the clock, which makes an interrupt harmless.
 */
static inline void i2c_receive(i2c_t *i2c, uint8_t *data, uint8_t size)
{
    if (size <= 2) {
        i2c_control(i2c, CR1_ACK, size == 2 ? CR1_POS : 0);
    }
    (void)REG(i2c->base + I2C_SR2_AT);
    if (size == 1) {
        i2c_control(i2c, 0, CR1_STOP);
        data[0] = i2c_await_event(i2c, SR1_RXNE) ? i2c_take(i2c) : 0;
        return;
    }
    for (; size > 2 && i2c_await_event(i2c, size > 3 ? SR1_RXNE : SR1_BTF); size--) {
        if (size == 3) {
            i2c_control(i2c, CR1_ACK, 0);
        }
        *data++ = i2c_take(i2c);
    }
    if (i2c_await_event(i2c, SR1_BTF)) {
        i2c_control(i2c, 0, CR1_STOP);
        data[0] = i2c_take(i2c);
        data[1] = i2c_await_event(i2c, SR1_RXNE) ? i2c_take(i2c) : 0;
    }
}

/* bms_hal_t::i2c_transfer, on the bus that the first five members of `i2c` describe. */
static inline bms_status_t i2c_exchange(i2c_t *i2c, uint8_t address, uint8_t *data, uint8_t write_size,
                                        uint8_t read_size)
{
    if (write_size == 0 || address > I2C_MAX_ADDRESS) {
        return BMS_ERR_HAL;
    }
    const uint32_t bytes = 1U + write_size + (read_size > 0 ? 1U + read_size : 0);
    i2c->status = BMS_OK;
    i2c->started_us = i2c->hal->now_us(i2c->hal->context);
    i2c->limit_us = bytes * I2C_CLOCKS_PER_BYTE * 1000U / i2c->khz + BMS_I2C_SLACK_US - I2C_RECOVERY_US;
    i2c->looks = LOOKS(i2c->limit_us, I2C_FASTEST_CORE_MHZ);

    if (i2c_await(i2c, I2C_SR2_AT, SR2_BUSY, 0) && i2c_address(i2c, address * 2U)) {
        i2c_send(i2c, data, write_size);
    }
    if (i2c->status == BMS_OK && read_size > 0 && i2c_address(i2c, address * 2U + 1U)) {
        i2c_receive(i2c, data, read_size);
    } else if (i2c->status != BMS_ERR_TIMEOUT) {
        i2c_control(i2c, 0, CR1_STOP);
        REG(i2c->base + I2C_SR1_AT) = 0;
    }
    const bms_status_t result = i2c->status;
    i2c->status = result == BMS_ERR_NO_REPLY ? BMS_OK : result; /* Its stop is awaited too. */
    if (!i2c_await(i2c, I2C_CR1_AT, CR1_STOP, 0)) {
        i2c_recover(i2c);
        return BMS_ERR_TIMEOUT;
    }
    return result;
}

#endif
