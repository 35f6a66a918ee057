/**
 * @file
 * @brief The HAL on the Arduino API, for the Uno and the Due. C++; a sketch includes `<libbms.h>`.
 *
 *     static bms_arduino_t board;
 *
 *     bms_arduino_init(&board);
 *     bms_arduino_add_spi(&board, SS, 1000000);
 *     bms_pack_init(&pack, &config, &board.hal, &refused);
 *
 * Only what a sketch adds is linked. Pins and PWM channels are Arduino pin numbers, ADC channel 0 is A0,
 * and the buses and the serial port are number 0. A pin becomes an output when it is first written, with
 * no glitch; set up inputs with `pinMode`. Call nothing here from an interrupt.
 */
#ifndef BMS_ARDUINO_H
#define BMS_ARDUINO_H

#include <Arduino.h>
#include <SPI.h>
#include <string.h>
#ifdef ARDUINO_ARCH_AVR
#include <avr/wdt.h>
#endif

#include "bms/hal.h"
#include "private/arduino_i2c.h"

#define BMS_ARDUINO_WATCHDOG_MS 250 /**< The nominal time-out of bms_arduino_add_watchdog(). */

/** A board. It must outlive whatever uses its `hal`. */
struct bms_arduino_t {
    bms_hal_t hal; /**< For `init` calls. Fill in what the Arduino API lacks, such as CAN, yourself. */

    SPISettings spi;                             /**< @private */
    void *serial;                                /**< @private */
    uint8_t select_pin;                          /**< @private */
    uint8_t outputs[(NUM_DIGITAL_PINS + 7) / 8]; /**< @private A bit for each pin that is set up. */
};

/** @cond PRIVATE */
namespace bms_arduino_private
{
#if defined(ARDUINO_ARCH_AVR)

/* SPI.transfer() would wait for ever once a low SS pin has made the controller a slave. */
inline bool exchange(uint8_t *byte)
{
    SPDR = *byte;
    /* Each round takes at least 4 cycles, and the slowest byte 1024. */
    for (uint16_t rounds = 512; rounds != 0; rounds--) {
        if (bit_is_set(SPSR, SPIF)) {
            *byte = SPDR;
            return true;
        }
    }
    return false;
}

/* analogRead() would wait for ever on a converter that is switched off. */
inline bool adc_is_on()
{
    return bit_is_set(ADCSRA, ADEN);
}

inline bool start_watchdog()
{
    wdt_enable(WDTO_250MS);
    return true;
}

inline void watchdog_kick(void *)
{
    wdt_reset();
}

#ifdef UDR0
inline uint16_t uart_write(void *, uint8_t port, const uint8_t *data, uint16_t size)
{
    uint16_t count = 0;
    while (port == 0 && count < size && bit_is_set(UCSR0A, UDRE0)) {
        UDR0 = data[count++];
    }
    return count;
}
#endif

#elif defined(ARDUINO_ARCH_SAM)

/* SPI.transfer() would wait for ever on a controller that is switched off. */
inline bool exchange(uint8_t *byte)
{
    if ((SPI0->SPI_SR & SPI_SR_SPIENS) == 0) {
        return false;
    }
    *byte = SPI.transfer(*byte);
    return true;
}

inline bool adc_is_on()
{
    return pmc_is_periph_clk_enabled(ID_ADC) != 0;
}

/* The register takes one write after a reset, which the core's own watchdogSetup() spends on disabling it. */
inline bool start_watchdog()
{
    watchdogEnable(BMS_ARDUINO_WATCHDOG_MS);
    return (WDT->WDT_MR & WDT_MR_WDDIS) == 0;
}

inline void watchdog_kick(void *)
{
    watchdogReset();
}

#else
#error "The Arduino adapter of libbms knows the AVR and SAM cores. For another, see docs/guides/porting.md."
#endif

inline uint32_t now_us(void *)
{
    return static_cast<uint32_t>(micros());
}

/* delayMicroseconds() overflows above 16383 on AVR, and counts the call itself as the first microsecond. */
inline void delay_us(void *, uint16_t duration_us)
{
    const uint16_t slice_us = 8192;
    for (; duration_us > slice_us; duration_us = static_cast<uint16_t>(duration_us - slice_us)) {
        delayMicroseconds(slice_us + 1U);
    }
    delayMicroseconds(duration_us + 1U);
}

inline bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    if (pin >= NUM_DIGITAL_PINS) {
        return BMS_ERR_HAL;
    }
    uint8_t &outputs = static_cast<bms_arduino_t *>(context)->outputs[pin / 8];
    const uint8_t mask = static_cast<uint8_t>(1U << pin % 8);
    digitalWrite(pin, high ? HIGH : LOW);
    if ((outputs & mask) == 0) {
        pinMode(pin, OUTPUT);
        outputs |= mask;
    }
    return BMS_OK;
}

inline bms_status_t pin_read(void *, uint8_t pin, bool *high)
{
    if (pin >= NUM_DIGITAL_PINS) {
        return BMS_ERR_HAL;
    }
    *high = digitalRead(pin) == HIGH;
    return BMS_OK;
}

inline bms_status_t spi_transfer(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    const bms_arduino_t *board = static_cast<bms_arduino_t *>(context);
    if (bus != 0) {
        return BMS_ERR_HAL;
    }
    bool done = true;
    SPI.beginTransaction(board->spi);
#ifdef ARDUINO_ARCH_SAM
    /* Its clock line takes the idle level of a new mode only with a byte, which the chips must not see. */
    uint8_t unselected = 0xFF;
    done = exchange(&unselected);
#endif
    digitalWrite(board->select_pin, LOW);
    delay_us(context, 1);
    for (; done && size != 0; size--) {
        done = exchange(data++);
    }
    delay_us(context, 4);
    digitalWrite(board->select_pin, HIGH);
    delay_us(context, 4);
    SPI.endTransaction();
    return done ? BMS_OK : BMS_ERR_HAL;
}

inline bms_status_t pwm_write(void *, uint8_t pin, uint16_t duty_cpct)
{
    if (pin >= NUM_DIGITAL_PINS || !(digitalPinHasPWM(pin)) || duty_cpct > 10000) {
        return BMS_ERR_HAL;
    }
    analogWrite(pin, static_cast<uint8_t>((duty_cpct * 255UL + 5000) / 10000));
    return BMS_OK;
}

inline bms_status_t adc_read(void *, uint8_t channel, uint16_t *code)
{
    if (channel >= NUM_ANALOG_INPUTS || !adc_is_on()) {
        return BMS_ERR_HAL;
    }
    *code = static_cast<uint16_t>(analogRead(channel));
    return BMS_OK;
}

template <class Port> uint16_t serial_write(void *context, uint8_t port, const uint8_t *data, uint16_t size)
{
    Port *serial = static_cast<Port *>(static_cast<bms_arduino_t *>(context)->serial);
    uint16_t count = 0;
    for (int room = port == 0 ? serial->availableForWrite() : 0; room > 0 && count < size; room--) {
        serial->write(data[count++]);
    }
    return count;
}

template <class Port> uint16_t serial_read(void *context, uint8_t port, uint8_t *data, uint16_t size)
{
    Port *serial = static_cast<Port *>(static_cast<bms_arduino_t *>(context)->serial);
    uint16_t count = 0;
    while (port == 0 && count < size && serial->available() > 0) {
        data[count++] = static_cast<uint8_t>(serial->read());
    }
    return count;
}
} // namespace bms_arduino_private
/** @endcond */

/** Starts a board with time and pins. */
inline void bms_arduino_init(bms_arduino_t *board)
{
    memset(static_cast<void *>(board), 0, sizeof *board);
    board->hal.context = board;
    board->hal.now_us = bms_arduino_private::now_us;
    board->hal.delay_us = bms_arduino_private::delay_us;
    board->hal.pin_write = bms_arduino_private::pin_write;
    board->hal.pin_read = bms_arduino_private::pin_read;
}

/**
 * Adds the SPI bus, at the fastest rate that the MCU has up to `clock_hz`. Other devices may share it.
 * #BMS_ERR_ARGUMENT, and no bus, for a pin that does not exist or a clock above 1 MHz.
 * On the Uno D10 becomes an output and must stay one, or transfers fail.
 */
inline bms_status_t bms_arduino_add_spi(bms_arduino_t *board, uint8_t select_pin, uint32_t clock_hz)
{
    if (clock_hz == 0 || clock_hz > 1000000 || board->hal.pin_write(board, select_pin, true) != BMS_OK) {
        return BMS_ERR_ARGUMENT;
    }
    SPI.begin();
    board->spi = SPISettings(clock_hz, MSBFIRST, SPI_MODE3);
    board->select_pin = select_pin;
    board->hal.spi_transfer = bms_arduino_private::spi_transfer;
    return BMS_OK;
}

#ifdef BMS_ARDUINO_HAS_I2C
/**
 * Adds the I2C bus on SDA and SCL, and starts it. The sketch includes `<Wire.h>` and passes `Wire`, not
 * `Wire1`, which it may go on using for other devices. The lines need pull-up resistors. #BMS_ERR_ARGUMENT,
 * and no bus, for a clock above 400 kHz, or below 31 kHz on the Uno and 10 kHz on the Due.
 *
 * After a time-out the bus is freed and Wire is started again. The Uno pauses after each byte, which makes
 * 400 kHz worth 250. The Due can write only three bytes before a read; more give #BMS_ERR_HAL.
 */
template <class Bus> bms_status_t bms_arduino_add_i2c(bms_arduino_t *board, Bus &wire, uint32_t clock_hz)
{
    typedef bms_arduino_private::i2c_port<Bus> port;
    if (clock_hz < bms_arduino_private::I2C_MIN_HZ || clock_hz > 400000) {
        return BMS_ERR_ARGUMENT;
    }
    port::wire = &wire;
    port::clock_hz = clock_hz;
    port::byte_us = static_cast<uint16_t>(9000000 / clock_hz + bms_arduino_private::I2C_PAUSE_US);
    bms_arduino_private::i2c_free_lines(); /* A reset may have cut a read short. */
    port::start();
    board->hal.i2c_transfer = port::transfer;
    return BMS_OK;
}
#endif

/** Adds a hardware serial port, such as `Serial`, whose `begin` the sketch calls. */
template <class Port> void bms_arduino_add_serial(bms_arduino_t *board, Port &serial)
{
    board->serial = &serial;
    board->hal.serial_write = bms_arduino_private::serial_write<Port>;
    board->hal.serial_read = bms_arduino_private::serial_read<Port>;
}

#ifdef UDR0
/**
 * On AVR, in place of `Serial`, whose code and buffers it spares: adds the first UART for writing only.
 * It takes a byte or two in each step, so it suits a tight loop. `baud` is 1200 or more.
 */
inline void bms_arduino_add_uart(bms_arduino_t *board, uint32_t baud)
{
    UCSR0A = _BV(U2X0);
    UBRR0 = static_cast<uint16_t>((F_CPU / 4 / baud - 1) / 2);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(TXEN0);
    board->hal.serial_write = bms_arduino_private::uart_write;
}
#endif

/** Adds the analog inputs. They have 10 bits, unless a Due's sketch calls `analogReadResolution`. */
inline void bms_arduino_add_adc(bms_arduino_t *board)
{
    board->hal.adc_read = bms_arduino_private::adc_read;
}

/** Adds PWM on the pins that have it. Leave `analogWriteResolution` at 8 bits. */
inline void bms_arduino_add_pwm(bms_arduino_t *board)
{
    board->hal.pwm_write = bms_arduino_private::pwm_write;
}

/**
 * Starts the watchdog, which a running pack kicks. It is too short for a pack that is paused or sleeps.
 * On the Due the sketch must define `void watchdogSetup() {}`, or the core has disabled the watchdog for
 * good and the result is #BMS_ERR_HAL.
 */
inline bms_status_t bms_arduino_add_watchdog(bms_arduino_t *board)
{
    board->hal.watchdog_kick = bms_arduino_private::watchdog_kick;
    return bms_arduino_private::start_watchdog() ? BMS_OK : BMS_ERR_HAL;
}

#endif
