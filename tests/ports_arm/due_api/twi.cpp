// The Due's TWI controller and Wire, and a sketch that adds them to its board.
#include "sketch.h"

#include <setjmp.h>
#include <stdarg.h>
extern "C" {
#include <cmocka.h>
}

#include "bms/arduino.h"

namespace
{
bms_sim_t *sim;

struct Controller {
    bool on, reading, stop_asked, holding, full, pulled_low[2];
    unsigned header_sent; // Of the address, the internal address, and the address again.
    uint32_t status, byte_us;
    uint8_t held, received;
    uint64_t since_us; // From when the byte in hand has been on the wire.
} twi;

bool is_busy()
{
    return (twi.status & TWI_SR_TXCOMP) == 0;
}

void finish(uint32_t flags)
{
    bms_sim_i2c_stop(sim);
    twi.status |= flags | TWI_SR_TXCOMP | TWI_SR_TXRDY;
    twi.stop_asked = twi.holding = false;
}

void send(uint32_t byte)
{
    if (!bms_sim_i2c_write(sim, static_cast<uint8_t>(byte))) {
        finish(TWI_SR_NACK);
    }
}

unsigned internal_size()
{
    return WIRE_INTERFACE->TWI_MMR >> TWI_MMR_IADRSZ_Pos & 3U;
}

void send_header()
{
    const unsigned index = twi.header_sent++;
    if (index == 0 || index > internal_size()) {
        (void)bms_sim_i2c_start(sim);
        send(WIRE_INTERFACE->TWI_MMR >> 16 << 1 | (index != 0));
    } else {
        send(WIRE_INTERFACE->TWI_IADR >> 8 * (internal_size() - index));
    }
}

// The controller holds the clock while it has nothing to send, or no room for what it receives.
void catch_up()
{
    const uint64_t now_us = bms_sim_now_us(sim);
    const bool in_header = twi.header_sent < (twi.reading ? internal_size() + 2 : 1);
    const bool has_work = in_header || (twi.reading ? !twi.full : twi.holding || twi.stop_asked);
    if (!is_busy() || !has_work || bms_sim_i2c_clock_held(sim)) {
        twi.since_us = now_us;
    } else if (!in_header && !twi.reading && !twi.holding) {
        finish(0);
    } else if (now_us - twi.since_us >= twi.byte_us) {
        twi.since_us = now_us;
        if (in_header) {
            send_header();
        } else if (twi.reading) {
            twi.received = bms_sim_i2c_read(sim, !twi.stop_asked);
            twi.full = true;
            if (twi.stop_asked) {
                finish(0);
            }
        } else {
            twi.holding = false;
            twi.status |= TWI_SR_TXRDY;
            send(twi.held);
        }
    }
}

void begin_frame(bool reading)
{
    assert_true(twi.on && !is_busy() && !twi.full);
    assert_int_equal((WIRE_INTERFACE->TWI_MMR & TWI_MMR_MREAD) != 0, reading);
    twi.reading = reading;
    twi.header_sent = 0;
    twi.status = 0;
    twi.since_us = bms_sim_now_us(sim);
}

void write_control(uint32_t value)
{
    if ((value & TWI_CR_START) != 0) {
        begin_frame(true);
    }
    twi.stop_asked = (value & TWI_CR_STOP) != 0;
    assert_true(is_busy());
}

void write_byte(uint32_t value)
{
    if (!is_busy()) {
        begin_frame(false);
    }
    assert_false(twi.holding);
    twi.held = static_cast<uint8_t>(value);
    twi.holding = true;
    twi.status &= ~TWI_SR_TXRDY;
}

uint32_t read_status()
{
    catch_up();
    const uint32_t status = twi.status | (twi.full ? TWI_SR_RXRDY : 0);
    twi.status &= ~TWI_SR_NACK;
    return status;
}

uint32_t read_byte()
{
    assert_true(twi.full);
    twi.full = false;
    return twi.received;
}

Twi registers = {{write_control}, {write_byte}, {read_status}, {read_byte}, 0, 0};

struct TwoWire {
    static void begin()
    {
        assert_false(twi.pulled_low[0] || twi.pulled_low[1]);
        twi = Controller();
        twi.on = true;
        twi.status = TWI_SR_TXCOMP | TWI_SR_TXRDY;
        setClock(100000);
    }
    static void end()
    {
        twi.on = false;
    }
    static void setClock(uint32_t hz)
    {
        twi.byte_us = 9000000 / hz;
    }
} wire;
} // namespace

Twi *const WIRE_INTERFACE = &registers;

void twi_pin_mode(uint32_t pin, bool output, bool level)
{
    bool &pulled_low = twi.pulled_low[pin - PIN_WIRE_SDA];
    assert_false(output && (level || twi.on));
    if (pin == PIN_WIRE_SCL && pulled_low && !output) {
        bms_sim_i2c_pulse(sim);
    } else if (pin == PIN_WIRE_SDA && output) {
        (void)bms_sim_i2c_start(sim);
    } else if (pin == PIN_WIRE_SDA && pulled_low) {
        bms_sim_i2c_stop(sim);
    }
    pulled_low = output;
}

bool twi_data_is_high()
{
    return !bms_sim_i2c_data_held(sim);
}

const bms_hal_t *sketch_with_i2c(bms_sim_t *started, uint32_t clock_hz)
{
    static bms_arduino_t board;
    sim = started;
    twi = Controller();
    bms_arduino_init(&board);
    return bms_arduino_add_i2c(&board, wire, clock_hz) == BMS_OK ? &board.hal : NULL;
}
