#include "sketch.h"

#include <setjmp.h>
#include <stdarg.h>
extern "C" {
#include <cmocka.h>
}

#include "Arduino.h"
#include "SPI.h"

#include "formula_144s.ino"

namespace
{
const uint32_t SELECT_PIN = 10;
const uint32_t SERIAL_BUFFER = 128;
const uint32_t SERIAL_BYTE_US = 87;
const uint32_t BYTE_GAP_US = 2; // Of SPI.transfer().
const uint32_t LOOP_US = 100;

bms_sim_t *sim;
const bms_hal_t *wires;
Spi spi_registers;
Wdt watchdog_registers;

struct Core {
    bool output[NUM_DIGITAL_PINS], level[NUM_DIGITAL_PINS], pulled_up[NUM_DIGITAL_PINS];
    bool selected, in_transaction, clock_high, adc_off, has_byte, watchdog_written;
    uint8_t received;
    int adc_bits;
    uint32_t baud;
    uint64_t edge_us, byte_done_us, serial_free_us, watchdog_us, kicked_us;
} core;

uint64_t now()
{
    return bms_sim_now_us(sim);
}

void drive(uint32_t pin)
{
    if (pin != SELECT_PIN) {
        wires->pin_write(wires->context, static_cast<uint8_t>(pin), core.level[pin]);
    } else if (core.selected == core.level[pin]) {
        core.selected = !core.selected;
        if (core.selected) {
            assert_true(core.clock_high && now() >= core.edge_us + 4);
            bms_sim_spi_select(sim);
        } else {
            assert_true(now() >= core.byte_done_us + 4);
            bms_sim_spi_deselect(sim);
        }
        core.edge_us = now();
    }
}
} // namespace

Spi *const SPI0 = &spi_registers;
Wdt *const WDT = &watchdog_registers;
SPIClass SPI;
UARTClass Serial;

uint32_t pmc_is_periph_clk_enabled(uint32_t id)
{
    return id == ID_ADC && !core.adc_off;
}

// Its register takes one write after a reset.
void watchdogEnable(uint32_t timeout_ms)
{
    if (!core.watchdog_written) {
        core.watchdog_written = true;
        core.watchdog_us = 1000ULL * timeout_ms;
        watchdogReset();
    }
}

void watchdogReset()
{
    core.kicked_us = now();
}

// A look takes 1 µs. The counter wraps after 0.3 s.
uint32_t micros()
{
    bms_sim_advance(sim, 1);
    return static_cast<uint32_t>(now() - 300000);
}

void delayMicroseconds(uint32_t duration_us)
{
    bms_sim_advance(sim, duration_us);
}

void pinMode(uint32_t pin, uint32_t mode)
{
    assert_true(pin < NUM_DIGITAL_PINS);
    core.output[pin] = mode == OUTPUT;
    core.pulled_up[pin] = mode == INPUT_PULLUP;
    if (pin == PIN_WIRE_SDA || pin == PIN_WIRE_SCL) {
        twi_pin_mode(pin, core.output[pin], core.level[pin]);
    } else if (core.output[pin]) {
        drive(pin);
    }
}

void digitalWrite(uint32_t pin, uint32_t level)
{
    assert_true(pin < NUM_DIGITAL_PINS);
    core.level[pin] = level != LOW;
    if (core.output[pin]) {
        drive(pin);
    }
    bms_sim_advance(sim, 2);
}

int digitalRead(uint32_t pin)
{
    if (pin == PIN_WIRE_SDA) {
        return twi_data_is_high() ? HIGH : LOW;
    }
    assert_true(pin < NUM_DIGITAL_PINS && core.pulled_up[pin]); // The example's contacts only pull down.
    return bms_sim_pin(sim, static_cast<uint8_t>(pin)) ? HIGH : LOW;
}

void analogReadResolution(int bits)
{
    core.adc_bits = bits;
}

uint32_t analogRead(uint32_t input)
{
    assert_true(input < NUM_ANALOG_INPUTS && !core.adc_off); // Else it would wait for ever.
    uint16_t code = 0;
    wires->adc_read(wires->context, static_cast<uint8_t>(input), &code);
    bms_sim_advance(sim, 40);
    return code >> (12 - core.adc_bits);
}

void analogWrite(uint32_t pin, uint32_t duty)
{
    assert_true(duty <= 255);
    wires->pwm_write(wires->context, static_cast<uint8_t>(pin), static_cast<uint16_t>(duty * 10000 / 255));
}

void SPIClass::begin()
{
    SPI0->SPI_SR = SPI_SR_SPIENS;
    settings = SPISettings();
}

void SPIClass::beginTransaction(SPISettings chosen)
{
    assert_false(core.in_transaction);
    core.in_transaction = true;
    settings = chosen;
}

void SPIClass::endTransaction()
{
    assert_false(core.selected);
    core.in_transaction = false;
}

// SCK takes the idle level of a mode only with a byte.
byte SPIClass::transfer(uint8_t data, SPITransferMode)
{
    assert_true(core.in_transaction && SPI0->SPI_SR == SPI_SR_SPIENS);
    assert_true(!core.selected || (settings.hz <= 1000000 && settings.data_mode == SPI_MODE3 &&
                                   settings.bit_order == MSBFIRST));
    bms_sim_advance(sim, 8000000 / settings.hz + BYTE_GAP_US);
    core.clock_high = settings.data_mode == SPI_MODE3;
    core.byte_done_us = now();
    return bms_sim_spi_exchange(sim, data);
}

void UARTClass::begin(uint32_t baud)
{
    core.baud = baud;
}

int UARTClass::available()
{
    core.has_byte = core.has_byte || wires->serial_read(wires->context, 0, &core.received, 1) == 1;
    return core.has_byte;
}

int UARTClass::availableForWrite()
{
    const uint64_t busy_us = core.serial_free_us > now() ? core.serial_free_us - now() : 0;
    return static_cast<int>(SERIAL_BUFFER - 1 - (busy_us + SERIAL_BYTE_US - 1) / SERIAL_BYTE_US);
}

int UARTClass::read()
{
    const int result = available() > 0 ? core.received : -1;
    core.has_byte = false;
    return result;
}

size_t UARTClass::write(uint8_t data)
{
    assert_true(core.baud == 115200 && availableForWrite() > 0); // Else it would wait.
    core.serial_free_us = max(core.serial_free_us, now()) + SERIAL_BYTE_US;
    return wires->serial_write(wires->context, 0, &data, 1);
}

size_t UARTClass::print(const char *text)
{
    size_t count = 0;
    while (*text != '\0') {
        count += write(static_cast<uint8_t>(*text++));
    }
    return count;
}

size_t UARTClass::println(const char *text)
{
    const size_t count = print(text);
    return count + print("\r\n");
}

bms_sim_t *sketch_start(const bms_sim_config_t *world, sketch_variant_t variant)
{
    bms_sim_config_t roomy = *world;
    roomy.board.serial_buffer = 2 * SERIAL_BUFFER;
    bms_sim_destroy(sim);
    assert_int_equal(bms_sim_create(&sim, &roomy, NULL), BMS_OK);
    wires = bms_sim_hal(sim);
    core = Core();
    core.adc_bits = 10;
    SPI0->SPI_SR = 0;
    core.watchdog_written = variant == SKETCH_WITHOUT_WATCHDOG_SETUP;
    WDT->WDT_MR = core.watchdog_written ? WDT_MR_WDDIS : 0;
    if (!core.watchdog_written) {
        watchdogSetup();
    }
    setup();
    return sim;
}

void sketch_run(uint64_t duration_us)
{
    for (const uint64_t end_us = now() + duration_us; now() < end_us; bms_sim_advance(sim, LOOP_US)) {
        loop();
        assert_true(core.watchdog_us == 0 || now() - core.kicked_us < core.watchdog_us);
    }
}

const bms_hal_t *sketch_hal()
{
    return &board.hal;
}

void sketch_share_bus()
{
    SPI.beginTransaction(SPISettings(4000000, MSBFIRST, SPI_MODE0));
    SPI.transfer(0);
    SPI.endTransaction();
}

void sketch_switch_off()
{
    SPI0->SPI_SR = 0;
    core.adc_off = true;
    core.clock_high = true;
}
