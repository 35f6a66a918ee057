/* The STM32F4's SPI, USART, CAN, ADC and PWM. */
#include <string.h>

#include "stm32f4.h"

#define SPI 0x40013000U
#define USART 0x40004400U
#define ADC 0x40012000U
#define TIM3 0x40000400U
#define BOX(bus, number) (CAN(bus) + 0x180U + 0x10U * (number))
#define FIFO_HEAD 0x1B0U

static bool connected(board_t *board, unsigned line, unsigned function, const char *signal)
{
    return require(board, stm_has_function(board, line, function), RULE_PIN_FUNCTION, signal);
}

static uint32_t read_spi(board_t *board, uint32_t address)
{
    if (address == SPI + 8) {
        spi_look(board);
        return flag(board->mcu.spi.full, 0) | flag(true, 1) | flag(board->mcu.spi.busy, 7);
    }
    return address == SPI + 0x0CU ? spi_take(board) : *cell(board, address);
}

static void write_spi(board_t *board, uint32_t address, uint32_t value)
{
    const uint32_t control = *cell(board, SPI);
    if (address != SPI + 0x0CU) {
        *cell(board, address) = value;
        return;
    }
    connected(board, STM_LINE('A', 5), 5, "SCK");
    connected(board, STM_LINE('A', 6), 5, "MISO");
    connected(board, STM_LINE('A', 7), 5, "MOSI");
    require(board, (control & ~0x38U) == 0x347, RULE_SPI_MODE, "SPI_CR1");
    spi_send(board, (uint8_t)value, stm_bus_hz(board, 2) / (2U << field(control, 5, 3)));
}

const block_t stm_spi = {"SPI1", SPI, 0x10, APB2ENR, 12, read_spi, write_spi};

static uint32_t read_usart(board_t *board, uint32_t address)
{
    if (address == USART) {
        return flag(bit(*cell(board, USART + 0x0CU), 2) && serial_has_byte(board), 5) |
               flag(now(board) >= board->mcu.serial.ready, 7);
    }
    return address == USART + 4 && connected(board, STM_LINE('A', 3), 7, "RX") ? serial_take(board)
                                                                               : *cell(board, address);
}

static void write_usart(board_t *board, uint32_t address, uint32_t value)
{
    *cell(board, address) = value;
    if (address == USART + 4 && connected(board, STM_LINE('A', 2), 7, "TX") &&
        require(board, (*cell(board, USART + 0x0CU) & ~4U) == 0x2008, RULE_SERIAL, "USART_CR1")) {
        serial_send(board, (uint8_t)value, stm_bus_hz(board, 1) / *cell(board, USART + 8));
    }
}

const block_t stm_usart = {"USART2", USART, 0x10, APB1ENR, 17, read_usart, write_usart};

static bool is_on_bus(board_t *board, unsigned bus)
{
    static const unsigned rx_lines[][3] = {{STM_LINE('A', 11), STM_LINE('B', 8), STM_LINE('D', 0)},
                                           {STM_LINE('B', 5), STM_LINE('B', 12)}};
    if (field(*cell(board, CAN(bus)), 1, 0) != 0) {
        return false;
    }
    unsigned pairs = 0;
    for (size_t i = 0; i < (bus == 1 || board->config.chip == &stm32f446 ? 2 : 3); i++) {
        pairs +=
            stm_has_function(board, rx_lines[bus][i], 9) && stm_has_function(board, rx_lines[bus][i] + 1, 9);
    }
    const uint32_t timing = *cell(board, CAN(bus) + 0x1CU);
    return require(board, pairs == 1, RULE_PIN_FUNCTION, "CAN RX and TX") &&
           can_timing_fits(board, bus, stm_bus_hz(board, 1) / (field(timing, 9, 0) + 1),
                           2 + field(timing, 19, 16), 1 + field(timing, 22, 20));
}

static uint32_t id_register(const bms_can_frame_t *frame)
{
    return frame->extended ? frame->id << 3 | 4U : frame->id << 21;
}

void stm_can_arrives(board_t *board, unsigned bus, const bms_can_frame_t *frame)
{
    if (!is_on_bus(board, bus) || bit(*cell(board, CAN(0) + 0x200U), 0) || board->mcu.can[bus].count == 3) {
        return;
    }
    /* Those that are active, 32 bits wide, masks and not lists, and feed FIFO 0. */
    const uint32_t banks = *cell(board, CAN(0) + 0x21CU) & *cell(board, CAN(0) + 0x20CU) &
                           ~*cell(board, CAN(0) + 0x204U) & ~*cell(board, CAN(0) + 0x214U);
    /* CAN1 has the banks below CAN2SB, and CAN2 the others. */
    const unsigned bounds[] = {0, field(*cell(board, CAN(0) + 0x200U), 13, 8), 28};
    for (unsigned bank = bounds[bus]; bank < bounds[bus + 1]; bank++) {
        const uint32_t *filter = cell(board, CAN(0) + 0x240U + 8 * bank);
        if (bit(banks, bank) && ((id_register(frame) ^ filter[0]) & filter[1]) == 0) {
            board->mcu.can[bus].fifo[board->mcu.can[bus].count++] = *frame;
            return;
        }
    }
}

static uint32_t read_can(board_t *board, uint32_t address)
{
    const unsigned bus = address >= CAN(1);
    const bms_can_frame_t *head = board->mcu.can[bus].fifo;
    const uint64_t *sent = board->mcu.can[bus].sent;
    switch (address - CAN(bus)) {
    case 4:
        return bit(*cell(board, CAN(bus)), 1) ? 2 : bit(*cell(board, CAN(bus)), 0);
    case 8:
        return flag(now(board) >= sent[0], 26) | flag(now(board) >= sent[1], 27) |
               flag(now(board) >= sent[2], 28);
    case 0x0CU:
        return board->mcu.can[bus].count;
    case FIFO_HEAD:
        return id_register(head);
    case FIFO_HEAD + 4:
        return 0xABCD0000U | head->size; /* Under a time stamp. */
    case FIFO_HEAD + 8:
        return can_word(head, 0);
    case FIFO_HEAD + 12:
        return can_word(head, 1);
    default:
        return *cell(board, address);
    }
}

static void write_can(board_t *board, uint32_t address, uint32_t value)
{
    const unsigned bus = address >= CAN(1);
    const unsigned box = (address - BOX(bus, 0)) / 0x10U;
    if (address == CAN(bus) + 0x1CU && read_can(board, CAN(bus) + 4) != 1) {
        return; /* BTR takes a write only during initialisation. */
    }
    *cell(board, address) = value;
    if (address == CAN(bus) + 0x0CU && bit(value, 5) && board->mcu.can[bus].count > 0) {
        memmove(board->mcu.can[bus].fifo, board->mcu.can[bus].fifo + 1, 2 * sizeof(bms_can_frame_t));
        board->mcu.can[bus].count--;
    } else if (box < 3 && address == BOX(bus, box) && bit(value, 0) &&
               now(board) >= board->mcu.can[bus].sent[box] && is_on_bus(board, bus)) {
        const uint32_t *words = cell(board, address);
        const bms_can_frame_t frame = {.id = value >> (bit(value, 2) ? 3 : 21),
                                       .extended = bit(value, 2),
                                       .size = (uint8_t)field(words[1], 3, 0)};
        can_send(board, bus, box, frame, words[2], words[3]);
    }
}

const block_t stm_can1 = {"CAN1", CAN(0), 0x320, APB1ENR, 25, read_can, write_can};
const block_t stm_can2 = {"CAN2", CAN(1), 0x200, APB1ENR, 26, read_can, write_can};

static uint32_t read_adc(board_t *board, uint32_t address)
{
    if (address == ADC) {
        return flag(adc_done(board), 1);
    }
    return address == ADC + 0x4CU ? adc_take(board) : *cell(board, address);
}

static void write_adc(board_t *board, uint32_t address, uint32_t value)
{
    static const unsigned sampling_cycles[] = {3, 15, 28, 56, 84, 112, 144, 480};
    const bool was_on = bit(*cell(board, ADC + 8), 0);
    const unsigned channel = field(*cell(board, ADC + 0x34U), 3, 0);
    const double hz = stm_bus_hz(board, 2) / (2 + 2 * field(*cell(board, ADC + 0x304U), 17, 16));
    *cell(board, address) = value;
    if (address == ADC && !bit(value, 1)) {
        (void)adc_take(board);
    } else if (address == ADC + 8 && bit(value, 30) &&
               require(board, was_on && bit(value, 0) && hz <= 36e6, RULE_ADC_SETUP,
                       "the ADC is off or too fast")) {
        const unsigned line = channel < 8    ? channel
                              : channel < 10 ? STM_LINE('B', channel - 8)
                                             : STM_LINE('C', channel - 10);
        const uint32_t sampling = *cell(board, ADC + (channel < 10 ? 0x10U : 0x0CU)) >> channel % 10 * 3 & 7U;
        connected(board, line, ANALOG_FUNCTION, "an analog input");
        adc_start(board, channel, (sampling_cycles[sampling] + 12) / hz);
    }
}

const block_t stm_adc = {"ADC1", ADC, 0x308, APB2ENR, 8, read_adc, write_adc};

static void write_pwm(board_t *board, uint32_t address, uint32_t value)
{
    *cell(board, address) = value & 0xFFFFU;
    const bool running = bit(*cell(board, TIM3), 0) && field(*cell(board, TIM3 + 0x18U), 6, 4) == 6 &&
                         field(*cell(board, TIM3 + 0x20U), 1, 0) == 1;
    if (address == TIM3 + 0x34U && running && connected(board, STM_LINE('B', 4), 2, "TIM3 CH1")) {
        const double period = *cell(board, TIM3 + 0x2CU) + 1.0;
        pwm_drive(board, 0, stm_timer_hz(board) / (*cell(board, TIM3 + 0x28U) + 1) / period,
                  *cell(board, address) / period);
    }
}

const block_t stm_pwm = {"TIM3", TIM3, 0x38, APB1ENR, 1, NULL, write_pwm};
