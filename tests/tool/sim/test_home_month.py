"""home-16s through 30 days of sun and cloud, with an offset sensor and a restart at noon of day 20.

It runs the case with the highest cell. With BMS_EVERY_MONTH set, it runs each ignored limit with either offset.
"""
import itertools
import os

import testing

DAY_S = 86400
CASES = itertools.product(["charge_current", "charge_voltage", "nothing"], [0.25, -0.25])


class Month(testing.TestCase):
    def test_no_trip_no_high_cell_and_the_soc_within_5_points(self):
        for ignored, offset in itertools.islice(CASES, None if "BMS_EVERY_MONTH" in os.environ else 1):
            with self.subTest(ignored=ignored, offset=offset):
                result = self.bmstool_json("sim", "--pack", "home-16s", "--duration", 30 * DAY_S,
                                           "--restart", 19.25 * DAY_S, "--set", f"solar.ignores={ignored}",
                                           "--set", f"sim.current_offset_A={offset}")
                print(ignored, offset, {key: value for key, value in result.items() if key != "states"})
                self.assertEqual((result["faults"], result["bus_violations"]), ([], 0))
                self.assertEqual([state["state"] for state in result["states"]], ["starting", "drive"] * 2)
                self.assertLess(result["cell_peak_V"], 3.6)
                self.assertLess(result["soc_error"], 0.05)
                self.assertLess(result["told_soc_error"], 0.05)
                self.assertLess(result["soc_unknown_s"], 10)
                # The month must have been a real one: often full, at times nearly empty, and in use throughout.
                self.assertLess(result["first_full_s"], 3 * DAY_S)
                self.assertTrue(5 < result["full_charges"] < 28, result["full_charges"])
                self.assertLess(result["soc_lowest"], 0.15)
                self.assertGreater(result["discharged_kWh"], 150)
                self.assertLess(result["inverter_stopped_s"], 20)


if __name__ == "__main__":
    testing.main()
