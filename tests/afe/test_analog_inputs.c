/* What the analog inputs make of their sensors: values, faults, zero and calibration. */
#include "analog_rig.h"

TEST(each_kind_of_sensor_reads_its_current)
{
    static const struct {
        bms_calibration_t calibration;
        uint16_t code;
        int32_t current_ma;
    } SENSORS[] = {
        {BMS_HALL(2.0, -0.04, 0.001), 2400, -10000}, /* rises on discharge */
        {BMS_HALL(0.4, -0.04, 0.001), 1200, -20000}, /* one direction */
        {BMS_SHUNT(0.001, 50, 1.65, 0.001), 2150, 10000},
        {BMS_SHUNT(0.002, -50, 0, 0.001), 0, 0}, /* rests at the bottom, which is no saturation */
    };
    for (size_t i = 0; i < BMS_COUNT(SENSORS); i++) {
        reset();
        rig.inputs[CURRENT].calibration = SENSORS[i].calibration;
        rig.codes[CURRENT] = SENSORS[i].code;
        start();
        assert_int_equal(reading(BMS_CURRENT_MA), SENSORS[i].current_ma);
        assert_int_equal(reading(BMS_PACK_MV), 18000);
        assert_near(reading(BMS_TEMPERATURE_CDEG), 2500, 20);
        assert_true(rig.pack.closed);
    }
}

TEST(a_ratiometric_sensor_follows_its_supply_as_far_as_that_is_sound)
{
    reset();
    rig.inputs[CURRENT].ratiometric = true;
    rig.config.supply_code = 3000;
    rig.codes[SUPPLY] = 2700;
    rig.codes[CURRENT] = 2400 * 9 / 10;
    start();
    assert_near(reading(BMS_CURRENT_MA), 10000, 1);
    assert_int_equal(reading(BMS_PACK_MV), 18000);
    rig.codes[SUPPLY] = 2200;
    run_ms(50);
    assert_int_equal(status_of(BMS_CURRENT_MA), BMS_ERR_RANGE);
    rig.failing = 1U << SUPPLY;
    run_ms(50);
    assert_int_equal(status_of(BMS_CURRENT_MA), BMS_ERR_HAL);
    assert_int_equal(status_of(BMS_PACK_MV), BMS_OK);
    assert_true(rig.analog.hal_errors > 0);
}

TEST(one_clipped_sample_spoils_its_reading_and_no_more)
{
    reset();
    start();
    rig.codes[CURRENT] = 4095;
    run_ms(1);
    rig.codes[CURRENT] = ZERO;
    run_ms(16); /* the rest of the burst */
    assert_int_equal(status_of(BMS_CURRENT_MA), BMS_ERR_RANGE);
    run_ms(1000);
    assert_int_equal(rig.analog.saturations, 1);
    assert_true(rig.pack.closed);
}

TEST(a_sensor_out_of_range_opens_the_circuit_in_time_and_is_named)
{
    static const struct {
        uint8_t channel;
        uint16_t code;
        bms_status_t cause;
        unsigned deadline_ms;
    } CASES[] = {
        {CURRENT, 4000, BMS_ERR_RANGE, 500},         {CURRENT, 100, BMS_ERR_RANGE, 500},
        {VOLTAGE, 4095, BMS_ERR_RANGE, 500},         {THERMISTOR, 4095, BMS_ERR_SENSOR_OPEN, 1000},
        {THERMISTOR, 0, BMS_ERR_SENSOR_SHORT, 1000},
    };
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        reset();
        rig.inputs[CURRENT].margin_codes = 100;
        start();
        assert_true(rig.pack.closed);
        rig.codes[CASES[i].channel] = CASES[i].code;
        run_ms(CASES[i].deadline_ms);
        assert_sensor_trip(CASES[i].cause, CASES[i].channel);
    }
}

TEST(a_clipped_thermistor_on_a_higher_supply_is_no_temperature)
{
    reset();
    rig.inputs[THERMISTOR].ntc_supply_code = 6400;
    rig.codes[THERMISTOR] = 2000;
    start();
    assert_near(reading(BMS_TEMPERATURE_CDEG), 2500, 20);
    rig.codes[THERMISTOR] = 4095;
    run_ms(50);
    assert_int_equal(status_of(BMS_TEMPERATURE_CDEG), BMS_ERR_RANGE);
    rig.failing = 1U << THERMISTOR;
    run_ms(50);
    assert_int_equal(status_of(BMS_TEMPERATURE_CDEG), BMS_ERR_HAL);
}

TEST(a_thermistor_that_touches_a_rail_within_a_burst_is_no_temperature)
{
    for (unsigned moment = 0; moment < 40; moment++) {
        const bool opens = moment % 2 == 0;
        reset();
        rig.codes[THERMISTOR] = 1280;
        start();
        run_ms(moment / 2);
        rig.codes[THERMISTOR] = opens ? 4090 : 5;
        run_ms(6);
        rig.codes[THERMISTOR] = 1280;
        unsigned lost_ms = 0;
        for (unsigned ms = 0; ms < 50; ms++) {
            const bms_status_t status = status_of(BMS_TEMPERATURE_CDEG);
            if (status == BMS_OK) {
                assert_near(reading(BMS_TEMPERATURE_CDEG), 2500, 20);
            } else {
                assert_int_equal(status, opens ? BMS_ERR_SENSOR_OPEN : BMS_ERR_SENSOR_SHORT);
                lost_ms++;
            }
            run_ms(1);
        }
        assert_between(lost_ms, 1, 42);
    }
}

static unsigned bursts_in_a_second(void)
{
    const uint16_t before = rig.analog.bursts;
    run_ms(1000);
    return (uint16_t)(rig.analog.bursts - before);
}

static void start_tracking(uint16_t rest_ma, uint16_t max_drift_ma, uint16_t code)
{
    reset();
    rig.config.rest_ma = rest_ma;
    rig.config.idle_period_ms = rest_ma != 0 ? 50 : 0;
    rig.config.max_drift_ma = max_drift_ma;
    rig.codes[CURRENT] = code;
    start();
}

TEST(at_rest_the_sampling_slows_and_the_zero_is_tracked_within_its_bound)
{
    for (uint16_t bound_ma = 50; bound_ma <= 500; bound_ma += 450) {
        start_tracking(200, bound_ma, ZERO + 6);
        assert_int_equal(reading(BMS_CURRENT_MA), 150);
        run_ms(20000);
        assert_int_equal(reading(BMS_CURRENT_MA), 0);
        assert_int_equal(bursts_in_a_second(), 20);
        rig.codes[CURRENT] = ZERO + 6 - 400;
        run_ms(60);
        assert_int_equal(bursts_in_a_second(), 50);
        assert_near(reading(BMS_CURRENT_MA), bound_ma == 50 ? -9900 : -10000, 1);
    }
}

TEST(noise_does_not_end_a_rest_and_is_not_taken_for_the_zero)
{
    start_tracking(200, 500, ZERO + 6);
    for (int second = 0; second < 30; second++) {
        rig.codes[CURRENT] = ZERO + 6 + 12;
        run_ms(80);
        rig.codes[CURRENT] = ZERO + 6;
        run_ms(920);
    }
    assert_true(rig.analog.idle);
    rig.codes[CURRENT] = ZERO + 6 + 12;
    run_ms(3000);
    assert_near(reading(BMS_CURRENT_MA), 300, 25);
}

TEST(an_open_circuit_shows_the_zero_but_does_not_hide_a_real_current)
{
    for (int codes = 12; codes <= 40; codes += 28) {
        start_tracking(0, 500, (uint16_t)(ZERO + codes));
        run_ms(10000);
        assert_int_equal(reading(BMS_CURRENT_MA), 25 * codes);
        bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
        run_ms(12000);
        assert_near(reading(BMS_CURRENT_MA), codes == 12 ? 0 : 1000, 1);
    }
}

static void swing(uint16_t current_code, uint16_t voltage_code)
{
    rig.codes[CURRENT] = current_code;
    rig.codes[VOLTAGE] = voltage_code;
    run_ms(2000);
}

TEST(a_current_that_stands_while_the_voltage_swings_is_stuck)
{
    reset();
    rig.config.stuck_swing_mv = 400;
    start();
    for (int i = 0; i < 10; i++) {
        swing(ZERO - 400, VOLTS_18 - 200);
        swing(ZERO, VOLTS_18);
    }
    for (uint16_t code = VOLTS_18; code > 2800; code -= 100) {
        swing(ZERO - 400, code); /* the knee of a discharge at constant current */
    }
    swing(ZERO, VOLTS_18);
    assert_true(rig.pack.closed);

    swing(ZERO, VOLTS_18 - 200);
    swing(ZERO + 3, VOLTS_18);
    assert_true(rig.pack.closed);
    rig.codes[VOLTAGE] = VOLTS_18 - 200;
    run_ms(500);
    assert_sensor_trip(BMS_ERR_SENSOR, CURRENT);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
    swing(ZERO - 400, VOLTS_18 - 200);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
}

/* A current of 20 mA a code from 1900. */
static bms_status_t fit(float last_a, float tolerance_a)
{
    return bms_analog_fit(&rig.analog, CURRENT, (float[]){1400, 1900, 2400}, (float[]){-10, 0, last_a}, 3,
                          tolerance_a);
}

TEST(a_calibration_on_the_device_takes_effect_and_is_kept)
{
    uint8_t record[35];
    reset();
    start();
    assert_int_equal(fit(11, 0.1F), BMS_ERR_RANGE);
    assert_int_equal(fit(NAN, 0.1F), BMS_ERR_ARGUMENT);
    assert_int_equal(fit(1e12F, INFINITY), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_analog_calibrate(&rig.analog, THERMISTOR, &rig.inputs[0].calibration),
                     BMS_ERR_ARGUMENT);
    run_ms(50);
    assert_int_equal(reading(BMS_CURRENT_MA), 0);
    assert_int_equal(fit(10, 0.1F), BMS_OK);
    assert_int_equal(bms_analog_item.save(&rig.analog, record), sizeof record);

    start();
    assert_int_equal(bms_analog_item.restore(&rig.analog, record, sizeof record - 1, 0), BMS_ERR_CORRUPT);
    assert_int_equal(bms_analog_item.restore(&rig.analog, (uint8_t[]){2}, 1, 0), BMS_ERR_VERSION);
    assert_int_equal(bms_analog_item.restore(&rig.analog, record, sizeof record, 0), BMS_OK);
    run_ms(50);
    assert_int_equal(reading(BMS_CURRENT_MA), 2000);
    rig.inputs[VOLTAGE].channel = SUPPLY;
    start();
    assert_int_equal(bms_analog_item.restore(&rig.analog, record, sizeof record, 0), BMS_ERR_CORRUPT);
}

TEST(the_zero_is_kept_unless_the_firmware_brings_a_new_calibration)
{
    uint8_t record[35];
    start_tracking(200, 500, ZERO + 6);
    run_ms(20000);
    (void)bms_analog_item.save(&rig.analog, record);
    for (int32_t change_ma = 0; change_ma <= 1000; change_ma += 1000) {
        rig.inputs[CURRENT].calibration.offset += change_ma;
        start();
        assert_int_equal(bms_analog_item.restore(&rig.analog, record, sizeof record, 0), BMS_OK);
        run_ms(50);
        assert_near(reading(BMS_CURRENT_MA), change_ma == 0 ? 0 : 1150, 1);
    }
}

#define assert_change_refused(change, field) \
    reset();                                 \
    change;                                  \
    assert_refuses(init(&refused), field)

TEST(init_names_the_field_that_it_refuses)
{
    assert_change_refused(rig.hal.adc_read = NULL, "hal.adc_read");
    assert_change_refused(rig.config.input_count = 0, "analog.inputs");
    assert_change_refused(rig.config.channels = NULL, "analog.channels");
    assert_change_refused(rig.config.adc_bits = 0, "analog.adc_bits");
    assert_change_refused(rig.config.samples = 65, "analog.samples");
    assert_change_refused(rig.config.period_ms = 20001, "analog.period_ms");
    assert_change_refused(rig.config.idle_period_ms = 20001, "analog.idle_period_ms");
    assert_change_refused(rig.config.idle_period_ms = 100, "analog.rest_ma");
    assert_change_refused(rig.config.period_ms = 200, "protection.electrical_timing");
    assert_change_refused(rig.inputs[VOLTAGE].quantity = BMS_CURRENT_MA, "analog.inputs.quantity");
    assert_change_refused(rig.inputs[VOLTAGE].calibration.gain_q16 = 0, "analog.inputs.calibration");
    assert_change_refused(rig.inputs[CURRENT].margin_codes = 2000, "analog.inputs.margin_codes");
    assert_change_refused(rig.inputs[CURRENT].ratiometric = true, "analog.supply_code");
    assert_change_refused(rig.inputs[THERMISTOR].ntc = NULL, "analog.inputs.ntc");
    assert_change_refused(rig.inputs[VOLTAGE] = rig.inputs[THERMISTOR], "analog.inputs.index");
    assert_change_refused((rig.config.input_count = 1, rig.config.stuck_swing_mv = 1),
                          "analog.stuck_swing_mv");
    assert_change_refused(rig.config.inputs = NULL, "analog.inputs");
    assert_int_equal(bms_analog_step(&rig.analog, 0), BMS_IDLE_US);
}

TEST(scaling_by_a_high_supply_does_not_turn_a_clipped_thermistor_into_a_temperature)
{
    reset();
    rig.inputs[THERMISTOR].ntc_supply_code = 6400;
    rig.inputs[THERMISTOR].ratiometric = true;
    rig.config.supply_code = 3000;
    rig.codes[SUPPLY] = 3030;
    rig.codes[THERMISTOR] = 2020;
    start();
    assert_near(reading(BMS_TEMPERATURE_CDEG), 2500, 20);
    rig.codes[THERMISTOR] = 4095;
    run_ms(1000);
    assert_sensor_trip(BMS_ERR_RANGE, THERMISTOR);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_kind_of_sensor_reads_its_current),
        cmocka_unit_test(a_ratiometric_sensor_follows_its_supply_as_far_as_that_is_sound),
        cmocka_unit_test(one_clipped_sample_spoils_its_reading_and_no_more),
        cmocka_unit_test(a_sensor_out_of_range_opens_the_circuit_in_time_and_is_named),
        cmocka_unit_test(a_clipped_thermistor_on_a_higher_supply_is_no_temperature),
        cmocka_unit_test(a_thermistor_that_touches_a_rail_within_a_burst_is_no_temperature),
        cmocka_unit_test(at_rest_the_sampling_slows_and_the_zero_is_tracked_within_its_bound),
        cmocka_unit_test(noise_does_not_end_a_rest_and_is_not_taken_for_the_zero),
        cmocka_unit_test(an_open_circuit_shows_the_zero_but_does_not_hide_a_real_current),
        cmocka_unit_test(a_current_that_stands_while_the_voltage_swings_is_stuck),
        cmocka_unit_test(a_calibration_on_the_device_takes_effect_and_is_kept),
        cmocka_unit_test(the_zero_is_kept_unless_the_firmware_brings_a_new_calibration),
        cmocka_unit_test(init_names_the_field_that_it_refuses),
        cmocka_unit_test(scaling_by_a_high_supply_does_not_turn_a_clipped_thermistor_into_a_temperature),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
