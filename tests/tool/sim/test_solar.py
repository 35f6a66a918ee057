"""home-16s in closed loop with the simulated inverter, for hours at a time. The month is in test_home_month.py."""
import csv
import re
import struct

import testing

FULL_SUN = {"solar.sun_kW": 5000, "solar.house_kW": 0, "solar.soc_percent": 90}
NIGHT = {"solar.sun_kW": 0, "solar.house_kW": 5, "solar.soc_percent": 12}
# One cell reaches the top long before the others.
UNEVEN = {"sim.soc_spread_percent": 10}
RIPPLE = {"sim.ripple_Hz": 100.1, "sim.ripple_A": 120, "sim.ripple_V": 0.03, "sim.ripple_full_at_A": 140}


def swings(values, least):
    """How often the values turn round by at least this much."""
    turns, direction, extreme = 0, 1, values[0]
    for value in values:
        if direction * (value - extreme) > 0:
            extreme = value
        elif direction * (extreme - value) >= least:
            turns, direction, extreme = turns + 1, -direction, value
    return turns


class Solar(testing.TestCase):
    def simulate(self, seconds, settings, *options):
        result = self.bmstool_json("sim", "--pack", "home-16s", "--duration", seconds, "--can-log",
                                   self.scratch / "can.log", *(f"--set={k}={v}" for k, v in settings.items()), *options)
        self.log = (self.scratch / "can.log").read_text()
        return result

    def sent(self, identifier, word, scale=1):
        frames = re.findall(rf" {identifier:03X}#(\w+)", self.log)
        return [struct.unpack("<4h", bytes.fromhex(data))[word] * scale for data in frames]

    def test_the_charge_tapers_without_oscillating_whichever_limit_is_ignored(self):
        slow = {"solar.lag_s": 10, "solar.overshoot_percent": 30, "inverter.response_s": 15}
        for ignored in ("nothing", "charge_voltage", "charge_current"):
            for world in ({}, UNEVEN, {**UNEVEN, **slow}, {"solar.reading_error_V": 0.2}, RIPPLE):
                with self.subTest(ignored=ignored, world=world):
                    result = self.simulate(2100, {**FULL_SUN, **world, "solar.ignores": ignored,
                                                  "inverter.balance_s": 600})
                    self.assertEqual((result["faults"], result["full_charges"]), ([], 1))
                    self.assertLess(result["cell_peak_V"], 3.56)
                    self.assertGreater(min(self.sent(0x351, 0, 0.1)), 52)
                    # Each goes up once and down once. A step of the voltage limit moves the current by over 20 A.
                    self.assertLessEqual(swings(self.sent(0x351, 0), 2), 1)
                    self.assertLessEqual(swings(self.sent(0x356, 1, 0.1), 35), 1)
                    if ignored != "charge_current":
                        self.assertLessEqual(swings(self.sent(0x351, 1, 0.1), 14), 1)
                    first_100_s = float(re.search(r"\((.*)\) can0 355#64", self.log)[1])
                    self.assertAlmostEqual(first_100_s, result["first_full_s"] + 2, delta=3)
                    self.assertLess(result["soc_error"], 0.05)

    def test_each_protocol_is_obeyed_on_its_bus(self):
        for bus, protocol in enumerate(["pylontech", "sma", "victron"]):
            result = self.simulate(2000, {**FULL_SUN, "inverter.protocol": protocol, "inverter.bus": bus,
                                          "inverter.balance_s": 600})
            self.assertEqual((result["faults"], result["full_charges"]), ([], 1))
            self.assertLess(result["inverter_stopped_s"], 10)
            self.assertEqual(set(re.findall(r"can\d", self.log)), {f"can{bus}"})

    def test_an_empty_pack_stops_the_inverter_and_asks_for_a_charge(self):
        for ignored in ("nothing", "discharge_current"):
            for protocol in ("pylontech", "victron"):
                with self.subTest(ignored=ignored, protocol=protocol):
                    result = self.simulate(2000, {**NIGHT, "solar.ignores": ignored, "solar.reserve_percent": 0,
                                                  "inverter.protocol": protocol})
                    self.assertEqual(result["faults"], [])
                    self.assertGreater(result["cell_lowest_V"], 2.85)
                    self.assertGreater(result["forced_s"], 300)

    def test_the_cells_alone_stop_a_discharge(self):
        """SMA's frames have no request for a charge."""
        for ignored in ("nothing", "discharge_current"):
            result = self.simulate(2000, {**NIGHT, "solar.ignores": ignored, "solar.reserve_percent": 0,
                                          "inverter.protocol": "sma"})
            self.assertEqual((result["faults"], self.sent(0x351, 2)[-1], self.sent(0x355, 0)[-1]), ([], 0, 0))
            self.assertTrue(2.85 < result["cell_lowest_V"] < 2.92, result["cell_lowest_V"])

    def test_cold_cells_get_less_or_nothing(self):
        for ignored in ("nothing", "charge_voltage", "charge_current"):
            for ambient, low_a, high_a in [(-5, -1, 0.01), (3, 30, 60)]:
                with self.subTest(ignored=ignored, ambient=ambient):
                    result = self.simulate(1800, {**FULL_SUN, "solar.soc_percent": 40, "solar.ignores": ignored,
                                                  "sim.ambient_C": ambient})
                    mean_a = (result["soc_true"] - 0.4) * 280 / 0.5
                    self.assertEqual(result["faults"], [])
                    self.assertTrue(low_a < mean_a < high_a, mean_a)

    def test_a_restart_keeps_the_end_of_the_charge(self):
        result = self.simulate(3000, {**FULL_SUN, "inverter.balance_s": 600, "storage.period_s": 60},
                               "--restart", 2700)
        self.assertEqual((result["faults"], result["full_charges"], result["restart_s"]), ([], 1, 2700))
        self.assertEqual([state["state"] for state in result["states"]], ["starting", "drive"] * 2)
        self.assertLess(result["soc_error"], 0.03)

    def test_a_restart_does_not_clear_a_latch(self):
        result = self.simulate(120, FULL_SUN, "--fault", "open-wire@30:1:5+20", "--restart", 80)
        self.assertEqual((result["faults"][0]["kind"], result["states"][-1]["state"]), ("open_wire", "fault"))
        self.assertEqual((self.sent(0x351, 1)[-1], self.sent(0x351, 2)[-1]), (0, 0))
        self.assertNotEqual(self.sent(0x359, 0)[-1], 0)

    def test_contactors_behind_an_interlock_connect_by_themselves(self):
        result = self.simulate(60, {"relay.enabled": "no", "contactors.interlock_pin": 40, "analog.samples": 1,
                                    "analog.period_ms": 45, "contactors.precharge_max_ms": 3000,
                                    "contactors.settle_ms": 300}, "--restart", 30)
        self.assertEqual((result["faults"], [each["state"] for each in result["states"]].count("drive")), ([], 2))

    def test_the_displayed_soc_stays_true_through_a_night_on_the_flat(self):
        log = self.scratch / "serial.csv"
        result = self.bmstool_json("sim", "--pack", "home-16s", "--duration", 18 * 3600, "--serial-log", log,
                                   "--set", "serial_log.period_ms=60000")
        last = list(csv.DictReader(line for line in log.read_text().splitlines() if line[0] != "#"))[-1]
        self.assertTrue(result["full_charges"] == 1 and 0.5 < result["soc_true"] < 0.75, result)
        self.assertAlmostEqual(float(last["display_soc"]), result["soc_true"], delta=0.03)

    def test_an_unbalanced_pack_is_not_forced_and_emptied_by_turns(self):
        self.simulate(5000, {**NIGHT, "solar.soc_percent": 18, "sim.soc_spread_percent": 26})
        forced = [request >> 5 & 1 for request in self.sent(0x35C, 0)]
        self.assertIn(swings(forced, 1), (0, 1))
        self.assertIn(1, forced)

    def test_a_file_may_name_another_chip_than_the_presets(self):
        path = self.scratch / "mine.ini"
        path.write_text("[pack]\nbase = home-16s\n[monitor]\nchip = adbms6830\nunused_channels = 16\n")
        self.assertEqual(self.bmstool_json("sim", "--pack", path, "--duration", 60)["faults"], [])
        self.assertIn("does not apply", self.bmstool("check", "--pack", path, "--set", "balancing.bleed_ms=500",
                                                     status=1).stderr)

    def test_the_model_must_be_of_the_chemistry_that_is_charged(self):
        nmc = ["limits.cell_max_V=4.2", "inverter.full_V=4.1", "inverter.ceiling_V=4.15", "inverter.float_V=4.05",
               "inverter.restart_V=3.95", "cells.model=nmc"]
        for settings, status in ((nmc, 1), (["estimator.model=nmc"], 1), (nmc + ["estimator.model=nmc"], 0)):
            result = self.bmstool("sim", "--duration", 1, "--pack", "home-16s",
                                  *(f"--set={each}" for each in settings), status=status)
            self.assertEqual("estimator.model" in result.stderr, status == 1, result.stderr)

    def test_bad_input_is_named(self):
        for words, status, cause in [
                (["bench-16s", "--scenario", "solar"], 1, r"needs an \[inverter\]"),
                (["tool-5s", "--restart", 5], 2, "controller"),
                (["home-16s", "--set", 'inverter.name=a"b'], 1, "inverter.name"),
                (["home-16s", "--set", "inverter.float_V=3.5"], 1, "inverter.float_V"),
                (["home-16s", "--set", "inverter.charge_A=200"], 1, "inverter.charge_A"),
                (["home-16s", "--set", "can.base_id=0x350"], 1, "inverter.bus"),
                (["home-16s", "--set", "estimator.enabled=no"], 1, "estimator")]:
            self.assertRegex(self.bmstool("sim", "--duration", 1, "--pack", *words, status=status).stderr, cause)


if __name__ == "__main__":
    testing.main()
