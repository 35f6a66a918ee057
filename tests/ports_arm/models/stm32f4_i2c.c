/* The STM32F4's I2C1 as a master, as RM0090 describes it, and its two lines while they are plain pins. */
#include <string.h>

#include "stm32f4.h"

#define I2C 0x40005400U
#define GPIOB 0x40020400U
#define FUNCTION 4U

enum {
    CR1 = I2C,
    CR2 = I2C + 4,
    DR = I2C + 0x10,
    SR1 = I2C + 0x14,
    SR2 = I2C + 0x18,
    CCR = I2C + 0x1C,
    TRISE = I2C + 0x20
};
enum { PE = 1, START = 1 << 8, STOP = 1 << 9, ACK = 1 << 10, POS = 1 << 11, SWRST = 1 << 15 };
enum { SB = 1, ADDR = 2, BTF = 4, RXNE = 1 << 6, ARLO = 1 << 9, AF = 1 << 10 };
enum { RESTING, STARTING, ADDRESSING, SENDING, RECEIVING, STOPPING };

/* The one of two lines of port B that was given to the controller, or 0. */
static unsigned chosen_line(board_t *board, unsigned first)
{
    for (unsigned line = first; line <= first + 2; line += 2) {
        if ((*cell(board, GPIOB + 0x20U + line / 8 * 4) >> line % 8 * 4 & 0xFU) == FUNCTION) {
            return line;
        }
    }
    return 0;
}

static bool is_pulled_low(board_t *board, unsigned line)
{
    return line != 0 && (*cell(board, GPIOB) >> 2 * line & 3U) == 1 &&
           !bit(*cell(board, GPIOB + 0x14U), line);
}

void stm_i2c_watch_pins(board_t *board)
{
    const bool scl_low = is_pulled_low(board, chosen_line(board, 6));
    const bool sda_low = is_pulled_low(board, chosen_line(board, 7));
    if (scl_low == board->mcu.i2c.scl_low && sda_low == board->mcu.i2c.sda_low) {
        return;
    }
    (void)wires(board);
    require(board, now(board) >= board->mcu.i2c.edge + 4 * US, RULE_I2C, "a pulse is too short");
    if (scl_low != board->mcu.i2c.scl_low && !scl_low) {
        bms_sim_i2c_pulse(board->sim);
    } else if (!scl_low && sda_low) {
        (void)bms_sim_i2c_start(board->sim);
    } else if (!scl_low) {
        bms_sim_i2c_stop(board->sim);
    }
    board->mcu.i2c.scl_low = scl_low;
    board->mcu.i2c.sda_low = sda_low;
    board->mcu.i2c.edge = now(board);
}

uint32_t stm_i2c_levels(board_t *board, uint32_t levels)
{
    const unsigned sda = chosen_line(board, 7);
    const bool high = !board->mcu.i2c.sda_low && !bms_sim_i2c_data_held(board->sim);
    return sda == 0 ? levels : (levels & ~flag(true, sda)) | flag(high, sda);
}

static uint64_t clock_period(board_t *board)
{
    const uint32_t ccr = *cell(board, CCR);
    const double bus_hz = stm_bus_hz(board, 1);
    const double hz = bus_hz / (field(ccr, 11, 0) * (bit(ccr, 15) ? 3.0 : 2.0));
    const uint32_t rise = (uint32_t)(bus_hz * (bit(ccr, 15) ? 300e-9 : 1e-6) + 1.001);
    require(board,
            hz <= (bit(ccr, 15) ? 400e3 : 100e3) && *cell(board, CR2) == bus_hz / 1e6 &&
                *cell(board, TRISE) == rise,
            RULE_I2C, "CCR, CR2 or TRISE");
    for (unsigned first = 6; first <= 7; first++) {
        const unsigned line = chosen_line(board, first);
        require(board,
                line != 0 && stm_has_function(board, STM_LINE('B', line), FUNCTION) &&
                    bit(*cell(board, GPIOB + 4), line),
                RULE_PIN_FUNCTION, "SCL and SDA, as open drains");
    }
    return (uint64_t)((double)SECOND / hz);
}

static void begin(board_t *board, uint8_t action)
{
    board->mcu.i2c.action = action;
    board->mcu.i2c.length = clock_period(board) * (action == STARTING || action == STOPPING ? 1 : 9);
    board->mcu.i2c.due = now(board) + board->mcu.i2c.length;
}

/* With POS the ACK bit is for the byte after the one that is coming in. */
static void receive(board_t *board)
{
    const uint32_t control = *cell(board, CR1);
    const bool acknowledge = control & POS ? board->mcu.i2c.earlier_ack : (control & ACK) != 0;
    require(board, !board->mcu.i2c.refused, RULE_I2C, "a byte was clocked in after the last");
    board->mcu.i2c.refused = !acknowledge;
    board->mcu.i2c.shifted = bms_sim_i2c_read(board->sim, acknowledge);
    if (*cell(board, SR1) & RXNE) {
        *cell(board, SR1) |= BTF;
    } else {
        *cell(board, DR) = board->mcu.i2c.shifted;
        *cell(board, SR1) |= RXNE;
    }
}

static void end(board_t *board)
{
    const uint8_t action = board->mcu.i2c.action;
    uint32_t *status = cell(board, SR1);
    if (action == RECEIVING) {
        receive(board);
    } else if (action == ADDRESSING || action == SENDING) {
        const bool acknowledged = bms_sim_i2c_write(board->sim, (uint8_t)*cell(board, DR));
        *status |= bms_sim_i2c_data_held(board->sim) ? ARLO
                   : !acknowledged                   ? AF
                   : action == SENDING               ? BTF
                                                     : ADDR;
        board->mcu.i2c.reading = acknowledged && action == ADDRESSING && bit(*cell(board, DR), 0);
        board->mcu.i2c.refused = false;
    } else if (action == STARTING) {
        *status = bms_sim_i2c_start(board->sim) ? SB : ARLO;
        *cell(board, CR1) &= ~(uint32_t)START;
        board->mcu.i2c.master = true;
    } else {
        require(board, !board->mcu.i2c.reading || board->mcu.i2c.refused, RULE_I2C,
                "the last byte was acknowledged");
        bms_sim_i2c_stop(board->sim);
        *status &= board->mcu.i2c.reading ? UINT32_MAX : ~(uint32_t)BTF;
        *cell(board, CR1) &= ~(uint32_t)STOP;
        board->mcu.i2c.master = board->mcu.i2c.reading = false;
    }
    board->mcu.i2c.earlier_ack = (*cell(board, CR1) & ACK) != 0;
    board->mcu.i2c.action = RESTING;
}

/* Once it has seen a line low while it was not the master, it is busy until it is reset. */
static void catch_up(board_t *board)
{
    (void)wires(board);
    const bool clock_held = bms_sim_i2c_clock_held(board->sim);
    board->mcu.i2c.latched_busy |= !board->mcu.i2c.master && (*cell(board, CR1) & PE) &&
                                   (clock_held || bms_sim_i2c_data_held(board->sim));
    if (clock_held) {
        board->mcu.i2c.due = now(board) + board->mcu.i2c.length;
    } else if (board->mcu.i2c.action != RESTING && now(board) >= board->mcu.i2c.due) {
        end(board);
    }
    const uint32_t control = *cell(board, CR1);
    const uint32_t status = *cell(board, SR1);
    if (board->mcu.i2c.action != RESTING || !(control & PE) || (status & (ADDR | ARLO))) {
        return;
    }
    if ((control & STOP) && board->mcu.i2c.master) {
        begin(board, STOPPING);
    } else if ((control & START) && !board->mcu.i2c.latched_busy) {
        begin(board, STARTING);
    } else if (board->mcu.i2c.reading && !(status & BTF)) {
        begin(board, RECEIVING);
    }
}

static uint32_t read_i2c(board_t *board, uint32_t address)
{
    skip_to(board, now(board) + board->i2c_interrupt_us * US);
    catch_up(board);
    uint32_t *status = cell(board, SR1);
    uint32_t value = *cell(board, address);
    if (address == SR2) {
        value =
            flag(board->mcu.i2c.master, 0) | flag(board->mcu.i2c.master || board->mcu.i2c.latched_busy, 1);
        *status &= ~(board->mcu.i2c.seen & ADDR);
    } else if (address == DR && require(board, (*status & RXNE) != 0, RULE_I2C, "DR was read while empty")) {
        *cell(board, DR) = board->mcu.i2c.shifted;
        *status &= ~(uint32_t)(*status & BTF ? BTF : RXNE);
    }
    board->mcu.i2c.seen = address == SR1 ? value : board->mcu.i2c.seen;
    catch_up(board);
    return value;
}

static void write_i2c(board_t *board, uint32_t address, uint32_t value)
{
    catch_up(board);
    uint32_t *status = cell(board, SR1);
    if (address == CR1 && (value & SWRST)) {
        memset(cell(board, I2C), 0, TRISE + 4 - I2C);
        memset(&board->mcu.i2c, 0, sizeof board->mcu.i2c);
    } else if (address == DR &&
               require(board,
                       board->mcu.i2c.master && board->mcu.i2c.action == RESTING && !(*status & (ADDR | AF)),
                       RULE_I2C, "DR was written too early")) {
        begin(board, *status & SB ? ADDRESSING : SENDING);
        *status &= ~(uint32_t)(SB | BTF);
    }
    require(board, (address != CCR && address != TRISE) || !(*cell(board, CR1) & (PE | SWRST)), RULE_I2C,
            "the timing was set while it ran");
    *cell(board, address) = address == SR1 ? *status & (value | 0xFFU) : value;
    catch_up(board);
}

const block_t stm_i2c = {"I2C1", I2C, 0x24, APB1ENR, 21, read_i2c, write_i2c};
