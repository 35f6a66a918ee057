"""`bmstool sim` in closed loop: short runs, with faults injected."""
import testing


class SimScenarios(testing.TestCase):
    def simulate(self, pack, duration_s, *options):
        return self.bmstool_json("sim", "--pack", pack, "--duration", duration_s, *options)

    def test_precharge_takes_as_long_as_its_circuit(self):
        result = self.simulate("formula-144s", 10)
        self.assertEqual([change["state"] for change in result["states"]][-2:], ["precharge", "drive"])
        # 500 µF through 1 kΩ reach 95 % in three time constants.
        self.assertAlmostEqual(result["precharge_s"], 1.5, delta=0.15)
        self.assertEqual((result["faults"], result["bus_violations"]), ([], 0))

    def test_injected_faults_trip_in_time_and_say_where(self):
        for pack, device in (("formula-144s", 3), ("bench-16s", 1)):
            for fault, kinds, deadline_s, channel in [
                    ("link-cut@5:{}", {"communication"}, 0.5, None), ("open-wire@5:{}:4", {"open_wire"}, 0.5, 4),
                    ("ntc-open@5:{}:2", {"sensor"}, 1, 2), ("ntc-short@5:{}:3", {"sensor"}, 1, 3),
                    ("adc-stuck@5:{}", {"monitor_chip", "sensor"}, 1, None),
                    ("reference-drift@5:{}", {"monitor_chip"}, 1, None)]:
                for scenario in ("drive", "charge"):
                    with self.subTest(pack=pack, fault=fault, scenario=scenario):
                        result = self.simulate(pack, 6.2, "--scenario", scenario, "--fault", fault.format(device))
                        first = result["faults"][0]
                        self.assertIn(first["kind"], kinds)
                        self.assertTrue(5 < first["opened_at_s"] <= 5 + deadline_s, first)
                        self.assertEqual(first["device"], device)
                        if channel is not None:
                            self.assertEqual(first["channel"], channel)

    def test_a_chip_reset_and_bit_errors_are_ridden_through(self):
        for fault in ("chip-reset@3:2", "bit-errors@0"):
            self.assertEqual(self.simulate("formula-144s", 8, "--fault", fault)["faults"], [])

    def test_power_circuit_faults(self):
        for fault, kind in [("contactor-welded@0:1", "contactor_welded"), ("dc-link-leak@0", "precharge_slow"),
                            ("contactor-stuck-open@0:2", "contactor_stuck_open")]:
            self.assertEqual(self.simulate("formula-144s", 8, "--fault", fault)["faults"][0]["kind"], kind)
        result = self.simulate("formula-144s", 16, "--scenario", "charge", "--fault", "charger-silent@8",
                               "--set", "charger.outage_s=0")
        self.assertEqual((result["faults"][0]["kind"], result["charge"]), ("charger", "unfinished"))

    def test_the_motorcycle_runs_on_can_and_trips_without_it(self):
        result = self.simulate("motorcycle-84s", 120)
        self.assertEqual(result["faults"], [])
        self.assertLess(result["soc_true"], 0.88)
        self.assertAlmostEqual(result["soc"], result["soc_true"], delta=0.02)
        fault = self.simulate("motorcycle-84s", 5, "--fault", "can-cut@3")["faults"][0]
        self.assertEqual(fault["kind"], "communication")
        self.assertTrue(3 < fault["opened_at_s"] <= 3.5)

    def test_current_sensors_on_can(self):
        for sensor, identifier in (("lem-cab", "0x3C2"), ("ivt-s", "0x521")):
            result = self.simulate("formula-144s", 10, "--set", "current.enabled=no", "--set", "estimator.enabled=no",
                                   "--set", f"can_current.sensor={sensor}", "--set", f"can_current.id={identifier}",
                                   "--set", "limits.current_min_A=-15")
            # 13 kW from a pack between 500 and 600 V.
            self.assertEqual(result["faults"][0]["kind"], "discharge_overcurrent")
            self.assertTrue(-26 < result["faults"][0]["value_A"] < -21, result["faults"])

    def test_the_serial_log_reads_back(self):
        log = self.scratch / "serial.txt"
        result = self.simulate("motorcycle-84s", 60, "--serial-log", log)
        self.assertAlmostEqual(self.bmstool_json("inspect", log)["net_ah"], 64 * (result["soc_true"] - 0.9), delta=0.02)

    def test_the_can_log_holds_the_packs_frames(self):
        log = self.scratch / "can.log"
        self.simulate("bench-16s", 2, "--can-log", log, "--set", "can.base_id=0x300")
        lines = log.read_text().splitlines()
        for line in lines:
            self.assertRegex(line, r"^\(\d\.\d{6}\) can0 30[1-9A-D]#([0-9A-F]{2})+$")
        self.assertAlmostEqual(sum(" 301#" in line for line in lines), 20, delta=1)

    def test_runs_repeat_exactly_and_noise_follows_the_seed(self):
        def run(seed):
            return self.simulate("bench-16s", 3, "--set", "sim.voltage_noise_V=0.002", "--set", f"sim.seed={seed}")

        self.assertEqual(run(1), run(1))
        self.assertNotEqual(run(1), run(2))

    def test_text_and_report_show_the_trip(self):
        page = self.scratch / "run.html"
        text = self.bmstool("sim", "--pack", "formula-144s", "--duration", 6, "--fault", "open-wire@5:3:4",
                            "--report", page).stdout
        self.assertRegex(text, r"min V +max V +max C .* SOC %")
        for shown in (text, page.read_text()):
            self.assertRegex(shown, "open_wire, cell 2[23], device 3 pin C4")

    def test_bad_usage(self):
        for words, cause in [(["--fault", "link-cat@1"], "did you mean link-cut"), (["--fault", "link-cut"], "KIND@S"),
                             (["--scenario", "fly"], "drive"), (["--set", "limits"], "SECTION.KEY")]:
            self.assertIn(cause, self.bmstool("sim", "--pack", "bench-16s", *words, status=2).stderr)
        done = self.bmstool("sim", "--pack", "bench-16s", "--fault", "link-cut@1:2", status=1)
        self.assertIn("fits nothing", done.stderr)


if __name__ == "__main__":
    testing.main()
