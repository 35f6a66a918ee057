#include "twi.h"

#include "world.h"

enum { CYCLES_PER_US = 16 };
enum { PINC = 0x26, DDRC, PORTC, TWBR = 0xB8, TWSR, TWDR = 0xBB, TWCR };
enum { SDA = 1 << 4, SCL = 1 << 5 };
enum { TWINT = 0x80, TWEA = 0x40, TWSTA = 0x20, TWSTO = 0x10, TWEN = 0x04, TWIE = 0x01 };
enum {
    STARTED = 0x08,
    RESTARTED = 0x10,
    WRITING = 0x18,
    SENT = 0x28,
    ARBITRATION_LOST = 0x38,
    READING = 0x40,
    RECEIVED = 0x50,
    REFUSED = 0x08,
    IDLE = 0xF8
};

static void catch_up(const avr_t *avr)
{
    bms_sim_advance_to(world, avr->cycle / CYCLES_PER_US);
}

static unsigned clock_cycles(const avr_t *avr)
{
    return 16U + 2U * avr->data[TWBR];
}

static unsigned move_byte(avr_t *avr, unsigned state)
{
    if (state == READING || state == RECEIVED) {
        const bool acknowledge = (avr->data[TWCR] & TWEA) != 0;
        avr->data[TWDR] = bms_sim_i2c_read(world, acknowledge);
        return acknowledge ? RECEIVED : RECEIVED + REFUSED;
    }
    const bool is_address = state == STARTED || state == RESTARTED;
    world_require(is_address || state == WRITING || state == SENT,
                  "a TWI byte follows a refusal or no start");
    const unsigned next = !is_address ? SENT : avr->data[TWDR] & 1U ? READING : WRITING;
    const bool acknowledged = bms_sim_i2c_write(world, avr->data[TWDR]);
    return bms_sim_i2c_data_held(world) ? ARBITRATION_LOST : acknowledged ? next : next + REFUSED;
}

static avr_cycle_count_t end_action(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    (void)unused;
    catch_up(avr);
    const unsigned control = avr->data[TWCR];
    const unsigned state = avr->data[TWSR];
    if (bms_sim_i2c_clock_held(world) || ((control & TWSTA) && !bms_sim_i2c_start(world))) {
        return when + clock_cycles(avr);
    }
    if (control & TWSTO) {
        world_require(state != READING && state != RECEIVED, "the last TWI byte was acknowledged");
        bms_sim_i2c_stop(world);
        avr->data[TWSR] = IDLE;
        avr->data[TWCR] &= (uint8_t)~TWSTO;
        return 0;
    }
    world_require((control & TWIE) == 0, "Wire's interrupt would take the transfer over");
    avr->data[TWSR] = (uint8_t)(!(control & TWSTA) ? move_byte(avr, state)
                                : state == IDLE    ? STARTED
                                                   : RESTARTED);
    avr->data[TWCR] |= TWINT;
    return 0;
}

static void write_control(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    (void)unused;
    avr->data[address] = value & (uint8_t)~TWINT;
    avr_cycle_timer_cancel(avr, end_action, NULL);
    if (!(value & TWEN)) {
        avr->data[TWSR] = IDLE;
    } else if (value & TWINT) {
        world_require(clock_cycles(avr) >= 40, "the I2C clock is above 400 kHz");
        avr_cycle_timer_register(avr, clock_cycles(avr) * (value & (TWSTA | TWSTO) ? 1 : 9), end_action,
                                 NULL);
    }
}

/* Only the prescaler can be written, and Wire leaves it at 1. */
static void write_status(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    (void)avr, (void)address, (void)unused;
    world_require((value & 3U) == 0, "the TWI prescaler is set");
}

static void write_plainly(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    (void)unused;
    avr->data[address] = value;
}

static uint8_t read_lines(avr_t *avr, avr_io_addr_t address, void *unused)
{
    (void)address, (void)unused;
    catch_up(avr);
    return (bms_sim_i2c_data_held(world) ? 0 : SDA) | (bms_sim_i2c_clock_held(world) ? 0 : SCL);
}

void twi_watch_pins(avr_t *avr)
{
    static unsigned were_low;
    const unsigned low = avr->data[TWCR] & TWEN ? 0 : avr->data[DDRC] & (unsigned)(SDA | SCL);
    if (low == were_low) {
        return;
    }
    catch_up(avr);
    world_require((low & avr->data[PORTC]) == 0, "an I2C line is driven high");
    if (low == SDA) {
        (void)bms_sim_i2c_start(world);
    } else if (low == 0) {
        (were_low == SCL ? bms_sim_i2c_pulse : bms_sim_i2c_stop)(world);
    }
    were_low = low;
}

void twi_wire_up(avr_t *avr)
{
    avr->io[AVR_DATA_TO_IO(TWCR)].w.c = write_control;
    avr->io[AVR_DATA_TO_IO(TWSR)].w.c = write_status;
    avr->io[AVR_DATA_TO_IO(TWDR)].w.c = write_plainly;
    avr->io[AVR_DATA_TO_IO(TWDR)].r.c = NULL;
    avr->io[AVR_DATA_TO_IO(PINC)].r.c = read_lines;
    avr->data[TWSR] = IDLE;
}
