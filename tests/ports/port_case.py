"""Reads the trace that world.c writes, and holds what is asked of every port."""
import binascii

import testing

SHUTDOWN, RELAY, ERROR_LED, BUTTON = 7, 6, 5, 2
DEADLINE_S = 0.5


class Trace:
    def __init__(self, text):
        self.lines = [(float(time), kind, "".join(rest))
                      for time, kind, *rest in (line.split(" ", 2) for line in text.splitlines())]

    def values(self, wanted):
        return [value for _, kind, value in self.lines if kind == wanted]

    def times(self, wanted, value=None):
        return [time for time, kind, text in self.lines if kind == wanted and value in (None, text)]

    def rises(self, pin):
        return self.times("pin", f"{pin} 1")

    def falls(self, pin):
        return self.times("pin", f"{pin} 0")

    def serial(self):
        return bytes.fromhex("".join(self.values("serial"))).decode()


class PortCase(testing.TestCase):
    def assert_clean(self, trace):
        self.assertEqual(trace.values("mistake"), [])
        self.assertEqual(len(trace.times("end")), 1)

    def log_rows(self, text):
        """The whole rows of a serial log as dictionaries, with every checksum verified."""
        rows, names = [], []
        for line in text[:text.rfind("\n") + 1].splitlines():
            if line.startswith("time_s"):
                names = line.split(",")
                continue
            body, _, checksum = line.partition("*")
            self.assertEqual(int(checksum, 16), binascii.crc_hqx(body.encode(), 0xFFFF), line)
            if not line.startswith("#"):
                rows.append(dict(zip(names, line.split(","))))
        return rows

    def assert_true_readings(self, trace, row, tolerance_c=0.2):
        cells = [float(value) for value in trace.values("cell")]
        self.assertGreater(min(b - a for a, b in zip(sorted(cells), sorted(cells)[1:])), 0.0005,
                           "two cells are too alike to show a mix-up")
        for number, volts in enumerate(cells, 1):
            self.assertAlmostEqual(float(row[f"cell{number}_V"]), volts, delta=0.00015, msg=f"cell {number}")
        for number, celsius in enumerate(trace.values("sensor"), 1):
            self.assertAlmostEqual(float(row[f"temperature{number}_C"]), float(celsius), delta=tolerance_c)

    def assert_opens_in_time(self, trace, onset_s, name):
        """The shutdown circuit closed once before the onset, opened within the deadline and stayed open."""
        (closed_s,), (opened_s,) = trace.rises(SHUTDOWN), trace.falls(SHUTDOWN)
        self.assertLess(closed_s, onset_s)
        self.assertGreater(opened_s, onset_s)
        self.assertLessEqual(opened_s, onset_s + DEADLINE_S)
        print(f"{name}: open after {1000 * (opened_s - onset_s):.0f} ms")

    def assert_conforms(self, findings, *checks):
        found = dict(line.split(": ", 1) for line in findings.splitlines())
        self.assertEqual({name: text for name, text in found.items() if text != "skipped"},
                         dict.fromkeys(checks, "ok"))

    def broken_copy(self, source, good, bad, name):
        text = source.read_text()
        self.assertIn(good, text)
        (self.scratch / name).parent.mkdir(exist_ok=True)
        return self.write(name, text.replace(good, bad))
