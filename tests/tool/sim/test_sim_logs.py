"""`bmstool sim --log`: measurements go into the simulated hardware, and the library must react in time."""
import testing


class SimLogs(testing.TestCase):
    def play(self, pack, log, *options):
        path = self.write("log.csv", log) if isinstance(log, str) else log
        result = self.bmstool_json("sim", "--pack", pack, "--log", path, *options)
        self.assertEqual(result["bus_violations"], 0)
        return result

    def check_trip(self, result, kind, onset_s, deadline_s=0.5, index=None):
        fault = result["faults"][0]
        self.assertEqual(fault["kind"], kind)
        self.assertTrue(onset_s < fault["opened_at_s"] <= onset_s + deadline_s, fault)
        if index is not None:
            self.assertEqual(fault["index"], index)

    def test_measured_discharge_trips_on_cell_2(self):
        log = testing.shared("data/packs/vtc5_16s/discharge_to_empty.csv")
        self.check_trip(self.play("bench-16s", log), "cell_undervoltage", 2036.829, index=2)
        self.check_trip(self.play("bench-16s", log, "--set", "limits.cell_min_V=2.8"), "cell_undervoltage", 1914.13,
                        index=2)

    def test_so_it_does_on_an_adbms6830(self):
        log = testing.shared("data/packs/vtc5_16s/discharge_to_empty.csv")
        result = self.play("bench-16s", log, "--set", "monitor.chip=adbms6830", "--set", "monitor.unused_channels=none")
        self.check_trip(result, "cell_undervoltage", 2036.829, index=2)

    def test_so_it_does_on_the_ltc6804_and_ltc6810(self):
        log = testing.shared("data/packs/vtc5_16s/discharge_to_empty.csv")
        for chip, devices, unused in (("ltc6804-1", 2, "5 6 11 12"), ("ltc6804-2", 2, "9 10 11 12"),
                                      ("ltc6810-1", 4, "5 6"), ("ltc6810-2", 4, "5 6")):
            with self.subTest(chip=chip):
                result = self.play("bench-16s", log, "--set", f"monitor.chip={chip}", "--set",
                                   f"monitor.devices={devices}", "--set", f"monitor.unused_channels={unused}",
                                   "--set", "thermistors.gpios=1 2")
                self.check_trip(result, "cell_undervoltage", 2036.829, index=2)

    def test_an_ades1830_names_its_open_wire(self):
        result = self.play("formula-140s-adbms", "time_s,voltage_V,current_A\n0,3.7,0\n3,3.7,0\n",
                           "--set", "monitor.chip=ades1830", "--fault", "open-wire@2:3:7")
        self.check_trip(result, "open_wire", 2, index=2 * 14 + 6)

    def test_limits_trip_in_time_on_every_preset_with_chips(self):
        cases = [("3.7,25", "4.25,25", "cell_overvoltage", 0.5), ("3.7,25", "2.4,25", "cell_undervoltage", 0.5),
                 ("3.7,25", "3.7,61", "overtemperature", 1), ("3.7,25", "3.7,-21", "undertemperature", 1)]
        for pack in ("bench-16s", "formula-144s"):
            for before, after, kind, deadline_s in cases:
                with self.subTest(pack=pack, kind=kind):
                    log = f"time_s,voltage_V,temperature_C\n0,{before}\n3.017,{after}\n"
                    self.check_trip(self.play(pack, log), kind, 3.017, deadline_s)

    def test_short_excursions_ride_through(self):
        log = "time_s,voltage_V,temperature_C\n0,3.7,25\n3,4.4,25\n3.25,3.7,25\n6,3.7,70\n6.5,3.7,25\n"
        for pack in ("bench-16s", "formula-144s"):
            result = self.play(pack, log)
            self.assertEqual(result["faults"], [])
            self.assertEqual(result["cell_peak_V"], 4.4)
            self.assertAlmostEqual(result["duration_s"], 8.5, delta=0.01)

    def test_a_current_covers_the_interval_before_its_row_and_is_scaled_to_the_pack(self):
        def log(current_a):
            return f"time_s,current_A,voltage_V\n0,0,3.9\n4,0,3.9\n9,{current_a},3.4\n"

        # Two cells in parallel, and a limit of 60 A.
        self.assertEqual(self.play("formula-144s", log(-29))["faults"], [])
        self.check_trip(self.play("formula-144s", log(-31)), "discharge_overcurrent", 4)

    def test_each_column_reaches_its_own_cell(self):
        names = ",".join(f"cell{cell}_V" for cell in range(1, 17))
        for bad in (1, 11, 12, 16):
            last = ",".join("4.3" if cell == bad else "" for cell in range(1, 17))
            result = self.play("bench-16s", f"time_s,{names}\n0{',3.7' * 16}\n2,{last}\n")
            self.check_trip(result, "cell_overvoltage", 2, index=bad)
            self.assertAlmostEqual(result["cell_spread_V"], 0.6)

    def test_times_are_those_of_the_log(self):
        log = "time_s,voltage_V\n1000,3.7\n1005,3.7\n"
        self.check_trip(self.play("bench-16s", log, "--fault", "link-cut@1003"), "communication", 1003)

    def test_a_pack_voltage_plays_over_can(self):
        log = "time_s,current_A,voltage_V\n0,0,320\n3,-50,289\n"
        self.check_trip(self.play("motorcycle-84s", log), "pack_undervoltage", 3)

    def test_a_voltage_that_is_blank_at_first_is_not_made_up(self):
        self.assertEqual(self.play("bench-16s", "time_s,voltage_V,current_A\n0,,0\n1,3.4,0\n")["cell_peak_V"], 3.4)
        names = ",".join(f"cell{number}_V" for number in range(1, 17))
        lost = self.write("lost.csv", f"time_s,{names}\n" + "".join(f"{s},{'3.7,' * 15}\n" for s in range(3)))
        self.assertIn("cell 16", self.bmstool("sim", "--pack", "bench-16s", "--log", lost, status=1).stderr)

    def test_trips_of_several_boards_come_in_order_of_time(self):
        log = self.write("log.csv", "time_s,voltage_V\n0,3.7\n5,4.4\n")
        times = [fault["opened_at_s"] for fault in self.play("modular-42s", log)["faults"]]
        self.assertGreater(len(times), 3)
        self.assertEqual(times, sorted(times))

    def test_what_a_pack_cannot_use_is_refused(self):
        log = self.write("log.csv", "time_s,voltage_V,temperature1_C,temperature2_C\n0,3.7,25,90\n")
        self.assertIn("one sensor", self.bmstool("sim", "--pack", "tool-5s", "--log", log, status=1).stderr)
        table = self.write("ocv.csv", "soc,ocv_V,r0_ohm,r1_ohm,tau1_s\n0,290,0.1,0.1,30\n1,350,0.1,0.1,30\n")
        model = self.scratch / "pack.ini"
        self.bmstool("fit", "--import", table, "--capacity-ah", 64, "-o", model)
        self.assertIn("--series", self.bmstool("sim", "--pack", "motorcycle-84s", "--model", model, status=1).stderr)

    def test_a_log_of_another_pack_is_refused(self):
        for log, cause in [("time_s,cell1_V,cell2_V\n0,3.7,3.7\n", "has 2 cells, but the pack has 16"),
                           ("time_s,voltage_V\n0,400\n", "log.csv:2: 400 V"),
                           ("voltage_V,current_A\n3.7,0\n", "time")]:
            done = self.bmstool("sim", "--pack", "bench-16s", "--log", self.write("log.csv", log), status=1)
            self.assertIn(cause, done.stderr)
            self.assertEqual(done.stdout, "")

    def test_a_preset_has_a_way_back_from_a_cut_off_and_bars_a_charge_in_frost(self):
        rows = ["0,0,3.7,25", "3,-2,2.4,25", "4,0,3.7,25", "6,0,3.7,-5", "8,2,3.7,-5", "10,2,3.7,-5"]
        log = self.write("dip.csv", "\n".join(["time_s,current_A,voltage_V,temperature_C", *rows]))
        for pack in ("bench-16s", "motorcycle-84s"):
            result = self.bmstool_json("sim", "--pack", pack, "--log", log)
            self.assertEqual([fault["kind"].split("_")[1] for fault in result["faults"]],
                             ["undervoltage", "undertemperature"])
            self.assertEqual([state["state"] for state in result["states"]][-4:], ["standby", "fault"] * 2)


if __name__ == "__main__":
    testing.main()
