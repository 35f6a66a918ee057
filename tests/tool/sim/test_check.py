"""`bmstool check`: its verdict, the changes that it offers, and its warnings."""
import json
import itertools
import re

import testing
from testing import ROOT

SLOW = """[pack]
system = controller
[monitor]
chip = ltc6811-1
devices = 2
diagnostics = no
scan_period_ms = 400
[limits]
cell_min_V = 3.0
cell_max_V = 4.2
"""
LFP = """[pack]
system = controller
[cells]
model = lfp
capacity_Ah = 100
[monitor]
chip = ltc6813
devices = 1
filter_nF = 10
[thermistors]
gpios = 1
series_ohm = 10000
r25_ohm = 10000
beta_K = 3435
[current]
range_A = 200
[limits]
cell_min_V = 2.5
cell_max_V = 3.65
temperature_min_C = -20
temperature_max_C = 55
charge_temperature_min_C = 0
charge_temperature_max_C = 45
current_min_A = -150
current_max_A = 50
[estimator]
enabled = yes
"""
PRESETS = sorted(path.stem for path in ROOT.glob("packs/*.ini"))


def set_options(changes):
    return [f"--set={key}={value}" for key, value in changes.items()]


class Check(testing.TestCase):
    def check(self, pack, changes=None, status=0):
        done = self.bmstool("check", "--pack", pack, *set_options(changes or {}), "--json", status=status)
        return json.loads(done.stdout)

    def test_every_preset_is_accepted_without_a_warning(self):
        for preset in PRESETS:
            with self.subTest(preset=preset):
                result = self.check(preset)
                self.assertEqual((result["accepted"], result["warnings"]), (True, []))
                self.assertLessEqual(result["electrical_reaction_ms"], result["electrical_deadline_ms"])

    def test_the_formula_pack_meets_the_rules_on_every_usual_task_and_bus(self):
        for interval_ms in (1, 2, 5, 10):
            for pack, spi_khz in itertools.product(("formula-140s", "formula-140s-adbms"), (600, 700, 800)):
                result = self.check(pack, {"timing.call_interval_ms": interval_ms, "monitor.spi_kHz": spi_khz})
                self.assertLessEqual(max(result["electrical_reaction_ms"], result["open_wire_reaction_ms"]), 500)
                self.assertLessEqual(result["temperature_reaction_ms"], 1000)

    def test_it_says_what_ltc_chips_do_about_ripple(self):
        self.assertEqual(self.check("bench-16s")["ripple"], "filtered")
        self.assertEqual(self.check("bench-16s", {"monitor.diagnostics": "no", "balancing.enabled": "no"})["ripple"],
                         "ignored")
        self.assertIn("Ripple on the cells is sampled",
                      self.bmstool("check", "--pack", "bench-16s", "--set", "monitor.mode=27kHz").stdout)
        self.assertNotIn("ripple", self.check("ebike-13s"))

    def test_an_adbms6830_refuses_the_keys_that_it_has_no_use_for(self):
        for key, value in [("monitor.mode", "3kHz"), ("monitor.diagnostics", "no"), ("monitor.retries", 2),
                           ("monitor.unused_channels", 17), ("balancing.bleed_ms", 30)]:
            done = self.bmstool("check", "--pack", "formula-140s-adbms", "--set", f"{key}={value}", status=1)
            self.assertIn(key, done.stderr)

    def test_only_an_adbms6830_takes_a_clock_above_1_mhz(self):
        slow, fast = (self.check("formula-140s-adbms", {"monitor.spi_kHz": khz}) for khz in (1000, 2000))
        self.assertLess(fast["cell_age_ms"], slow["cell_age_ms"])
        done = self.bmstool("check", "--pack", "formula-140s", "--set", "monitor.spi_kHz=1001", status=1)
        self.assertIn("at most 1000 for LTC chips", done.stderr)

    def test_the_parts_add_up_to_a_time_that_holds(self):
        result = self.check("bench-16s")
        parts_ms = result["electrical_ride_through_ms"] + 2 * (result["cell_age_ms"] + result["interval_ms"])
        self.assertAlmostEqual(result["reaction_ms"], parts_ms, delta=3)
        run = self.bmstool_json("sim", "--pack", "bench-16s", "--duration", 4, "--fault", "cell-offset@3:1:1=1")
        self.assertLessEqual(run["faults"][0]["opened_at_s"] - 3, result["reaction_ms"] / 1e3)

    def test_a_refusal_gives_the_line_and_the_time_needed(self):
        pack = self.write("slow.ini", SLOW)
        result = self.check(pack, status=1)
        refusal = result["refusal"]
        self.assertEqual((result["accepted"], refusal["key"], refusal["line"]), (False, "timing.deadline_ms", 7))
        self.assertEqual(list(result["remedies"][-1]), ["timing.deadline_ms"])
        self.assertGreater(refusal["needed_ms"], 800)  # A fault can hide for a scan, and so can its end.
        self.assertIn(f"slow.ini:7: timing.deadline_ms: the pack could take {refusal['needed_ms']} ms",
                      self.bmstool("check", "--pack", pack, status=1).stderr)

    def test_each_remedy_is_accepted_and_has_no_needless_change(self):
        slow = self.write("slow.ini", SLOW)
        for pack, given, keys in [
                (slow, {}, {"monitor.scan_period_ms"}),
                (slow, {"timing.ride_through_ms": 495}, {"monitor.scan_period_ms", "timing.ride_through_ms"}),
                ("bench-16s", {"monitor.filter_nF": 2400}, {"monitor.filter_nF"}),
                ("tool-5s", {"timing.ride_through_ms": 1500}, {"timing.ride_through_ms"})]:
            remedies = self.check(pack, given, status=1)["remedies"]
            self.assertIn(keys, [set(remedy) for remedy in remedies])
            for remedy in remedies:
                with self.subTest(given=given, remedy=remedy):
                    self.assertTrue(self.check(pack, given | remedy)["accepted"])
                    for left_out in remedy if len(remedy) > 1 else []:
                        self.check(pack, given | {key: remedy[key] for key in remedy if key != left_out}, status=1)

    def test_a_remedy_goes_no_further_than_it_must(self):
        pack = self.write("slow.ini", SLOW)
        period_ms = int(self.check(pack, status=1)["remedies"][0]["monitor.scan_period_ms"])
        self.check(pack, {"monitor.scan_period_ms": period_ms * 3 // 2}, status=1)

    def test_sim_and_export_give_the_same_message(self):
        pack = self.write("slow.ini", SLOW)
        message = self.bmstool("sim", "--pack", pack, status=1).stderr
        self.assertRegex(message, r"monitor.scan_period_ms = \d+ \(line 7\)")
        self.assertIn("warning: monitor.diagnostics", message)
        self.assertEqual(self.bmstool("check", "--pack", pack, status=1).stderr, message)
        self.assertEqual(self.bmstool("export", "--pack", pack, "-o", self.scratch, status=1).stderr, message)

        quick = ("--pack", pack, "--set", "monitor.scan_period_ms=0")
        self.assertEqual(self.bmstool("sim", *quick, "--duration", 1).stderr, self.bmstool("check", *quick).stderr)

    def test_a_second_mistake_that_defeats_every_remedy_is_named_too(self):
        pack = self.write("slow.ini", SLOW + "[fan]\nfloor_C = 30\nfull_C = 50\n")
        given = {"monitor.diagnostics": "yes", "monitor.filter_nF": 2400}
        result = self.check(pack, given, status=1)
        self.assertEqual((result["refusal"]["key"], result["remedies"]), ("monitor.open_wire_deadline_ms", []))
        self.assertEqual((result["next_refusal"]["key"], result["next_refusal"]["line"]), ("fan.full_C", 13))
        self.assertIn("slow.ini:13: fan.full_C", self.bmstool("check", "--pack", pack, *set_options(given),
                                                              status=1).stderr)

    def test_where_several_changes_are_needed_there_is_a_choice(self):
        pack = self.write("long.ini", LFP)
        given = {"monitor.devices": 12, "monitor.spi_kHz": 300, "monitor.filter_nF": 220, "timing.call_interval_ms": 10,
                 "monitor.unused_channels": "17 18", "thermistors.gpios": "1 2 3 4"}
        *faster, patient = self.check(pack, given, status=1)["remedies"]
        self.assertIn("monitor.open_wire_deadline_ms", patient)
        self.assertGreater(min(len(remedy) for remedy in faster), 1)
        self.assertGreater(len({frozenset(remedy) for remedy in faster}), 1)
        for remedy in [*faster, patient]:
            self.assertTrue(self.check(pack, given | remedy)["accepted"])

    def test_what_contradicts_the_cells_or_has_no_effect_is_warned_of(self):
        offer = "[storage]\nsector_bytes = 4096\n[setting]\nname = top\nkey = limits.cell_max_V\nmin = 3.5\nmax = "
        table = "temperatures_C = {} 25 55\nresistances_ohm = {} 10000 3536"
        for text, keys in [
                (LFP, []),
                (LFP + offer + "3.65", []),
                (LFP.replace("3.65", "4.2"), ["limits.cell_max_V"]),
                (LFP.replace("3.65", "4.5").replace("lfp", "nmc"), ["limits.cell_max_V"]),
                (LFP + offer + "4.2", ["setting.max"]),
                (LFP.replace("model = lfp", ""), ["cells.model"]),
                (LFP.replace("capacity_Ah = 100", ""), ["cells.capacity_Ah"]),
                (LFP.replace("min_C = 0", "min_C = -20"), ["limits.charge_temperature_min_C"]),
                (LFP.replace("[estimator]", "charging_above_A = 500\n[estimator]"), ["limits.charging_above_A"]),
                (LFP.replace("series_ohm = 10000", "series_ohm = 470"), ["thermistors.series_ohm"]),
                (LFP.replace("r25_ohm = 10000\nbeta_K = 3435", table.format(0, 27280)), ["thermistors.series_ohm"]),
                (LFP.replace("r25_ohm = 10000\nbeta_K = 3435", table.format(-20, 67770)), []),
                (LFP.replace("max_C = 55", "max_C = 130"), ["thermistors.series_ohm"]),
                (LFP + "[board]\nselect_pin = PA4", ["board.select_pin"]),
                (LFP + "[can]\n[sim]\n[ Guard ]\n", ["[guard]", "[can]"])]:
            with self.subTest(keys=keys):
                warnings = self.check(self.write("lfp.ini", text))["warnings"]
                self.assertEqual([warning.split()[0] for warning in warnings], keys)

    def test_a_model_that_the_firmware_would_not_use_is_warned_of(self):
        self.bmstool("fit", "--chemistry", "lfp", "--capacity-ah", 100, "-o", self.scratch / "cell.ini")
        pack = self.write("mine.ini", "[pack]\nbase = home-16s\n[cells]\nmodel = cell.ini\n")
        self.assertRegex(" ".join(self.check(pack)["warnings"]), "^estimator.model .* not use the model cell.ini")
        self.assertEqual(self.check(pack, {"estimator.model": "cell.ini"})["warnings"], [])

    def test_a_gauge_that_contradicts_its_cells_or_limits_is_warned_of(self):
        for changes, expected in (({"cells.series": 4}, "limits.pack_max_V .* overcharge.* 5.31 V"),
                                  ({"cells.model": "lfp"}, "limits.pack_max_V .* overcharge.* 4.25 V"),
                                  ({"cells.series": 7}, "limits.pack_max_V is only 3.04 V"),
                                  ({"gauge.full_V": 21.5}, "gauge.full_V is above"),
                                  ({"gauge.empty_V": 12}, "gauge.empty_V is below")):
            with self.subTest(changes):
                self.assertRegex(" ".join(self.check("tool-5s", changes)["warnings"]), "^" + expected)

    def test_what_is_unwise_beside_an_inverter_is_warned_of(self):
        sma = {"inverter.protocol": "sma", "can.enabled": "yes"}
        for changes, keys in [({"storage.enabled": "no"}, ["inverter.connect_at_start"]),
                              ({"storage.keep_latched": "none"}, ["inverter.connect_at_start"]),
                              ({"storage.enabled": "no", "inverter.connect_at_start": "no"}, []),
                              (sma, ["can.bus"]),
                              (sma | {"can.bus": 1}, []),
                              ({"can.enabled": "yes"}, [])]:
            with self.subTest(changes=changes):
                warnings = self.check("home-16s", changes)["warnings"]
                self.assertEqual([warning.split()[0] for warning in warnings], keys)

    def test_mistakes_that_only_the_tool_can_see_are_refused(self):
        for change, cause in [("link.range_V=500", "reach 604.8 V"), ("thermistors.enabled=no", "always on")]:
            self.assertIn(cause, self.bmstool("check", "--pack", "formula-144s", "--set", change, status=1).stderr)

    def test_what_is_unwise_is_warned_of(self):
        pack = self.write("slow.ini", SLOW)
        for diagnostics, last in [("no", "monitor.diagnostics"), ("yes", "monitor.filter_nF")]:
            warnings = self.check(pack, {"monitor.scan_period_ms": 0, "monitor.diagnostics": diagnostics})["warnings"]
            self.assertEqual([warning.split()[0] for warning in warnings],
                             ["limits.temperature_max_C", "limits.charge_temperature_min_C", last])

    def test_any_other_refusal_names_its_key(self):
        for changes, key in [({"charger.cell_V": 4.3}, "charger.cell_V"),
                             ({"contactors.negative_pin": "PE7"}, "contactors.negative_pin"),
                             ({"board.fault_pin": "PE7"}, "board.fault_pin"),
                             ({"multiplexers.output_gpios": "1 2 4"}, "multiplexers.output_gpios"),
                             ({"guard.mismatch_V": 5}, "guard.mismatch_V"),
                             ({"storage.write_bytes": 24}, "storage.write_bytes"),
                             ({"can.allow_reset": "yes"}, "can.accept_commands")]:
            with self.subTest(changes=changes):
                result = self.check("formula-140s", changes, status=1)
                self.assertEqual((result["refusal"]["key"], result["remedies"]), (key, []))

    def test_a_drive_goes_ahead_if_only_the_charger_is_refused(self):
        done = self.bmstool("sim", "--pack", "formula-144s", "--duration", 1, "--set", "limits.cell_max_V=4.14")
        self.assertRegex(done.stderr, "warning: .*charger.cell_V")

    def test_the_bench_works_without_its_sensor_as_its_comment_says(self):
        text = self.bmstool("preset", "bench-16s").stdout
        self.assertRegex(text, r"delete this section, \[estimator\], supply.end_A,\s+# limits.current_min_A and")
        text = re.sub(r"^\[(current|estimator)\].*?\n\n|^(end_A|current_m.._A) = .*?\n", "", text, flags=re.M | re.S)
        result = self.bmstool_json("sim", "--pack", self.write("bare.ini", text), "--scenario", "charge",
                                   *set_options({"charge.soc_percent": 90, "sim.soc_spread_percent": 0,
                                                 "sim.capacity_spread_percent": 0}))
        self.assertEqual((result["charge"], result["faults"]), ("done", []))


if __name__ == "__main__":
    testing.main()
