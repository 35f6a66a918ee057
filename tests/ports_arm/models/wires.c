/* The side of each peripheral that faces the world, which is the same on every chip. */
#include <math.h>
#include <string.h>

#include "model.h"

#define BAUD 115200.0
#define CAN_BIT_RATE(bus) ((bus) == 0 ? 500000.0 : 250000.0)
#define LONGEST_SKIP (1000 * US)
#define FIRST_WRAP_S 0.3 /* Counters start high, so that every run crosses their wrap. */

static uint64_t seconds(double duration_s)
{
    return (uint64_t)(duration_s * (double)SECOND);
}

void timer_start(board_t *board, double hz)
{
    board->mcu.timer_hz = hz;
    board->mcu.timer_started = now(board);
}

/*
 * Emulating an idle loop would take too long. So when the port's wait function reads the counter twice with
 * no write in between, time moves on to the next event, but never beyond what the function was asked for.
 */
uint32_t timer_count(board_t *board)
{
    const uint64_t looked = board->mcu.counter_read;
    if (looked != 0 && now(board) < board->mcu.wait_until) {
        const uint64_t events[] = {board->mcu.wait_until, board->run_until, board->mcu.watchdog_due,
                                   board->mcu.serial.ready > looked ? board->mcu.serial.ready : UINT64_MAX};
        uint64_t next = now(board) + LONGEST_SKIP;
        for (size_t i = 0; i < sizeof events / sizeof events[0]; i++) {
            next = events[i] < next ? events[i] : next;
        }
        skip_to(board, next);
        board->mcu.counter_read = 0;
    } else {
        /* Any other loop goes in growing steps, which make it 3 % longer at most. */
        skip_to(board, now(board) + (now(board) - board->mcu.spin.since) / 32);
        board->mcu.counter_read = now(board);
    }
    const double elapsed_s = (double)(now(board) - board->mcu.timer_started) / SECOND;
    return (uint32_t)(int64_t)floor((elapsed_s - FIRST_WRAP_S) * board->mcu.timer_hz);
}

void watchdog_restart(board_t *board)
{
    board->mcu.watchdog_due = now(board) + seconds(board->watchdog_s);
}

static void finish_byte(board_t *board)
{
    if (board->mcu.spi.busy && now(board) >= board->mcu.spi.byte_due) {
        bms_sim_advance_to(board->sim, board->mcu.spi.byte_due / US);
        board->mcu.spi.data = bms_sim_spi_exchange(board->sim, board->mcu.spi.data);
        board->mcu.spi.busy = false;
        board->mcu.spi.full = true;
        board->mcu.spi.clock_idles_high = true;
    }
}

static void select_chips(board_t *board, bool selected)
{
    finish_byte(board);
    (void)wires(board);
    if (selected) {
        require(board, board->mcu.spi.clock_idles_high, RULE_SELECT_TIMING, "select fell while SCK was low");
        require(board, now(board) >= board->mcu.spi.edge + 4 * US, RULE_SELECT_TIMING,
                "select was high too briefly");
        bms_sim_spi_select(board->sim);
    } else {
        if (require(board, !board->mcu.spi.busy, RULE_SELECT_EARLY, "select rose during a byte")) {
            require(board, now(board) >= board->mcu.spi.byte_due + 4 * US, RULE_SELECT_TIMING,
                    "select trailed too little");
        }
        bms_sim_spi_deselect(board->sim);
        board->mcu.step_began += 9 * US; /* The lead, trail and gap. */
    }
    board->mcu.spi.selected = selected;
    board->mcu.spi.edge = now(board);
}

void pin_drive(board_t *board, unsigned line, bool high)
{
    if (line != board->config.select_line) {
        (void)wires(board)->pin_write(board->wires->context, (uint8_t)line, high);
    } else if (high == board->mcu.spi.selected) {
        select_chips(board, !high);
    }
}

uint32_t pin_levels(board_t *board, unsigned first_line, unsigned count)
{
    (void)wires(board);
    uint32_t levels = 0;
    for (unsigned i = 0; i < count; i++) {
        const unsigned line = first_line + i;
        levels |= flag(line == board->config.select_line ? !board->mcu.spi.selected
                                                         : bms_sim_pin(board->sim, (uint8_t)line),
                       i);
    }
    return levels;
}

void spi_send(board_t *board, uint8_t byte, double hz)
{
    finish_byte(board);
    require(board, hz <= 1e6, RULE_SPI_TOO_FAST, "SCK is above 1 MHz");
    require(board, !board->mcu.spi.busy && !board->mcu.spi.full, RULE_SPI_OVERRUN, "an SPI byte was lost");
    require(board, !board->mcu.spi.selected || now(board) >= board->mcu.spi.edge + US, RULE_SELECT_TIMING,
            "select led too little");
    board->mcu.spi.data = byte;
    board->mcu.spi.busy = true;
    board->mcu.step_began += board->config.byte_us * US;
    board->mcu.spi.byte_due = now(board) + seconds(8 / hz);
}

/* Only a loop is hurried to the byte's end, so firmware that waits for the wrong flag does come too early. */
void spi_look(board_t *board)
{
    finish_byte(board);
    if (board->mcu.spi.busy && board->mcu.spin.active) {
        skip_to(board, board->mcu.spi.byte_due);
    }
}

uint8_t spi_take(board_t *board)
{
    finish_byte(board);
    const bool full = board->mcu.spi.full;
    board->mcu.spi.full = false;
    return full ? board->mcu.spi.data : 0;
}

void serial_send(board_t *board, uint8_t byte, double baud)
{
    if (require(board, fabs(baud / BAUD - 1) < 0.02, RULE_SERIAL, "the baud rate is wrong") &&
        require(board, now(board) >= board->mcu.serial.ready, RULE_SERIAL, "a serial byte was lost")) {
        (void)wires(board)->serial_write(board->wires->context, 0, &byte, 1);
        board->mcu.serial.ready = now(board) + seconds(10 / baud);
    }
}

bool serial_has_byte(board_t *board)
{
    if (!board->mcu.serial.full) {
        board->mcu.serial.full =
            board->wires->serial_read(board->wires->context, 0, &board->mcu.serial.received, 1) == 1;
    }
    return board->mcu.serial.full;
}

uint8_t serial_take(board_t *board)
{
    board->mcu.serial.full = false;
    return board->mcu.serial.received;
}

bool can_timing_fits(board_t *board, unsigned bus, double quantum_hz, unsigned before_sample,
                     unsigned after_sample)
{
    const double quanta = before_sample + after_sample;
    const double sample_point = before_sample / quanta;
    return require(board,
                   fabs(quantum_hz / quanta / CAN_BIT_RATE(bus) - 1) < 1e-3 && sample_point >= 0.75 &&
                       sample_point <= 0.9,
                   RULE_CAN_TIMING, "the CAN bit timing is wrong");
}

void can_send(board_t *board, unsigned bus, unsigned box, bms_can_frame_t frame, uint32_t low, uint32_t high)
{
    memcpy(frame.data, (const uint32_t[]){low, high}, sizeof frame.data);
    const bms_can_bus_t wire = bms_hal_can_bus(wires(board), (uint8_t)bus);
    (void)wire.send(wire.context, &frame);
    const uint64_t start =
        board->mcu.can[bus].bus_free > now(board) ? board->mcu.can[bus].bus_free : board->time;
    board->mcu.can[bus].bus_free =
        start + seconds(((frame.extended ? 80 : 55) + 10 * frame.size) / CAN_BIT_RATE(bus));
    board->mcu.can[bus].sent[box] = board->mcu.can[bus].bus_free;
}

uint32_t can_word(const bms_can_frame_t *frame, unsigned half)
{
    uint32_t word;
    memcpy(&word, frame->data + 4 * half, sizeof word);
    return word;
}

void adc_start(board_t *board, unsigned channel, double duration_s)
{
    (void)wires(board)->adc_read(board->wires->context, (uint8_t)channel, &board->mcu.adc_code);
    board->mcu.adc_due = now(board) + seconds(duration_s);
    board->mcu.adc_full = true;
}

bool adc_done(board_t *board)
{
    const bool done = board->mcu.adc_full && now(board) >= board->mcu.adc_due;
    if (board->mcu.spin.active) {
        skip_to(board, board->mcu.adc_due);
    }
    return done;
}

uint32_t adc_take(board_t *board)
{
    board->mcu.adc_full = false;
    return now(board) >= board->mcu.adc_due ? board->mcu.adc_code : 0;
}

void pwm_drive(board_t *board, unsigned channel, double hz, double duty)
{
    board->pwm_hz = hz;
    (void)wires(board)->pwm_write(board->wires->context, (uint8_t)channel,
                                  (uint16_t)lround(1e4 * fmin(duty, 1)));
}

void flash_program(board_t *board, uint32_t offset, uint32_t word)
{
    uint32_t old;
    memcpy(&old, board->storage + offset, sizeof old);
    require(board, old == UINT32_MAX || word == UINT32_MAX, RULE_FLASH, "flash was programmed twice");
    old &= word;
    memcpy(board->storage + offset, &old, sizeof old);
}

void flash_erase(board_t *board, uint32_t offset, uint32_t size)
{
    if (require(board, offset < board->config.chip->storage_size, RULE_FLASH, "the program was erased")) {
        memset(board->storage + offset, 0xFF, size);
    }
}
