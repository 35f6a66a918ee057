"""Pack files with a BQ769x2, and the preset ebike-13s."""
import csv

import testing

MEASURED = "data/packs/vtc5_16s/discharge_to_empty.csv"


class BqPacks(testing.TestCase):
    def words(self, given):
        return [word for key, value in given.items() for word in ("--set", f"{key}={value}")]

    def simulate(self, *options, given=None, pack="ebike-13s"):
        result = self.bmstool_json("sim", "--pack", pack, *options, *self.words(given or {}))
        self.assertEqual(result["bus_violations"], 0)
        return result

    def test_each_chip_plays_the_measured_discharge_and_trips_on_cell_2(self):
        with open(testing.shared(MEASURED)) as file:
            rows = list(csv.reader(file))
        for chip, cells in (("bq76942", 10), ("bq769142", 14), ("bq76952", 16)):
            with self.subTest(chip):
                log = self.write("log.csv", "".join(",".join(row[:1 + cells]) + "\n" for row in rows))
                pack = self.write("pack.ini", "[pack]\nsystem = controller\n[limits]\ncell_min_V = 2.5\n"
                                              f"cell_max_V = 4.2\n[monitor]\nchip = {chip}\ndevices = 1\n")
                fault = self.simulate("--log", log, pack=pack)["faults"][0]
                self.assertEqual((fault["kind"], fault["index"]), ("cell_undervoltage", 2))
                self.assertTrue(2036.829 < fault["opened_at_s"] <= 2036.829 + 0.5, fault)

    def test_the_preset_drives_until_it_is_empty(self):
        result = self.simulate("--scenario", "drive", given={"drive.soc_percent": 25, "drive.laps": 100})
        self.assertEqual(result["faults"], [])
        self.assertGreater(result["laps"], 3)
        self.assertLess(result["soc_true"], 0.1)
        self.assertAlmostEqual(result["soc"], result["soc_true"], delta=0.02)

    def test_the_preset_charges_and_balances(self):
        result = self.simulate("--scenario", "charge", given={"charge.soc_percent": 92, "balancing.delta_V": 0.026})
        self.assertEqual((result["faults"], result["charge"]), ([], "done"))
        self.assertGreater(result["bled_Wh"], 0)
        self.assertLess(result["cell_peak_V"], 4.2)

    def test_injected_faults_are_named(self):
        for fault, kind, within_s in (("link-cut@3", "communication", 0.5), ("open-wire@3:1:5", "open_wire", 1.4),
                                      ("ntc-open@3:1:2", "sensor", 1), ("chip-reset@3", "communication", 0.5)):
            with self.subTest(fault):
                first = self.simulate("--duration", 6, "--fault", fault)["faults"][0]
                self.assertEqual(first["kind"], kind)
                self.assertTrue(3 < first["opened_at_s"] <= 3 + within_s, first)

    def test_check_warns_of_what_weakens_the_protection(self):
        self.assertEqual(self.bmstool_json("check", "--pack", "ebike-13s")["warnings"], [])
        for given, words in (({"monitor.off_pin": "no"}, "stay on for up to 3 s"),
                             ({"monitor.off_pin": "no", "monitor.watchdog_s": 60}, "stay on for up to 61 s"),
                             ({"monitor.no_crc": "yes"}, "two flipped bits"),
                             ({"monitor.filter_nF": 1000}, "found later")):
            with self.subTest(given):
                warnings = self.bmstool_json("check", "--pack", "ebike-13s", *self.words(given))["warnings"]
                self.assertEqual([words in warning for warning in warnings], [True])
        pack = self.write("pack.ini", "[pack]\nsystem = controller\n[limits]\ncell_min_V = 2.5\ncell_max_V = 4.2\n"
                                      "[monitor]\nchip = bq76942\ndevices = 1\n[board]\nshutdown_pin = fets\n")
        self.assertIn("short circuit", " ".join(self.bmstool_json("check", "--pack", pack)["warnings"]))

    def test_a_mistake_is_blamed_on_its_key(self):
        for pack, given, words in (
                ("ebike-13s", {"monitor.unused_channels": "14 15 16"}, "must have cells"),
                ("ebike-13s", {"monitor.devices": 2}, "monitor.devices"),
                ("ebike-13s", {"monitor.spi_kHz": 500}, "does not apply"),
                ("ebike-13s", {"monitor.shunt_ohm": 0.01}, "monitor.shunt_ohm"),
                ("ebike-13s", {"current.range_A": 40}, "another sensor"),
                ("ebike-13s", {"monitor.short_circuit_A": 40}, "twice the discharge limit"),
                ("ebike-13s", {"thermistors.series_ohm": 10000}, "own pull-ups"),
                ("ebike-13s", {"monitor.pull_up_ohm": 180000}, "too far from"),
                ("ebike-13s", {"monitor.pull_up_ohm": 22000}, "monitor.pull_up_ohm"),
                ("ebike-13s", {"board.shutdown_pin": 1}, "monitor.off_pin"),
                ("ebike-13s", {"board.fault_pin": "fets"}, "cannot be pack.fault_pin"),
                ("bench-16s", {"relay.main_pin": "fets"}, "this pack lacks"),
                ("bench-16s", {"monitor.shunt_ohm": 0.001}, "does not apply")):
            with self.subTest(given):
                ran = self.bmstool("check", "--pack", pack, *self.words(given), status=1)
                self.assertIn(words, ran.stdout + ran.stderr)


if __name__ == "__main__":
    testing.main()
