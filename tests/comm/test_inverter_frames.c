/*
 * The frames for storage inverters, against those of real batteries: Pylontech stacks
 * (hoylabs/OpenDTU-OnBattery, pull request 1213, and a user's dump), an Eco-Worthy Cubix 100 ("Battery CAN
 * Interface Research") and a BYD Premium LVS (dfch/BydCanProtocol).
 */
#include <string.h>

#include "bms/inverter.h"
#include "bms/units.h"

#include "testing.h"

#define FAULT(name) BMS_FAULT_BIT(BMS_FAULT_##name)

static bms_inverter_battery_t battery;
static bms_inverter_report_t report;

static void prepare(bms_inverter_protocol_t protocol)
{
    battery = (bms_inverter_battery_t){.protocol = protocol};
    report = (bms_inverter_report_t){
        .limits = {.charge_mv = 55200, .has_soc = true, .may_charge = true, .may_discharge = true},
        .health_cpct = BMS_CPCT(100),
        .has_readings = true,
    };
}

static void set_limits(double charge_v, double charge_a, double discharge_a, double discharge_v)
{
    report.limits.charge_mv = BMS_MV(charge_v);
    report.limits.charge_ma = BMS_MA(charge_a);
    report.limits.discharge_ma = BMS_MA(discharge_a);
    report.limits.discharge_mv = BMS_MV(discharge_v);
}

static void set_readings(double soc_percent, double pack_v, double current_a, double temperature_c)
{
    report.limits.soc_cpct = BMS_CPCT(soc_percent);
    report.pack_mv = BMS_MV(pack_v);
    report.current_ma = BMS_MA(current_a);
    report.temperatures.mean = BMS_CDEG(temperature_c);
}

/* The bytes of a frame as text, without the zeros that pad it; "absent" if the set lacks it. */
static const char *sent(uint32_t id)
{
    static char text[25];
    bms_can_frame_t frame;
    bms_status_t status;
    for (uint8_t i = 0; (status = bms_inverter_encode(&battery, &report, i, &frame)) != BMS_ERR_ARGUMENT;
         i++) {
        assert_true(frame.size == 8 && !frame.extended);
        if (status == BMS_OK && frame.id == id) {
            size_t size = 8;
            for (size_t byte = 0; byte < size; byte++) {
                (void)snprintf(&text[3 * byte], sizeof text - 3 * byte, "%02X ", frame.data[byte]);
            }
            while (size > 1 && frame.data[size - 1] == 0) {
                size--;
            }
            text[3 * size - 1] = '\0';
            return text;
        }
    }
    return "absent";
}

#define assert_sent(id, text) assert_string_equal(sent(id), text)

TEST(as_two_pylontech_stacks)
{
    prepare(BMS_INVERTER_PYLONTECH);
    battery.modules = 10;
    set_limits(53.2, 370, 370, 46);
    set_readings(26, 48.66, 0, 33);
    assert_sent(0x351, "14 02 74 0E 74 0E CC 01");
    assert_sent(0x355, "1A 00 64");
    assert_sent(0x356, "02 13 00 00 4A 01");
    assert_sent(0x359, "00 00 00 00 0A 50 4E");
    assert_sent(0x35C, "C0");
    assert_sent(0x35E, "50 59 4C 4F 4E 20 20 20");

    battery.modules = 4;
    set_limits(53.2, 120, 160, 45);
    set_readings(90, 49.96, -1.5, 5.5);
    assert_sent(0x351, "14 02 B0 04 40 06 C2 01");
    assert_sent(0x355, "5A 00 64");
    assert_sent(0x356, "84 13 F1 FF 37");
    assert_sent(0x359, "00 00 00 00 04 50 4E");
}

TEST(as_an_eco_worthy)
{
    prepare(BMS_INVERTER_PYLONTECH);
    battery.modules = 2;
    battery.capacity_ah = 200;
    set_limits(58.4, 200, 200, 44.8);
    set_readings(30, 52.41, 0, 11.3);
    assert_sent(0x351, "48 02 D0 07 D0 07 C0 01");
    assert_sent(0x355, "1E 00 64");
    assert_sent(0x356, "79 14 00 00 71");
    assert_sent(0x359, "00 00 00 00 02 50 4E");

    battery.protocol = BMS_INVERTER_VICTRON; /* It sends these too. */
    report.cells = (bms_summary_t){.min = BMS_UV(3.274), .max = BMS_UV(3.279)};
    report.temperatures = (bms_summary_t){.min = BMS_CDEG(9.85), .max = BMS_CDEG(10.85)};
    assert_sent(0x372, "02");
    assert_sent(0x373, "CA 0C CF 0C 1B 01 1C 01");
    assert_sent(0x379, "C8");
}

TEST(as_a_byd_on_a_victron)
{
    prepare(BMS_INVERTER_VICTRON);
    battery = (bms_inverter_battery_t){BMS_INVERTER_VICTRON, .name = "BYD", .capacity_ah = 156, .modules = 2};
    set_limits(58.4, 128, 128, 43);
    set_readings(67, 53.1, -0.7, 14);
    report.cells =
        (bms_summary_t){.min = BMS_UV(3.306), .max = BMS_UV(3.329), .min_index = 1, .max_index = 99};
    report.temperatures.min = BMS_CDEG(14);
    report.temperatures.max = BMS_CDEG(17);
    report.temperatures.max_index = 3;
    assert_sent(0x351, "48 02 00 05 00 05 AE 01");
    assert_sent(0x355, "43 00 64");
    assert_sent(0x356, "BE 14 F9 FF 8C");
    assert_sent(0x35A, "AA AA AA AA AA AA AA AA");
    assert_sent(0x35E, "42 59 44");
    assert_sent(0x373, "EA 0C 01 0D 1F 01 22 01");
    assert_sent(0x374, "32");
    assert_sent(0x375, "31 30 30");
    assert_sent(0x376, "31");
    assert_sent(0x377, "34");
    assert_sent(0x379, "9C");
    battery.capacity_ah = 105; /* Bytes 2 and 3 are the firmware's version. */
    assert_memory_equal(sent(0x35F), "4C 69", 5);
    assert_string_equal(sent(0x35F) + 12, "69");
    report.limits.may_charge = false;
    assert_sent(0x372, "02 00 02");
}

/* The places of high voltage, both currents, low voltage and imbalance were tried on a Victron. */
TEST(each_fault_has_its_place)
{
    static const struct {
        bms_fault_set_t fault;
        const char *flags, *pairs;
    } cases[] = {
        {FAULT(CELL_OVERVOLTAGE), "02 00", "A6 AA AA AA"},
        {FAULT(PACK_UNDERVOLTAGE), "04 00", "9A AA AA AA"},
        {FAULT(OVERTEMPERATURE), "08 00", "6A AA AA AA"},
        {FAULT(UNDERTEMPERATURE), "10 00", "AA A9 AA AA"},
        {FAULT(CHARGE_OVERTEMPERATURE), "08 00", "AA A6 AA AA"},
        {FAULT(CHARGE_UNDERTEMPERATURE), "10 00", "AA 9A AA AA"},
        {FAULT(DISCHARGE_OVERCURRENT), "80 00", "AA 6A AA AA"},
        {FAULT(CHARGE_OVERCURRENT), "00 01", "AA AA A9 AA"},
        {FAULT(CONTACTOR_WELDED), "00 08", "AA AA A6 AA"},
        {FAULT(OPEN_WIRE), "00 08", "AA AA 6A AA"},
        {FAULT(CELL_SPREAD), "00 08", "AA AA AA A9"},
        {FAULT(INSULATION), "00 08", "A9 AA AA AA"},
    };
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare(BMS_INVERTER_PYLONTECH);
        report.alarms = cases[i].fault;
        assert_memory_equal(sent(0x359), cases[i].flags, 5);
        battery.protocol = BMS_INVERTER_SMA;
        assert_memory_equal(sent(0x35A), cases[i].pairs, 11);
        report.alarms = 0;
        report.warnings = cases[i].fault;
        assert_memory_equal(sent(0x35A), "AA AA AA AA", 11);
        assert_string_equal(sent(0x35A) + 12, cases[i].pairs);
    }
    prepare(BMS_INVERTER_PYLONTECH);
    report.warnings = FAULT(CELL_UNDERVOLTAGE) | FAULT(COMMUNICATION);
    assert_sent(0x359, "00 00 04 08 01 50 4E");
}

TEST(no_fault_goes_unreported)
{
    for (unsigned kind = 0; kind < 32; kind++) {
        prepare(BMS_INVERTER_PYLONTECH);
        report.alarms = BMS_FAULT_BIT(kind);
        assert_memory_not_equal(sent(0x359), "00 00", 5);
        battery.protocol = BMS_INVERTER_VICTRON;
        assert_memory_not_equal(sent(0x35A), "AA AA AA AA", 11);
    }
}

TEST(requests)
{
    prepare(BMS_INVERTER_PYLONTECH);
    report.limits.may_discharge = false;
    report.limits.force_charge = true;
    assert_sent(0x35C, "B0");
    report.limits.may_charge = false;
    report.limits.wants_full = true;
    assert_sent(0x35C, "38");
    battery.protocol = BMS_INVERTER_VICTRON;
    assert_sent(0x360, "FF");
}

TEST(sma_gets_only_its_own_frames_with_values_that_it_takes)
{
    prepare(BMS_INVERTER_SMA);
    for (uint32_t id = 0; id < 0x800; id++) {
        const bool allowed =
            id == 0x351 || id == 0x355 || id == 0x356 || id == 0x35A || id == 0x35E || id == 0x35F;
        assert_int_equal(strcmp(sent(id), "absent") != 0, allowed);
    }
    set_limits(40, 1500, 1500, 49.6);
    assert_sent(0x351, "9A 01 E0 2E E0 2E E0 01");
    set_limits(64, 0, 0, 40);
    assert_sent(0x351, "76 02 00 00 00 00 9A 01");
    set_readings(67.89, 53.1, 0, -2.5);
    assert_sent(0x355, "44 00 64 00 85 1A FF FF");
    assert_sent(0x356, "BE 14 00 00 E7 FF 00 80");
    assert_string_equal(sent(0x35F) + 12, "FF FF FF FF");
}

TEST(what_is_unknown_is_not_sent_and_nothing_wraps)
{
    prepare(BMS_INVERTER_VICTRON);
    report.limits = (bms_inverter_limits_t){.charge_mv = 55200, .charge_ma = 199, .discharge_ma = INT32_MAX};
    report.pack_mv = INT32_MAX;
    report.current_ma = INT32_MIN;
    assert_sent(0x351, "28 02 01 00 FF 7F");
    assert_sent(0x356, "FF 7F 01 80");
    report.has_readings = false;
    report.limits.charge_mv = 0;
    static const uint32_t unknown[] = {0x351, 0x355, 0x356, 0x373, 0x374, 0x379};
    for (size_t i = 0; i < BMS_COUNT(unknown); i++) {
        assert_sent(unknown[i], "absent");
    }
    battery.protocol = (bms_inverter_protocol_t)3;
    assert_sent(0x35E, "absent");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(as_two_pylontech_stacks),
        cmocka_unit_test(as_an_eco_worthy),
        cmocka_unit_test(as_a_byd_on_a_victron),
        cmocka_unit_test(each_fault_has_its_place),
        cmocka_unit_test(no_fault_goes_unreported),
        cmocka_unit_test(requests),
        cmocka_unit_test(sma_gets_only_its_own_frames_with_values_that_it_takes),
        cmocka_unit_test(what_is_unknown_is_not_sent_and_nothing_wraps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
