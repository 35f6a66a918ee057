/* The STM32F4's clocks, pins, timer, watchdog and flash. */
#include "stm32f4.h"

#define PLLCFGR (RCC + 4)
#define CFGR (RCC + 8)
#define FLASH 0x40023C00U
#define FLASH_CR (FLASH + 0x10U)
#define GPIO(port) (0x40020000U + 0x400U * (port))
#define ODR 0x14U
#define TIM2 0x40000000U
#define IWDG 0x40003000U
#define SECTOR_SIZE 0x4000U

static unsigned bus_halvings(board_t *board, unsigned bus)
{
    const uint32_t code = field(*cell(board, CFGR), 9 + 3 * bus, 7 + 3 * bus);
    return code < 4 ? 0 : code - 3;
}

double stm_bus_hz(board_t *board, unsigned bus)
{
    return board->core_hz / (1U << bus_halvings(board, bus));
}

double stm_timer_hz(board_t *board)
{
    return stm_bus_hz(board, 1) * (bus_halvings(board, 1) == 0 ? 1 : 2);
}

static uint32_t read_rcc(board_t *board, uint32_t address)
{
    const uint32_t value = *cell(board, address);
    if (address == RCC) {
        const bool settled = now(board) >= board->mcu.clock_ready;
        const bool oscillates = bit(value, 16) && bit(value, 18) == board->config.clock_signal;
        const bool locks = bit(value, 24) && (oscillates || !bit(*cell(board, PLLCFGR), 22));
        return (value & ~(flag(true, 17) | flag(true, 25))) |
               flag(oscillates && (settled || bit(value, 24)), 17) | flag(locks && settled, 25);
    }
    return address == CFGR ? (value & ~0xCU) | field(value, 1, 0) << 2 : value;
}

static void retime(board_t *board)
{
    const uint32_t pll = *cell(board, PLLCFGR);
    double hz = 16e6;
    if (field(*cell(board, CFGR), 1, 0) == 2) {
        const double input_hz = (bit(pll, 22) ? 8e6 : 16e6) / field(pll, 5, 0);
        const double vco_hz = input_hz * field(pll, 14, 6);
        if (require(board,
                    bit(read_rcc(board, RCC), 25) && input_hz >= 1e6 && input_hz <= 2e6 && vco_hz >= 100e6 &&
                        vco_hz <= 432e6 && field(pll, 30, 28) == 2,
                    RULE_CLOCK_SETUP, "the PLL is not locked, or out of range")) {
            hz = vco_hz / (2 + 2 * field(pll, 17, 16));
        }
    }
    set_core_hz(board, hz);
    require(board,
            hz <= 168e6 && stm_bus_hz(board, 1) <= 42e6 && stm_bus_hz(board, 2) <= 84e6 &&
                !bit(*cell(board, CFGR), 7),
            RULE_CLOCK_SETUP, "the core or a bus is too fast");
    require(board, hz <= 30e6 * (field(*cell(board, FLASH), 2, 0) + 1), RULE_WAIT_STATES, "FLASH_ACR");
}

static void write_rcc(board_t *board, uint32_t address, uint32_t value)
{
    const uint32_t control = *cell(board, RCC);
    if (address == RCC) {
        require(board, !bit(control, 16) || bit(control, 18) == bit(value, 18), RULE_CLOCK_SETUP,
                "HSEBYP changed too late");
        board->mcu.clock_ready = now(board) + 100 * US;
    }
    require(board, address != PLLCFGR || !bit(control, 24), RULE_CLOCK_SETUP, "the PLL was changed while on");
    *cell(board, address) = value;
    if (address == CFGR) {
        retime(board);
    }
}

static uint32_t mode_of(board_t *board, unsigned line)
{
    return *cell(board, GPIO(line / 16)) >> line % 16 * 2 & 3U;
}

bool stm_has_function(board_t *board, unsigned line, unsigned function)
{
    const uint32_t chosen = *cell(board, GPIO(line / 16) + 0x20U + line % 16 / 8 * 4) >> line % 8 * 4 & 0xFU;
    return function == ANALOG_FUNCTION ? mode_of(board, line) == 3
                                       : mode_of(board, line) == 2 && chosen == function;
}

static uint32_t read_gpio(board_t *board, uint32_t address)
{
    const unsigned port = (address - GPIO(0)) / 0x400U;
    if (address != GPIO(port) + 0x10U) {
        return *cell(board, address);
    }
    const uint32_t levels = pin_levels(board, 16 * port, 16);
    return port == 1 ? stm_i2c_levels(board, levels) : levels;
}

static void write_gpio(board_t *board, uint32_t address, uint32_t value)
{
    const unsigned port = (address - GPIO(0)) / 0x400U;
    uint32_t *output = cell(board, GPIO(port) + ODR);
    uint32_t touched = 0xFFFFU;
    if (address == GPIO(port) + 0x18U) {
        *output = (*output & ~(value >> 16)) | (value & 0xFFFFU);
        touched = value | value >> 16;
    } else {
        *cell(board, address) = value;
    }
    require(board,
            stm_has_function(board, STM_LINE('A', 13), 0) && stm_has_function(board, STM_LINE('A', 14), 0),
            RULE_PIN_FUNCTION, "the debugger has lost its pins");
    for (unsigned i = 0; i < 16; i++) {
        if (bit(touched, i) && mode_of(board, 16 * port + i) == 1) {
            pin_drive(board, 16 * port + i, bit(*output, i));
        }
    }
    stm_i2c_watch_pins(board);
}

static uint32_t read_timer(board_t *board, uint32_t address)
{
    return address == TIM2 + 0x24U ? timer_count(board) & *cell(board, TIM2 + 0x2CU) : *cell(board, address);
}

/* The prescaler takes effect only with an update event, so EGR's cell holds the one in force. */
static void write_timer(board_t *board, uint32_t address, uint32_t value)
{
    *cell(board, address) = address == TIM2 + 0x14U && bit(value, 0) ? *cell(board, TIM2 + 0x28U) : value;
    if (address == TIM2 && bit(value, 0)) {
        timer_start(board, stm_timer_hz(board) / (*cell(board, TIM2 + 0x14U) + 1));
    }
}

static void write_watchdog(board_t *board, uint32_t address, uint32_t value)
{
    if (address != IWDG) {
        if (require(board, board->mcu.watchdog_unlocked && value <= (address == IWDG + 4 ? 6 : 0xFFF),
                    RULE_WATCHDOG, "IWDG is locked, or a value is too high")) {
            *cell(board, address) = value;
        }
        return;
    }
    board->mcu.watchdog_unlocked = value == 0x5555;
    board->mcu.watchdog_set |= value == 0xCCCC;
    if (board->mcu.watchdog_set && value != 0x5555) {
        /* Its oscillator at the fast end of its range. */
        board->watchdog_s = (4U << *cell(board, IWDG + 4)) * (*cell(board, IWDG + 8) + 1) / 47e3;
        watchdog_restart(board);
    }
}

/* The CPU stalls while its own flash is programmed or erased. */
static void store(board_t *board, uint32_t offset, uint32_t word)
{
    if (require(board, *cell(board, FLASH_CR) == (2U << 8 | 1U), RULE_FLASH,
                "FLASH_CR is not set to program words")) {
        flash_program(board, offset, word);
        skip_to(board, now(board) + 100 * US);
    }
}

static void write_flash(board_t *board, uint32_t address, uint32_t value)
{
    uint32_t *control = cell(board, FLASH_CR);
    if (address == FLASH) {
        require(board, field(value, 12, 11) == 0 || field(*cell(board, FLASH), 10, 9) == 0, RULE_FLASH,
                "the caches were reset while on");
        *cell(board, FLASH) = value;
        retime(board);
    } else if (address == FLASH + 4) {
        const bool second = board->mcu.flash_keys++ % 2 != 0;
        if (require(board, bit(*control, 31) && value == (second ? 0xCDEF89ABU : 0x45670123U), RULE_FLASH,
                    "a wrong key") &&
            second) {
            *control = 0;
        }
    } else if (address == FLASH_CR && require(board, !bit(*control, 31), RULE_FLASH, "FLASH_CR is locked")) {
        *control = value & ~flag(true, 16);
        if (bit(value, 16) && require(board, field(value, 2, 0) == 2 && field(value, 9, 8) == 2, RULE_FLASH,
                                      "not a sector erase")) {
            flash_erase(board, (field(value, 7, 3) - 1) * SECTOR_SIZE, SECTOR_SIZE);
            skip_to(board, now(board) + SECOND / 2);
        }
    }
}

static void reset(board_t *board)
{
    static const uint32_t values[][2] = {
        {RCC, 0x83},          {PLLCFGR, 0x24003010},  {GPIO(0), 0xA8000000},
        {GPIO(1), 0x280},     {FLASH_CR, 0x80000000}, {IWDG + 8, 0xFFF},
        {CAN(0), 0x00010002}, {CAN(1), 0x00010002},   {CAN(0) + 0x200, 0x2A1C0E01},
    };
    for (size_t i = 0; i < sizeof values / sizeof values[0]; i++) {
        *cell(board, values[i][0]) = values[i][1];
    }
    retime(board);
}

#define GPIO_BLOCK(port)                                               \
    &(const block_t)                                                   \
    {                                                                  \
        "GPIO", GPIO(port), 0x28, AHB1ENR, port, read_gpio, write_gpio \
    }

static const block_t *const blocks[] = {
    &(const block_t){"TIM2", TIM2, 0x30, APB1ENR, 0, read_timer, write_timer},
    &stm_spi,
    &stm_i2c,
    &stm_can1,
    &stm_can2,
    &stm_usart,
    GPIO_BLOCK(0),
    GPIO_BLOCK(1),
    GPIO_BLOCK(2),
    GPIO_BLOCK(3),
    GPIO_BLOCK(4),
    &(const block_t){"IWDG", IWDG, 0x10, 0, 0, NULL, write_watchdog},
    &stm_adc,
    &stm_pwm,
    &(const block_t){"RCC", RCC, 0x48, 0, 0, read_rcc, write_rcc},
    &(const block_t){"FLASH", FLASH, 0x14, 0, 0, NULL, write_flash},
    NULL,
};

#define STM32F4(flash_bytes)                                                                         \
    {                                                                                                \
        .cpu = EMULATOR_M4F, .flash = 0x08000000U, .flash_size = (flash_bytes), .ram = 0x20000000U,  \
        .ram_size = 0x20000U, .storage = 0x08000000U + SECTOR_SIZE, .storage_size = 3 * SECTOR_SIZE, \
        .wait_function = "bms_stm32f4_wait", .blocks = blocks, .reset = reset, .store = store,       \
        .can_arrives = stm_can_arrives                                                               \
    }

const chip_t stm32f407 = STM32F4(0x100000U);
const chip_t stm32f446 = STM32F4(0x80000U);
