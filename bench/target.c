#include "target.h"

#include <stdio.h>

#include "bench.h"

/* The first two are those of firmware/image.ld. */
#define FLASH 0x08000000U
#define RAM 0x20000000U
#define FLASH_SIZE 0x20000U
#define HAL_TABLE 0x20008000U
#define REFUSED 0x20008200U
#define STACK_TOP 0x2000A000U
/* Each function of the HAL is one instruction here, which returns. The desktop does its work. */
#define STUBS 0x10000000U
#define STUB_SPACING 32U
#define PAGE_SIZE 0x1000U

#define SLOTS (sizeof(bms_hal_t) / sizeof(void *))
#define SLOT(function) (offsetof(bms_hal_t, function) / sizeof(void *))
#define LONGEST_BUFFER 512U

static uint32_t argument(target_t *target, int number)
{
    return emulator_register(&target->emulator, (uc_arm_reg)(UC_ARM_REG_R0 + number));
}

/* Serves a function whose last two arguments are a buffer and its size. */
static bms_status_t serve_buffer(target_t *target, size_t slot)
{
    const bms_hal_t *hal = bms_sim_hal(target->sim);
    const uint32_t where = argument(target, 1);
    const uint16_t size = (uint16_t)argument(target, 3);
    uint8_t data[LONGEST_BUFFER];

    require(size <= sizeof data, "a buffer of %u bytes is too long for the HAL's bridge", size);
    emulator_read(&target->emulator, argument(target, 2), data, size);
    if (slot == SLOT(storage_write)) {
        return hal->storage_write(hal->context, where, data, size);
    }
    const bms_status_t status = slot == SLOT(storage_read)
                                    ? hal->storage_read(hal->context, where, data, size)
                                    : hal->spi_transfer(hal->context, (uint8_t)where, data, size);
    emulator_write(&target->emulator, argument(target, 2), data, size);
    return status;
}

/* Serves a function that takes or gives one value through a pointer. They are laid out as on the desktop. */
static bms_status_t serve_pointer(target_t *target, size_t slot)
{
    const bms_hal_t *hal = bms_sim_hal(target->sim);
    const uint32_t first = argument(target, 1);
    bms_can_frame_t frame = {0};
    uint16_t code = 0;
    bms_status_t status;

    if (slot == SLOT(can_send)) {
        emulator_read(&target->emulator, first, &frame, sizeof frame);
        status = hal->can_send(hal->context, &frame);
    } else if (slot == SLOT(can_receive)) {
        status = hal->can_receive(hal->context, &frame);
        emulator_write(&target->emulator, first, &frame, sizeof frame);
    } else {
        status = hal->adc_read(hal->context, (uint8_t)first, &code);
        emulator_write(&target->emulator, argument(target, 2), &code, sizeof code);
    }
    return status;
}

/* Its last two arguments are on the stack. */
static bms_status_t serve_i2c(target_t *target)
{
    const bms_hal_t *hal = bms_sim_hal(target->sim);
    uint8_t data[UINT8_MAX];
    uint32_t sizes[2];

    emulator_read(&target->emulator, emulator_register(&target->emulator, UC_ARM_REG_SP), sizes,
                  sizeof sizes);
    emulator_read(&target->emulator, argument(target, 3), data, (uint8_t)sizes[0]);
    const bms_status_t status =
        hal->i2c_transfer(hal->context, (uint8_t)argument(target, 1), (uint8_t)argument(target, 2), data,
                          (uint8_t)sizes[0], (uint8_t)sizes[1]);
    if (status == BMS_OK) {
        emulator_write(&target->emulator, argument(target, 3), data, (uint8_t)sizes[1]);
    }
    return status;
}

/* The budgets are for a HAL without a delay, so only a board with I2C gets these. */
static const size_t served_with_i2c[] = {SLOT(i2c_transfer), SLOT(delay_us)};

static const size_t served[] = {
    SLOT(now_us),   SLOT(pin_write),   SLOT(spi_transfer), SLOT(pwm_write),     SLOT(adc_read),
    SLOT(can_send), SLOT(can_receive), SLOT(storage_read), SLOT(storage_write), SLOT(storage_erase)};

static uint32_t serve(target_t *target, size_t slot)
{
    const bms_hal_t *hal = bms_sim_hal(target->sim);
    switch (slot) {
    case SLOT(now_us):
        return hal->now_us(hal->context);
    case SLOT(delay_us):
        hal->delay_us(hal->context, (uint16_t)argument(target, 1));
        return 0;
    case SLOT(i2c_transfer):
        return serve_i2c(target);
    case SLOT(pin_write):
        return hal->pin_write(hal->context, (uint8_t)argument(target, 1), argument(target, 2) != 0);
    case SLOT(pwm_write):
        return hal->pwm_write(hal->context, (uint8_t)argument(target, 1), (uint16_t)argument(target, 2));
    case SLOT(storage_erase):
        return hal->storage_erase(hal->context, argument(target, 1));
    case SLOT(spi_transfer):
    case SLOT(storage_read):
    case SLOT(storage_write):
        return serve_buffer(target, slot);
    default:
        return serve_pointer(target, slot);
    }
}

static bool on_jump(void *context, uint32_t address)
{
    target_t *target = context;
    if (address - STUBS < PAGE_SIZE) {
        emulator_set_register(&target->emulator, UC_ARM_REG_R0,
                              serve(target, (address - STUBS) / STUB_SPACING));
        target->emulator.instructions--; /* The stub's own. */
    }
    return false;
}

static void install_stubs(target_t *target, uint32_t *table, const size_t *slots, size_t count)
{
    static const uint8_t return_to_caller[] = {0x70, 0x47};
    for (size_t i = 0; i < count; i++) {
        const uint32_t stub = STUBS + (uint32_t)slots[i] * STUB_SPACING;
        emulator_write(&target->emulator, stub, return_to_caller, sizeof return_to_caller);
        table[slots[i]] = stub | 1U;
    }
}

static void install_hal(target_t *target)
{
    uint32_t table[SLOTS] = {0};

    emulator_map(&target->emulator, STUBS, PAGE_SIZE, UC_PROT_READ | UC_PROT_EXEC);
    install_stubs(target, table, served, BMS_COUNT(served));
    if (bms_sim_config(target->sim)->ltc.chip == BMS_SIM_BQ76952) {
        install_stubs(target, table, served_with_i2c, BMS_COUNT(served_with_i2c));
    }
    emulator_write(&target->emulator, HAL_TABLE, table, sizeof table);
    target->emulator.on_jump = on_jump;
    target->emulator.context = target;
}

void target_open(target_t *target, emulator_cpu_t cpu, const char *name, const bms_sim_config_t *world)
{
    char path[sizeof BMS_ARM_DIR + 64];
    const char *refused = "to start";

    *target = (target_t){0};
    const bms_status_t status = bms_sim_create(&target->sim, world, &refused);
    require(status == BMS_OK, "the simulator refuses %s", refused);
    (void)snprintf(path, sizeof path, "%s/bench_%s.elf", BMS_ARM_DIR, name);
    emulator_open(&target->emulator, cpu, path);
    emulator_map(&target->emulator, FLASH, FLASH_SIZE, UC_PROT_READ | UC_PROT_EXEC);
    emulator_map(&target->emulator, RAM, STACK_TOP - RAM, UC_PROT_READ | UC_PROT_WRITE);
    emulator_load(&target->emulator);
    emulator_set_register(&target->emulator, UC_ARM_REG_SP, STACK_TOP);
    install_hal(target);
    target->step = target_symbol(target, "image_step");
}

void target_close(target_t *target)
{
    require(bms_sim_violations(target->sim, BMS_SIM_ANY_VIOLATION) == 0, "%s",
            bms_sim_last_violation(target->sim));
    emulator_close(&target->emulator);
    bms_sim_destroy(target->sim);
}

uint32_t target_symbol(const target_t *target, const char *name)
{
    return emulator_symbol(&target->emulator, name, NULL);
}

void target_start(target_t *target, uint32_t first, uint32_t second)
{
    const uint32_t arguments[4] = {HAL_TABLE, REFUSED, first, second};
    const uint32_t status = emulator_call(&target->emulator, target_symbol(target, "image_start"), arguments);
    uint32_t refused;
    char field[64] = "";

    emulator_read(&target->emulator, REFUSED, &refused, sizeof refused);
    if (refused != 0) {
        emulator_read(&target->emulator, refused, field, sizeof field - 1);
    }
    require(status == BMS_OK, "the firmware does not start: %s %s", bms_status_name((bms_status_t)status),
            field);
}

uint32_t target_call_at(target_t *target, uint32_t function, const uint32_t arguments[4])
{
    const uint64_t before = target->emulator.instructions;
    const uint32_t result = emulator_call(&target->emulator, function, arguments);
    target->instructions += target->emulator.instructions - before;
    return result;
}

uint32_t target_call(target_t *target, const char *function, uint32_t first, uint32_t second)
{
    return emulator_call(&target->emulator, target_symbol(target, function),
                         (const uint32_t[4]){first, second});
}

static uint32_t step(void *context)
{
    target_t *target = context;
    return target_call_at(target, target->step, (const uint32_t[4]){0});
}

void target_run(target_t *target, double duration_s)
{
    bms_sim_run(target->sim, step, target, 0, BMS_SIM_SECONDS(duration_s));
}

static void note_stack(uc_engine *uc, uint64_t address, uint32_t size, void *context)
{
    target_t *target = context;
    const uint32_t sp = emulator_register(&target->emulator, UC_ARM_REG_SP);
    (void)uc;
    (void)address;
    (void)size;
    if (sp < target->lowest_sp) {
        target->lowest_sp = sp;
    }
}

void target_watch_stack(target_t *target)
{
    const union {
        uc_cb_hookcode_t function;
        void *pointer;
    } callback = {note_stack};
    uc_hook hook;

    target->lowest_sp = STACK_TOP;
    require(uc_hook_add(target->emulator.uc, &hook, UC_HOOK_CODE, callback.pointer, target, 1, 0) ==
                UC_ERR_OK,
            "the stack cannot be watched");
}

uint32_t target_stack_bytes(target_t *target)
{
    const uint32_t bytes = STACK_TOP - target->lowest_sp;
    target->lowest_sp = STACK_TOP;
    return bytes;
}
