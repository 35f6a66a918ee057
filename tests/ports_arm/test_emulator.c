/* The emulator that runs the Arm images and counts their instructions. */
#include "testing.h"

#include "emulator.h"

#define FLASH 0x08000000U

static emulator_t emulator;

static bool is_at(void *context, uint32_t address)
{
    return address == *(const uint32_t *)context;
}

static int boot(void **state)
{
    static uint32_t halt;
    (void)state;
    emulator_open(&emulator, EMULATOR_M4F, BMS_ARM_DIR "/counted.elf");
    emulator_map(&emulator, FLASH, 0x20000, UC_PROT_READ | UC_PROT_EXEC);
    emulator_map(&emulator, 0x20000000U, 0x20000, UC_PROT_READ | UC_PROT_WRITE);
    emulator_map(&emulator, 0xE000E000U, 0x1000, UC_PROT_READ | UC_PROT_WRITE);
    emulator_load(&emulator);
    emulator_reset(&emulator, FLASH);
    halt = emulator_symbol(&emulator, "main_has_returned", NULL);
    emulator.on_jump = is_at;
    emulator.context = &halt;
    return emulator_run(&emulator) == UC_ERR_OK ? 0 : -1;
}

static int shut_down(void **state)
{
    (void)state;
    emulator_close(&emulator);
    return 0;
}

static uint32_t call(const char *name, uint32_t argument)
{
    return emulator_call(&emulator, emulator_symbol(&emulator, name, NULL), (const uint32_t[4]){argument});
}

TEST(counts_every_instruction)
{
    const uint64_t before = emulator.instructions;
    assert_int_equal(call("count_down", 1000), 0);
    assert_int_equal(emulator.instructions - before, 2001);
}

TEST(a_call_uses_the_fpu_and_leaves_the_registers)
{
    emulator_set_register(&emulator, UC_ARM_REG_R0, 77);
    const uint32_t pc = emulator_register(&emulator, UC_ARM_REG_PC);
    assert_int_equal(call("scale", 100), 150);
    assert_int_equal(emulator_register(&emulator, UC_ARM_REG_R0), 77);
    assert_int_equal(emulator_register(&emulator, UC_ARM_REG_PC), pc);
}

TEST(a_jump_into_nothing_is_a_fault)
{
    emulator_set_register(&emulator, UC_ARM_REG_PC, 0x30000000U);
    assert_int_equal(emulator_run(&emulator), UC_ERR_FETCH_UNMAPPED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(counts_every_instruction),
        cmocka_unit_test(a_call_uses_the_fpu_and_leaves_the_registers),
        cmocka_unit_test(a_jump_into_nothing_is_a_fault),
    };
    return cmocka_run_group_tests(tests, boot, shut_down);
}
