/* The instructions of one step on Cortex-M, at -O2: the mean over a drive, with the table look-ups. */
#include "drive.h"
#include "emulator.h"
#include "testing.h"

#define STEPS 3000
#define MEMORY 0x10000U
#define MEMORY_BYTES 0x40000U

static uint32_t call(emulator_t *emulator, const char *name, uint32_t argument)
{
    return emulator_call(emulator, emulator_symbol(emulator, name, NULL), (const uint32_t[4]){argument});
}

/* The Panasonic model's own voltage, so that the filter works as it does on a cell that it knows. */
static reading_t next_reading(drive_t *drive, bms_ekf_t *cell)
{
    reading_t reading = drive_next(drive, 1);
    bms_ekf_predict(cell, reading.dt_s, reading.current_a, reading.temperature_c);
    reading.voltage_v = bms_ekf_voltage_v(cell, reading.current_a);
    return reading;
}

static double mean_instructions(const char *key, emulator_cpu_t cpu, bms_ekf_kind_t kind)
{
    static drive_t drive;
    emulator_t emulator;
    emulator_open(&emulator, cpu,
                  cpu == EMULATOR_M3 ? BMS_ARM_DIR "/ekf_cost_m3.elf" : BMS_ARM_DIR "/ekf_cost_m4f.elf");
    emulator_map(&emulator, MEMORY, MEMORY_BYTES, UC_PROT_ALL);
    emulator_load(&emulator);
    emulator_set_register(&emulator, UC_ARM_REG_SP, MEMORY + MEMORY_BYTES);
    assert_int_equal(call(&emulator, "begin", kind), BMS_OK);

    bms_ekf_t cell;
    const bms_ekf_config_t config = {.model = &bms_model_pan18650pf};
    bms_ekf_init(&cell, &config, NULL);
    bms_ekf_set_soc(&cell, 0.95F, 0);
    drive_begin(&drive, BMS_SIM_NMC, 0.95);
    drive.mean_c = -1;
    const uint32_t inputs = emulator_symbol(&emulator, "inputs", NULL);
    const uint32_t step = emulator_symbol(&emulator, "step", NULL);
    uint64_t total = 0;
    uint64_t first = 0;
    uint64_t worst = 0;
    for (int i = 0; i < STEPS; i++) {
        const reading_t reading = next_reading(&drive, &cell);
        emulator_write(&emulator, inputs, &reading, sizeof reading);
        const uint64_t before = emulator.instructions;
        assert_int_equal(emulator_call(&emulator, step, (const uint32_t[4]){0}), BMS_OK);
        const uint64_t spent = emulator.instructions - before;
        total += spent;
        first = i == 0 ? spent : first;
        worst = i > 0 && spent > worst ? spent : worst;
    }
    assert_near(call(&emulator, "soc_ppm", 0) / 1e6, bms_ekf_soc(&cell), 0.03);
    printf("%s %.0f (first step %.0f, longest other %.0f)\n", key, (double)total / STEPS, (double)first,
           (double)worst);
    drive_end(&drive);
    emulator_close(&emulator);
    return (double)total / STEPS;
}

TEST(the_1rc_filter_on_m4)
{
    assert_between(mean_instructions("ekf_1rc_instructions_m4", EMULATOR_M4F, BMS_EKF_PLAIN), 50, 350);
}

TEST(the_full_filter_on_m4)
{
    assert_between(mean_instructions("ekf_full_instructions_m4", EMULATOR_M4F, BMS_EKF_FULL), 50, 700);
}

TEST(the_full_filter_on_m3)
{
    assert_between(mean_instructions("ekf_full_instructions_m3", EMULATOR_M3, BMS_EKF_FULL), 50, 8000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_1rc_filter_on_m4),
        cmocka_unit_test(the_full_filter_on_m4),
        cmocka_unit_test(the_full_filter_on_m3),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
