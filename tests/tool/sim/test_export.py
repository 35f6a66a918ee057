"""`bmstool export`: what it writes behaves as `bmstool sim` does, and what is committed of it is up to date.

With --record, this writes the committed files anew.
"""
import re
import subprocess
import sys
from pathlib import Path

import testing
from testing import BMSTOOL, BUILD, ROOT

EVERY_PART = Path(__file__).with_name("samples") / "every-part.ini"
RUNNERS = BUILD / "tests/tool/sim"
KEYS_PAGE = ROOT / "docs/reference/pack-keys.md"
# Pack file, folder and symbol.
COMMITTED = [("boards/formula-144s-due.ini", "ports/arduino_due/firmware", "formula"),
             ("boards/formula-144s-sketch.ini", "ports/arduino_due/formula_144s", "formula"),
             ("boards/motorcycle-84s-discovery.ini", "ports/stm32f4/firmware", "motorcycle"),
             ("benchmarks/monitor.ini", "bench/firmware/monitor", "pack"),
             ("benchmarks/adbms.ini", "bench/firmware/adbms", "pack"),
             ("benchmarks/diagnostics.ini", "bench/firmware/diagnostics", "pack"),
             ("benchmarks/bq.ini", "bench/firmware/bq", "pack"),
             ("benchmarks/full.ini", "bench/firmware/full", "pack")]
# The fields that no key sets: memory, counts and links between parts, which the export works out.
WORKED_OUT = set("""
    pack.snapshot pack.parts pack.part_count ltc.devices ltc.frame ltc.frame_size ltc.channel_masks ltc.call_interval_us
    ltc.multiplexing ltc.mux_count ltc.bleeding monitor.thermistor_masks analog.channels analog.input_count
    can_input.quantity can_input.index can_input.divisor guard.memory guard.memory_count balancing.ltc balancing.memory
    supply.balancing charger.balancing elcon.charger relay.supply storage.item_count storage.buffer storage.buffer_size
    storage.log store.page serial_log.vehicle_soc serial_log.more_columns
    can_output.signals can_output.signal_count
    inverter.control charge_control.balancing""".split())
MODULES = """pack protection monitor ltc analog can_input estimator guard button balancing supply charger elcon
    contactors relay fan sleep can can_output serial_log console storage store inverter charge_control""".split()


def export_words(pack, folder, symbol):
    return ["export", "--pack", ROOT / "packs" / pack, "-o", folder, "--symbol", symbol, "--firmware-only"]


def config_fields(module):
    header = (ROOT / f"include/bms/{module}.h").read_text()
    body = header[:header.index(f"}} bms_{module}_config_t;")].rsplit("typedef struct {", 1)[1]
    return re.findall(r"(\w+)(?:\)\(.*\))?;", re.sub(r"/\*.*?\*/", "", body, flags=re.S))


class Export(testing.TestCase):
    def export(self, *options, pack="bench-16s", status=0):
        return self.bmstool("export", "--pack", pack, "-o", self.scratch / "out", *options, status=status)

    def compare(self, pack, scenario):
        """15 s of the scenario, in which the link to the chips is cut at 13 s, or at 11 s if they are slow."""
        cut_s = 11 if pack == "home-16s" else 13
        text = Path(pack).read_text() if pack == EVERY_PART else self.bmstool("preset", pack).stdout
        text += "".join(self.bmstool("preset", base).stdout for base in re.findall(r"^base = ([\w-]+)$", text, re.M))
        has_chips, has_can = "[monitor]" in text, "[can]" in text or "[inverter]" in text
        logs = [self.scratch / "can.log"] * has_can + [self.scratch / "serial.log"]
        settings = ["serial_log.period_ms=1000", "drive.soc_percent=60", "charge.soc_percent=60", "drive.lap_s=1000",
                    "drive.peak_kW=0.25"]
        result = self.bmstool_json("sim", "--pack", pack, "--scenario", scenario, "--duration", 15,
                                   "--serial-log", logs[-1], *["--can-log", logs[0]] * has_can,
                                   *["--fault", f"link-cut@{cut_s}"] * has_chips,
                                   *(f"--set={each}" for each in settings))
        output = self.run_command(RUNNERS / f"run_{Path(pack).stem}", scenario, 15, 250, cut_s).stdout
        figures, _, sent = output.partition("\n")
        reaction_ms, soc_cpct, soc_true, fault = figures.split()

        self.assertIn(scenario, [state["state"] for state in result["states"]])
        self.assertEqual([fault], [each["kind"] for each in result["faults"][:1]] or ["none"])
        self.assertEqual(fault, "communication" if has_chips else "none")
        self.assertEqual(int(reaction_ms), result["reaction_ms"])
        if "shunt_ohm" in text:  # The current has gone with the link, and so has the estimate.
            self.assertIsNone(result["soc"])
        else:
            self.assertEqual(int(soc_cpct), round(1e4 * result["soc"]))
        self.assertAlmostEqual(float(soc_true), result["soc_true"], delta=1e-6)
        self.assertGreater(sent.count("\n"), 10)
        self.assertEqual(sent.splitlines(), "".join(log.read_text() for log in logs).splitlines())

    def test_an_exported_pack_sends_byte_for_byte_what_the_simulated_one_does(self):
        presets = [path.stem for path in ROOT.glob("packs/*.ini") if "system = controller" in path.read_text()]
        for pack in [*presets, EVERY_PART]:
            for scenario in ["drive"] + ["charge"] * (pack not in ("motorcycle-84s", "home-16s")):
                with self.subTest(pack=pack, scenario=scenario):
                    self.compare(pack, scenario)

    def test_a_firmware_links_only_its_own_family(self):
        for pack, own, other in [("formula-140s", "ltc", "adbms"), ("formula-140s-adbms", "adbms", "ltc"),
                                 ("ebike-13s", "bq", "ltc|adbms")]:
            symbols = self.run_command("nm", RUNNERS / f"run_{pack}").stdout
            self.assertIn(f" bms_{own}_step\n", symbols)
            self.assertEqual(re.findall(rf" bms_(?:{other}{'' if own == 'bq' else '|bq'})_\w+", symbols), [])

    def test_the_committed_files_are_up_to_date(self):
        for pack, folder, symbol in COMMITTED:
            self.bmstool(*export_words(pack, self.scratch, symbol))
            for name in (f"{symbol}.c", f"{symbol}.h"):
                with self.subTest(file=f"{folder}/{name}"):
                    self.assertEqual((ROOT / folder / name).read_text(), (self.scratch / name).read_text())
        self.assertEqual(KEYS_PAGE.read_text(), self.bmstool("keys").stdout)
        self.assertEqual({pack for pack, _, _ in COMMITTED},
                         {str(path.relative_to(ROOT / "packs")) for path in ROOT.glob("packs/*/*.ini")})

    def test_every_setting_of_the_library_has_a_key(self):
        paths = [key["field"].replace(".control.", ".charge_control.").replace(".chips.", ".ltc.").split(".")
                 for key in self.bmstool_json("keys")["keys"]]
        covered = {f"{a}.{b}" for path in paths for a, b in zip(path, path[1:])}
        fields = {f"{module}.{field}" for module in MODULES for field in config_fields(module)}
        self.assertEqual(fields - covered, WORKED_OUT)

    def test_the_c_is_c99_and_cpp20(self):
        model = ROOT / "models/pan18650pf.ini"
        self.export("--symbol", "car", "--model", model, "--set", "storage.clock_function=read_rtc", pack=EVERY_PART)
        flags = ["-fsyntax-only", "-Wall", "-Werror", f"-I{ROOT}/include", f"-I{ROOT}/sim/include"]
        self.run_command("cc", "-std=c99", "-Wpedantic", *flags, *self.scratch.glob("out/*.c"))
        self.run_command("c++", "-std=c++20", *flags, "-xc++", "car.c", "car_sim.h", cwd=self.scratch / "out")
        self.assertIn(".clock_s = read_rtc,", (self.scratch / "out/car.c").read_text())

    def test_values_arrive_in_their_fields(self):
        self.export(pack=EVERY_PART)
        text = "".join((self.scratch / "out" / name).read_text() for name in ("pack.h", "pack.c"))
        for line in ["PACK_SHUTDOWN_PIN BMS_PIN_INVERTED(40)", "PACK_FAULT_PIN BMS_PIN(22)", "PACK_CELLS 22",
                     "PACK_TEMPERATURES 13", "PACK_ADC_CHANNELS 0x370UL", ".bus_time_us = 4000,", ".backoff_ms = 2000,",
                     "PACK_CAN_EXTENDED_FILTER {0x0, 0x700EEFD}", ".timeout_s = 36000, /* timeout_h = 10 */",
                     "BMS_CALIBRATION(-0.01, 81.9)", ".warn_max = BMS_UV(4.15),",
                     "BMS_FAULT_BIT(BMS_FAULT_INSULATION)"]:
            self.assertIn(line, text)

    def test_each_fault_can_be_named(self):
        names = re.findall(r"BMS_FAULT_(\w+) = \d+,", (ROOT / "include/bms/fault.h").read_text())
        for name in names:
            self.export("--set", f"storage.keep_latched={name.lower()}", "--firmware-only", pack=EVERY_PART)
            self.assertIn(f".keep_latched = BMS_FAULT_BIT(BMS_FAULT_{name}),",
                          (self.scratch / "out/pack.c").read_text())
        choices = {key["key"]: key["values"] for key in self.bmstool_json("keys", "storage")["keys"]}
        self.assertEqual(choices["keep_latched"], "any of " + ", ".join(names).lower())

    def test_the_dbc_is_that_of_the_script(self):
        for pack, options in [("formula-140s", "--cells 140 --temperatures 240"),
                              ("motorcycle-84s", "--cells 0 --temperatures 1"),
                              (EVERY_PART, "--cells 22 --temperatures 13 --base-id 0x1000 --extended")]:
            self.export(pack=pack)
            expected = self.run_command(sys.executable, ROOT / "scripts/make_dbc.py", *options.split()).stdout
            self.assertEqual((self.scratch / "out/pack.dbc").read_text(),
                             expected.replace("scripts/make_dbc.py", "bmstool export"))

    def test_a_refused_pack_leaves_the_old_files(self):
        self.export()
        before = {path: path.read_text() for path in self.scratch.glob("out/*")}
        self.assertEqual(len(before), 5)
        self.assertIn("timing.deadline_ms", self.export("--set", "timing.ride_through_ms=490", status=1).stderr)
        self.assertIn("only a controller", self.export(pack="tool-5s", status=1).stderr)
        self.assertEqual({path: path.read_text() for path in self.scratch.glob("out/*")}, before)

    def test_a_name_that_would_not_compile_is_refused(self):
        for symbol in ("cells", "monitor", "hal", "bms", "2nd", "int"):
            self.assertIn("--symbol", self.export("--symbol", symbol, status=2).stderr)
        for function in ("f(); int x", "cells", "pack_init"):
            self.assertIn("storage.clock_function",
                          self.export("--set", f"storage.clock_function={function}", pack=EVERY_PART, status=1).stderr)

    def test_text_from_the_user_stays_in_comments(self):
        pack = self.write("a@$%s*.ini", "[pack]\nbase = bench-16s\n")
        self.export("--set", "estimator.enabled=no", "--set", "estimator.model=*/ #error /*", pack=pack)
        self.assertIn("a@$%s", (self.scratch / "out/pack.c").read_text())
        self.run_command("cc", "-fsyntax-only", "-Wall", "-Werror", f"-I{ROOT}/include", self.scratch / "out/pack.c")

    def test_pins_and_dividers_that_are_not_stated_are_warned_of(self):
        self.assertRegex(self.export().stderr, "not stated.*board.shutdown_pin, relay.main_pin")
        self.assertIn("link.range_V is not stated", self.export(pack="formula-144s").stderr)
        self.assertNotIn("link.", self.export("--set", "link.range_V=660", pack="formula-144s").stderr)
        self.assertEqual(self.export(pack="formula-140s").stderr, "")

    def test_a_firmware_with_the_simulators_cell_is_warned_of(self):
        self.assertRegex(self.export().stderr, "estimator.model is not stated.*set it to nmc")
        for change in ("estimator.model=nmc", "cells.model=nca", "estimator.enabled=no"):
            self.assertNotIn("estimator.model", self.export("--set", change).stderr)


def record():
    for pack, folder, symbol in COMMITTED:
        subprocess.run([BMSTOOL, *export_words(pack, ROOT / folder, symbol)], check=True)
    KEYS_PAGE.write_bytes(subprocess.run([BMSTOOL, "keys"], check=True, capture_output=True).stdout)


if __name__ == "__main__":
    (record if "--record" in sys.argv else testing.main)()
