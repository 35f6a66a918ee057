"""Getting started, outside the checkout: from a preset to passing tests and an Arm image, by the pack file alone."""
import os
import shutil
import struct

import testing
from manual import blocks
from testing import BMSTOOL, ROOT

FLASH, RAM = range(0x08000000, 0x08100000), range(0x20000000, 0x20020001)
# A second team's pack: 8 segments, with a lower limit and another shutdown pin.
EDITS = [("devices = 10", "devices = 8"), ("cell_max_V = 4.2", "cell_max_V = 4.18"),
         ("shutdown_pin = PE7", "shutdown_pin = !PB12")]


class Starter(testing.TestCase):
    def shell(self, script, status=0):
        environment = {**os.environ, "PATH": f"{BMSTOOL.parent}:{os.environ['PATH']}",
                       "CMAKE_BUILD_PARALLEL_LEVEL": str(os.cpu_count())}
        if shutil.which("ninja") is not None:  # These two only save time.
            environment["CMAKE_GENERATOR"] = "Ninja"
        if shutil.which("ccache") is not None:
            # The folder differs in each run, and must not count even with -g.
            environment.update(CMAKE_C_COMPILER_LAUNCHER="ccache", CCACHE_BASEDIR=str(self.project),
                               CCACHE_NOHASHDIR="1", CCACHE_DEPEND="1")
        done = self.run_command("sh", "-ec", script, cwd=self.project, env=environment, status=status)
        return done.stdout + done.stderr

    def edit(self, old, new):
        path = self.project / "pack.ini"
        self.assertIn(old, path.read_text())
        path.write_text(path.read_text().replace(old, new))

    def setUp(self):
        super().setUp()
        self.bmstool("--version")
        for tool in ("cmake", "arm-none-eabi-gcc"):
            if shutil.which(tool) is None:
                self.skipTest(f"{tool} is not installed")
        self.project = self.scratch / "my-bms"
        shutil.copytree(ROOT / "examples/starter", self.project)
        shutil.copytree(ROOT, self.project / "libbms", ignore=shutil.ignore_patterns(".git", "build", "build-*"))

    def test_the_pack_file_is_all_that_a_new_user_edits(self):
        _, describe, test, image = blocks(ROOT / "docs/guides/formula-student.md", "sh")[:4]
        self.assertIn("bmstool preset formula-140s > pack.ini", describe)
        self.assertIn("is accepted", self.shell(describe))
        self.assertIn("100% tests passed", self.shell(test))

        for old, new in EDITS:
            self.edit(old, new)
        self.assertIn("100% tests passed", self.shell(test))
        self.assertRegex(self.shell("build/test_firmware"), r"PASSED +\] 4 test")
        self.shell(image)
        self.assertRegex(self.shell("arm-none-eabi-nm -S build-arm/firmware.elf"), f" {8 * 14 * 4:08x} b cells\n")
        self.shell("arm-none-eabi-objcopy -O binary build-arm/firmware.elf firmware.bin")
        stack, reset = struct.unpack_from("<II", (self.project / "firmware.bin").read_bytes())
        self.assertTrue(stack in RAM and reset in FLASH, (stack, reset))

        # What the library or the board cannot do stops the build, and names the key.
        self.edit("spi_kHz = 600", "spi_kHz = 900")
        self.edit("select_pin = !PA4", "select_pin = PA4")
        self.edit("call_interval_ms = 10", "call_interval_ms = 80\ndeadline_ms = 9000\ntemperature_deadline_ms = 20000")
        self.edit("filter_nF = 10", "open_wire_deadline_ms = 9000\nconverter_deadline_ms = 20000")
        refusals = self.shell("! cmake --build build-arm")
        for key in ("monitor.spi_kHz", "board.select_pin", "timing.call_interval_ms"):
            self.assertRegex(refusals, f"static assertion failed.*{key}")
        self.shell("bmstool preset formula-140s > pack.ini")
        self.edit("call_interval_ms = 10", "call_interval_ms = 10\nride_through_ms = 490")
        self.assertIn("timing.ride_through_ms = ", self.shell("! cmake --build build"))


if __name__ == "__main__":
    testing.main()
