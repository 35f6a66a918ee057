/**
 * @file
 * @brief The private half of bms_arduino_add_i2c(). arduino.h includes it.
 *
 * Wire starts the controller, but cannot make the transfer: it holds only 32 bytes, and on the Due it waits
 * tens of milliseconds for a clock that is held low. So the bytes move through the controller's registers.
 */
#ifndef BMS_ARDUINO_I2C_H
#define BMS_ARDUINO_I2C_H

#include <Arduino.h>

#include "bms/hal.h"

/** @cond PRIVATE */
namespace bms_arduino_private
{
/* One transfer. Its steps do nothing once one has failed. */
struct i2c_transfer_t {
    uint32_t started_us;
    uint32_t limit_us;
    bms_status_t status;

    /* Look at this before the controller, so that an interrupt between the two cannot cause a time-out. */
    bool is_late() const
    {
        return static_cast<uint32_t>(micros()) - started_us > limit_us;
    }
};

#if defined(ARDUINO_ARCH_AVR) && defined(TWCR) && defined(PIN_WIRE_SDA)
#define BMS_ARDUINO_HAS_I2C

const uint32_t I2C_MIN_HZ = F_CPU / 526 + 1; /* Wire's divider has 8 bits. */
const uint8_t I2C_PAUSE_US = 13;

/* Values of TWSR. */
enum {
    TWI_STARTED = 0x08,
    TWI_RESTARTED = 0x10,
    TWI_WRITING = 0x18,
    TWI_SENT = 0x28,
    TWI_READING = 0x40,
    TWI_RECEIVED = 0x50,
    TWI_RECEIVED_LAST = 0x58,
    TWI_REFUSED = 0x08 /* Added. */,
    TWI_STATE = 0xF8
};

inline void twi_await(i2c_transfer_t *transfer, uint8_t mask, uint8_t expected)
{
    for (bool late = false; (TWCR & mask) != expected; late = transfer->is_late()) {
        if (late) {
            transfer->status = BMS_ERR_TIMEOUT;
            return;
        }
    }
}

/* Wire's interrupt stays off meanwhile. */
inline void twi_step(i2c_transfer_t *transfer, uint8_t control, uint8_t expected)
{
    if (transfer->status != BMS_OK) {
        return;
    }
    TWCR = static_cast<uint8_t>(control | _BV(TWINT) | _BV(TWEN));
    twi_await(transfer, _BV(TWINT), _BV(TWINT));
    const uint8_t state = TWSR & TWI_STATE;
    if (transfer->status == BMS_OK && state != expected) {
        transfer->status =
            state == expected + TWI_REFUSED && control == 0 ? BMS_ERR_NO_REPLY : BMS_ERR_TIMEOUT;
    }
}

inline void twi_send(i2c_transfer_t *transfer, uint8_t byte, uint8_t expected)
{
    if (transfer->status == BMS_OK) {
        TWDR = byte;
        twi_step(transfer, 0, expected);
    }
}

inline void twi_exchange(i2c_transfer_t *transfer, uint8_t address, uint8_t *data, uint8_t write_size,
                         uint8_t read_size)
{
    twi_await(transfer, _BV(TWSTO), 0);
    const uint8_t wire_control = TWCR & (_BV(TWEN) | _BV(TWIE) | _BV(TWEA));
    twi_step(transfer, _BV(TWSTA), TWI_STARTED);
    twi_send(transfer, static_cast<uint8_t>(address * 2), TWI_WRITING);
    for (uint8_t i = 0; i < write_size; i++) {
        twi_send(transfer, data[i], TWI_SENT);
    }
    if (read_size != 0) {
        twi_step(transfer, _BV(TWSTA), TWI_RESTARTED);
        twi_send(transfer, static_cast<uint8_t>(address * 2 + 1), TWI_READING);
    }
    for (; read_size != 0 && transfer->status == BMS_OK; read_size--) {
        twi_step(transfer, read_size > 1 ? _BV(TWEA) : 0, read_size > 1 ? TWI_RECEIVED : TWI_RECEIVED_LAST);
        *data++ = TWDR;
    }
    if (transfer->status != BMS_ERR_TIMEOUT) {
        TWCR = static_cast<uint8_t>(wire_control | _BV(TWINT) | _BV(TWEN) | _BV(TWSTO));
        twi_await(transfer, _BV(TWSTO), 0);
    }
}

#elif defined(ARDUINO_ARCH_SAM) && defined(PIN_WIRE_SDA)
#define BMS_ARDUINO_HAS_I2C

const uint32_t I2C_MIN_HZ = 10000;
const uint8_t I2C_PAUSE_US = 0;

/* Reading the status clears its NACK, so every look must heed that. */
inline bool twi_await(i2c_transfer_t *transfer, uint32_t event)
{
    while (transfer->status == BMS_OK) {
        const bool late = transfer->is_late();
        const uint32_t status = WIRE_INTERFACE->TWI_SR;
        if ((status & TWI_SR_NACK) != 0) {
            transfer->status = BMS_ERR_NO_REPLY;
        } else if ((status & TWI_SR_ARBLST) != 0 || (late && (status & event) == 0)) {
            transfer->status = BMS_ERR_TIMEOUT;
        } else if ((status & event) != 0) {
            return true;
        }
    }
    return false;
}

inline void twi_write(i2c_transfer_t *transfer, uint8_t address, const uint8_t *data, uint8_t size)
{
    WIRE_INTERFACE->TWI_MMR = TWI_MMR_DADR(address);
    for (uint8_t i = 0; i < size && transfer->status == BMS_OK; i++) {
        WIRE_INTERFACE->TWI_THR = data[i];
        twi_await(transfer, TWI_SR_TXRDY);
    }
    if (transfer->status == BMS_OK) {
        WIRE_INTERFACE->TWI_CR = TWI_CR_STOP;
    }
}

/* The controller makes a repeated start only after an "internal address" of up to three bytes. */
inline void twi_read(i2c_transfer_t *transfer, uint8_t address, uint8_t *data, uint8_t write_size,
                     uint8_t size)
{
    uint32_t internal = 0;
    for (uint8_t i = 0; i < write_size; i++) {
        internal = internal << 8 | data[i];
    }
    WIRE_INTERFACE->TWI_MMR =
        TWI_MMR_DADR(address) | TWI_MMR_MREAD | static_cast<uint32_t>(write_size) << TWI_MMR_IADRSZ_Pos;
    WIRE_INTERFACE->TWI_IADR = internal;
    WIRE_INTERFACE->TWI_CR = size == 1 ? TWI_CR_START | TWI_CR_STOP : TWI_CR_START;
    for (; size != 0 && twi_await(transfer, TWI_SR_RXRDY); size--) {
        if (size == 2) { /* Before the read lets the last byte end, so that an interrupt does no harm. */
            WIRE_INTERFACE->TWI_CR = TWI_CR_STOP;
        }
        *data++ = static_cast<uint8_t>(WIRE_INTERFACE->TWI_RHR);
    }
}

inline void twi_exchange(i2c_transfer_t *transfer, uint8_t address, uint8_t *data, uint8_t write_size,
                         uint8_t read_size)
{
    /* The controller would take a data line that is held low for acknowledgements and zeros. */
    while (digitalRead(PIN_WIRE_SDA) == LOW && transfer->status == BMS_OK) {
        transfer->status = transfer->is_late() ? BMS_ERR_TIMEOUT : BMS_OK;
    }
    if (transfer->status != BMS_OK) {
        return;
    }
    if (read_size == 0) {
        twi_write(transfer, address, data, write_size);
    } else if (write_size <= 3) {
        twi_read(transfer, address, data, write_size, read_size);
    } else {
        transfer->status = BMS_ERR_HAL;
    }
    twi_await(transfer, TWI_SR_TXCOMP);
}

#endif

#ifdef BMS_ARDUINO_HAS_I2C

/* An open drain: the pin is never driven high. */
inline void i2c_pulse(uint8_t pin)
{
    digitalWrite(pin, LOW);
    pinMode(pin, OUTPUT);
    delayMicroseconds(5);
    pinMode(pin, INPUT);
    delayMicroseconds(5);
}

/* Clocks a device out of the byte that it was sending, and then resets it with a start and a stop. */
inline void i2c_free_lines()
{
    pinMode(PIN_WIRE_SCL, INPUT);
    pinMode(PIN_WIRE_SDA, INPUT);
    for (uint8_t pulse = 0; pulse < 9 && digitalRead(PIN_WIRE_SDA) == LOW; pulse++) {
        i2c_pulse(PIN_WIRE_SCL);
    }
    i2c_pulse(PIN_WIRE_SDA);
}

/* The members of a template take memory only in a sketch that uses it. */
template <class Bus> struct i2c_port {
    static Bus *wire;
    static uint32_t clock_hz;
    static uint16_t byte_us;

    static void start()
    {
        wire->begin();
        wire->setClock(clock_hz);
    }

    static bms_status_t transfer(void *, uint8_t bus, uint8_t address, uint8_t *data, uint8_t write_size,
                                 uint8_t read_size)
    {
        const uint16_t recovery_us = 500;
        if (bus != 0 || write_size == 0 || address > 0x7F) {
            return BMS_ERR_HAL;
        }
        const uint32_t bytes = 1U + write_size + (read_size != 0 ? 1U + read_size : 0);
        i2c_transfer_t transfer = {static_cast<uint32_t>(micros()),
                                   bytes * byte_us + BMS_I2C_SLACK_US - recovery_us, BMS_OK};
        twi_exchange(&transfer, address, data, write_size, read_size);
        if (transfer.status == BMS_ERR_TIMEOUT) {
            wire->end();
            i2c_free_lines();
            start();
        }
        return transfer.status;
    }
};

template <class Bus> Bus *i2c_port<Bus>::wire;
template <class Bus> uint32_t i2c_port<Bus>::clock_hz;
template <class Bus> uint16_t i2c_port<Bus>::byte_us;

#endif
} // namespace bms_arduino_private
/** @endcond */

#endif
