"""Each way of adding libbms builds and runs examples/minimal, outside the checkout."""
import json
import os
import re
import shutil
import tarfile

import testing
from testing import BUILD, ROOT

EXAMPLE = (ROOT / "examples/minimal/main.c").read_text()
PROJECT = """cmake_minimum_required(VERSION 3.16)
project(app C)
{}
add_executable(app main.c)
target_link_libraries(app PRIVATE bms::bms bms::sim)
"""
# It needs the core alone, and is C and C++ alike.
SMALL = """#include <bms/bms.h>
#include <stdio.h>
int main(void)
{
    const uint8_t command[] = {0x00, 0x01};
    printf("%04X %d.%d.%d", bms_ltc_pec(command, 2), BMS_VERSION_MAJOR, BMS_VERSION_MINOR, BMS_VERSION_PATCH);
    return 0;
}
"""
VERSION = ".".join(re.findall(r"#define BMS_VERSION_(?:MAJOR|MINOR|PATCH) (\d+)",
                              (ROOT / "include/bms/version.h").read_text()))
JOBS = str(os.cpu_count())


class WaysIn(testing.TestCase):
    def need(self, *tools):
        for tool in tools:
            if shutil.which(tool) is None:
                self.skipTest(f"{tool} is not installed")

    def git(self, folder, *words):
        self.run_command("git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid",
                         "-c", "protocol.file.allow=always", *words)

    def publish(self):
        """A repository with the sources as they are now, committed or not."""
        self.need("git")
        origin = self.scratch / "origin"
        shutil.copytree(ROOT, origin, ignore=shutil.ignore_patterns(".git", "build", "build-*"))
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "libbms"], ["tag", "release"]):
            self.git(origin, *words)
        return origin

    def check_example(self, program):
        line = re.fullmatch(r"cell_overvoltage on cell 5: open at (\d+) ms\n", self.run_command(program).stdout)
        self.assertTrue(line and 1250 <= int(line[1]) <= 1500, line)

    def build_example(self, way, *options):
        self.write("main.c", EXAMPLE)
        self.write("CMakeLists.txt", PROJECT.format(way))
        build = self.scratch / "out"
        self.run_command("cmake", "-S", self.scratch, "-B", build, "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON", *options)
        self.run_command("cmake", "--build", build, "-j", JOBS, "--target", "app")
        self.check_example(build / "app")
        return build

    def install(self):
        """Installs, then moves the tree, as unpacking an archive does."""
        self.run_command("cmake", "--install", BUILD, "--prefix", self.scratch / "first")
        return (self.scratch / "first").rename(self.scratch / "prefix")

    def test_a_submodule_brings_only_libraries_and_no_flags(self):
        origin = self.publish()
        self.git(self.scratch, "init", "-q")
        self.git(self.scratch, "submodule", "add", "-q", origin, "libbms")
        build = self.build_example("add_subdirectory(libbms)")
        commands = json.loads((build / "compile_commands.json").read_text())
        self.assertNotRegex(" ".join(c["file"] for c in commands), "/libbms/(tests|tools|bench|examples)/")
        self.assertNotRegex(next(c["command"] for c in commands if c["file"].endswith("/main.c")), r" -[WOf]")
        self.assertNotRegex((build / "CMakeCache.txt").read_text(), "(?i)cmocka|inih")

    def test_fetch_content(self):
        self.build_example(f"include(FetchContent)\n"
                           f"FetchContent_Declare(bms GIT_REPOSITORY file://{self.publish()} GIT_TAG release)\n"
                           f"FetchContent_MakeAvailable(bms)")

    def test_find_package(self):
        self.build_example(f"find_package(bms {VERSION} REQUIRED)", f"-DCMAKE_PREFIX_PATH={self.install()}")

    def test_pkg_config_from_c_and_cpp(self):
        self.need("pkg-config", "c++")
        environment = {**os.environ, "PKG_CONFIG_PATH": str(next(self.install().rglob("pkgconfig")))}

        def build(compiler, source, package):
            flags = self.run_command("pkg-config", "--cflags", "--libs", package, env=environment).stdout.split()
            self.run_command(compiler, "-Wall", "-Wextra", "-Wpedantic", "-Werror", source, *flags, "-o", "app",
                             cwd=self.scratch)
            return self.scratch / "app"

        self.check_example(build("cc", self.write("main.c", EXAMPLE), "bms-sim"))
        caller = self.write("main.cpp", "#include <bms/sim.h>\n" + SMALL)
        self.assertEqual(self.run_command(build("c++", caller, "bms")).stdout, f"3D6E {VERSION}")

    def test_make(self):
        self.need("make")
        self.write("main.c", SMALL)
        self.write("Makefile", f"include {ROOT}/bms.mk\nCFLAGS = -std=c99 $(BMS_CFLAGS)\n"
                               "VPATH = $(dir $(BMS_SOURCES))\n"
                               "app: main.o $(notdir $(BMS_SOURCES:.c=.o))\n\t$(CC) $^ -Wl,--gc-sections -lm -o $@\n")
        self.run_command("make", "-C", self.scratch, "-j", JOBS, "app")
        self.assertEqual(self.run_command(self.scratch / "app").stdout, f"3D6E {VERSION}")

    def test_the_package_holds_the_tool(self):
        self.bmstool("--version")
        self.run_command("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", self.scratch)
        with tarfile.open(next(self.scratch.glob("*.tar.gz"))) as archive:
            archive.extractall(self.scratch / "unpacked")
        prefix = next((self.scratch / "unpacked").iterdir())
        result = self.run_command(prefix / "bin/bmstool", "sim", "--pack", "formula-144s", "--duration", 1, "--json")
        self.assertEqual(json.loads(result.stdout)["faults"], [])
        self.build_example("find_package(bms REQUIRED)", f"-DCMAKE_PREFIX_PATH={prefix}")

    def test_the_lists_and_manifests_are_in_step(self):
        sources = sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("src/**/*.c"))
        self.assertEqual((ROOT / "sources.txt").read_text().split(), sources)
        headers = sorted(path.name for path in ROOT.glob("include/bms/*.h") if path.name != "bms.h")
        self.assertEqual(re.findall(r'#include "bms/(.*)"', (ROOT / "include/bms/bms.h").read_text()), headers)
        self.assertEqual(json.loads((ROOT / "library.json").read_text())["version"], VERSION)
        self.assertIn(f"\nversion={VERSION}\n", (ROOT / "library.properties").read_text())


if __name__ == "__main__":
    testing.main()
