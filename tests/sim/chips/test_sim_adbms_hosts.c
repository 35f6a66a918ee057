/* The two ways in which public drivers use an ADBMS6830, neither of which is that of this library. */
#include "adbms_probe.h"

#define DEVICES 3U
#define LAST (DEVICES - 1U)
#define CODE_V 150e-6

/* Lets the ports go idle, as a plain delay does, and wakes them with a read for each device. */
static void sleep_and_wake_by_reads(uint32_t duration_us, uint32_t gap_us)
{
    bms_sim_advance(sim, duration_us);
    for (unsigned device = 0; device < DEVICES; device++) {
        (void)send(RDCFGA, NULL, chain_bytes());
        bms_sim_advance(sim, gap_us);
    }
}

static void run_continuous_cycle(double cell_v)
{
    bms_sim_force_voltage(sim, BMS_SIM_ALL, cell_v);
    command(START_C | RD | CONT | RSTF);
    command(START_AUX);
    command(START_AUX2 | 1);
    sleep_and_wake_by_reads(10000, 10);
    command(SNAP);
    assert_near(volts(word_at(get(RDCVF, LAST), 0)), cell_v, CODE_V);
    assert_near(volts(word_at(get(RDFCA, LAST), 0)), cell_v, CODE_V);
    command(UNSNAP);
    sleep_and_wake_by_reads(10000, 10);
    assert_near(volts(word_at(get(RDGPIOA, LAST), 0)), 1.5, 0.001);
    assert_near(volts(word_at(get(RDRAXA, LAST), 0)), 1.5, 0.001);
    assert_int_equal(word_at(get(STATC, LAST), 0), 0);

    command(START_C | RD);
    sleep_and_wake_by_reads(10000, 10);
    command(UNMUTE);
    put(WRCFGB, GROUP(0, 0xF8, 0x7F, 0, 0x05, 0));
    sleep_and_wake_by_reads(20000, 10);
    assert_int_equal(bms_sim_device(sim, LAST).switches, 0x05);
    command(MUTE);
    sleep_and_wake_by_reads(20000, 10);
    command(CLRCELL);
    assert_int_equal(word_at(get(RDCVA, LAST), 0), CLEARED);
}

TEST(a_host_converts_continuously_and_bleeds_between_mutes)
{
    create(CONFIG(CHAIN(DEVICES, .each.thermistor_mask = 1)));
    sleep_and_wake_by_reads(0, 500);
    command(SRST);
    sleep_and_wake_by_reads(50000, 500);
    command(RSTCC);
    put(WRCFGA, GROUP(0x82, 0, 0, 0xFF, 0x03, 0x03));
    sleep_and_wake_by_reads(5000, 10);
    put(WRPWM, GROUP(0));
    put(WRPWMB, GROUP(0));
    put(CLRFLAG, GROUP(0xFF, 0xFF, 0, 0, 0xFF, 0xFF));
    command(MUTE);
    for (unsigned cycle = 1; cycle <= 7; cycle++) {
        run_continuous_cycle(3.5 + 0.05 * cycle);
        assert_int_equal(get(STATC, LAST)[6] >> 2, (4 + 10 * cycle) % 63 + 1);
        assert_int_equal(get_flags(), 0);
    }
    assert_no_violation();
}

static void wake_by_select_line(void)
{
    for (unsigned device = 0; device < DEVICES; device++) {
        bms_sim_spi_select(sim);
        bms_sim_advance(sim, 1000);
        bms_sim_spi_deselect(sim);
        bms_sim_advance(sim, 1000);
    }
}

/* Starts a conversion and clocks one poll until it gives all ones. Returns the milliseconds that took. */
static double convert_and_poll(unsigned code)
{
    uint8_t poll[] = {0x07, 0x18, 0, 0};
    wake_by_select_line();
    command(code);
    const uint64_t began_us = bms_sim_now_us(sim);
    seal(poll, 2);
    bms_sim_spi_select(sim);
    for (unsigned i = 0; i < 20000; i++) {
        bms_sim_advance(sim, 8);
        if (bms_sim_spi_exchange(sim, i < sizeof poll ? poll[i] : 0xFF) == 0xFF && i >= sizeof poll) {
            break;
        }
    }
    bms_sim_spi_deselect(sim);
    return (double)(bms_sim_now_us(sim) - began_us) / 1e3;
}

TEST(a_host_starts_single_conversions_and_polls_for_their_end)
{
    create(CONFIG(CHAIN(DEVICES, .each = {.thermistor_mask = 1, .corner = BMS_SIM_TYPICAL})));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
    wake_by_select_line();
    put(WRCFGA, GROUP(0x80, 0, 0, 0xFF, 0x03));
    assert_near(convert_and_poll(START_C), 1, 0.1);
    assert_near(volts(word_at(get(RDCVA, LAST), 0)), 3.6, CODE_V);
    assert_near(convert_and_poll(START_S | OW_ODD), 8, 0.1);
    assert_between(volts(word_at(get(RDSVA, LAST), 0)), 0.85 * 3.6, 0.95 * 3.6);
    assert_near(convert_and_poll(START_AUX), 18, 0.1);
    assert_near(volts(word_at(get(STATA, LAST), 0)), 3, CODE_V);
    assert_near(25 * volts(word_at(get(RDGPIOD, LAST), 2)), 16 * 3.6, 25 * CODE_V);
    assert_between(convert_and_poll(START_AUX2), 8, 100);
    assert_near(volts(word_at(get(RDRAXA, LAST), 0)), 1.5, 0.001);
    assert_no_violation();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_host_converts_continuously_and_bleeds_between_mutes),
        cmocka_unit_test(a_host_starts_single_conversions_and_polls_for_their_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
