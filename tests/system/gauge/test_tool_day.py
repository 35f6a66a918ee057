"""The figures of docs/figures.md: a working day of the tool-5s preset."""
import testing


class Day(testing.TestCase):
    def test_the_count_is_within_half_a_percent_and_the_mcu_mostly_sleeps(self):
        # The second day has a power cut in its first spell of drilling.
        for setting in ["sim.seed=1", "sim.power_cut_s=26000"]:
            day = self.bmstool_json("sim", "--pack", "tool-5s", "--set", setting)
            self.assertEqual((day["faults"], day["duration_s"]), ([], 86400))
            self.assertGreater(day["bursts"], 400)
            self.assertGreater(min(day["charge_out_Ah"], day["charge_in_Ah"]), 9)
            # A cut loses what has flowed since the last save: up to 2 % of 5 Ah.
            unsaved = 0.1 / day["charge_out_Ah"] if "power_cut" in setting else 0
            self.assertTrue(-0.005 - unsaved < day["charge_out_error"] < 0.005, day["charge_out_error"])
            self.assertLess(abs(day["charge_in_error"]), 0.005)
            self.assertLess(day["soc_worst_error"], 0.04)
            self.assertGreater(day["asleep_share"], 0.994)
            self.assertAlmostEqual(day["paused_share"], 0.69, delta=0.01)
            reasons = {int(uplink["payload"][1], 16) & 7 for uplink in day["uplinks"]}
            self.assertEqual(reasons, {0, 1, 2})
            self.assertLess(len(day["uplinks"]), 12)


testing.main()
