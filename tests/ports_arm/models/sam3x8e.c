/* The SAM3X8E's clocks, pins, timer, watchdog and flash. */
#include "sam3x8e.h"

#define MOR (PMC + 0x20U)
#define PLLAR (PMC + 0x28U)
#define MCKR (PMC + 0x30U)
#define EFC0 0x400E0A00U
#define EFC1 0x400E0C00U
#define PIO(port) (0x400E0E00U + 0x200U * (port))
#define PSR 0x08U
#define OSR 0x18U
#define ODSR 0x38U
#define PUSR 0x68U
#define ABSR 0x70U
#define TC0 0x40080000U
#define RSTC 0x400E1A00U
#define WDT 0x400E1A50U

static void retime(board_t *board)
{
    const uint32_t pllar = *cell(board, PLLAR);
    const uint32_t mckr = *cell(board, MCKR);
    double hz = bit(*cell(board, MOR), 24) ? 12e6 : 4e6;
    if (field(mckr, 1, 0) == 2 &&
        require(board, bit(pllar, 29) && field(pllar, 7, 0) != 0, RULE_CLOCK_SETUP, "the PLL is off")) {
        hz *= (field(pllar, 26, 16) + 1.0) / field(pllar, 7, 0);
    }
    hz /= 1U << field(mckr, 6, 4);
    require(board, hz <= 84e6, RULE_CLOCK_SETUP, "the core is above 84 MHz");
    for (uint32_t efc = EFC0; efc <= EFC1; efc += EFC1 - EFC0) {
        require(board, hz <= 20e6 * (field(*cell(board, efc), 11, 8) + 1), RULE_WAIT_STATES, "EEFC_FMR");
    }
    set_core_hz(board, hz);
}

static uint32_t read_pmc(board_t *board, uint32_t address)
{
    if (address != PMC + 0x68U) {
        return *cell(board, address);
    }
    const uint32_t mor = *cell(board, MOR);
    const uint32_t ready =
        flag(bit(mor, 0), 0) | flag(*cell(board, PLLAR) >> 16 != 0, 1) | flag(true, 3) | flag(true, 16);
    return now(board) >= board->mcu.clock_ready ? ready : 0;
}

static void write_pmc(board_t *board, uint32_t address, uint32_t value)
{
    if (address == PMC + 0x10U || address == PMC + 0x100U) {
        *cell(board, address + 8) |= value;
        return;
    }
    require(board, now(board) >= board->mcu.clock_ready, RULE_CLOCK_SETUP,
            "the last clock change was not done");
    if (address == MOR) {
        require(board, field(value, 23, 16) == 0x37 && (!bit(value, 24) || bit(*cell(board, MOR), 0)),
                RULE_CLOCK_SETUP, "CKGR_MOR lacks its key, or selects a crystal that is off");
    }
    *cell(board, address) = value;
    board->mcu.clock_ready = now(board) + 100 * US;
    retime(board);
}

bool sam_connected(board_t *board, unsigned line, char peripheral, const char *signal)
{
    const uint32_t pio = PIO(line / 32);
    return require(board,
                   !bit(*cell(board, pio + PSR), line % 32) &&
                       bit(*cell(board, pio + ABSR), line % 32) == (peripheral == 'B'),
                   RULE_PIN_FUNCTION, signal);
}

bool sam_pulled_up(board_t *board, unsigned line)
{
    return !bit(*cell(board, PIO(line / 32) + PUSR), line % 32);
}

static uint32_t read_pio(board_t *board, uint32_t address)
{
    const unsigned port = (address - PIO(0)) / 0x200U;
    if (address != PIO(port) + 0x3CU) {
        return *cell(board, address);
    }
    const bool clocked = require(board, bit(*cell(board, PMC + 0x18U), 11 + port), RULE_CLOCK_OFF, "PIO");
    return clocked ? pin_levels(board, 32 * port, 32) : 0;
}

static void write_pio(board_t *board, uint32_t address, uint32_t value)
{
    const unsigned port = (address - PIO(0)) / 0x200U;
    const uint32_t offset = address - PIO(port);
    const uint32_t group = offset & ~0xFU; /* A register that sets, one that clears, and their status. */
    if (offset == ABSR) {
        *cell(board, address) = value;
        return;
    }
    if (!require(board, offset % 16 < 8 && (group == 0x00 || group == 0x10 || group == 0x30 || group == 0x60),
                 RULE_NO_REGISTER, "a write to PIO")) {
        return;
    }
    uint32_t *status = cell(board, PIO(port) + group + 8);
    *status = offset % 16 == 0 ? *status | value : *status & ~value;
    const uint32_t outputs = value & *cell(board, PIO(port) + PSR) & *cell(board, PIO(port) + OSR);
    for (unsigned i = 0; i < 32; i++) {
        if (bit(outputs, i)) {
            pin_drive(board, 32 * port + i, bit(*cell(board, PIO(port) + ODSR), i));
        }
    }
}

static uint32_t read_timer(board_t *board, uint32_t address)
{
    return address == TC0 + 0x10U ? timer_count(board) : *cell(board, address);
}

static void write_timer(board_t *board, uint32_t address, uint32_t value)
{
    *cell(board, address) = value;
    if (address == TC0 && bit(value, 0) && bit(value, 2)) {
        timer_start(board, board->core_hz / (2U << 2 * field(*cell(board, TC0 + 4), 1, 0)));
    }
}

static void write_watchdog(board_t *board, uint32_t address, uint32_t value)
{
    if (address == WDT) {
        if (require(board, value == 0xA5000001U, RULE_WATCHDOG, "WDT_CR lacks its key")) {
            watchdog_restart(board);
        }
    } else if (require(board,
                       !board->mcu.watchdog_set && bit(value, 13) && !bit(value, 15) &&
                           field(value, 27, 16) >= field(value, 11, 0),
                       RULE_WATCHDOG, "WDT_MR was written twice, does not reset, or has a window")) {
        *cell(board, address) = value;
        board->mcu.watchdog_set = true;
        board->watchdog_s = field(value, 11, 0) / 256.0;
        watchdog_restart(board);
    }
}

static void write_reset(board_t *board, uint32_t address, uint32_t value)
{
    const bool resets_core = address == RSTC && field(value, 31, 24) == 0xA5 && bit(value, 0);
    board->mcu.reset_requested = resets_core && bit(value, 2);
    board->mcu.core_reset_requested = resets_core;
}

static void store(board_t *board, uint32_t offset, uint32_t word)
{
    board->mcu.flash_latch[offset / 4 % 64] = word;
}

static uint32_t read_flash(board_t *board, uint32_t address)
{
    return address == EFC1 + 8 ? flag(now(board) >= board->mcu.flash_due, 0) : *cell(board, address);
}

static void write_flash(board_t *board, uint32_t address, uint32_t value)
{
    const uint32_t command = field(value, 7, 0);
    const uint32_t page = field(value, 23, 8);
    if (address == EFC0 || address == EFC1) {
        *cell(board, address) = value;
        retime(board);
    } else if (require(board,
                       address == EFC1 + 4 && value >> 24 == 0x5A && (command == 1 || command == 3) &&
                           page < 1024 && now(board) >= board->mcu.flash_due &&
                           field(*cell(board, EFC1), 11, 8) >= 6,
                       RULE_FLASH, "a flash command is wrong, too soon, or has too few wait states")) {
        if (command == 3) {
            flash_erase(board, 256 * page, 256);
        }
        for (uint32_t i = 0; i < 64; i++) {
            flash_program(board, 256 * page + 4 * i, board->mcu.flash_latch[i]);
            board->mcu.flash_latch[i] = 0; /* So that a word which the firmware leaves out shows. */
        }
        board->mcu.flash_due = now(board) + (command == 3 ? 4600 : 2300) * US;
    }
}

static void reset(board_t *board)
{
    *cell(board, MOR) = 8;
    *cell(board, MCKR) = 1;
    *cell(board, WDT + 4) = 0x3FFF2FFFU;
    for (unsigned port = 0; port < 4; port++) {
        *cell(board, PIO(port) + PSR) = UINT32_MAX;
    }
    retime(board);
    board->watchdog_s = 16;
    watchdog_restart(board);
}

static const block_t *const blocks[] = {
    &sam_spi,
    &(const block_t){"TC0", TC0, 0x14, CLOCK_OF(27), read_timer, write_timer},
    &sam_uart,
    &sam_can0,
    &sam_can1,
    &(const block_t){"PIO", PIO(0), 0x800, 0, 0, read_pio, write_pio},
    &sam_adc,
    &sam_pwm,
    &(const block_t){"WDT", WDT, 8, 0, 0, NULL, write_watchdog},
    &(const block_t){"RSTC", RSTC, 4, 0, 0, NULL, write_reset},
    &(const block_t){"PMC", PMC, 0x10C, 0, 0, read_pmc, write_pmc},
    &(const block_t){"EFC0", EFC0, 0xC, 0, 0, read_flash, write_flash},
    &(const block_t){"EFC1", EFC1, 0xC, 0, 0, read_flash, write_flash},
    NULL,
};

const chip_t sam3x8e = {
    .cpu = EMULATOR_M3,
    .flash = 0x00080000U,
    .flash_size = 0x80000U,
    .ram = 0x20070000U,
    .ram_size = 0x18000U,
    .storage = 0x000C0000U,
    .storage_size = 0x40000U,
    .mirror_size = 0x10000U,
    .request_spares_pins = true,
    .wait_function = "bms_arduino_due_wait",
    .blocks = blocks,
    .reset = reset,
    .store = store,
    .can_arrives = sam_can_arrives,
};
