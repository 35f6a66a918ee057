/* The emulated MCU's time, its bus and its resets. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

/* Slower than either CPU with its flash wait states is likely to be, so that deadlines are not flattered. */
#define CYCLES_PER_INSTRUCTION 2

#define SPIN_INSTRUCTIONS 8U

#define SYSTEM_CONTROL 0xE000E000U
#define VTOR 0xD08U
#define AIRCR 0xD0CU
#define CPACR 0xD88U
#define MPU_CTRL 0xD94U
#define MPU_RBAR 0xD9CU
#define MPU_RASR 0xDA0U
#define HARD_FAULT_VECTOR 0x0CU
#define SCRATCH_SIZE 0x1000U

uint64_t now(board_t *board)
{
    board->time += (board->emulator.instructions - board->timed_instructions) * board->instruction_time;
    board->timed_instructions = board->emulator.instructions;
    return board->time;
}

void skip_to(board_t *board, uint64_t time)
{
    board->time = time > now(board) ? time : board->time;
}

void set_core_hz(board_t *board, double hz)
{
    (void)now(board);
    board->core_hz = hz;
    board->instruction_time = (uint64_t)(CYCLES_PER_INSTRUCTION * (double)SECOND / hz);
}

const bms_hal_t *wires(board_t *board)
{
    bms_sim_advance_to(board->sim, now(board) / US);
    return board->wires;
}

bool require(board_t *board, bool kept, rule_t rule, const char *what)
{
    if (!kept && board->broken == 0) {
        (void)snprintf(board->first_breach, sizeof board->first_breach, "%s (rule %d, at %.6f s, pc 0x%08X)",
                       what, rule, (double)now(board) / SECOND, board->emulator.pc);
    }
    board->broken |= flag(!kept, rule);
    return kept;
}

/* The block that may be used at an address, or NULL. */
static const block_t *find_block(board_t *board, uint32_t address, unsigned size)
{
    for (const block_t *const *entry = board->config.chip->blocks; *entry != NULL && size == 4; entry++) {
        const block_t *block = *entry;
        if (address - block->base < block->size) {
            const bool clocked =
                block->clock_register == 0 || bit(*cell(board, block->clock_register), block->clock_bit);
            return require(board, clocked, RULE_CLOCK_OFF, block->name) ? block : NULL;
        }
    }
    require(board, false, RULE_NO_REGISTER, "an access that no register answers");
    return NULL;
}

static uint32_t tampered(const board_t *board, uint32_t address, uint32_t value, bool read)
{
    const tamper_t *tamper = &board->tamper;
    return address == tamper->address && read == tamper->reads ? (value & ~tamper->clear) | tamper->set
                                                               : value;
}

/* A loop that does nothing but read one register can be hurried along. */
static void notice_spinning(board_t *board)
{
    const emulator_t *emulator = &board->emulator;
    board->mcu.spin.active = emulator->pc == board->mcu.spin.pc &&
                             emulator->instructions - board->mcu.spin.instructions <= SPIN_INSTRUCTIONS;
    board->mcu.spin.pc = emulator->pc;
    board->mcu.spin.instructions = emulator->instructions;
    if (!board->mcu.spin.active) {
        board->mcu.spin.since = now(board);
    }
}

/* A run otherwise stops only at a long jump, and the firmware now spins on the spot. */
static void stop_if_reset(board_t *board)
{
    if (board->mcu.core_reset_requested) {
        board->emulator.stopping = true;
        (void)uc_emu_stop(board->emulator.uc);
    }
}

static uint64_t read_peripheral(uc_engine *uc, uint64_t offset, unsigned size, void *context)
{
    (void)uc;
    board_t *board = context;
    const uint32_t address = PERIPHERALS + (uint32_t)offset;
    const block_t *block = find_block(board, address, size);
    if (block == NULL) {
        return 0;
    }
    notice_spinning(board);
    return tampered(board, address, block->read != NULL ? block->read(board, address) : *cell(board, address),
                    true);
}

static void write_peripheral(uc_engine *uc, uint64_t offset, unsigned size, uint64_t value, void *context)
{
    (void)uc;
    board_t *board = context;
    const uint32_t address = PERIPHERALS + (uint32_t)offset;
    const uint32_t word = tampered(board, address, (uint32_t)value, false);
    const block_t *block = find_block(board, address, size);
    board->mcu.counter_read = 0;
    if (block != NULL && block->write != NULL) {
        block->write(board, address, word);
    } else if (block != NULL) {
        *cell(board, address) = word;
    }
    stop_if_reset(board);
}

static uint64_t read_system(uc_engine *uc, uint64_t offset, unsigned size, void *context)
{
    (void)uc;
    require(context, offset == CPACR && size == 4, RULE_NO_REGISTER, "a read of the system control space");
    return 0;
}

static void write_system(uc_engine *uc, uint64_t offset, unsigned size, uint64_t value, void *context)
{
    (void)uc;
    board_t *board = context;
    const uint32_t word = tampered(board, SYSTEM_CONTROL + (uint32_t)offset, (uint32_t)value, false);
    if (offset == CPACR) {
        board->mcu.fpu_enabled = field(word, 23, 20) == 0xF;
    } else if (offset == AIRCR && word == 0x05FA0004U) {
        board->mcu.core_reset_requested = true;
        board->mcu.reset_requested = !board->config.chip->request_spares_pins;
    } else if (offset == MPU_CTRL && bit(word, 2)) { /* Without the default map, everything would fault. */
        board->mcu.mpu_control = word;
    } else if (offset == MPU_RBAR && field(word, 4, 0) == 0x10) {
        board->mcu.mpu_base = word & ~0x1FU;
    } else if (offset == MPU_RASR) {
        board->mcu.mpu_attributes = word;
    } else {
        require(board, offset == VTOR && size == 4 && word == board->config.chip->flash, RULE_NO_REGISTER,
                "a write to the system control space");
    }
    stop_if_reset(board);
}

static bool is_forbidden(const board_t *board, uint32_t address)
{
    const uint32_t attributes = board->mcu.mpu_attributes;
    const uint64_t size = 2ULL << field(attributes, 5, 1);
    return bit(board->mcu.mpu_control, 0) && bit(attributes, 0) && field(attributes, 26, 24) == 0 &&
           field(attributes, 15, 8) == 0 && address / size * size == board->mcu.mpu_base;
}

static uint64_t read_mirror(uc_engine *uc, uint64_t offset, unsigned size, void *context)
{
    (void)uc, (void)size;
    board_t *board = context;
    const chip_t *chip = board->config.chip;
    board->mcu.faulted |=
        require(board, is_forbidden(board, chip->ram - chip->mirror_size + (uint32_t)offset), RULE_RAM_MIRROR,
                "the stack has overflowed unnoticed");
    return 0;
}

static void write_mirror(uc_engine *uc, uint64_t offset, unsigned size, uint64_t value, void *context)
{
    (void)value;
    (void)read_mirror(uc, offset, size, context);
}

static uint64_t read_storage(uc_engine *uc, uint64_t offset, unsigned size, void *context)
{
    (void)uc;
    board_t *board = context;
    require(board, now(board) >= board->mcu.flash_due, RULE_FLASH, "a read of flash that is busy");
    uint64_t value = 0;
    memcpy(&value, board->storage + offset, size);
    return value;
}

static void write_storage(uc_engine *uc, uint64_t offset, unsigned size, uint64_t value, void *context)
{
    (void)uc;
    board_t *board = context;
    if (require(board, size == 4 && offset % 4 == 0 && now(board) >= board->mcu.flash_due, RULE_FLASH,
                "a write to flash that is busy, or not of a word")) {
        board->config.chip->store(board, (uint32_t)offset, (uint32_t)value);
    }
}

static void time_step(board_t *board)
{
    const double step_us =
        board->mcu.wait_return != 0 ? (double)(int64_t)(now(board) - board->mcu.step_began) / US : 0;
    board->longest_step_us = fmax(board->longest_step_us, step_us);
    board->long_steps += step_us > board->config.call_interval_us;
}

static bool on_jump(void *context, uint32_t address)
{
    board_t *board = context;
    if (address == board->wait_address) {
        time_step(board);
        board->mcu.wait_until = now(board) + emulator_register(&board->emulator, UC_ARM_REG_R1) * US;
        board->mcu.wait_return = emulator_register(&board->emulator, UC_ARM_REG_LR) & ~1U;
        board->mcu.counter_read = 0;
    } else if (address == board->mcu.wait_return) {
        board->mcu.step_began = now(board);
        board->mcu.wait_until = 0;
    } else if (address == board->main_address) {
        require(board, board->config.chip->cpu != EMULATOR_M4F || board->mcu.fpu_enabled, RULE_FPU_OFF,
                "CPACR");
    } else if (address == board->halt_address) {
        board->halted = true;
        return true;
    }
    return now(board) >= board->run_until || board->time >= board->mcu.watchdog_due || board->mcu.faulted;
}

static void map_device(board_t *board, uint32_t address, uint32_t size, uc_cb_mmio_read_t read,
                       uc_cb_mmio_write_t write)
{
    if (uc_mmio_map(board->emulator.uc, address, size, read, board, write, board) != UC_ERR_OK) {
        abort();
    }
}

static void map_memory(board_t *board)
{
    const chip_t *chip = board->config.chip;
    emulator_t *emulator = &board->emulator;
    const uint32_t storage_end = chip->storage + chip->storage_size;
    emulator_map(emulator, chip->flash, chip->storage - chip->flash, UC_PROT_READ | UC_PROT_EXEC);
    if (storage_end < chip->flash + chip->flash_size) {
        emulator_map(emulator, storage_end, chip->flash + chip->flash_size - storage_end,
                     UC_PROT_READ | UC_PROT_EXEC);
    }
    emulator_map(emulator, chip->ram, chip->ram_size, UC_PROT_READ | UC_PROT_WRITE);
    if (chip->mirror_size != 0) {
        map_device(board, chip->ram - chip->mirror_size, chip->mirror_size, read_mirror, write_mirror);
    }
    map_device(board, chip->storage, chip->storage_size, read_storage, write_storage);
    map_device(board, PERIPHERALS, PERIPHERALS_SIZE, read_peripheral, write_peripheral);
    map_device(board, SYSTEM_CONTROL, 0x1000, read_system, write_system);
    emulator_load(emulator);
}

void board_reset(board_t *board)
{
    const chip_t *chip = board->config.chip;
    skip_to(board, bms_sim_now_us(board->sim) * US);
    (void)wires(board);
    bms_sim_restart_mcu(board->sim);
    memset(&board->mcu, 0, sizeof board->mcu);
    memset(board->registers, 0, PERIPHERALS_SIZE);
    board->mcu.watchdog_due = UINT64_MAX;
    board->halted = false;
    chip->reset(board);

    uint8_t noise[1024]; /* RAM does not start as zeros. */
    memset(noise, 0xA5, sizeof noise);
    for (uint32_t offset = 0; offset < chip->ram_size; offset += sizeof noise) {
        emulator_write(&board->emulator, chip->ram + offset, noise, sizeof noise);
    }
    emulator_reset(&board->emulator, chip->flash);
}

board_t *board_create(const board_config_t *config, const bms_sim_config_t *world)
{
    static board_t board;
    if (board.sim != NULL) {
        emulator_close(&board.emulator);
        bms_sim_destroy(board.sim);
        free(board.registers);
        free(board.storage);
    }
    const chip_t *chip = config->chip;
    board = (board_t){
        .config = *config, .registers = malloc(PERIPHERALS_SIZE), .storage = malloc(chip->storage_size)};

    /* The models keep the time of the serial line and of CAN, so the simulator's queues must never fill. */
    bms_sim_config_t roomy = *world;
    roomy.board = (bms_sim_board_config_t){.can_mailboxes = 16, .serial_baud = 1000000};
    const char *refused = "memory";
    if (board.registers == NULL || board.storage == NULL ||
        bms_sim_create(&board.sim, &roomy, &refused) != BMS_OK) {
        (void)fprintf(stderr, "no simulator: %s\n", refused);
        abort();
    }
    board.wires = bms_sim_hal(board.sim);
    memset(board.storage, 0xFF, chip->storage_size);

    char path[1024];
    (void)snprintf(path, sizeof path, "%s/%s.elf", BMS_ARM_DIR, config->image);
    emulator_open(&board.emulator, chip->cpu, path);
    map_memory(&board);
    board.main_address = emulator_symbol(&board.emulator, "main", NULL);
    board.halt_address = emulator_symbol(&board.emulator, "main_has_returned", NULL);
    board.wait_address = emulator_symbol(&board.emulator, chip->wait_function, NULL);
    board.emulator.on_jump = on_jump;
    board.emulator.context = &board;
    board_reset(&board);
    return &board;
}

static void deliver_frames(board_t *board)
{
    bms_can_frame_t frame;
    for (uint8_t bus = 0; bus < CAN_CONTROLLERS; bus++) {
        const bms_can_bus_t wire = bms_hal_can_bus(board->wires, bus);
        while (wire.receive(wire.context, &frame) == BMS_OK) {
            board->config.chip->can_arrives(board, bus, &frame);
        }
    }
    board->mcu.counter_read = 0;
}

/* A fault leads to the firmware's handler, and a fault in that to a lock-up. */
static void run_core(board_t *board)
{
    emulator_t *emulator = &board->emulator;
    const uc_err error = emulator_run(emulator);
    if (!require(board, error == UC_ERR_OK && !board->mcu.faulted, RULE_CRASH,
                 board->mcu.faulted ? "the MPU forbade an access" : uc_strerror(error))) {
        uint32_t handler;
        emulator_read(emulator, board->config.chip->flash + HARD_FAULT_VECTOR, &handler, sizeof handler);
        emulator_set_register(emulator, UC_ARM_REG_PC, handler);
        board->halted = board->mcu.in_handler;
        board->mcu.in_handler = true;
        board->mcu.faulted = false;
    } else if (board->mcu.core_reset_requested && !board->mcu.reset_requested) {
        board->mcu.core_reset_requested = board->mcu.in_handler = false;
        emulator_reset(emulator, board->config.chip->flash);
    }
}

void board_run(board_t *board, uint64_t duration_us)
{
    deliver_frames(board);
    board->run_until = now(board) + duration_us * US;
    while (now(board) < board->run_until) {
        if (board->halted) {
            skip_to(board,
                    board->run_until < board->mcu.watchdog_due ? board->run_until : board->mcu.watchdog_due);
        } else {
            run_core(board);
        }
        if (!require(board, now(board) < board->mcu.watchdog_due, RULE_WATCHDOG,
                     "the watchdog has expired") ||
            board->mcu.reset_requested) {
            board->resets++;
            board_reset(board);
        }
    }
    spi_look(board);
    (void)wires(board);
}

uint32_t board_call(board_t *board, uint32_t function, const uint32_t arguments[4])
{
    skip_to(board, bms_sim_now_us(board->sim) * US);
    deliver_frames(board);
    board->mcu.wait_until = 0;
    board->mcu.spin.pc = 0;
    board->mcu.watchdog_due = UINT64_MAX;
    board->run_until = now(board) + 10 * SECOND;
    const uint32_t result = emulator_call(&board->emulator, function, arguments);
    require(board, now(board) < board->run_until, RULE_CRASH, "a call did not return");
    (void)wires(board);
    return result;
}

uint32_t board_scratch(const board_t *board)
{
    return board->config.chip->ram + board->config.chip->ram_size - SCRATCH_SIZE;
}
