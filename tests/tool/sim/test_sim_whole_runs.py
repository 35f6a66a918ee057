"""The presets from start to end, judged by the simulator's true state or by a cycler's count."""
import testing


class WholeRuns(testing.TestCase):
    def simulate(self, pack, *options):
        result = self.bmstool_json("sim", "--pack", pack, *options)
        self.assertEqual(result["bus_violations"], 0)
        return result

    def test_a_measured_charge_trips_nothing(self):
        result = self.simulate("bench-16s", "--log", testing.shared("data/packs/vtc5_16s/charge_2A.csv"))
        self.assertEqual(result["faults"], [])

    def test_a_measured_drive_cycle_through_16_chips(self):
        result = self.simulate("formula-144s", "--log", testing.shared("data/cells/pan18650pf/us06_25C.csv"))
        # The first rows above 4.2 V and below 3.3 V, and the cycler's 2.586 Ah out of 2.997 Ah.
        self.assertEqual([fault["kind"] for fault in result["faults"]], ["cell_overvoltage", "cell_undervoltage"])
        for fault, onset_s in zip(result["faults"], (35, 2387)):
            self.assertTrue(onset_s < fault["opened_at_s"] <= onset_s + 0.5, fault)
        self.assertAlmostEqual(result["soc"], 1 - 2.586 / 2.997, delta=0.02)

    def test_the_bench_charges_and_balances_by_either_policy(self):
        for policy in ("voltage", "soc"):
            with self.subTest(policy=policy):
                result = self.simulate("bench-16s", "--scenario", "charge", "--set", f"balancing.policy={policy}")
                self.assertEqual((result["faults"], result["charge"]), ([], "done"))
                self.assertLessEqual(result["cell_spread_V"], 0.010)
                self.assertLessEqual(result["cell_peak_V"], 4.2)
                self.assertGreater(result["soc_true"], 0.85)
                print(f"{policy}: {result['charge_time_s'] / 3600:.2f} h, {result['bled_Wh']:.2f} Wh bled, "
                      f"spread {result['cell_spread_V'] * 1e3:.1f} mV, peak {result['cell_peak_V']:.3f} V")

    def test_the_endurance_run_stays_within_limits_because_of_them(self):
        result = self.simulate("formula-144s", "--scenario", "drive")
        self.assertEqual(result["faults"], [])
        self.assertGreater(result["laps"], 17)
        self.assertGreater(result["limited_s"], 10)
        self.assertGreater(result["fan_peak_duty"], 0.5)
        self.assertAlmostEqual(result["soc"], result["soc_true"], delta=0.02)
        unlimited = self.simulate("formula-144s", "--scenario", "drive", "--set", "estimator.enabled=no")
        self.assertNotEqual(unlimited["faults"], [])

    def test_an_endurance_on_the_harsh_simulator(self):
        result = self.bmstool_json("sim", "--pack", "formula-140s", "--scenario", "drive")
        self.assertEqual((result["faults"], result["bus_violations"]), ([], 0))
        self.assertGreater(result["laps"], 17.9)
        self.assertAlmostEqual(result["soc"], result["soc_true"], delta=0.02)

    def test_the_same_on_adbms6830_chips(self):
        result = self.bmstool_json("sim", "--pack", "formula-140s-adbms", "--scenario", "drive")
        self.assertEqual((result["faults"], result["bus_violations"], result["limited_s"]), ([], 0, 0))
        self.assertGreater(result["laps"], 17.9)


if __name__ == "__main__":
    testing.main()
