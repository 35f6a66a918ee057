/* The simulated ADBMS6830 against frames that were captured, or on which two public drivers agree. */
#include "adbms_probe.h"

static uint8_t known[128];
static size_t known_size;

static void parse_hex(const char *text)
{
    known_size = 0;
    for (char *end = NULL;; text = end) {
        known[known_size] = (uint8_t)strtoul(text, &end, 16);
        if (end == text) {
            return;
        }
        known_size++;
    }
}

static void count_to(unsigned counter)
{
    command(RSTCC);
    for (unsigned i = 0; i < counter; i++) {
        command(UNMUTE);
    }
}

/* The simulator names a command when it complains of it, here of the clock. */
static void check_command(const char *name)
{
    char expected[64];
    create(CONFIG(CHAIN(1), .board.spi_hz = 2100000));
    transfer(known, known_size);
    const int length = (int)(strstr(name, "ERR") != NULL ? strlen(name) : strcspn(name, " "));
    (void)snprintf(expected, sizeof expected, ": %.*s was clocked", length, name);
    assert_non_null(strstr(bms_sim_last_violation(sim), expected));
}

static void check_write(void)
{
    start(CONFIG(CHAIN((uint8_t)(known_size / 8))));
    transfer(known, known_size);
    assert_int_equal(bms_sim_adbms_device(sim, 0).counter, 3);
    assert_int_equal(bms_sim_device(sim, 0).switches, known_size > 12 ? 0x0001 : 0);
    assert_int_equal(bms_sim_device(sim, 1).switches, known_size > 12 ? 0x8000 : 0);
}

/* Brings a chip into the state that the row describes, and has it give the same bytes. */
static void check_reply(const char *what)
{
    static const struct {
        const char *name;
        unsigned code;
    } READS[] = {{"RDCVA ", RDCVA},  {"RDCVF", RDCVF},   {"RDCVALL", RDCVALL}, {"RDCFGA", RDCFGA},
                 {"RDCFGB", RDCFGB}, {"RDSTATC", STATC}, {"block", RDCOMM}};
    size_t read = 0;
    while (strstr(what, READS[read].name) == NULL) {
        assert_true(++read < BMS_COUNT(READS));
    }
    create(CONFIG(CHAIN(1)));
    wake(500);
    if (READS[read].code == RDCOMM) {
        put(WRCOMM, known);
    } else if (strstr(what, " V;") != NULL) {
        bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.3);
        const char *text = strstr(what, ": ") != NULL ? strstr(what, ": ") + 1 : what + strlen("reply RDCVA");
        for (uint16_t cell = 0; READS[read].code == RDCVA && cell < 3; cell++) {
            char *end = NULL;
            bms_sim_force_voltage(sim, cell, strtod(text, &end));
            text = end;
        }
        convert(START_C);
    }
    count_to((unsigned)strtoul(strstr(what, "counter ") + strlen("counter "), NULL, 10));
    assert_memory_equal(send(READS[read].code, NULL, known_size), known, known_size);
}

TEST(all_known_frames_agree)
{
    FILE *file = open_shared("data/tables/adbms-bq-frames.csv");
    char line[1024];
    char what[128];
    char hex[256];
    unsigned checked = 0;
    while (fgets(line, sizeof line, file) != NULL) {
        if (sscanf(line, "ADBMS6830,%127[^,],%255[0-9A-F ]", what, hex) != 2) {
            continue;
        }
        parse_hex(hex);
        if (strncmp(what, "command ", strlen("command ")) == 0) {
            check_command(what + strlen("command "));
        } else {
            strncmp(what, "write ", strlen("write ")) == 0 ? check_write() : check_reply(what);
            assert_no_violation();
        }
        checked++;
    }
    (void)fclose(file);
    assert_int_equal(checked, 120);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(all_known_frames_agree),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
