/* Where the simulated LTC6804 and LTC6810 differ from the LTC6811. */
#include "probe.h"

enum { RDSA = 0x008, RDSB = 0x00A, STSCTRL = 0x019, RDSID = 0x02C };
enum { MCAL = 0x40, SCONV = 0x08, FDRF = 0x04, DIS_RED = 0x02, DTMEN = 0x01 };

#define LONE(...) CONFIG(.ltc = {.device_count = 1, .chip = __VA_ARGS__})

static bool knows(bms_sim_chip_t chip, unsigned code)
{
    power_up(LONE(chip));
    command(code);
    return bms_sim_violations(sim, BMS_SIM_UNKNOWN_COMMAND) == 0;
}

TEST(each_part_has_only_its_own_commands)
{
    static const struct {
        unsigned code;
        bool on_6804;
        bool on_6810;
    } ROWS[] = {
        {ADCV, true, true},          {ADOW_UP, true, true},         {ADCVAX, true, true},
        {DIAGN, true, true},         {STCOMM, true, true},          {ADSTAT | 5, true, false},
        {MD(0U, ADCV), false, true}, {MD(0U, CVST_1), false, true}, {ADAXD, false, true},
        {ADSTATD, false, true},      {ADCVSC, false, true},         {WRPWM, false, true},
        {RDPWM, false, true},        {WRSCTRL, false, true},        {RDSCTRL, false, true},
        {MUTE, false, true},         {UNMUTE, false, true},         {AXOW_UP, false, true},
        {RDSID, false, true},        {ADOL, false, false},          {CLRSCTRL, false, false},
        {STSCTRL, false, false},     {RDCFGB, false, false},        {RDAUXD, false, false},
    };
    for (size_t i = 0; i < BMS_COUNT(ROWS); i++) {
        assert_int_equal(knows(BMS_SIM_LTC6804_1, ROWS[i].code), ROWS[i].on_6804);
        assert_int_equal(knows(BMS_SIM_LTC6804_2, ROWS[i].code), ROWS[i].on_6804);
        assert_int_equal(knows(BMS_SIM_LTC6810_1, ROWS[i].code), ROWS[i].on_6810);
        assert_int_equal(knows(BMS_SIM_LTC6810_2, ROWS[i].code), ROWS[i].on_6810);
    }
    assert_false(knows(BMS_SIM_LTC6811_1, RDSID));
}

TEST(only_an_addressed_ltc6804_can_be_polled)
{
    assert_false(knows(BMS_SIM_LTC6804_1, PLADC));
    power_up(LONE(BMS_SIM_LTC6804_1));
    assert_int_equal(send(ADCV, NULL, 2)[1], 0xFF);
    assert_violations(BMS_SIM_FRAME_LENGTH, 1);
    power_up(LONE(BMS_SIM_LTC6804_2));
    command(ADCV);
    assert_int_equal(send(ADDRESS(0U) | PLADC, NULL, 1)[0], 0x00);
    assert_no_violation();
}

TEST(bare_pulses_keep_an_ltc6804_bleeding)
{
    for (unsigned old = 0; old < 2; old++) {
        power_up(old ? LONE(BMS_SIM_LTC6804_1) : LONE(BMS_SIM_LTC6811_1));
        write_all(WRCFGA, GROUP(0xFC, 0, 0, 0, 0x01));
        for (unsigned second = 0; second < 5; second++) {
            bms_sim_advance(sim, 1000000);
            pulse();
        }
        assert_int_equal(bms_sim_device(sim, 0).switches, old);
    }
    bms_sim_advance(sim, 1810000);
    assert_int_equal(bms_sim_device(sim, 0).switches, 0);
}

TEST(an_ltc6804_resets_on_vd_after_all_cells_and_cannot_reselect)
{
    power_up(LONE(BMS_SIM_LTC6804_1));
    write_all(WRCOMM, GROUP(0xA0, 0x09, 0xF0, 0x00, 0xF0, 0x00));
    (void)send(STCOMM, NULL, 9);
    assert_violations(BMS_SIM_COMM_MISUSE, 1);
    convert(ADCV);
    convert(ADCV | 1);
    convert(ADSTAT | 4);
    assert_int_equal(read_word(RDSTATB, 0, 0), 33000);
    convert(ADCV);
    convert(ADSTAT | 4);
    assert_int_equal(bms_sim_device(sim, 0).cfga[0], 0xF8);
}

TEST(an_ltc6810_has_its_own_layout)
{
    create(LONE(BMS_SIM_LTC6810_1, .each.thermistor_mask = 0x9));
    wake(300);
    assert_memory_equal(read_group(RDCFGA, 0), GROUP(0x30), 6); /* GPIO1 and GPIO4 are at 1.5 V. */
    assert_int_equal(bms_sim_device(sim, 0).cfga[0], 0x78);
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
    bms_sim_force_sensor(sim, BMS_SIM_ALL, 25);
    bms_sim_force_gpio(sim, 0, 2, 2.0);
    convert(ADAX);
    assert_memory_equal(bms_sim_device(sim, 0).aux,
                        ((const uint16_t[]){0, 15000, 20000, 50000, 15000, 30000}), 12);
    convert(ADSTAT);
    assert_int_equal(read_word(RDSTATA, 0, 0), 21600);
    write_all(WRCFGA, GROUP(0x7C, 0, 0xF0, 0xFF, 0xE1));
    assert_int_equal(bms_sim_device(sim, 0).switches, 0x21);
    assert_int_equal(read_group(RDSTATB, 0)[3] & 0x10, 0);
    command(MUTE);
    assert_int_equal(read_group(RDSTATB, 0)[3] & 0x10, 0x10);
    write_all(WRSCTRL, GROUP(0x21, 0x43, 0x65));
    assert_memory_equal(read_group(RDPWM, 0), BYTES(0x21, 0x43, 0x65), 3);
    assert_no_violation();
}

static uint64_t time_of_adcv_us(uint8_t byte4, uint8_t byte5)
{
    write_all(WRCFGA, GROUP(0x7C, 0, 0, 0, byte4, byte5));
    const uint64_t start_us = bms_sim_now_us(sim);
    convert(ADCV);
    return bms_sim_now_us(sim) - start_us - 100; /* Less the command, and half a wait. */
}

TEST(an_ltc6810_measures_its_s_pins_only_with_sconv)
{
    power_up(LONE(BMS_SIM_LTC6810_1, .each.corner = BMS_SIM_TYPICAL));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
    assert_near(time_of_adcv_us(0, 0), 1165, 70);
    assert_near(time_of_adcv_us(MCAL, 0), 2328, 70);
    assert_int_equal(read_word(RDSA, 0, 0), 0xFFFF);
    inject(FAULT(BMS_SIM_CELL_OFFSET, .channel = 5));
    inject(FAULT(BMS_SIM_ADC_MISMATCH));
    assert_near(time_of_adcv_us(0x01, SCONV), 2 * 1165, 70);
    assert_int_equal(bms_sim_device(sim, 0).cells[5], 31000);
    assert_int_equal(read_word(RDSB, 0, 2), 36720);
    assert_between(read_word(RDSA, 0, 0), 0, 2000);
    assert_no_violation();
}

TEST(the_doubtful_bits_of_an_ltc6810_go_either_way)
{
    for (uint8_t other = 0; other < 2; other++) {
        power_up(LONE(BMS_SIM_LTC6810_1, .dten = true,
                      .ltc6810_variants = other ? BMS_SIM_LTC6810_ALL_VARIANTS : 0));
        bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
        bms_sim_force_voltage(sim, 0, 3.0008);
        write_all(WRCFGA, GROUP(0x7C, 0x53, 0xF7, 0xFF, 0, FDRF | DIS_RED)); /* VUV is 1875. */
        convert(ADCV);
        assert_int_equal(read_group(RDSTATB, 0)[2], other);
        write_all(WRCFGA, GROUP(0x7C, 0, 0, 0, 0, FDRF));
        convert(ADCV);
        assert_int_equal(read_word(RDCVA, 0, 1), other ? 36000 : 0xFF0F);
        write_all(WRCFGA, GROUP(0x7C, 0xD0, 0xF7, 0xFF, MCAL | 0x03, 0x30 | DTMEN)); /* 3.2 V, 2 minutes. */
        bms_sim_advance(sim, 40000000);
        assert_int_equal(bms_sim_device(sim, 0).cfga[4], MCAL | (other ? 0x03 : 0x02));
        assert_no_violation();
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_part_has_only_its_own_commands),
        cmocka_unit_test(only_an_addressed_ltc6804_can_be_polled),
        cmocka_unit_test(bare_pulses_keep_an_ltc6804_bleeding),
        cmocka_unit_test(an_ltc6804_resets_on_vd_after_all_cells_and_cannot_reselect),
        cmocka_unit_test(an_ltc6810_has_its_own_layout),
        cmocka_unit_test(an_ltc6810_measures_its_s_pins_only_with_sconv),
        cmocka_unit_test(the_doubtful_bits_of_an_ltc6810_go_either_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
