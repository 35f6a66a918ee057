"""The figures of docs/figures.md: the modular-42s preset balances from a spread of 10 points."""
import testing

SIM = ["sim", "--pack", "modular-42s"]
# The coarsest node has steps of 21.3 mV, which is 2.4 points of these cells.
RESOLUTION = 0.024
# Cells a fortieth of the size lose the same share in a fortieth of the time.
SMALL = ["cells.capacity_Ah=0.055", "auxiliary.capacity_Ah=0.05", "balancing.burst_s=0.1", "balancing.rest_s=0.3",
         "balancing.settle_s=2", "balancing.resistor_ohm=4"]


class Balance(testing.TestCase):
    def balance(self, *settings):
        run = self.bmstool_json(*SIM, *(word for setting in settings for word in ("--set", setting)))
        self.assertEqual((run["faults"], run["bus_violations"], run["relay_violations"]), ([], 0, 0))
        self.assertIsNotNone(run["balanced_at_s"])
        self.assertTrue(3.4 < run["auxiliary_min_V"] <= run["auxiliary_max_V"] < 4.1)
        return run

    def test_the_preset_balances_to_one_step_of_its_nodes(self):
        run = self.balance()
        self.assertLess(run["soc_spread"], RESOLUTION)
        self.assertAlmostEqual(run["soc"], run["soc_true"], delta=0.01)
        # Even ideal bleeding must take every cell down to the lowest plus that spread, at over 3.85 V.
        least_bled_wh = sum(max(0.1 * i / 41 - RESOLUTION, 0) for i in range(42)) * 2.2 * 3.85
        self.assertLess(run["energy_lost_Wh"], least_bled_wh / 2)

    def test_it_loses_under_half_of_what_its_own_bleeding_loses(self):
        active, bleeding = self.balance(*SMALL), self.balance(*SMALL, "balancing.converter=no")
        self.assertLess(max(active["soc_spread"], bleeding["soc_spread"]), RESOLUTION)
        self.assertLess(active["energy_lost_Wh"], bleeding["energy_lost_Wh"] / 2)
        # The same by the cells' own charge, which counts what stays in the auxiliary cells as lost.
        self.assertLess(0.7 - active["soc_true"], (0.7 - bleeding["soc_true"]) / 2)

    def test_segments_with_monitor_chips_balance_to_within_a_point(self):
        run = self.balance(*SMALL, "segments.monitor=ltc6813", "balancing.start_V=0.008")
        self.assertLess(run["soc_spread"], 0.01)
        self.assertLess(run["energy_lost_Wh"], 42 * 0.04 * 0.055 * 3.85 / 2)


testing.main()
