"""The serial log as a terminal captures it, checked by Python's own CRC and read back by bmstool."""
import binascii
import csv

import testing
from capture import CELL, CURRENT, LINK, NO_REPLY, TEMPERATURE, capture, put

HEADER = "time_s,current_A,voltage_V,link_V,soc,display_soc,cell1_V,cell2_V,temperature1_C,check"


class Log(testing.TestCase):
    def lines(self, script, cells=2, sensors=1, baud=115200):
        lines = capture("log", cells, sensors, baud, script).decode("ascii").split("\r\n")[:-1]
        for line in lines:
            if not line.startswith("time_s"):
                text, check = line.split("*")
                self.assertEqual(check, f"{binascii.crc_hqx(text.encode(), 0xFFFF):04X}", line)
        return [line.split("*")[0] for line in lines]

    def rows(self, *arguments, **options):
        lines = self.lines(*arguments, **options)
        return list(csv.DictReader(lines[:1] + [line for line in lines if line[0].isdigit()]))

    def test_the_form_of_a_row(self):
        lines = self.lines([put(CELL, 1, 3000100), put(TEMPERATURE, 0, -5), put(CURRENT, 0, -20), put(LINK, 0, 600000),
                            "run 2250"])
        self.assertEqual([i for i, line in enumerate(lines) if line == HEADER], [0, 11, 22])
        self.assertEqual(lines[2], "0.200,-0.020,6.700,600.000,0.6789,0.6501,3.7000,3.0001,-0.05,")

    def test_lost_readings_leave_their_fields_empty(self):
        lost = [put(quantity, 0, 0, NO_REPLY) for quantity in (CELL, TEMPERATURE, CURRENT, LINK)]
        self.assertEqual(self.lines(["run 150", *lost, "estimate 8", "run 100"])[-1], "0.200,,,,,,,3.7000,,")

    def test_the_current_is_the_mean_since_the_row_before(self):
        rows = self.rows(["run 231", put(CURRENT, 0, -400500), "run 10", put(CURRENT, 0, 0), "run 200"])
        self.assertEqual([row["current_A"] for row in rows], ["0.000", "0.000", "-40.050", "0.000"])

    def test_events(self):
        lines = self.lines(["run 1000", "mode 1", "run 1", "mode 2", "run 999", put(CELL, 1, 4210000), "run 1000",
                            put(CELL, 1, 3700000), "run 10", "reset", "run 100", put(CELL, 0, 0, NO_REPLY),
                            put(TEMPERATURE, 0, 7000), "run 1000"])
        events = [line.split(" ", 2) for line in lines if line.startswith("#")]
        self.assertEqual([event[2].strip() for event in events],
                         ["mode precharge", "mode drive", "fault cell_overvoltage index 2 value 4210000",
                          "cleared cell_overvoltage", "fault communication index 1 cause no_reply",
                          "fault overtemperature"])
        self.assertTrue(2.25 < float(events[2][1]) < 2.5)

    def test_a_slow_port_gets_fewer_rows_and_whole_ones(self):
        rows = self.rows([put(CELL, 143, 3456700), "run 20000"], cells=144, sensors=48, baud=9600)
        self.assertTrue(8 <= len(rows) <= 14)
        self.assertEqual({(row["cell144_V"], row["temperature48_C"], row["check"]) for row in rows},
                         {("3.4567", "25.00", "")})

    def test_bmstool_reads_a_capture_back(self):
        whole = capture("log", 16, 4, 115200, [put(CURRENT, 0, -36000), "run 5000", "mode 2", "run 5050"])
        found = self.bmstool_json("inspect", self.write("whole.txt", whole))
        self.assertEqual(found["rows"], 100)
        self.assertAlmostEqual(found["duration_s"], 9.9, delta=0.03)
        self.assertAlmostEqual(found["net_ah"], -0.01 * found["duration_s"], places=6)

        # Joined within the first row and left within the last, with one digit garbled on the way.
        torn = whole[300:-20].replace(b"\n3.000,-36.000", b"\n3.000,-96.000")
        self.assertIn(b"-96.000", torn)
        found = self.bmstool_json("inspect", self.write("torn.txt", torn))
        self.assertEqual(found["rows"], 97)
        self.assertAlmostEqual(found["net_ah"], -0.01 * found["duration_s"], places=6)


if __name__ == "__main__":
    testing.main()
