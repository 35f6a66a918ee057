/* The simulated BQ769x2 against frames that its manuals and other drivers have published. */
#include "bq_probe.h"

static const char *what;

static bool is_about(const char *words)
{
    return strstr(what, words) != NULL;
}

/* Puts the chip in the situation that the row describes. */
static void prepare(void)
{
    const bool spi = is_about("SPI");
    create(CONFIG(.ltc = {.chip = BMS_SIM_BQ76942,
                          .device_count = 1,
                          .each = {.corner = BMS_SIM_TYPICAL, .thermistor_mask = 1U << BMS_SIM_BQ_TS1}},
                  .bq = {.crc = is_about("+CRC"), .spi = spi, .doubts = {.low_gain_constant = true}}));
    bms_sim_force_voltage(sim, 0, is_about("2920") ? 2.92 : 3.7);
    bms_sim_set_current(sim, is_about("CC2") ? -1 : 0);
    wait_ms(is_about("oscillator off") ? 2000 : 300);
    if (is_about("while busy")) {
        put_word(SUBCOMMAND, DASTATUS6);
    } else if (is_about("read device number")) {
        order(0x0001);
    } else if (!spi && is_about("write") && !is_about("CB_ACTIVE") && !is_about("FET_CONTROL")) {
        order(SET_CFGUPDATE);
    }
}

static void play_i2c(char *hex)
{
    bool reading = false;
    bool addressed = false;
    assert_true(bms_sim_i2c_start(sim));
    for (const char *word = strtok(hex, " "); word != NULL;) {
        const char *next = strtok(NULL, " ");
        const uint8_t byte = (uint8_t)strtoul(word, NULL, 16);
        bms_sim_advance(sim, 90);
        if (*word == '|' || *word == '/') {
            if (*word == '|') {
                bms_sim_i2c_stop(sim);
            }
            assert_true(bms_sim_i2c_start(sim));
            addressed = false;
        } else if (addressed && reading) {
            assert_int_equal(bms_sim_i2c_read(sim, next != NULL), byte);
        } else {
            assert_true(bms_sim_i2c_write(sim, byte));
            reading = addressed ? reading : byte & 1U;
            addressed = true;
        }
        word = next;
    }
    bms_sim_i2c_stop(sim);
    wait_ms(4);
}

static uint32_t exchange(uint32_t frame, uint64_t pause_us)
{
    uint8_t data[3] = {(uint8_t)(frame >> 16), (uint8_t)(frame >> 8), (uint8_t)frame};
    transfer(data, sizeof data);
    bms_sim_advance(sim, pause_us);
    return (uint32_t)(data[0] << 16 | data[1] << 8 | data[2]);
}

/* What makes the chip answer with this frame. */
static void provoke(uint32_t frame)
{
    const uint32_t read_low = 0x140003;
    if (!is_about("chip:")) {
        (void)exchange(frame, 60);
    } else if (is_about("cell 1")) {
        (void)exchange(frame >> 16 == 0x14 ? read_low : 0x150016, 60);
    } else if (is_about("not ready")) {
        (void)exchange(read_low, 0);
    } else if (is_about("CRC was bad")) {
        (void)exchange(read_low ^ 1U, 60);
    }
}

static void play_spi(char *hex)
{
    for (char *text = strtok(hex, "|"); text != NULL; text = strtok(NULL, "|")) {
        uint32_t frame = 0;
        for (int i = 0; i < 3; i++) {
            frame = frame << 8 | (uint32_t)strtoul(text, &text, 16);
        }
        provoke(frame);
        const uint32_t answer = exchange(0x140003, 60);
        const unsigned unknown_bits = is_about("host: read") ? 16 : 0;
        assert_int_equal(answer >> unknown_bits, frame >> unknown_bits);
    }
    wait_ms(4);
}

static void check_effect(void)
{
    static const struct {
        const char *words;
        bq_setting_t setting;
    } WRITTEN[] = {
        {"Cell 1 Gain", {0x9180, 2, 12410}},  {"Enabled Protections A", {0x9261, 1, 0x8C}},
        {"Vcell Mode", {0x9304, 2, 0x800F}},  {"COV Threshold", {0x9278, 1, 83}},
        {"CC Gain", {0x91A8, 4, 0x40F23055}},
    };
    for (size_t i = 0; i < BMS_COUNT(WRITTEN); i++) {
        const bq_setting_t *setting = &WRITTEN[i].setting;
        assert_int_equal(bms_sim_bq_setting(sim, setting->address, setting->size) == setting->value,
                         is_about(WRITTEN[i].words));
    }
    assert_int_equal(CHIP.resets, is_about("RESET"));
    if (is_about("SET_CFGUPDATE")) {
        assert_int_equal(CHIP.mode, BMS_SIM_BQ_CONFIG_UPDATE);
    } else if (is_about("I2C") && is_about("Alarm Enable")) {
        assert_int_equal(get_word(0x66), 0xF082);
    } else if (is_about("CB_ACTIVE_CELLS")) {
        assert_int_equal(CHIP.balancing, 5);
    }
}

TEST(every_published_frame_agrees)
{
    FILE *file = open_shared("data/tables/adbms-bq-frames.csv");
    char line[1024];
    char title[128];
    char hex[256];
    unsigned checked = 0;
    what = title;
    while (fgets(line, sizeof line, file) != NULL) {
        if (sscanf(line, "BQ769x2,%127[^,],%255[^,]", title, hex) != 2) {
            continue;
        }
        prepare();
        if (is_about("SPI") && is_about("Enabled Protections")) {
            (void)exchange(0xBE9060, 60);
            (void)exchange(0xBF008C, 4000);
        }
        (is_about("SPI") ? play_spi : play_i2c)(hex);
        check_effect();
        assert_violations(BMS_SIM_COMMAND_PEC, is_about("CRC was bad"));
        checked++;
    }
    (void)fclose(file);
    assert_true(checked >= 41);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_published_frame_agrees),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
