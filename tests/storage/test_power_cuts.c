/* Cuts the power at every byte of every write and erase, and again while the store recovers. */
#include "testing.h"

#include <string.h>

#include "medium.h"

enum { IDS = 3, MAX_BYTES = 32768 };

typedef struct {
    uint8_t bytes[MAX_BYTES];
    unsigned versions[IDS + 1];
} image_t;

static medium_t medium;
static unsigned long cuts;

static size_t memory_size(void)
{
    return (size_t)medium.config.sector_size * medium.config.sector_count;
}

/* Checks that only `id` may have changed, and only to `version`, and keeps the result. */
static void check_and_keep(const image_t *before, uint8_t id, unsigned version, image_t *after)
{
    medium_restart(&medium);
    for (uint8_t each = 1; each <= (uint8_t)IDS; each++) {
        const unsigned found = medium_get(&medium, each);
        if (each != id || found != version) {
            assert_int_equal(found, before->versions[each]);
        }
        after->versions[each] = found;
    }
    memcpy(after->bytes, bms_sim_storage(medium.sim), memory_size());
}

/* Boots from an image and writes, losing the power after `cut` bytes. Returns whether it came to that. */
static bool attempt(const image_t *before, uint8_t id, unsigned version, uint64_t cut, image_t *after)
{
    memcpy(bms_sim_storage(medium.sim), before->bytes, memory_size());
    medium_restart(&medium);
    bms_sim_cut_power_after(medium.sim, cut);
    medium_settle(&medium, true);
    const bms_status_t status =
        bms_sim_mcu_down(medium.sim) ? BMS_ERR_HAL : medium_put(&medium, id, version, true);
    const bool was_cut = bms_sim_mcu_down(medium.sim);
    bms_sim_cut_power_after(medium.sim, BMS_SIM_NEVER);
    check_and_keep(before, id, version, after);
    if (status == BMS_OK || !was_cut) {
        assert_int_equal(after->versions[id], version);
    }
    cuts += was_cut;
    return was_cut;
}

/* One in `rarity` of the first cuts is followed by a second at every byte, and each of the rest by one. */
static void cut_everywhere(geometry_t geometry, unsigned writes, uint32_t rarity)
{
    static image_t clean;
    static image_t torn;
    static image_t torn_twice;
    uint64_t seed = geometry.sector_size;

    medium_create(&medium, geometry);
    memset(clean.versions, 0, sizeof clean.versions);
    memset(clean.bytes, 0xFF, sizeof clean.bytes);
    for (unsigned version = 1; version <= writes; version++) {
        const uint8_t id = (uint8_t)(1 + version % IDS);
        for (uint64_t cut = 0; attempt(&clean, id, version, cut, &torn); cut++) {
            const uint8_t next = (uint8_t)(1 + random_below(&seed, IDS));
            const bool thorough = random_below(&seed, rarity) == 0;
            for (uint64_t again = 0; thorough && attempt(&torn, next, 1000, again, &torn_twice); again++) {
            }
            (void)attempt(&torn, next, 1000, random_below(&seed, 2 * geometry.sector_size), &torn_twice);
            assert_false(attempt(&torn_twice, id, 2000, BMS_SIM_NEVER, &torn));
        }
        clean = torn;
    }
    medium_destroy(&medium);
}

TEST(flash_with_units_of_1_to_8_bytes)
{
    for (uint16_t unit = 1; unit <= 8; unit *= 2) {
        cut_everywhere((geometry_t){320, unit == 2 ? 3 : 2, unit, .background = unit == 4}, 18, 150);
    }
}

TEST(flash_with_pages)
{
    cut_everywhere((geometry_t){1536, 2, 256, .background = true}, 5, 20000);
}

TEST(the_eeprom_of_an_uno)
{
    cut_everywhere((geometry_t){512, 2, 1, .eeprom = true}, 30, 300);
}

TEST(sectors_of_16_kib_at_each_byte_of_a_move_and_across_the_erase)
{
    static image_t full;
    static image_t torn;
    unsigned version = 0;
    medium_create(&medium, (geometry_t){.sector_size = 16384, .sector_count = 2, .unit = 4});
    while (bms_sim_storage(medium.sim)[16384] == 0xFF) {
        memcpy(full.bytes, bms_sim_storage(medium.sim), sizeof full.bytes);
        full.versions[1] = version;
        assert_int_equal(medium_put(&medium, 1, ++version, false), BMS_OK);
    }
    uint64_t cut = 0;
    while (attempt(&full, 1, version, cut, &torn)) {
        cut += cut < 256 ? 1 : 61;
    }
    assert_true(cut > 16384);
    medium_destroy(&medium);
}

/* A half-programmed byte can read right at one start and wrong at the next. */
TEST(a_seal_that_was_cut_at_its_last_byte_is_not_relied_on)
{
    static image_t full;
    static image_t torn;
    unsigned version = 0;
    medium_create(&medium, (geometry_t){.sector_size = 320, .sector_count = 2, .unit = 1});
    uint8_t *bytes = bms_sim_storage(medium.sim);
    while (bytes[320] == 0xFF) {
        memcpy(full.bytes, bytes, 640);
        full.versions[1] = version;
        assert_int_equal(medium_put(&medium, 1, ++version, false), BMS_OK);
    }
    const unsigned seal_end = 320 + 9U + bytes[321] + 17;
    const uint8_t last = bytes[seal_end - 1];
    assert_true(attempt(&full, 1, version, seal_end - 321, &torn));
    bytes[seal_end - 1] = last;
    medium_restart(&medium);
    medium_settle(&medium, true);
    bytes[seal_end - 1] = 0xFF;
    check_and_keep(&full, 0, 0, &torn);
    medium_destroy(&medium);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(flash_with_units_of_1_to_8_bytes),
        cmocka_unit_test(flash_with_pages),
        cmocka_unit_test(the_eeprom_of_an_uno),
        cmocka_unit_test(sectors_of_16_kib_at_each_byte_of_a_move_and_across_the_erase),
        cmocka_unit_test(a_seal_that_was_cut_at_its_last_byte_is_not_relied_on),
    };
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    printf("%lu power cuts\n", cuts);
    return failures;
}
