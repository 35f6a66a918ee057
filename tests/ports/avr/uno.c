/* uno IMAGE SECONDS SCRIPT: runs an image on simavr's ATmega328P, wired to the world, and prints the trace.
 * The SPI controller and the input pins are modelled here, since simavr's accept any set-up. */
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#include "twi.h"
#include "world.h"

enum { CYCLES_PER_US = 16, RAM_END = 0x8FF };
enum { PINB = 0x23, DDRB, PORTB, PIND = 0x29, DDRD, PORTD, SPCR = 0x4C, SPSR, SPDR, PRR = 0x64 };
enum { TCCR0A = 0x44, TCCR0B, OCR0B = 0x48, COM0B = 0x30, COM0B_PWM = 0x20, CLOCK_BY_64 = 3 };
enum { UCSR0A = 0xC0, UCSR0B, UCSR0C, UBRR0 = 0xC4, U2X0 = 0x02, TXEN0 = 0x08, FRAME_8N1 = 0x06 };
enum { SPE = 0x40, DORD = 0x20, MSTR = 0x10, MODE_3 = 0x0C, SPIF = 0x80, SPI2X = 0x01, PRSPI = 0x04 };
/* Masks of Arduino pins: D0 to D7 are port D, and D8 to D13 port B. */
enum { BUTTON = 1 << 2, D4 = 1 << 4, D5 = 1 << 5, D8 = 1 << 8, D9 = 1 << 9, OUTPUTS = 7 << 5 };
enum { SELECT = 1 << 10, MOSI = 1 << 11, MISO = 1 << 12, SCK = 1 << 13 };
enum { OUT_MASK = 0xFE0F, OUT_SPH = 0xBE0E, OUT_SPL = 0xBE0D };

static avr_t *avr;
static bool hung;

static struct {
    bool selected, shifting, used;
    uint8_t byte;
    avr_cycle_count_t edge; /* the latest of chip select, or the end of a byte */
} spi;

static struct {
    bool half_written; /* the pointer's two bytes are set one after the other */
    unsigned before_interrupt, deepest, deepest_interrupt;
} stack;

static unsigned pins(unsigned port_d, unsigned port_b)
{
    return avr->data[port_d] | (unsigned)avr->data[port_b] << 8;
}

static void catch_up(void)
{
    bms_sim_advance_to(world, avr->cycle / CYCLES_PER_US);
}

static bool has_waited(unsigned duration_us)
{
    return avr->cycle - spi.edge >= duration_us * CYCLES_PER_US;
}

static avr_cycle_count_t end_byte(avr_t *mcu, avr_cycle_count_t when, void *unused)
{
    (void)unused;
    catch_up();
    spi.byte = bms_sim_spi_exchange(world, spi.byte);
    spi.shifting = false;
    spi.edge = when;
    mcu->data[SPSR] |= SPIF;
    return 0;
}

static void write_spdr(avr_t *mcu, avr_io_addr_t address, uint8_t value, void *unused)
{
    static const unsigned DIVIDERS[] = {4, 16, 64, 128};
    const uint8_t control = mcu->data[SPCR];
    const unsigned divider = DIVIDERS[control & 3] >> (mcu->data[SPSR] & SPI2X);
    (void)address;
    (void)unused;
    catch_up();
    world_require((mcu->data[PRR] & PRSPI) == 0, "the SPI controller has no clock");
    world_require((control & (SPE | MSTR)) == (SPE | MSTR), "SPI is not enabled as master");
    world_require((control & (MODE_3 | DORD)) == MODE_3, "SPI is not in mode 3 with the high bit first");
    world_require(divider >= CYCLES_PER_US, "the SPI clock is above 1 MHz");
    world_require((pins(DDRD, DDRB) & (SELECT | MOSI | MISO | SCK)) == (SELECT | MOSI | SCK),
                  "the SPI pins are not set up");
    world_require(spi.selected, "a byte is sent without chip select");
    world_require(spi.used || has_waited(1), "chip select leads the clock by less than 1 us");
    world_require(!spi.shifting, "a byte is written during another");
    spi.used = true;
    spi.byte = value;
    spi.shifting = bms_sim_find_fault(world, BMS_SIM_SPI_HANG, BMS_SIM_ALL, BMS_SIM_ALL) == NULL;
    if (spi.shifting) {
        avr_cycle_timer_register(mcu, 8 * divider + 1, end_byte, NULL);
    }
}

static uint8_t read_spdr(avr_t *mcu, avr_io_addr_t address, void *unused)
{
    (void)address;
    (void)unused;
    mcu->data[SPSR] &= (uint8_t)~SPIF;
    return spi.byte;
}

static void move_select(bool selected)
{
    if (selected) {
        world_require(has_waited(4), "chip select is high for less than 4 us");
        bms_sim_spi_select(world);
    } else {
        world_require(spi.used, "chip select has a glitch");
        world_require(!spi.shifting && has_waited(4), "chip select is raised early");
        bms_sim_spi_deselect(world);
    }
    spi.selected = selected;
    spi.used = false;
    spi.edge = avr->cycle;
}

/* The board pulls chip select up and the outputs down. */
static void watch_pins(void)
{
    static unsigned last_levels;
    static unsigned last_driven;
    static avr_cycle_count_t changed;
    const unsigned levels = pins(PORTD, PORTB);
    const unsigned driven = pins(DDRD, DDRB);
    if ((levels & ~driven & OUTPUTS) != 0 && levels == last_levels) {
        world_require(avr->cycle - changed < 20 * CYCLES_PER_US, "an output has only its pull-up");
    }
    if (levels == last_levels && driven == last_driven) {
        return;
    }
    catch_up();
    last_levels = levels;
    last_driven = driven;
    changed = avr->cycle;
    if (spi.selected != ((driven & ~levels & SELECT) != 0)) {
        move_select(!spi.selected);
    }
    for (uint8_t pin = 5; pin <= 7; pin++) {
        world_drive(pin, ((levels & driven) >> pin & 1) != 0);
    }
}

/* What the outputs drive, with timer 0's PWM on D5, which simavr does not show in the port. */
static unsigned output_levels(void)
{
    unsigned levels = pins(PORTD, PORTB);
    if ((avr->data[TCCR0A] & COM0B) == COM0B_PWM && avr->data[TCCR0B] == CLOCK_BY_64) {
        levels = (levels & ~(unsigned)D5) | (avr->cycle / 64 % 256 <= avr->data[OCR0B] ? D5 : 0U);
    }
    return levels & pins(DDRD, DDRB);
}

/* An input without its pull-up reads low. The jumpers are those of check_hal.ino. */
static uint8_t read_pins(avr_t *mcu, avr_io_addr_t address, void *unused)
{
    (void)mcu;
    (void)unused;
    catch_up();
    const unsigned high = output_levels();
    unsigned levels = pins(PORTD, PORTB) & ~(unsigned)(D4 | D9 | (bms_sim_pin(world, 2) ? 0 : BUTTON));
    levels |= ((high & D5) != 0 ? D4 : 0U) | ((high & D8) != 0 ? D9 : 0U);
    return (uint8_t)(address == PINB ? levels >> 8 : levels);
}

static void take_serial(avr_irq_t *irq, uint32_t value, void *unused)
{
    (void)irq;
    (void)unused;
    const unsigned divider =
        (avr->data[UBRR0] + 256U * avr->data[UBRR0 + 1] + 1) * ((avr->data[UCSR0A] & U2X0) != 0 ? 8 : 16);
    catch_up();
    world_require((avr->data[UCSR0B] & TXEN0) != 0 && avr->data[UCSR0C] == FRAME_8N1 &&
                      abs((int)(avr->frequency / divider) - 115200) < 115200 / 40,
                  "the UART is not set to 115200 baud, 8N1");
    world_note("serial %02x", value & 0xFFU);
}

static void watch_stack(unsigned opcode)
{
    if ((opcode & OUT_MASK) == OUT_SPH || (opcode & OUT_MASK) == OUT_SPL) {
        stack.half_written = (opcode & OUT_MASK) == OUT_SPH;
    }
    if (stack.half_written) {
        return;
    }
    const unsigned depth = RAM_END - (avr->data[R_SPL] | (unsigned)avr->data[R_SPH] << 8);
    if (avr->interrupts.running_ptr == 0) {
        stack.before_interrupt = depth;
        stack.deepest = depth > stack.deepest ? depth : stack.deepest;
    } else if (depth > stack.before_interrupt + stack.deepest_interrupt) {
        stack.deepest_interrupt = depth - stack.before_interrupt;
    }
}

/* `hang`: the firmware spins where it is. */
static bool own_verb(const char *verb, double unused)
{
    (void)unused;
    hung = strcmp(verb, "hang") == 0;
    return hung;
}

static void run(double seconds)
{
    const avr_cycle_count_t end = BMS_SIM_SECONDS(seconds) * CYCLES_PER_US;
    while (avr->cycle < end) {
        if (avr->pc == 0) {
            avr->data[UCSR0B] =
                0; /* simavr starts with the transmitter on, and stalls it once that is turned off */
        }
        const unsigned opcode = avr->flash[avr->pc] | (unsigned)avr->flash[avr->pc + 1] << 8;
        if (hung && !spi.selected && avr->sreg[S_I]) {
            avr->state = cpu_Sleeping;
        }
        const int state = avr_run(avr);
        if (state == cpu_Crashed || state == cpu_Done) {
            world_require(false, "the MCU has crashed");
            return;
        }
        watch_stack(opcode);
        watch_pins();
        twi_watch_pins(avr);
        if (avr->pc == 0) {
            hung = false;
            catch_up();
            world_note("reset");
        }
    }
    catch_up();
}

static void pass_time(avr_t *mcu, avr_cycle_count_t cycles)
{
    (void)mcu;
    (void)cycles;
}

static void log_errors(avr_t *mcu, const int level, const char *format, va_list values)
{
    (void)mcu;
    if (level == LOG_ERROR) {
        vfprintf(stderr, format, values);
    }
}

static void wire_up(void)
{
    uint32_t no_flags = 0;
    avr->frequency = CYCLES_PER_US * 1000000;
    avr->avcc = 5000;
    avr->sleep = pass_time;
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = write_spdr;
    avr->io[AVR_DATA_TO_IO(SPDR)].r.c = read_spdr;
    avr->io[AVR_DATA_TO_IO(PINB)].r.c = read_pins;
    avr->io[AVR_DATA_TO_IO(PIND)].r.c = read_pins;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), take_serial,
                            NULL);
    twi_wire_up(avr);
    bms_sim_set_pin(world, 2, true);
}

int main(int argc, char **argv)
{
    static elf_firmware_t image;
    avr_global_logger_set(log_errors);
    avr = avr_make_mcu_by_name("atmega328p");
    if (argc != 4 || avr == NULL || elf_read_firmware(argv[1], &image) != 0) {
        fputs("Usage: uno IMAGE SECONDS SCRIPT\n", stderr);
        return 2;
    }
    avr_init(avr);
    avr_load_firmware(avr, &image);
    world_start(argv[3], stdout, own_verb);
    wire_up();
    run(strtod(argv[2], NULL));

    char ram[2 * (RAM_END + 1) + 1];
    for (size_t i = 0; i <= RAM_END; i++) {
        (void)snprintf(&ram[2 * i], 3, "%02x", avr->data[i]);
    }
    world_note("memory %s", ram);
    /* The deepest interrupt can come at the deepest call, though it need not have in this run. */
    world_note("stack %u", stack.deepest + stack.deepest_interrupt);
    world_finish();
    return 0;
}
