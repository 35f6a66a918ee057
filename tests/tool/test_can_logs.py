"""CAN logs as the log of any command: their formats, the library's own frames, and others by a DBC file."""
import csv
import io
import random
import struct

import testing
from can_logs import FORMS, Frame, asc, candump, parse_candump

DBC = """VERSION ""
NS_ :
    VAL_
    SG_MUL_VAL_
BU_: BMS
BO_ 1712 Status: 8 BMS
 SG_ Pack_Current : 7|16@0- (0.1,0) [0|0] "A" Vector__XXX
 SG_ Pack_Voltage : 16|16@1+ (10,0) [0|0] "mV" Vector__XXX
 SG_ Pack_SOC : 32|8@1+ (0.5,0) [0|100] "%" Vector__XXX
 SG_ Uptime : 40|8@1+ (1,0) [0|0] "s" Vector__XXX
BO_ 2566848513 Details: 8 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" Vector__XXX
 SG_ Cell1 m0 : 8|16@1+ (0.001,0) [0|0] "V" Vector__XXX
 SG_ Cell2 m1 : 8|16@1+ (0.001,0) [0|0] "V" Vector__XXX
 SG_ Cell_Temp m1 : 24|8@1+ (1,-40) [0|0] "°F" Vector__XXX
BO_ 256 Motor: 2 BMS
 SG_ Current : 0|16@1- (1,0) [0|0] "A" Vector__XXX
CM_ BO_ 1712 "Not a message:
BO_ 1712 Other: 8 BMS
";
VAL_ 1712 Pack_Current -32768 "SNA" ;
"""
AMPS = [0.0] * 4 + [-12.5] * 6 + [0.0] * 4 + [3.2] * 6


def volts(amps):
    return round(7.4 + 0.02 * amps, 2)


def other_make(sign=1):
    frames = []
    for n, amps in enumerate(AMPS):
        status = struct.pack(">h", round(10 * sign * amps)) + struct.pack("<HBB2x", round(100 * volts(amps)), 150, n)
        frames += [Frame(n / 10, 0x6B0, status), Frame(n / 10 + 0.002, 0x100, b"\x63\x00"),
                   Frame(n / 10 + 0.003, 0x18FF0001, struct.pack("<BH5x", 0, 3700 + n), True),
                   Frame(n / 10 + 0.007, 0x18FF0001, struct.pack("<BHB4x", 1, 3600 - n, 117), True)]
    return frames


class CanCase(testing.TestCase):
    def rows(self, content, *flags):
        done = self.bmstool("inspect", self.write("log", content), "-o", "-", *flags)
        self.warnings = done.stderr
        return [{name: float(text or "nan") for name, text in row.items()}
                for row in csv.DictReader(io.StringIO(done.stdout))]

    def refusal(self, content, *flags):
        return self.bmstool("inspect", self.write("log", content), *flags, status=1).stderr

    def dbc(self, text=DBC, name="a.dbc"):
        return "--dbc", self.write(name, text.encode("cp1252"))


class OwnFrames(CanCase):
    PLAYED = "time_s,current_A,voltage_V,temperature_C\n0,0,3.9,20\n2,0,3.9,20\n4,-7.5,3.8,31.5\n8,-7.5,3.8,31.5\n"

    def frames(self, *settings):
        self.bmstool("sim", "--pack", "formula-144s", "--log", self.write("played.csv", self.PLAYED), "--duration", 7,
                     "--can-log", self.scratch / "sim.log", *settings)
        return parse_candump((self.scratch / "sim.log").read_text())

    def assert_true(self, rows):
        """The played log is one cell's, and the pack has two in parallel."""
        for row, amps, cell, celsius in ((rows[18], 0, 3.9, 20), (rows[68], 2 * -7.5, 3.8, 31.5)):
            self.assertEqual(len(row), 3 + 144 + 48)
            self.assertAlmostEqual(row["current_A"], amps, delta=0.2)
            self.assertAlmostEqual(row["voltage_V"], 144 * cell, delta=0.3)
            for n in range(1, 145):
                self.assertAlmostEqual(row[f"cell{n}_V"], cell, delta=0.002)
            for n in range(1, 49):
                self.assertAlmostEqual(row[f"temperature{n}_C"], celsius, delta=0.3)
        self.assertAlmostEqual(rows[68]["time_s"] - rows[18]["time_s"], 5, delta=0.01)

    def test_every_format_gives_what_the_pack_measured(self):
        frames = self.frames()
        for name, write in FORMS.items():
            with self.subTest(name):
                self.assert_true(self.rows(write(frames)))
                self.assertNotIn("left out", self.warnings)

    def test_other_commands_take_them(self):
        log = self.write("run.asc", asc(self.frames()))
        self.bmstool("replay", log, "--model", "pan18650pf", "-o", self.scratch / "soc.csv")
        self.assertGreater(len((self.scratch / "soc.csv").read_text().splitlines()), 65)
        played = self.bmstool_json("sim", "--pack", "formula-144s", "--log", log)
        self.assertAlmostEqual(played["measured_cell_min_V"], 3.8, delta=0.003)

    def test_a_pack_is_found_at_any_base_among_other_traffic(self):
        noise = random.Random(1)
        for base in (0x5FF, 0x123, 0x18FF0100):
            frames = self.frames("--set", f"can.base_id={base:#x}")
            frames += [Frame(n / 50, 0x200 + n % 9, noise.randbytes(8)) for n in range(350)]
            self.assert_true(self.rows(candump(sorted(frames))))
            self.assertEqual(self.bmstool_json("inspect", self.scratch / "log")["format"]["base_id"], base)

    def test_the_help_describes_each_key_of_the_format(self):
        self.rows(candump(self.frames(), start=1700000000))
        keys = self.bmstool_json("inspect", self.scratch / "log")["format"]
        described = self.bmstool("inspect", "--help").stdout.partition("JSON:")[2]
        self.assertLessEqual({"can_format", "base_id", "start"}, set(keys))
        for key in keys:
            self.assertIn(key, described)

    def test_several_packs_need_a_choice(self):
        frames = self.frames()
        both = candump(sorted(frames + [f._replace(id=f.id + 16) for f in frames if f.t < 3]))
        self.assertRegex(self.refusal(both), "0x600.*0x610.*--can-base")
        self.assert_true(self.rows(both, "--can-base", "0x600"))
        self.assertLess(len(self.rows(both, "--can-base", "610")), 32)
        self.assertIn("0x700", self.refusal(both, "--can-base", "0x700"))
        buses = candump(frames[:300], "can1") + candump(frames)
        self.assertIn("--can-bus", self.refusal(buses))
        self.assert_true(self.rows(buses, "--can-bus", "can0"))
        self.assertIn("'can7'", self.refusal(buses, "--can-bus", "can7"))

    def test_frames_that_only_share_the_identifiers_are_not_taken_for_a_pack(self):
        noise = random.Random(2)
        for data in (lambda n: noise.randbytes(8), lambda n: bytes(8), lambda n: b"\x40\x18\x10\x01" + bytes(4)):
            self.assertIn("--dbc", self.refusal(candump([Frame(n / 70, 0x601 + n % 7, data(n)) for n in range(700)])))
        counted = [Frame(n / 70, 0x301 + n % 7, bytes(7) + bytes([n // 7 % 16 << 4])) for n in range(700)]
        self.assertIn("--dbc", self.refusal(candump(counted)))

    def test_readings_that_stop_are_not_held_for_ever(self):
        frames = [f for f in self.frames() if f.id != 0x60C or f.t < 2.5]
        rows = self.rows(candump(frames))
        self.assertAlmostEqual(rows[25]["cell7_V"], 3.9, delta=0.002)
        self.assertEqual(str(rows[68]["cell7_V"]), "nan")
        self.assertIn("has no reading", self.warnings)

    def test_a_counter_that_stands_still_is_silence(self):
        frames = [f for f in self.frames() if f.t < 3]
        last = [f for f in frames if f.id == 0x601][-1]
        rows = self.rows(candump(frames + [last._replace(t=3 + n / 10) for n in range(30)]))
        self.assertLess(rows[-1]["time_s"], 3)
        self.assertIn("counter stands still", self.warnings)


class OtherFrames(CanCase):
    def assert_true(self, rows):
        self.assertEqual(len(rows), len(AMPS))
        for n, (row, amps) in enumerate(zip(rows, AMPS)):
            expected = {"time_s": n / 10, "current_A": amps, "voltage_V": volts(amps), "temperature_C": 25,
                        "cell1_V": 3.7 + n / 1000, "cell2_V": 3.6 - n / 1000}
            self.assertEqual(row.keys(), expected.keys())
            for name, value in expected.items():
                self.assertAlmostEqual(row[name], value, delta=1e-5, msg=(n, name))

    def test_every_format_gives_the_signals_sent_nearest_to_each_current(self):
        for name, write in FORMS.items():
            with self.subTest(name):
                self.assert_true(self.rows(write(other_make()), *self.dbc()))

    def test_the_usual_evidence_and_options_apply(self):
        self.assert_true(self.rows(candump(other_make(-1)), *self.dbc()))
        self.assertIn("reversed", self.warnings)
        rows = self.rows(candump(other_make()), *self.dbc(), "--column", "current=Motor.Current",
                         "--unit", "current=mA")
        self.assertEqual({row["current_A"] for row in rows}, {0.099})

    def test_a_code_for_no_reading_is_none(self):
        frames = other_make()
        frames[20] = frames[20]._replace(data=b"\x80\x00" + frames[20].data[2:])
        self.assertEqual(str(self.rows(candump(frames), *self.dbc())[5]["current_A"]), "nan")

    def test_any_layout_decodes_as_canmatrix_has_it(self):
        try:
            import canmatrix.formats
        except ImportError:
            self.skipTest("canmatrix is missing")
        chance = random.Random(3)
        lines = ["BO_ 291 Wide: 64 BMS"]
        for n in range(60):
            big, bits = n % 2, chance.randint(1, 24)
            start = chance.randrange(512 - bits) ^ (7 * big)
            lines.append(f' SG_ S{n} : {start}|{bits}@{1 - big}{chance.choice("+-")} '
                         f'({2 ** -bits:.6E},3) [0|0] "V" BMS')
        text = "\n".join(lines) + "\n"
        frames = [Frame(n, 0x123, chance.randbytes(64)) for n in range(5)]
        message = canmatrix.formats.loads_flat(text.encode(), "dbc").frames[0]
        for form in ("candump -l", "candump -ta", "asc", "asc dec relative", "trc 2.0", "trc 2.1"):
            rows = self.rows(FORMS[form](frames), *self.dbc(text), "--column", "cell=S*")
            self.assertEqual(len(rows), len(frames))
            for row, frame in zip(rows, frames):
                for name, signal in message.decode(frame.data).items():
                    self.assertAlmostEqual(row[f"cell{int(name[1:]) + 1}_V"], float(signal.phys_value), delta=2e-8)

    def test_floats_nested_multiplexers_and_several_files(self):
        first = 'BO_ 1 A: 4 X\n SG_ Current : 0|32@1- (1,0) [0|0] "A" X\nSIG_VALTYPE_ 1 Current : 1;\n'
        second = ('BO_ 2 B: 4 X\n SG_ Top M : 0|8@1+ (1,0) [0|0] "" X\n SG_ Sub m1M : 8|8@1+ (1,0) [0|0] "" X\n'
                  ' SG_ Voltage m4 : 16|16@1+ (0.01,0) [0|0] "V" X\n'
                  'SG_MUL_VAL_ 2 Sub Top 1-1;\nSG_MUL_VAL_ 2 Voltage Sub 4-5, 9-9;\n')
        frames = []
        for n, (top, sub, raw) in enumerate(((1, 4, 400), (2, 4, 1), (1, 9, 410), (1, 6, 2))):
            frames += [Frame(n, 1, struct.pack("<f", 1.25 * n)), Frame(n, 2, struct.pack("<BBH", top, sub, raw))]
        rows = self.rows(candump(frames), *self.dbc(first), *self.dbc(second, "b.dbc"))
        self.assertEqual([(row["current_A"], row["voltage_V"]) for row in rows],
                         [(0, 4), (1.25, 4), (2.5, 4.1), (3.75, 4.1)])

    def test_damaged_lines_are_named_and_the_rest_is_read(self):
        lines = candump(other_make()).splitlines()
        lines[9:9] = ["(0.2) can0 6B0#00112", "(0.2) can0 6B0#R", "(0.2) can0 20000004#0004000000000000"]
        self.assert_true(self.rows("\n".join(lines + ["(2.0) can0 6B0#7FF"]), *self.dbc()))
        self.assertIn("damaged frame (line 10)", self.warnings)
        self.assertIn("cut short (line 84)", self.warnings)

    def test_a_title_that_looks_like_a_frame_is_a_title(self):
        self.assertEqual(len(self.rows("Battery 001#\nCell 002 [1]\ntime_s,voltage_V\n0,3.7\n1,3.6\n")), 2)

    def test_refusals_name_the_cause(self):
        log = candump(other_make())
        for content, text, phrase in ((log, DBC.replace("16|16@1+", "16|16@2+"), "a.dbc:8:"), (log, "a,b\n", "no DBC"),
                                      (log, "BO_ 5 A: 8 X\n", "none of these frames"),
                                      (log, "BO_ 5 A: 8 X\nBO_ 5 B: 8 X\n", "0x5"),
                                      (log + candump(other_make(), "can1", 2), DBC, "--can-bus"),
                                      ("  can0  6B0   [2]  00 01\n", DBC, "candump -l")):
            with self.subTest(phrase):
                self.assertIn(phrase, self.refusal(content, *self.dbc(text)))
        self.assertIn("--dbc", self.refusal(log))


if __name__ == "__main__":
    testing.main()
