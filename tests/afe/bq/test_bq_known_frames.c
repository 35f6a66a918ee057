/* The BQ769x2 driver against I2C frames that the manuals and other drivers have published. */
#include <string.h>

#include "../../../src/afe/bq/bq_frame.h"
#include "bq_rig.h"

#define ADDRESS 0x08
#define MOST_BYTES 32

/* Reads bytes up to the next "|" or "/", and steps over that. */
static uint8_t take_bytes(char **text, uint8_t *bytes)
{
    uint8_t count = 0;
    for (char *end; count < MOST_BYTES; *text = end) {
        const unsigned long byte = strtoul(*text, &end, 16);
        if (end == *text) {
            break;
        }
        bytes[count++] = (uint8_t)byte;
    }
    *text += strspn(*text, " |/");
    return count;
}

static void check_read(char *hex, bool crc)
{
    uint8_t asked[MOST_BYTES] = {0};
    uint8_t reply[MOST_BYTES] = {0};
    assert_int_equal(take_bytes(&hex, asked), 2);
    const unsigned size = take_bytes(&hex, reply) - 1U;
    const bq_head_t head = {ADDRESS, asked[1], crc};
    uint8_t frame[MOST_BYTES];

    assert_int_equal(size, crc ? 4 : 2);
    memcpy(frame, reply + 1, size);
    assert_true(bms_bq_frame_read(frame, head, 2));
    assert_int_equal(frame[0], reply[1]);
    assert_int_equal(frame[1], reply[crc ? 3 : 2]);
    for (unsigned bit = 0; crc && bit < 8 * size; bit++) {
        memcpy(frame, reply + 1, size);
        frame[bit / 8] ^= (uint8_t)(1U << bit % 8);
        assert_false(bms_bq_frame_read(frame, head, 2));
    }
}

static void check_writes(char *hex, bool crc)
{
    uint8_t known[MOST_BYTES] = {0};
    uint8_t written[3 * MOST_BYTES] = {0}; /* The data of all the transfers. */
    uint8_t total = 0;

    for (uint8_t size; (size = take_bytes(&hex, known)) != 0;) {
        uint8_t frame[2 * MOST_BYTES + 1];
        const uint8_t before = total;
        for (unsigned i = 2; i < size; i += crc ? 2 : 1) {
            written[total++] = known[i];
        }
        const bq_head_t head = {ADDRESS, known[1], crc};
        assert_int_equal(bms_bq_frame_write(frame, head, written + before, (uint8_t)(total - before)),
                         size - 1);
        assert_memory_equal(frame, known + 1, size - 1U);
        if (known[1] == 0x60) {
            assert_int_equal(bms_bq_checksum(written, before), written[before]);
        }
    }
}

/* Calls `check` for each row about I2C, and returns how many there were. */
static unsigned each_row(void (*check)(const char *what, char *hex))
{
    FILE *file = open_shared("data/tables/adbms-bq-frames.csv");
    char line[512];
    unsigned rows = 0;

    while (fgets(line, sizeof line, file) != NULL) {
        const char *chip = strtok(line, ",");
        const char *what = strtok(NULL, ",");
        char *hex = strtok(NULL, ",");
        if (hex != NULL && strcmp(chip, "BQ769x2") == 0 && strncmp(what, "I2C", 3) == 0) {
            check(what, hex);
            rows++;
        }
    }
    (void)fclose(file);
    return rows;
}

static void check_framing(const char *what, char *hex)
{
    (strchr(hex, '/') != NULL ? check_read : check_writes)(hex, strstr(what, "+CRC") != NULL);
}

TEST(every_known_frame_is_laid_out_and_read_alike)
{
    assert_int_equal(each_row(check_framing), 32);
}

static char sent[1 << 16];
static unsigned commands_found;

static void note_write(const uint8_t *data, uint8_t write_size, uint8_t read_size)
{
    char text[3 * MOST_BYTES + 8] = "[10";
    size_t length = strlen(text);
    for (uint8_t i = 0; i < write_size; i++) {
        length += (size_t)snprintf(text + length, sizeof text - length, " %02X", data[i]);
    }
    (void)snprintf(text + length, sizeof text - length, "]");
    if (read_size == 0 && strstr(sent, text) == NULL) {
        (void)snprintf(sent + strlen(sent), sizeof sent - strlen(sent), "%s", text);
    }
}

static void find_command(const char *what, char *hex)
{
    char text[256];
    /* The rows of a bare subcommand. The driver never resets the chip. */
    if (strstr(what, "read") == NULL && strstr(what, "write") == NULL && strstr(what, "RESET") == NULL) {
        (void)snprintf(text, sizeof text, "[%s]", hex);
        if (strstr(sent, text) == NULL) {
            fail_msg("%s was not sent as %s", what, hex);
        }
        commands_found++;
    }
}

TEST(a_running_driver_sends_the_known_commands_and_gain)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.world.bq.crc = true;
    rig.world.bq.doubts.mfg_status_on_entry_only = true;
    rig.on_transfer = note_write;
    rig_connect();
    rig_run_ms(1000);
    (void)each_row(find_command);
    assert_int_equal(commands_found, 9);
    assert_int_equal(bms_sim_bq_setting(rig.sim, 0x91A8, 4), 0x40F23055); /* The row of CC Gain = 7.5684. */
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_known_frame_is_laid_out_and_read_alike),
        cmocka_unit_test(a_running_driver_sends_the_known_commands_and_gain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
