"""Frames for other devices in a pack file: what the simulated pack sends, read through the exported DBC file."""
import logging
import unittest
from pathlib import Path

import testing

logging.disable(logging.WARNING)
try:
    import canmatrix
    import canmatrix.formats
except ImportError:
    canmatrix = None

PACK = Path(__file__).with_name("samples") / "two-buses.ini"


class Frames(testing.TestCase):
    def export(self, *settings):
        self.bmstool("export", "--pack", PACK, "-o", self.scratch / "out", *(f"--set={each}" for each in settings))
        return self.scratch / "out"

    def latest(self, *options):
        """The latest value of each signal of bus 0 by message, and the result of the run."""
        database = canmatrix.formats.loadp_flat(str(self.export() / "pack.dbc"))
        result = self.bmstool_json("sim", "--pack", PACK, "--scenario", "drive", "--duration", 4, "--can-log",
                                   self.scratch / "can.log", *options)
        found = {}
        for line in (self.scratch / "can.log").read_text().splitlines():
            _, interface, sent = line.split()
            identifier, data = sent.split("#")
            if interface == "can0":
                frame = database.frame_by_id(canmatrix.ArbitrationId(int(identifier, 16), len(identifier) == 8))
                for name, signal in frame.decode(bytes.fromhex(data)).items():
                    value = signal.signal.values.get(signal.raw_value, float(signal.phys_value))
                    found.setdefault(frame.name.removeprefix("BMS_"), {})[name] = value
        return found, result

    @unittest.skipIf(canmatrix is None, "python3-canmatrix is not installed")
    def test_each_device_is_told_what_the_packs_own_frames_say(self):
        found, result = self.latest("--set=drive.peak_kW=0", "--set=drive.regen_kW=0", "--set=drive.soc_percent=60",
                                    "--set=sim.ambient_C=31")
        self.assertEqual(result["faults"], [])
        for direction, dti in (("discharge", "Bus0_156"), ("charge", "Bus0_176")):
            third = found["Limits2s"][f"{direction.title()}Current2s"] / 3
            self.assertGreater(third, 5)
            for message, step in (("Bus0_202", 1), (dti, 0.1), ("Bus0_0000174A", 0.001)):
                self.assertAlmostEqual(found[message][f"{direction}_limit_A"], third - step / 2, delta=step / 2 + 0.1)
        display, status = found["Bus0_300"], found["Bus0_00002D0A"]
        self.assertAlmostEqual(display["pack_V"], found["Status"]["PackVoltage"], delta=0.1)
        self.assertAlmostEqual(display["temperature_max_C"], 31, delta=0.6)
        self.assertAlmostEqual(display["current_A"], found["Status"]["Current"], delta=0.5)
        self.assertAlmostEqual(display["discharge_limit_W"], found["Limits2s"]["DischargePower2s"], delta=200)
        self.assertAlmostEqual(status["soc_percent"], found["Soc"]["DisplaySoc"], delta=0.3)
        self.assertAlmostEqual(status["cell_min_V"], found["CellRange"]["CellMin"], delta=0.002)

    @unittest.skipIf(canmatrix is None, "python3-canmatrix is not installed")
    def test_without_its_chips_the_pack_allows_nothing_and_sends_no_old_reading(self):
        found, _ = self.latest("--fault", "link-cut@2")
        limits = [value for signals in found.values() for name, value in signals.items() if "_limit_" in name]
        self.assertEqual(limits, [0] * 7)
        self.assertEqual([found["Bus0_300"][name] for name in ("pack_V", "temperature_max_C")], ["invalid"] * 2)

    def test_the_export_compiles_and_asks_for_each_bus_that_it_uses(self):
        out = self.export("can_output_2.bus=2")
        self.run_command("cc", "-std=c99", "-Wpedantic", "-Wall", "-Werror", "-fsyntax-only",
                         f"-I{testing.ROOT}/include", f"-I{testing.ROOT}/sim/include", *out.glob("*.c"))
        header = (out / "pack.h").read_text()
        for line in ("CAN_STANDARD_FILTER {0x600, 0x7FF}", "CAN_BUS1_BIT_RATE 250000UL", "CAN_BUS2_BIT_RATE 500000UL",
                     "CAN_BUS1_STANDARD_FILTER {0x521, 0x7FD}", "CAN_BUS1_EXTENDED_FILTER {0x18FF50E5, 0x1FFFFFFF}"):
            self.assertIn(f"#define PACK_{line}", header)
        self.assertEqual((out / "pack.dbc").read_text().count("BO_ 768 "), 1)

    def test_a_mistake_names_its_key(self):
        for settings, message in [
                ("can_output.id=0x605", "can_output.id.*0x605, which another section uses on bus 0"),
                ("can_output_2.id=0x523 can_output_2.bus=1", "can_output_2.id.*another section uses on bus 1"),
                ("can_output.id=0x176", "can_output.id.*another section uses"),
                ("can_signal_4.code=1", "can_output_2.id.*another section uses"),
                ("can_output.id=0x800 can_output.extended=no", "can_output.id.*needs extended"),
                ("can_output_3.id=0x301", r"can_output_3.id.*needs a \[can_signal\] with frame = 3"),
                ("can_output_2.bytes=5", "can_signal_6.signal.*within the frame"),
                ("can_signal_3.signal=20|8@1+", "can_signal_3.signal.*apart from"),
                ("can_signal_6.inverted=yes", "can_signal_6.signal.*be signed"),
                ("can_signal_6.offset=50", "can_signal_6.offset.*exactly 0"),
                ("can_signal_6.code=0xFFF", "can_signal_6.code.*only for a constant"),
                ("can_signal.code=16", "can_signal.code.*does not fit"),
                ("can_signal_7.factor=2", "can_signal_7.factor.*not scaled"),
                ("can_signal_7.frame=5", r"can_signal_7.frame.*no \[can_output_5\]"),
                ("can_signal_2.factor=0", "can_signal_2.factor.*too close to 0"),
                ("motor_controller.node=3", "motor_controller.node.*not a setting of a cascadia"),
                ("motor_controller_4.kind=cascadia", "motor_controller_4.kind.*0x202"),
                ("motor_controller_4.kind=vesc", "motor_controller_4.node"),
                ("motor_controller_2.node=40", "motor_controller_2.node.*below 32"),
                ("motor_controller.period_ms=2 timing.call_interval_ms=5", "motor_controller.period_ms.*shorter"),
                ("estimator.enabled=no guard.enabled=no", "status_node.*an estimate that the pack does not have"),
                ("can.bus=3", "can.bus")]:
            with self.subTest(settings):
                done = self.bmstool("check", "--pack", PACK, *(f"--set={each}" for each in settings.split()), status=1)
                self.assertRegex(done.stderr, message)

    def test_a_limit_that_would_always_be_0_is_refused(self):
        pack = self.write("bare.ini", "[pack]\nformat = 1\nsystem = controller\n[monitor]\nchip = ltc6811-1\n"
                          "devices = 1\n[limits]\ncell_min_V = 3\ncell_max_V = 4.2\n")
        self.bmstool("check", "--pack", pack)
        done = self.bmstool("check", "--pack", pack, "--set=motor_controller.kind=cascadia", status=1)
        self.assertIn("current_min_A", done.stderr)

    def test_a_frame_may_not_take_an_identifier_of_a_storage_inverter(self):
        frame = ["--set=can_signal.quantity=mode", "--set=can_signal.signal=0|8@1+"]
        for identifier in ("0x305", "0x351"):
            for bus in (0, 1):
                self.bmstool("check", "--pack", "home-16s", *frame, f"--set=can_output.id={identifier}",
                             f"--set=can_output.bus={bus}", status=1 - bus)


if __name__ == "__main__":
    testing.main()
