"""`bmstool report`: what a firmware logged is on the page, as the simulator knows it to have happened."""
import binascii
import html
import re

import testing
from can_logs import Frame, asc, candump, parse_candump
from logs import PLAIN


def checked(*lines):
    return "".join(f"{line}*{binascii.crc_hqx(line.encode(), 0xFFFF):04X}\r\n" for line in lines)


def rows(start, end):
    return checked(*(f"{t}.000,-1.000,3.700,0.5000,3.7000," for t in range(start, end)))


HEADER = "time_s,current_A,voltage_V,soc,cell1_V,check\r\n"


class Report(testing.TestCase):
    def report(self, log, *flags):
        result = self.bmstool_json("report", log, "-o", self.scratch / "page.html", *flags)
        self.page = (self.scratch / "page.html").read_text()
        self.events = [(float(time), level, html.unescape(text)) for time, level, text in
                       re.findall(r'<tr><td>(.*?)</td><td class="(\w+)">\w+</td><td>(.*?)</td>', self.page)]
        return result

    def simulate(self, *flags, duration=6):
        return self.bmstool_json("sim", "--pack", "formula-144s", "--duration", duration, *flags,
                                 "--can-log", self.scratch / "can.log", "--serial-log", self.scratch / "serial.txt")

    def test_a_trip_is_found_with_its_kind_place_and_time(self):
        cells = ",".join(f"cell{n}_V" for n in range(1, 145))
        played = "".join(f"{t},0," + ",".join("4.3" if n == 101 and t >= 3 else "3.9" for n in range(1, 145)) + "\n"
                         for t in (0, 3, 6))
        for flags, place, details in ((("--fault", "open-wire@3:3:5"), "cell", ""),
                                      (("--fault", "ntc-open@3:7:2"), "sensor", ", sensor_open"),
                                      (("--log", self.write("in.csv", f"time_s,current_A,{cells}\n{played}")), "cell",
                                       ", 4.3000 V")):
            truth = self.simulate(*flags)["faults"][0]
            for log in ("can.log", "serial.txt"):
                with self.subTest(truth["kind"], log=log):
                    found = self.report(self.scratch / log)["faults"][0]
                    self.assertEqual((found["kind"], found["place"], found["index"]),
                                     (truth["kind"], place, truth["index"]))
                    self.assertAlmostEqual(found["at_s"], truth["opened_at_s"], delta=0.03)
                    time, _, text = next(event for event in self.events if event[1] == "fault")
                    self.assertAlmostEqual(time, truth["opened_at_s"], delta=0.03)
                    self.assertIn(f"{truth['kind']} at {place} {truth['index']}{details}", text)
                    self.assertRegex(self.page, f"<dt>First fault</dt><dd>{truth['kind']} at {place}")

    def test_a_lost_reading_is_named_as_what_it_is(self):
        for fault, text in (("link-cut@3:4", "communication at cell 28, no_reply"),  # sensor 28 goes with it
                            ("link-cut@3.4:2", "communication at cell 10, no_reply"),
                            ("ntc-open@0:16:3", "sensor at sensor 48, sensor_open"),
                            ("analog-rail@3:1:1", "sensor at current sensor 1, range"),
                            ("app-stall@3+2", ", no_data")):
            self.simulate("--fault", fault)
            for log in ("can.log", "serial.txt"):
                with self.subTest(fault, log=log):
                    self.assertIn(text, self.report(self.scratch / log)["faults"][0]["text"])

    def test_the_last_readings_count_even_if_they_were_never_valid(self):
        self.simulate("--fault", "link-cut@0:16", duration=3)
        state = self.bmstool_json("watch", self.scratch / "can.log", "--duration", 0)
        self.assertEqual((len(state["cells_V"]), len(state["temperatures_C"])), (144, 48))
        self.bmstool("sim", "--pack", "ebike-13s", "--duration", 3, "--can-log", self.scratch / "can.log")
        self.assertEqual(len(self.bmstool_json("watch", self.scratch / "can.log", "--duration", 0)["cells_V"]), 13)

    def test_the_log_of_a_home_battery_needs_no_option(self):
        log = self.scratch / "home.log"
        for protocol in ("pylontech", "sma", "victron"):
            with self.subTest(protocol):
                run = ("sim", "--pack", "home-16s", "--set", f"inverter.protocol={protocol}", "--duration", 30,
                       "--can-log", log, "--serial-log", self.scratch / "serial.txt")
                truth = self.bmstool_json(*run)
                self.assertEqual(self.report(log)["fault_count"], 0)
                can, serial = (self.bmstool_json("watch", each, "--duration", 0)
                               for each in (log, self.scratch / "serial.txt"))
                self.assertAlmostEqual(can["soc"], truth["soc"], delta=0.01)
                self.assertAlmostEqual(can["voltage_V"], serial["voltage_V"], delta=0.05)
                self.assertAlmostEqual(can["current_A"], serial["current_A"], delta=1)
                self.assertEqual(can["temperatures_C"], [18])
                done = self.bmstool("inspect", log, "-o", "-")
                self.assertEqual(done.stdout.split()[0], "time_s,current_A,voltage_V,temperature_C")
                self.assertNotIn("assumed", done.stderr)
                trip_s = self.bmstool_json(*run, "--fault", "link-cut@15:1")["faults"][0]["opened_at_s"]
                self.assertAlmostEqual(self.report(log)["faults"][0]["at_s"], trip_s, delta=1.1)

    def test_a_fault_counts_after_the_readings_have_stopped(self):
        dbc = self.write("a.dbc", 'BO_ 1 Pack: 1 X\n SG_ Voltage : 0|8@1+ (1,0) [0|0] "V" X\n'
                         'BO_ 2 State: 1 X\n SG_ Fault : 0|8@1+ (1,0) [0|0] "" X\n')
        frames = [Frame(t, 1, b"\x32") for t in range(5)] + [Frame(t + 0.25, 2, bytes([t >= 8])) for t in range(12)]
        result = self.report(self.write("log", candump(sorted(frames))), "--dbc", dbc)
        self.assertEqual([f["at_s"] for f in result["faults"]], [8.25])

    def test_a_fault_that_is_named_like_a_missing_reading_is_a_fault(self):
        dbc = self.write("a.dbc", 'BO_ 1 Pack: 2 X\n SG_ Voltage : 0|8@1+ (1,0) [0|0] "V" X\n'
                         ' SG_ FaultCode : 8|8@1+ (1,0) [0|0] "" X\n'
                         'VAL_ 1 FaultCode 0 "No fault" 1 "SNA" 2 "Cell data invalid" ;\n')
        frames = [Frame(t, 1, bytes([50, code])) for t, code in enumerate([1, 0, 0, 0, 2, 2])]
        self.assertEqual([(f["text"], f["at_s"]) for f in self.report(self.write("log", candump(frames)),
                                                                      "--dbc", dbc)["faults"]],
                         [("FaultCode: Cell data invalid", 4)])
        for count, text in ((4, "No signal that is named as a fault is raised"), (6, "FAULT: FaultCode Cell data")):
            log = self.write("log", candump(frames[:count]))
            self.assertIn(text, self.bmstool("watch", log, "--dbc", dbc, "--duration", 0).stdout)

    def test_the_modes_and_the_soc_are_the_firmwares(self):
        truth = self.simulate()
        drive_s = next(state["at_s"] for state in truth["states"] if state["state"] == "drive")
        for log in ("can.log", "serial.txt"):
            self.assertEqual(self.report(self.scratch / log)["fault_count"], 0)
            self.assertAlmostEqual(next(t for t, _, text in self.events if text == "mode drive"), drive_s, delta=0.11)
            plot = self.page.split("State of charge")[2].split("</svg>")[0]
            ticks = re.findall(r'text-anchor="end">([\d.]+)</text>', plot)
            self.assertLess(abs(float(ticks[len(ticks) // 2]) - 100 * truth["soc"]), 3)

    def test_a_log_that_begins_after_the_trip_or_has_a_gap_says_so(self):
        self.simulate("--fault", "open-wire@1:3:5", duration=12)
        frames = parse_candump((self.scratch / "can.log").read_text())
        late = self.write("late.asc", asc([f for f in frames if 3 < f.t < 6 or f.t > 10]))
        self.assertEqual([(f["index"], f["began_earlier"]) for f in self.report(late)["faults"]], [(23, True)])
        self.assertIn("nothing was logged for 4.1 s", [text for _, _, text in self.events])

    def test_events_of_the_serial_log_across_a_restart(self):
        log = self.write("capture.txt", checked("# 0.500 fault overtemperature index 2 value 6125 ")
                         + HEADER + rows(1, 4)
                         + checked("# 4.250 cleared overtemperature ", "# 4.500 fault of_a_later_release ")
                         + "# 4.700 fault charger *0000\r\n" + rows(5, 9) + checked("# 8.500 fault output ")
                         + checked("# 0.250 fault output index 1 ") + HEADER + rows(1, 3))
        self.assertEqual([(f["text"], f["at_s"], f["cleared_at_s"]) for f in self.report(log)["faults"]],
                         [("overtemperature at sensor 2, 61.25 °C", 0.5, 4.25), ("of_a_later_release", 4.5, None),
                          ("output", 8.5, 8.75), ("output", 8.75, None)])
        self.assertIn((8.75, "warning", "the firmware has started again"), self.events)
        left_out = {item["reason"].split(",")[0]: item["rows"]
                    for item in self.bmstool_json("inspect", log)["left_out"]}
        self.assertEqual((left_out["fault or mode of the pack"], left_out["comment"]), (5, 1))

    def test_any_log_makes_a_page_and_claims_nothing_about_faults(self):
        log = self.write("cell.csv", PLAIN)
        self.assertIn("not in this log", self.bmstool("report", log).stdout)
        self.assertIn("Temperatures", (self.scratch / "cell.csv.html").read_text())
        self.assertIsNone(self.report(log)["fault_count"])
        self.bmstool("report", log, "-o", log, status=1)
        self.assertEqual(log.read_text(), PLAIN)

    def test_the_log_of_bms_monitor(self):
        log = self.write("m.csv", "time_s,voltage_V,faults\n1,3.7,\n2,3.7,sensor open_wire\n3,3.7,sensor\n")
        self.assertEqual([(f["kind"], f["at_s"], f["cleared_at_s"]) for f in self.report(log)["faults"]],
                         [("sensor", 2, None), ("open_wire", 2, 3)])

    def test_another_makes_state_is_shown_as_text(self):
        dbc = self.write("a.dbc", 'BO_ 1 Pack: 4 X\n SG_ Voltage : 0|8@1+ (1,0) [0|0] "V" X\n'
                         ' SG_ SOC : 8|8@1+ (1,0) [0|0] "%" X\n SG_ State : 16|8@1+ (1,0) [0|0] "" X\n'
                         ' SG_ FaultCode : 24|8@1+ (1,0) [0|0] "" X\nVAL_ 1 State 0 "Idle" 1 "<b>Run" ;\n'
                         'VAL_ 1 FaultCode 0 "No fault" 7 "<script>Hot" ;\n')
        log = self.write("<i>.log", candump([Frame(t, 1, bytes([50, 80 - t, t > 2, 7 * (t > 5)])) for t in range(9)]))
        self.assertEqual([(f["text"], f["at_s"]) for f in self.report(log, "--dbc", dbc)["faults"]],
                         [("FaultCode: <script>Hot", 6)])
        self.assertNotRegex(self.page, "<script|<b>Run|<i>[.]log")
        for text in ("State: <b>Run", "SOC [%]"):
            self.assertIn(text, html.unescape(self.page))


if __name__ == "__main__":
    testing.main()
