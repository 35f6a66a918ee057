/* Scheduling faults, and those that strike the link, the converter and the HAL. */
#include "probe.h"

static bool answers(unsigned device)
{
    return send(RDCFGA, NULL, 24)[8 * device + 1] == 0;
}

TEST(every_kind_has_a_name_that_finds_it)
{
    bms_sim_fault_kind_t found = BMS_SIM_LINK_CUT;
    for (unsigned kind = 0; bms_sim_fault_name(kind) != NULL; kind++) {
        assert_int_equal(bms_sim_fault_named(bms_sim_fault_name(kind), &found), BMS_OK);
        assert_int_equal(found, kind);
    }
    assert_true(found >= BMS_SIM_APP_STALL);
    assert_string_equal(bms_sim_fault_name(BMS_SIM_REFERENCE_DRIFT), "reference-drift");
    assert_int_equal(bms_sim_fault_named("link_cut", &found), BMS_ERR_ARGUMENT);
}

TEST(a_fault_that_fits_nothing_is_refused)
{
    create(CONFIG(.ltc = {.device_count = 2, .each = {.channel_mask = 0x1FF, .thermistor_mask = 7}}));
    assert_refuses(bms_sim_inject(sim, FAULT(200), &refused), "fault.kind");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_LINK_CUT, .device = 2), &refused), "fault.device");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_OPEN_WIRE, .channel = 10), &refused), "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_CELL_OFFSET, .channel = 9), &refused), "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_NTC_OPEN, .channel = 3), &refused), "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_MUX_NACK), &refused), "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_I2C + 1), &refused),
                   "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_BIT_ERRORS, .value = 2), &refused), "fault.value");
}

TEST(cuts_begin_and_end_on_time_and_may_overlap)
{
    power_up(CONFIG(.ltc.device_count = 3));
    const uint64_t start_us = bms_sim_now_us(sim);
    inject(FAULT(BMS_SIM_LINK_CUT, .device = 2, .at_us = start_us + 500));
    inject(FAULT(BMS_SIM_LINK_CUT, .device = 1, .at_us = start_us + 1000, .duration_us = 1000));
    assert_true(answers(2));
    bms_sim_advance_to(sim, start_us + 500);
    assert_true(answers(1) && !answers(2));
    bms_sim_advance_to(sim, start_us + 1000);
    assert_true(answers(0) && !answers(1));
    bms_sim_advance_to(sim, start_us + 2000);
    assert_true(answers(1) && !answers(2));
    bms_sim_remove_faults(sim, BMS_SIM_LINK_CUT);
    assert_true(answers(2));
}

TEST(a_reset_chip_is_no_mistake_of_the_firmware_for_a_second)
{
    power_up(CONFIG(.ltc.device_count = 3));
    convert(ADCV);
    inject(FAULT(BMS_SIM_CHIP_RESET, .device = 1));
    assert_true(answers(0) && !answers(2));
    assert_int_equal(bms_sim_device(sim, 1).cfga[0], 0xF8);
    assert_int_equal(bms_sim_device(sim, 1).cells[0], 0xFFFF);
    assert_int_equal(bms_sim_device(sim, 2).cfga[0], 0xFC);
    assert_no_violation();
    bms_sim_advance(sim, 1000000);
    command(CLRCELL);
    assert_violations(BMS_SIM_NOT_AWAKE, 1);
}

TEST(chips_miss_commands_or_answer_with_blanks)
{
    power_up(CONFIG(.ltc.device_count = 3));
    inject(FAULT(BMS_SIM_MISSED_COMMAND, .device = 1, .value = 2));
    inject(FAULT(BMS_SIM_MISSED_CONVERSION, .device = 2));
    for (unsigned i = 0; i < 3; i++) {
        convert(ADCV);
    }
    for (uint16_t device = 0; device < 3; device++) {
        assert_int_equal(bms_sim_device(sim, device).conversions, BYTES(3, 1, 0)[device]);
    }
    inject(FAULT(BMS_SIM_BLANK_REPLIES));
    assert_memory_equal(read_group(RDCFGA, 0), BYTES(0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x66, 0x4C), 8);
}

TEST(a_stuck_line_and_bit_errors_spoil_frames_without_blame)
{
    power_up(CONFIG(.ltc.device_count = 1));
    inject(FAULT(BMS_SIM_DATA_STUCK_LOW, .duration_us = 105));
    inject(FAULT(BMS_SIM_DATA_STUCK_HIGH, .duration_us = 210));
    assert_int_equal(send(RDCFGA, NULL, 8)[0], 0x00);
    assert_int_equal(send(RDCFGA, NULL, 8)[1], 0xFF);
    inject(FAULT(BMS_SIM_BIT_ERRORS, .value = 1e-3));
    unsigned spoilt = 0;
    for (unsigned i = 0; i < 10000; i++) {
        spoilt += memcmp(send(RDCVA, NULL, 8), BYTES(0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x66, 0x4C), 8) != 0;
    }
    /* Of the 192 bits of an exchange, the 32 of the command and the 64 of the reply matter. */
    assert_near(bms_sim_counters(sim)->flipped_bits, 1920, 150);
    assert_near(spoilt, 10000 * (1 - pow(0.999, 96)), 100);
    assert_no_violation();
}

TEST(converter_faults_give_believable_numbers)
{
    power_up(CONFIG(.ltc.device_count = 5));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.5);
    inject(FAULT(BMS_SIM_ADC_STUCK, .device = 0));
    inject(FAULT(BMS_SIM_REFERENCE_DRIFT, .device = 1));
    inject(FAULT(BMS_SIM_ANALOG_SUPPLY, .device = 2));
    inject(FAULT(BMS_SIM_DIGITAL_SUPPLY, .device = 3));
    inject(FAULT(BMS_SIM_CELL_OFFSET, .device = 4));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 4);
    command(CLRCELL);
    convert(ADCV);
    convert(ADAX);
    convert(ADSTAT);
    static const unsigned CELL[] = {35000, 39200, 23200, 40000, 35000};
    for (uint16_t device = 0; device < 5; device++) {
        assert_int_equal(read_word(RDCVA, device, 0), CELL[device]);
    }
    assert_int_equal(read_word(RDAUXB, 1, 2), 29400);
    assert_int_equal(read_word(RDSTATA, 2, 2), 29000);
    assert_int_equal(read_word(RDSTATB, 3, 0), 24000);
    assert_int_equal(read_word(RDSTATA, 4, 0), 24000);
    convert(CVST_1);
    assert_int_equal(read_word(RDCVA, 0, 0), 35000);
}

TEST(each_part_of_the_hal_fails_alone)
{
    for (unsigned part = 0; part <= BMS_SIM_HAL_STORAGE; part++) {
        create(CONFIG(.storage.size = 16));
        inject(FAULT(BMS_SIM_HAL_FAILURE, .channel = (uint8_t)part));
        const bms_status_t results[] = {
            hal->spi_transfer(hal->context, 0, &(uint8_t){0}, 1),
            hal->pin_write(hal->context, 0, true),
            hal->pin_read(hal->context, 0, &(bool){false}),
            hal->pwm_write(hal->context, 0, 1),
            hal->adc_read(hal->context, 0, &(uint16_t){0}),
            hal->can_send(hal->context, &(bms_can_frame_t){0}),
            hal->storage_read(hal->context, 0, &(uint8_t){0}, 1),
        };
        for (unsigned i = 0; i < BMS_COUNT(results); i++) {
            assert_int_equal(results[i], i == part ? BMS_ERR_HAL : BMS_OK);
        }
    }
}

TEST(transfers_come_late_or_hang)
{
    create(CONFIG(.ltc.device_count = 1, .board.spi_dma = true));
    inject(FAULT(BMS_SIM_HAL_LATE, .value = 0.001));
    for (unsigned i = 0; i < 200; i++) {
        pulse();
    }
    assert_near(bms_sim_now_us(sim), 200 * (500 + 17), 15000);
    uint8_t byte = 0;
    inject(FAULT(BMS_SIM_SPI_HANG, .duration_us = 1000000));
    assert_int_equal(hal->spi_transfer(hal->context, 0, &byte, 1), BMS_PENDING);
    bms_sim_advance(sim, 999999);
    assert_int_equal(hal->spi_poll(hal->context, 0), BMS_PENDING);
    bms_sim_advance(sim, 1);
    assert_int_equal(hal->spi_poll(hal->context, 0), BMS_ERR_HAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_has_a_name_that_finds_it),
        cmocka_unit_test(a_fault_that_fits_nothing_is_refused),
        cmocka_unit_test(cuts_begin_and_end_on_time_and_may_overlap),
        cmocka_unit_test(a_reset_chip_is_no_mistake_of_the_firmware_for_a_second),
        cmocka_unit_test(chips_miss_commands_or_answer_with_blanks),
        cmocka_unit_test(a_stuck_line_and_bit_errors_spoil_frames_without_blame),
        cmocka_unit_test(converter_faults_give_believable_numbers),
        cmocka_unit_test(each_part_of_the_hal_fails_alone),
        cmocka_unit_test(transfers_come_late_or_hang),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
