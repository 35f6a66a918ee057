"""Builds bench-16s as the Arduino IDE would, and runs the image in simavr. Argument: the `uno` program.

The board's model fails a pin or an SPI controller that is not set up, a wrong mode or clock, and chip select that is
raised early or has a glitch. RAM is the static data, the deepest stack of any run and the deepest interrupt.
"""
import json
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import testing
from port_case import BUTTON, ERROR_LED, RELAY, SHUTDOWN, PortCase, Trace
from testing import BUILD, ROOT

UNO = sys.argv.pop(1)
HARDWARE = Path("/usr/share/arduino/hardware")
CORE = HARDWARE / "arduino/avr"
ADAPTER = ROOT / "ports/arduino/include/bms/arduino.h"
DEBIAN_FIX = "-DDECIMAL_DIG=__DECIMAL_DIG__"  # its core does not compile with its own avr-gcc otherwise
FLASH_BUDGET, RAM_BUDGET = 31744, 1800
CHIP_FLASH, CHIP_RAM = 32256, 2048  # beside the boot loader
ONSET_S = 1.5


def output_of(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    if done.returncode != 0:
        raise AssertionError(done.stdout[-3000:] + done.stderr[-3000:])
    return done.stdout + done.stderr


def build_sketch(folder):
    """Installs the repository as a library. Returns the build folder, the image and the compiler's messages."""
    libraries, build = folder / "libraries", folder / "build"
    for name in ("src", "include", "ports"):
        shutil.copytree(ROOT / name, libraries / "libbms" / name)
    shutil.copy(ROOT / "library.properties", libraries / "libbms")
    build.mkdir()
    return build, build / "bench_16s.ino.elf", output_of(
        "arduino-builder", "-compile", "-hardware", "/usr/share/arduino-builder", "-hardware", HARDWARE,
        "-tools", "/usr/bin", "-libraries", libraries, "-fqbn", "arduino:avr:uno", "-warnings", "all",
        f"-prefs=compiler.cpp.extra_flags={DEBIAN_FIX}", "-build-path", build,
        libraries / "libbms/ports/arduino_avr/bench_16s/bench_16s.ino")


def figures_of(image, *traces):
    sizes = {name: int(size) for name, size in re.findall(r"^\.(\w+) +(\d+)", output_of("avr-size", "-A", image), re.M)}
    stack = max(int(trace.values("stack")[0]) for trace in traces)
    return {"flash_bytes_uno": sizes["text"] + sizes["data"], "ram_bytes_uno": sizes["data"] + sizes["bss"] + stack,
            "stack_bytes_uno": stack}


def run(image, seconds, events=""):
    return Trace(output_of(UNO, image, seconds, f"bench {events}"))


def press(at_s):
    return f"{at_s}:pin:{BUTTON}:0 {at_s + 0.1}:pin:{BUTTON}:1"


class Uno(PortCase):
    @classmethod
    def setUpClass(cls):
        if not (shutil.which("arduino-builder") and shutil.which("avr-gcc") and CORE.exists()):
            raise unittest.SkipTest("arduino-builder, gcc-avr or arduino-core-avr is not installed")
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        cls.build, cls.image, cls.messages = build_sketch(Path(folder.name))
        cls.rest = run(cls.image, 2.7, "2.1:link-cut")
        # A whole round of diagnostics, a charge with bleeding, a trip, and a reset by the button.
        cls.charge = run(cls.image, 8.2, f"{press(1.2)} 7:cell:4:4.3 7.6:cell:4:3.7 {press(7.9)}")
        cls.open_wire = run(cls.image, 2.1, f"{ONSET_S}:open-wire:0:5")

    def compile(self, source, *words):
        """Another firmware, on the core that the builder has compiled."""
        folders = [self.scratch, ROOT / "src", CORE / "cores/arduino", CORE / "variants/standard",
                   CORE / "libraries/SPI/src", ADAPTER.parent]
        output_of("avr-g++", "-mmcu=atmega328p", "-Os", "-flto", "-std=gnu++11", "-fno-exceptions", "-Wl,--gc-sections",
                  "-ffunction-sections", "-fdata-sections", "-DF_CPU=16000000L", "-DARDUINO_ARCH_AVR", DEBIAN_FIX,
                  *(f"-I{folder}" for folder in folders),
                  "-x", "c++", source, "-x", "none", *words, *self.build.glob("libraries/SPI/*.o"),
                  self.build / "core/core.a", "-o", self.scratch / "image.elf")
        return self.scratch / "image.elf"

    def library(self):
        return self.build.glob("libraries/libbms/**/*.o")

    def late_calls(self, trace):
        address = int(re.search(r"^0080(\w+) \w _ZL4pack", output_of("avr-nm", self.image), re.M)[1], 16)
        assembly = output_of("avr-gcc", "-mmcu=atmega328p", f"-I{ROOT}/include", "-xc", "-S", "-o-", "-",
                             input='#include "bms/pack.h"\nint offset = offsetof(bms_pack_t, late_calls);')
        address += int(re.search(r"\.word\s+(\d+)", assembly)[1])
        return int.from_bytes(bytes.fromhex(trace.values("memory")[0])[address:address + 2], "little")

    def test_the_library_compiles_without_a_warning(self):
        self.assertEqual(re.findall(r".*(?:libbms|bench_16s).*warning:.*", self.messages), [])

    def test_it_fits_its_budget(self):
        figures = figures_of(self.image, self.rest, self.charge, self.open_wire)
        (BUILD / "uno.json").write_text(json.dumps(figures) + "\n")
        print(json.dumps(figures))
        self.assertLessEqual(figures["flash_bytes_uno"], FLASH_BUDGET)
        self.assertLessEqual(figures["ram_bytes_uno"], RAM_BUDGET)

    def test_the_sketch_of_release_1_0_still_fits_and_protects(self):
        sketch = ROOT / "tests/ports/avr/release_1_0"  # as it was released: do not edit it
        image = self.compile(sketch / "bench_16s.ino", "-x", "c", sketch / "bench_16s_pack.c", "-x", "none",
                             *self.library())
        trace = run(image, 2.1, f"{press(0.8)} {ONSET_S}:cell:4:4.3")
        figures = figures_of(image, trace)
        print("release 1.0:", json.dumps(figures))
        self.assertLessEqual(figures["flash_bytes_uno"], CHIP_FLASH)
        self.assertLessEqual(figures["ram_bytes_uno"], CHIP_RAM)
        self.assert_clean(trace)
        self.assert_opens_in_time(trace, ONSET_S, "release 1.0")
        self.assertEqual((len(trace.rises(RELAY)), len(trace.falls(RELAY))), (1, 1))

    def test_it_logs_the_true_value_of_each_cell_and_sensor(self):
        self.assert_clean(self.rest)
        self.assert_true_readings(self.rest, self.log_rows(self.rest.serial())[-1])
        self.assertEqual(self.rest.rises(RELAY) + self.rest.times("bleed") + self.rest.times("reset"), [])

    def test_a_cut_link_opens_the_circuit(self):
        self.assert_opens_in_time(self.rest, 2.1, "cut link")
        self.assertIn("fault communication", self.rest.serial())

    def test_an_open_wire_opens_the_circuit(self):
        self.assert_opens_in_time(self.open_wire, ONSET_S, "open wire")
        self.assertIn("fault open_wire", self.open_wire.serial())

    def test_the_button_starts_a_charge_that_bleeds_the_high_cells(self):
        self.assert_clean(self.charge)
        self.assertAlmostEqual(self.charge.times("charging", "1")[0], 1.45, delta=0.2)
        cells = [float(value) for value in self.charge.values("cell")]
        channels = [channel for channel in range(17) if channel != 11]
        high = sum(1 << channel for channel, volts in zip(channels, cells) if volts > min(cells) + 0.015)
        closed = {int(mask) for mask in self.charge.values("bleed")}  # two writes change them, a few at a time
        self.assertEqual((min(closed), max(closed), {mask & ~high for mask in closed}), (0, high, {0}))

    def test_an_overvoltage_ends_the_charge_until_the_button_resets_it(self):
        (opened_s,), (lit_s,) = self.charge.falls(SHUTDOWN), self.charge.rises(ERROR_LED)
        print(f"overvoltage: open after {1000 * (opened_s - 7):.0f} ms")
        for time_s in (opened_s, lit_s, *self.charge.times("charging", "0")):
            self.assertTrue(7 < time_s <= 7.5, time_s)
        self.assertIn("fault cell_overvoltage index 5 value 4300000", self.charge.serial())
        self.assertGreater(self.charge.falls(ERROR_LED)[0], 7.9)
        self.assertEqual((len(self.charge.rises(RELAY)), len(self.charge.falls(RELAY))), (1, 1))

    def test_the_loop_keeps_the_call_interval_that_it_declares(self):
        self.assertEqual([self.late_calls(trace) for trace in (self.rest, self.charge, self.open_wire)], [0, 0, 0])

    def test_a_dead_spi_controller_is_a_fault_and_no_hang(self):
        trace = run(self.image, 2.1, f"{ONSET_S}:spi-hang")
        self.assert_opens_in_time(trace, ONSET_S, "dead SPI")
        self.assertEqual(trace.times("reset"), [])

    def test_the_watchdog_opens_the_circuit_and_the_firmware_starts_again(self):
        trace = run(self.image, 3.2, f"{ONSET_S}:hang")
        self.assertAlmostEqual(trace.falls(SHUTDOWN)[0], ONSET_S + 0.25, delta=0.03)
        self.assertEqual((len(trace.times("reset")), len(trace.rises(SHUTDOWN))), (1, 2))

    def test_the_adapter_passes_the_conformance_check(self):
        trace = run(self.compile(ROOT / "ports/arduino/check_hal/check_hal.ino", *self.library()), 2.4)
        self.assert_clean(trace)
        self.assert_conforms(trace.serial(), "time", "pins", "spi", "rate", "pwm", "adc")

    def test_the_example_that_the_ide_lists_reads_and_protects(self):
        example = ROOT / "examples/cell_monitor"
        image = self.compile(example / "cell_monitor.ino", "-x", "c", example / "cell_monitor_pack.c", "-x", "none",
                             *self.library())
        trace = run(image, 2.1, f"{ONSET_S}:cell:4:4.3")
        self.assert_clean(trace)
        row = self.log_rows(trace.serial())[0]
        self.assertAlmostEqual(float(row["cell16_V"]), float(trace.values("cell")[15]), delta=0.00015)
        self.assert_opens_in_time(trace, ONSET_S, "the example")
        self.assertIn("fault cell_overvoltage index 5", trace.serial())

    def test_the_adapters_i2c_conforms_and_frees_a_stuck_bus(self):
        wire = CORE / "libraries/Wire/src"
        image = self.compile(ROOT / "tests/ports/avr/i2c.cpp", f"-I{wire}", wire / "Wire.cpp", "-x", "c",
                             wire / "utility/twi.c", "-x", "none", *self.library())
        trace = Trace(output_of(UNO, image, 0.2, "bq 0.1:i2c-stuck 0.13:clock-held"))
        self.assert_clean(trace)
        self.assertEqual(trace.serial().split(), ["argument", "no_reply", "ok", "timeout", "3500", "ok"])

    def test_a_module_refuses_all_but_its_only_configuration(self):
        trace = run(self.compile(ROOT / "tests/ports/avr/only.cpp", *self.library()), 0.03)
        self.assertEqual(trace.serial().split(), ["ok", "ok", "2", "3"] + ["only"] * 8)

    def test_the_board_catches_each_mistake(self):
        probe = ROOT / "tests/ports/avr/probe.cpp"
        self.assert_clean(run(self.compile(probe), 0.005))
        for good, bad, mistake in (
                ("SPI_MODE3", "SPI_MODE0", "not in mode 3"),
                ("SPISettings(clock_hz", "SPISettings(2 * clock_hz", "above 1 MHz"),
                ("SPI.begin();", "", "SPI pins are not set up"),
                ("SPI.begin();", "SPI.begin(); PRR |= _BV(PRSPI);", "has no clock"),
                ("digitalWrite(board->select_pin, LOW);", "", "without chip select"),
                ("    delay_us(context, 4);\n    digitalWrite(board->select_pin, HIGH);", "PORTB |= 4;",
                 "raised early"),
                ("digitalWrite(pin, high", "pinMode(pin, OUTPUT); digitalWrite(pin, high", "glitch"),
                ("pinMode(pin, OUTPUT);", "", "only its pull-up")):
            with self.subTest(mistake):
                self.broken_copy(ADAPTER, good, bad, "bms/arduino.h")
                self.assertIn(mistake, " ".join(run(self.compile(probe), 0.005).values("mistake")))


if __name__ == "__main__":
    testing.main()
