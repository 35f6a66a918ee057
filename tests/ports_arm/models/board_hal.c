/* A HAL on the desktop whose functions call those of the port in the emulated image. */
#include "board.h"

/* Every member of the table takes the room of a pointer, which is 4 bytes in the image. */
#define SLOT(member) (offsetof(bms_hal_t, member) / sizeof(void *))
#define CALL(member, a, b, c) call(context, SLOT(member), a, b, c)

static uint32_t table[sizeof(bms_hal_t) / sizeof(void *)];

static uint32_t call(board_t *board, size_t slot, uint32_t a, uint32_t b, uint32_t c)
{
    return board_call(board, table[slot], (const uint32_t[]){table[SLOT(context)], a, b, c});
}

static uint32_t put(board_t *board, const void *data, size_t size)
{
    emulator_write(&board->emulator, board_scratch(board), data, size);
    return board_scratch(board);
}

static uint32_t take(board_t *board, void *data, size_t size, uint32_t result)
{
    emulator_read(&board->emulator, board_scratch(board), data, size);
    return result;
}

/* A call whose second argument points to `size` bytes that it may change. */
static uint32_t exchange(board_t *board, size_t slot, uint32_t first, void *data, uint16_t size)
{
    return take(board, data, size, call(board, slot, first, put(board, data, size), size));
}

static uint32_t now_us(void *context)
{
    return CALL(now_us, 0, 0, 0);
}

static void delay_us(void *context, uint16_t duration_us)
{
    CALL(delay_us, duration_us, 0, 0);
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    return CALL(pin_write, pin, high, 0);
}

static bms_status_t pin_read(void *context, uint8_t pin, bool *high)
{
    return exchange(context, SLOT(pin_read), pin, high, sizeof *high);
}

static bms_status_t spi_transfer(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    return exchange(context, SLOT(spi_transfer), bus, data, size);
}

static bms_status_t pwm_write(void *context, uint8_t channel, uint16_t duty_cpct)
{
    return CALL(pwm_write, channel, duty_cpct, 0);
}

static bms_status_t adc_read(void *context, uint8_t channel, uint16_t *code)
{
    return exchange(context, SLOT(adc_read), channel, code, sizeof *code);
}

static bms_status_t can_send(void *context, const bms_can_frame_t *frame)
{
    return CALL(can_send, put(context, frame, sizeof *frame), 0, 0);
}

static bms_status_t can_receive(void *context, bms_can_frame_t *frame)
{
    return take(context, frame, sizeof *frame, CALL(can_receive, put(context, frame, sizeof *frame), 0, 0));
}

/* Bus 1 in the image: its context, and its functions to send and to receive. */
static uint32_t second_bus[3];

static uint32_t call_second_bus(board_t *board, uint32_t function, const bms_can_frame_t *frame)
{
    return board_call(board, function, (const uint32_t[4]){second_bus[0], put(board, frame, sizeof *frame)});
}

static bms_status_t second_send(void *context, const bms_can_frame_t *frame)
{
    return call_second_bus(context, second_bus[1], frame);
}

static bms_status_t second_receive(void *context, bms_can_frame_t *frame)
{
    return take(context, frame, sizeof *frame, call_second_bus(context, second_bus[2], frame));
}

static uint16_t serial_write(void *context, uint8_t port, const uint8_t *data, uint16_t size)
{
    return (uint16_t)CALL(serial_write, port, put(context, data, size), size);
}

static uint16_t serial_read(void *context, uint8_t port, uint8_t *data, uint16_t size)
{
    return (uint16_t)exchange(context, SLOT(serial_read), port, data, size);
}

static bms_status_t storage_read(void *context, uint32_t address, uint8_t *data, uint16_t size)
{
    return exchange(context, SLOT(storage_read), address, data, size);
}

static bms_status_t storage_write(void *context, uint32_t address, const uint8_t *data, uint16_t size)
{
    return CALL(storage_write, address, put(context, data, size), size);
}

static bms_status_t storage_erase(void *context, uint32_t address)
{
    return CALL(storage_erase, address, 0, 0);
}

static bms_status_t storage_poll(void *context)
{
    return CALL(storage_poll, 0, 0, 0);
}

static void watchdog_kick(void *context)
{
    CALL(watchdog_kick, 0, 0, 0);
}

/* Its last two arguments go on the stack. */
static bms_status_t i2c_transfer(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                 uint8_t write_size, uint8_t read_size)
{
    emulator_t *emulator = &((board_t *)context)->emulator;
    const uint32_t sizes[] = {write_size, read_size};
    const uint32_t stack = emulator_register(emulator, UC_ARM_REG_SP);
    const uint32_t lowered = (stack & ~7U) - (uint32_t)sizeof sizes;
    emulator_write(emulator, lowered, sizes, sizeof sizes);
    emulator_set_register(emulator, UC_ARM_REG_SP, lowered);
    const uint32_t status = CALL(i2c_transfer, bus, address, put(context, data, write_size));
    emulator_set_register(emulator, UC_ARM_REG_SP, stack);
    return take(context, data, read_size, status);
}

#define FORWARD(member) .member = table[SLOT(member)] != 0 ? (member) : NULL

const bms_hal_t *board_hal(board_t *board)
{
    static bms_hal_t hal;
    static bms_can_bus_t second;
    emulator_read(&board->emulator, emulator_symbol(&board->emulator, "board", NULL), table, sizeof table);
    hal = (bms_hal_t){
        .context = board,
        FORWARD(now_us),
        FORWARD(delay_us),
        FORWARD(pin_write),
        FORWARD(pin_read),
        FORWARD(spi_transfer),
        FORWARD(pwm_write),
        FORWARD(adc_read),
        FORWARD(can_send),
        FORWARD(can_receive),
        FORWARD(serial_write),
        FORWARD(serial_read),
        FORWARD(storage_read),
        FORWARD(storage_write),
        FORWARD(storage_erase),
        FORWARD(storage_poll),
        FORWARD(watchdog_kick),
        FORWARD(i2c_transfer),
    };
    if (table[SLOT(more_can)] != 0) {
        emulator_read(&board->emulator, table[SLOT(more_can)], second_bus, sizeof second_bus);
        second = (bms_can_bus_t){board, second_send, second_receive};
        hal.more_can = &second;
        hal.more_can_count = (uint8_t)table[SLOT(more_can_count)];
    }
    return &hal;
}
