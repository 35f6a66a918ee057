/* What `init` does to the pins when it refuses a pack, or meets a former one. */
#include <string.h>

#include "wishers.h"

static const char *break_config(int flaw)
{
    switch (flaw) {
    case 0:
        rig.config.protection.cell_uv.max = 0;
        return "protection.cell_uv.max";
    case 1:
        rig.config.call_interval_us = 0;
        return "call_interval_us";
    case 2:
        rig.config.snapshot.cells = NULL;
        return "snapshot.cells";
    case 3:
        rig.parts[0].state = NULL;
        return "parts";
    case 4:
        wishers[0]->refuses_init = true;
        return "wisher";
    case 5:
        wishers[0]->refuses_start = true;
        return "wisher";
    case 6:
        rig.config.fault_pin = BMS_PIN_INVERTED(FIRST_PIN);
        return "fault_pin";
    case 7:
        rig.config.parts = NULL;
        return "parts";
    case 8:
        memset(&rig.config, 0, sizeof rig.config);
        return "shutdown_pin";
    default:
        return NULL;
    }
}

TEST(a_refusal_releases_every_pin_of_a_running_pack)
{
    for (int flaw = 0;; flaw++) {
        prepare();
        start();
        const char *field = break_config(flaw);
        if (field == NULL) {
            break;
        }
        assert_refuses(rig_init(&rig, &refused), field);
        rig.config.call_interval_us = 1000;
        rig.kicks = 0;
        bms_pack_wish(&rig.pack, wishers[0]->pin, true);
        bms_pack_keep_alive(&rig.pack);
        assert_int_equal(active_during(100), 0);
        assert_true(!rig.pack.closed && rig.kicks == 0);
    }
}

TEST(a_refusal_releases_the_pins_that_a_restart_left_active)
{
    for (int flaw = 0; flaw < 7; flaw++) {
        prepare();
        start();
        memset(&rig.pack, 0, sizeof rig.pack);
        const char *field = break_config(flaw);
        assert_refuses(rig_init(&rig, &refused), field);
        assert_int_equal(active(), UNCLAIMED); /* Nothing can know of that one. */
    }
}

TEST(another_configuration_releases_the_pins_of_the_former)
{
    for (int other_table = 0; other_table < 2; other_table++) {
        prepare();
        start();
        const bms_hal_t hal = rig.hal;
        bms_pack_config_t other = rig.config;
        other.part_count = 1;
        other.shutdown_pin = BMS_PIN(COIL);
        assert_int_equal(bms_pack_init(&rig.pack, &other, other_table ? &hal : &rig.hal, NULL), BMS_OK);
        assert_int_equal(active_during(200), 0);
        assert_true(rig.pins[COIL]);
    }
}

/* A pack on the stack may lie where an earlier one did, of which other calls have overwritten a part. */
TEST(init_believes_nothing_of_a_former_pack_that_is_partly_overwritten)
{
    prepare();
    start();
    const bms_pack_t former = rig.pack;
    assert_int_equal(rig_init(&rig, NULL), BMS_OK);
    assert_int_equal(active(), 0);
    bool released[RIG_PINS];
    memcpy(released, rig.pins, sizeof released);

    uint64_t seed = 1;
    for (unsigned run = 0; run < 20000; run++) {
        rig.pack = former;
        uint8_t *bytes = (uint8_t *)&rig.pack;
        for (size_t i = sizeof former / 2U + run % (sizeof former / 2U); i < sizeof former; i++) {
            bytes[i] = (uint8_t)random_below(&seed, 256);
        }
        assert_int_equal(rig_init(&rig, NULL), BMS_OK);
        assert_memory_equal(rig.pins, released, sizeof released);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_refusal_releases_every_pin_of_a_running_pack),
        cmocka_unit_test(a_refusal_releases_the_pins_that_a_restart_left_active),
        cmocka_unit_test(another_configuration_releases_the_pins_of_the_former),
        cmocka_unit_test(init_believes_nothing_of_a_former_pack_that_is_partly_overwritten),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
