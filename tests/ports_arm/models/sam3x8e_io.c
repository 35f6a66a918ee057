/* The SAM3X8E's SPI, UART, CAN, ADC and PWM. */
#include "sam3x8e.h"

#define SPI 0x40008000U
#define UART 0x400E0800U
#define CAN(bus) (0x400B4000U + 0x4000U * (bus))
#define BOX(bus, number) (CAN(bus) + 0x200U + 0x20U * (number))
#define ADC 0x400C0000U
#define PWM 0x40094000U
#define PWM_CHANNEL(number) (PWM + 0x200U + 0x20U * (number))

static uint32_t read_spi(board_t *board, uint32_t address)
{
    if (address == SPI + 0x10U) {
        spi_look(board);
        return bit(*cell(board, SPI), 0)
                   ? flag(board->mcu.spi.full, 0) | flag(true, 1) | flag(!board->mcu.spi.busy, 9)
                   : 0;
    }
    return address == SPI + 0x08U ? spi_take(board) : *cell(board, address);
}

static void write_spi(board_t *board, uint32_t address, uint32_t value)
{
    if (address != SPI + 0x0CU) {
        *cell(board, address) = value;
        return;
    }
    const uint32_t mode = *cell(board, SPI + 4);
    const unsigned chosen = (unsigned)__builtin_ctz(~field(bit(mode, 1) ? value : mode, 19, 16));
    const uint32_t settings = chosen < 4 ? *cell(board, SPI + 0x30U + 4 * chosen) : 0;
    sam_connected(board, 25, 'A', "MISO");
    sam_connected(board, 26, 'A', "MOSI");
    sam_connected(board, 27, 'A', "SPCK");
    require(board, bit(mode, 0) && bit(mode, 4) && field(settings, 1, 0) == 1 && field(settings, 7, 4) == 0,
            RULE_SPI_MODE, "SPI_MR or SPI_CSR");
    spi_send(board, (uint8_t)value, board->core_hz / field(settings, 15, 8));
}

const block_t sam_spi = {"SPI0", SPI, 0x40, CLOCK_OF(24), read_spi, write_spi};

static uint32_t read_uart(board_t *board, uint32_t address)
{
    const uint32_t control = *cell(board, UART);
    if (address == UART + 0x14U) {
        return flag(bit(control, 4) && serial_has_byte(board), 0) |
               flag(bit(control, 6) && now(board) >= board->mcu.serial.ready, 1);
    }
    return address == UART + 0x18U && sam_connected(board, 8, 'A', "URXD") ? serial_take(board)
                                                                           : *cell(board, address);
}

static void write_uart(board_t *board, uint32_t address, uint32_t value)
{
    *cell(board, address) = value;
    if (address == UART + 0x1CU && sam_connected(board, 9, 'A', "UTXD") &&
        require(board, *cell(board, UART + 4) == 0x800, RULE_SERIAL, "UART_MR has a parity")) {
        serial_send(board, (uint8_t)value, board->core_hz / 16 / *cell(board, UART + 0x20U));
    }
}

const block_t sam_uart = {"UART", UART, 0x24, CLOCK_OF(8), read_uart, write_uart};

enum { MMR = 0x00, MAM = 0x04, MID = 0x08, MSR = 0x10, MDL = 0x14, MDH = 0x18, MCR = 0x1C };
enum { RECEIVING = 1, TRANSMITTING = 3 };

static bool is_on_bus(board_t *board, unsigned bus)
{
    const unsigned tx_line = bus == 0 ? SAM_LINE('A', 0) : SAM_LINE('B', 14);
    const uint32_t timing = *cell(board, CAN(bus) + 0x14U);
    return bit(*cell(board, CAN(bus)), 0) && sam_connected(board, tx_line, 'A', "CANTX") &&
           sam_connected(board, tx_line + 1, 'A', "CANRX") &&
           can_timing_fits(board, bus, board->core_hz / (field(timing, 22, 16) + 1),
                           3 + field(timing, 10, 8) + field(timing, 6, 4), 1 + field(timing, 2, 0));
}

static uint32_t kind_of(board_t *board, unsigned bus, unsigned box)
{
    return field(*cell(board, BOX(bus, box) + MMR), 26, 24);
}

static bool is_ready(board_t *board, unsigned bus, unsigned box)
{
    return kind_of(board, bus, box) == TRANSMITTING ? now(board) >= board->mcu.can[bus].sent[box]
                                                    : bit(*cell(board, BOX(bus, box) + MSR), 23);
}

/* Frames that arrive together have different stamps all the same, as they would on a real bus. */
static uint32_t bit_time(board_t *board, unsigned bus)
{
    return (uint16_t)(now(board) / (2 * US) + board->mcu.can[bus].count);
}

void sam_can_arrives(board_t *board, unsigned bus, const bms_can_frame_t *frame)
{
    const uint32_t id = frame->extended ? flag(true, 29) | frame->id : frame->id << 18;
    for (unsigned box = 0; box < 8 && is_on_bus(board, bus); box++) {
        const uint32_t compared = *cell(board, BOX(bus, box) + MAM) | flag(true, 29);
        if (kind_of(board, bus, box) == RECEIVING && !is_ready(board, bus, box) &&
            ((id ^ *cell(board, BOX(bus, box) + MID)) & compared) == 0) {
            board->mcu.can[bus].count++;
            *cell(board, BOX(bus, box) + MID) = id;
            *cell(board, BOX(bus, box) + MSR) =
                flag(true, 23) | (uint32_t)frame->size << 16 | bit_time(board, bus);
            *cell(board, BOX(bus, box) + MDL) = can_word(frame, 0);
            *cell(board, BOX(bus, box) + MDH) = can_word(frame, 1);
            return;
        }
    }
}

static uint32_t read_can(board_t *board, uint32_t address)
{
    const unsigned bus = address >= CAN(1);
    if (address != CAN(bus) + 0x10U) {
        return address == CAN(bus) + 0x18U ? bit_time(board, bus) : *cell(board, address);
    }
    uint32_t ready = 0;
    for (unsigned box = 0; box < 8; box++) {
        ready |= flag(is_ready(board, bus, box), box);
    }
    return ready;
}

static void write_can(board_t *board, uint32_t address, uint32_t value)
{
    const unsigned bus = address >= CAN(1);
    const unsigned box = (address - BOX(bus, 0)) / 0x20U;
    if (address >= BOX(bus, 0) && (address == BOX(bus, box) + MID || address == BOX(bus, box) + MAM)) {
        require(board, kind_of(board, bus, box) == 0, RULE_CAN_MAILBOX,
                "CAN_MID or CAN_MAM of an enabled mailbox");
    }
    *cell(board, address) = value;
    if (address < BOX(bus, 0) || address != BOX(bus, box) + MCR || !bit(value, 23)) {
        return;
    }
    const uint32_t id = *cell(board, BOX(bus, box) + MID);
    if (kind_of(board, bus, box) == RECEIVING) {
        *cell(board, BOX(bus, box) + MSR) = 0;
    } else if (kind_of(board, bus, box) == TRANSMITTING && is_ready(board, bus, box) &&
               is_on_bus(board, bus)) {
        const bms_can_frame_t frame = {.id = field(id, 28, bit(id, 29) ? 0 : 18),
                                       .extended = bit(id, 29),
                                       .size = (uint8_t)field(value, 19, 16)};
        can_send(board, bus, box, frame, *cell(board, BOX(bus, box) + MDL),
                 *cell(board, BOX(bus, box) + MDH));
    }
}

const block_t sam_can0 = {"CAN0", CAN(0), 0x300, CLOCK_OF(43), read_can, write_can};
const block_t sam_can1 = {"CAN1", CAN(1), 0x300, CLOCK_OF(44), read_can, write_can};

static uint32_t read_adc(board_t *board, uint32_t address)
{
    if (address == ADC + 0x30U) {
        return flag(adc_done(board), 24);
    }
    return address == ADC + 0x20U ? adc_take(board) : *cell(board, address);
}

static void write_adc(board_t *board, uint32_t address, uint32_t value)
{
    static const uint8_t lines[16] = {2, 3, 4, 6, 22, 23, 24, 16, 44, 45, 49, 50, 51, 52, 53};
    uint32_t *enabled = cell(board, ADC + 0x18U);
    const uint32_t mode = *cell(board, ADC + 4);
    const double hz = board->core_hz / 2 / (field(mode, 15, 8) + 1);
    *cell(board, address) = value;
    if (address == ADC + 0x10U || address == ADC + 0x14U) {
        *enabled = address == ADC + 0x10U ? *enabled | (value & 0xFFFFU) : *enabled & ~value;
    } else if (address == ADC && bit(value, 1) &&
               require(board, hz >= 1e6 && hz <= 20e6 && !bit(mode, 4) && __builtin_popcount(*enabled) == 1,
                       RULE_ADC_SETUP, "ADC_MR, or not one channel")) {
        const unsigned channel = (unsigned)__builtin_ctz(*enabled);
        require(board, !sam_pulled_up(board, lines[channel]), RULE_PIN_FUNCTION,
                "an analog input is pulled up");
        adc_start(board, channel, 40 / hz);
    }
}

const block_t sam_adc = {"ADC", ADC, 0x34, CLOCK_OF(37), read_adc, write_adc};

static void drive_channel(board_t *board, unsigned number)
{
    const uint32_t channel = PWM_CHANNEL(number);
    const double period = field(*cell(board, channel + 0x0CU), 15, 0);
    const double duty = field(*cell(board, channel + 4), 15, 0) / period;
    pwm_drive(board, number, board->core_hz / (1U << field(*cell(board, channel), 3, 0)) / period,
              bit(*cell(board, channel), 9) ? 1 - duty : duty);
}

/* The pin may follow the start of its channel, so it is checked when the duty next changes. */
static void write_pwm(board_t *board, uint32_t address, uint32_t value)
{
    uint32_t *running = cell(board, PWM + 0x0CU);
    *cell(board, address) = value;
    for (unsigned number = 4; number < 8; number++) {
        if (address == PWM + 4 && bit(value, number)) {
            *running |= flag(true, number);
            drive_channel(board, number);
        } else if (address == PWM_CHANNEL(number) + 8 && bit(*running, number) &&
                   sam_connected(board, 64 + 17 + number, 'B', "PWML")) {
            *cell(board, PWM_CHANNEL(number) + 4) = value;
            drive_channel(board, number);
        }
    }
}

const block_t sam_pwm = {"PWM", PWM, 0x300, CLOCK_OF(36), NULL, write_pwm};
