"""Pack files: what a user writes either runs, or gets a message that names the key."""
from pathlib import Path

import testing

SAMPLES = Path(__file__).with_name("samples")
SMALL = """[pack]
system = controller
[monitor]
chip = ltc6811-1
devices = 2
[limits]
cell_min_V = 3.0
cell_max_V = 4.2
"""


class PackFiles(testing.TestCase):
    def run_pack(self, pack, *settings):
        options = [word for setting in settings for word in ("--set", setting)]
        result = self.bmstool_json("sim", "--pack", pack, "--duration", 4, *options)
        del result["pack"]
        return result

    def refusal(self, pack, *settings):
        options = [word for setting in settings for word in ("--set", setting)]
        done = self.bmstool("sim", "--pack", pack, "--duration", 1, *options, status=1)
        self.assertEqual(done.stdout, "")
        return done.stderr

    def test_files_of_every_released_format_still_run(self):
        samples = sorted(SAMPLES.glob("format-*.ini"))
        self.assertTrue(samples)
        for sample in samples:
            with self.subTest(sample=sample.name):
                self.assertEqual(self.run_pack(sample)["faults"], [])

    def test_a_printed_preset_runs_like_the_preset(self):
        for name in ("formula-144s", "bench-16s", "motorcycle-84s"):
            copy = self.write("copy.ini", self.bmstool("preset", name).stdout)
            self.assertEqual(self.run_pack(copy), self.run_pack(name))

    def test_other_spellings_give_the_same_run(self):
        expected = self.run_pack(self.write("plain.ini", SMALL))
        for content in (SMALL.upper().encode(), SMALL.replace("\n", "\r\n").encode("utf-16"),
                        SMALL.replace(".", ",").encode("utf-8-sig")):
            self.assertEqual(self.run_pack(self.write("other.ini", content)), expected)

    def test_a_list_that_was_pasted_from_a_web_page(self):
        text = (SAMPLES / "every-part.ini").read_text()
        pasted = self.write("pasted.ini", text.replace("6 12", "6\xa012").replace("standby ", "standby\xa0"))
        self.assertEqual(self.run_pack(pasted), self.run_pack(SAMPLES / "every-part.ini"))

    def test_every_chip_and_multiplexer(self):
        small = self.write("small.ini", SMALL)
        sensors = ["thermistors.series_ohm=10000", "thermistors.r25_ohm=10000", "thermistors.beta_K=3950",
                   "limits.temperature_min_C=-20", "limits.temperature_max_C=60", "sim.ambient_C=41",
                   "timing.periodic=yes"]
        for chip in ("ltc6811-1", "ltc6811-2", "ltc6812", "ltc6813"):
            for more in (["thermistors.gpios=1 2", "thermistors.leg=upper"],
                         ["multiplexers.kind=adg728", "multiplexers.output_gpios=1 1"],
                         ["multiplexers.kind=ltc1380", "multiplexers.output_gpios=1 2"]):
                with self.subTest(chip=chip, more=more):
                    result = self.run_pack(small, f"monitor.chip={chip}", "drive.peak_kW=0", *sensors, *more)
                    self.assertEqual((result["faults"], result["bus_violations"]), ([], 0))
                    for extreme in ("min", "max"):
                        self.assertAlmostEqual(result[f"measured_temperature_{extreme}_C"], 41, delta=0.2)

    def test_a_message_names_the_line(self):
        for old, new, cause in [("cell_max_V = 4.2", "cell_max_V = 2.9", "bad.ini:8: limits.cell_max_V"),
                                ("cell_max_V = 4.2", "cell_max_V = 4200", "bad.ini:8: limits.cell_max_V"),
                                ("cell_max_V", "cell_mx_V", "did you mean cell_max_V"),
                                ("cell_min_V = 3.0\ncell_max_V = 4.2\n", "", "limits.cell_min_V"),
                                ("ltc6811-1", "ltc6804", "bad.ini:4: monitor.chip"),
                                ("devices = 2", "devices = 33", "bad.ini:5: monitor.devices"),
                                ("[pack]", "[pack]\nformat = 2", "needs a later one")]:
            with self.subTest(new=new):
                self.assertIn(cause, self.refusal(self.write("bad.ini", SMALL.replace(old, new))))

    def test_what_the_library_refuses_is_named_by_its_key(self):
        for pack, setting, key in [("formula-144s", "timing.ride_through_ms=480", "timing.deadline_ms"),
                                   ("formula-144s", "monitor.filter_nF=2000", "monitor.open_wire_deadline_ms"),
                                   ("formula-144s", "fan.full_C=20", "fan.full_C"),
                                   ("formula-144s", "current.range_A=50", "current.range_A"),
                                   ("formula-144s", "cells.series=140", "cells.series"),
                                   ("formula-144s", "contactors.precharge_min_ms=5000", "contactors.precharge_min_ms"),
                                   ("formula-144s", "can.period_ms=2", "can.period_ms"),
                                   ("bench-16s", "limits.temperature_max_C=-30", "limits.temperature_max_C"),
                                   ("motorcycle-84s", "can_current.signal=60|16@1+", "can_current.signal"),
                                   ("motorcycle-84s", "can_current.signal=16 bits", "can_current.signal")]:
            with self.subTest(setting=setting):
                self.assertIn(key, self.refusal(pack, setting))

    def test_a_file_takes_what_it_lacks_from_its_bases(self):
        (self.scratch / "team").mkdir()
        self.write("team/small.ini", SMALL)
        self.write("team/car.ini", "[pack]\nbase = small.ini\n[monitor]\ndevices = 3\n[sim]\nseed = 4\n")
        top = self.write("top.ini", "[pack]\nbase = team/car.ini\n[monitor]\ndevices = 1\n")
        self.assertEqual(self.run_pack(top),
                         self.run_pack(self.scratch / "team/small.ini", "monitor.devices=1", "sim.seed=4"))
        self.write("team/small.ini", SMALL.replace("4.2", "42"))
        self.assertIn("team/small.ini:8: limits.cell_max_V", self.refusal(top))
        self.write("team/small.ini", "[pack]\nbase = car.ini\n")
        self.assertIn("in a circle", self.refusal(top))
        self.assertIn("--set: pack.base: there is no file or preset", self.refusal(top, "pack.base=none.ini"))

    def test_a_key_replaces_those_of_the_base_that_it_excludes(self):
        def firmware(base, text):
            self.bmstool("export", "--pack", self.write("mine.ini", f"[pack]\nbase = {base}\n{text}"),
                         "-o", self.scratch / "out", "--firmware-only")
            return (self.scratch / "out/pack.c").read_text()

        table = "[thermistors]\ntemperatures_C = -30 25 80\nresistances_ohm = 111300 10000 1668\n"
        line = "[current]\ngain_A = 0.125\noffset_A = -256\n"
        signal = "[can_current]\nsignal = 7|16@0-\nfactor = 0.1\n"
        self.assertIn("&bms_model_lgm50", firmware("bench-16s", "[cells]\nmodel = lgm50\n"))
        self.assertIn(".capacity_ah = 2.6F", firmware("bench-16s", "[cells]\nmodel = nca\n"))
        self.assertIn(".first_cdeg = BMS_CDEG(-30.5)", firmware("bench-16s", table))
        self.assertIn("BMS_CALIBRATION(0.125, -256)", firmware("bench-16s", line))
        self.assertIn("start_bit = 7, .bits = 16", firmware("formula-140s", signal))
        for base, there, back in [("bench-16s", table, "[thermistors]\nr25_ohm = 10000\nbeta_K = 3435\n"),
                                  ("bench-16s", line, "[current]\nrange_A = 40\n"),
                                  ("formula-140s", signal, "[can_current]\nsensor = ivt-s\n")]:
            with self.subTest(back=back):
                self.write("between.ini", f"[pack]\nbase = {base}\n{there}")
                self.assertEqual(firmware("between.ini", back), firmware(base, ""))
        both = self.write("both.ini", "[pack]\nbase = bench-16s\n[cells]\nmodel = lgm50\ncapacity_Ah = 5\n")
        self.assertIn("leave out capacity_Ah", self.refusal(both))
        self.assertIn("enabled = no", self.refusal("home-16s", "contactors.precharge_max_ms=3000"))

    def test_sensors_on_the_adc_and_on_can_read_the_truth(self):
        result = self.run_pack(SAMPLES / "every-part.ini", "drive.peak_kW=0")
        self.assertEqual((result["faults"], result["bus_violations"], result["states"][-1]["state"]), ([], 0, "drive"))
        for extreme in ("min", "max"):
            self.assertAlmostEqual(result[f"measured_temperature_{extreme}_C"], 31, delta=0.2)

    def test_cells_and_the_vehicles_soc_can_arrive_on_can(self):
        cells = "".join(f"[can_cell{suffix}]\nid = 0x200\nsignal = {16 * number}|16@1+\nfactor = 0.001\n"
                        for number, suffix in enumerate(["", "_2", "_3"]))
        pack = self.write("can.ini", SMALL.replace("[monitor]\nchip = ltc6811-1\ndevices = 2\n", cells) +
                          "[can_soc]\nid = 0x201\nsignal = 0|8@1+\nfactor = 0.5\n"
                          "[drive]\nsoc_percent = 50\npeak_kW = 0")
        log = self.scratch / "serial.csv"
        self.bmstool("sim", "--pack", pack, "--duration", 3, "--serial-log", log)
        header, *_, row = (line.split(",") for line in log.read_text().splitlines() if not line.startswith("#"))
        values = dict(zip(header, row))
        self.assertEqual([float(values[name]) for name in ("cell1_V", "cell3_V", "vehicle_soc")], [3.72, 3.72, 0.5])

    def test_keys_that_do_not_go_together_are_named(self):
        for setting, cause in [("board.shutdown_pin=PB16", "expected a pin"),
                               ("board.shutdown_pin=256", "expected a pin"),
                               ("board.shutdown_pin=none", "board.shutdown_pin"),
                               ("board.select_pin=!42", "is also relay.charge.pin"),
                               ("voltage.channel=4", "ADC channel 4 has another input"),
                               ("voltage.range_V=90", "must exceed limits.pack_max_V"),
                               ("current.range_A=100", "give either this or range_A"),
                               ("current.offset_A=10", "must exceed both current limits"),
                               ("monitor.unused_channels_3=1", "unknown key"),
                               ("multiplexers.inputs=5", "multiplexers.inputs"),
                               ("can_temperature_2.counter=62|4@1+", "can_temperature_2.counter"),
                               ("can_temperature.sensor=ivt-s", "does not measure this"),
                               ("limits.self_clearing=contactor_welded", "not among its choices"),
                               ("estimator.cell_soc=no", "balancing.policy"), ("sim.ripple_V=0.1", "sim.ripple_Hz")]:
            with self.subTest(setting=setting):
                self.assertIn(cause, self.refusal(SAMPLES / "every-part.ini", setting))

    def test_a_missing_pack_lists_the_presets(self):
        self.assertIn("formula-144s", self.refusal(self.scratch / "none.ini"))


if __name__ == "__main__":
    testing.main()
