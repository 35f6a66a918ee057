"""One made-up run of a cell, to be written in many forms, and the check that it is read back."""
import csv
import io
from collections import namedtuple
from datetime import datetime, timedelta

import testing

START = datetime(2024, 3, 4, 23, 58, 0)  # the run passes midnight
STEPS = [("rest", 0.0, 6), ("discharge", -2.5, 14), ("rest", 0.0, 6), ("charge", 1.25, 14)]
Row = namedtuple("Row", "n t i v c step step_t state date")


def make_rows():
    rows, ocv = [], 3.9
    for step, (state, amps, count) in enumerate(STEPS, 1):
        for k in range(count):
            n = len(rows)
            ocv += amps * 0.0008
            rows.append(Row(n + 1, 5.0 * n, amps, round(ocv + 0.032 * amps, 3), 24 + n / 8, step,
                            5.0 * (k + (step > 1)), state, START + timedelta(seconds=5 * n)))
    return rows


ROWS = make_rows()


def clock(seconds):
    return f"{int(seconds // 3600):02}:{int(seconds % 3600 // 60):02}:{int(seconds % 60):02}"


def word(row, rest, discharge, charge):
    return {"rest": rest, "discharge": discharge, "charge": charge}[row.state]


def table(header, line, end="\n"):
    """`header`, then `line(row)` for each row."""
    return end.join(header.split("\n") + [line(row) for row in ROWS]) + end


PLAIN = table("time_s,current_A,voltage_V,temperature_C", lambda r: f"{r.t},{r.i},{r.v:.4f},{r.c:.3f}")


class LogCase(testing.TestCase):
    def inspect(self, content, *flags):
        return self.bmstool_json("inspect", self.write("log.csv", content), *flags)

    def read_back(self, content, *flags):
        """The rows as the reader hands them on, and its warnings."""
        done = self.bmstool("inspect", self.write("log.csv", content), "-o", "-", *flags)
        return list(csv.DictReader(io.StringIO(done.stdout))), done.stderr

    def assert_reads(self, content, *flags, temperature=False, rows=ROWS):
        """Every row must come back with its true time, current and voltage. Returns the warnings."""
        found, warnings = self.read_back(content, *flags)
        self.assertEqual(len(found), len(rows), warnings)
        for got, row in zip(found, rows):
            self.assertAlmostEqual(float(got["time_s"]) - float(found[0]["time_s"]), row.t, delta=0.01, msg=got)
            self.assertAlmostEqual(float(got["current_A"]), row.i, delta=1e-4, msg=got)
            self.assertAlmostEqual(float(got["voltage_V"]), row.v, delta=1e-4, msg=got)
            if temperature:
                self.assertAlmostEqual(float(got["temperature_C"]), row.c, delta=0.01, msg=got)
        return warnings

    def assert_refused(self, content, *phrases, flags=()):
        done = self.bmstool("inspect", self.write("log.csv", content), *flags, status=1)
        self.assertEqual(done.stdout, "")
        for phrase in ("log.csv", *phrases):
            self.assertIn(phrase, done.stderr)
