"""Runs the shipped bms-monitor on the stand-in kernel. Arguments: that, the port, the core, a C compiler.

Every time here is on the stand-in's virtual clock, so that a busy machine changes no result. A hang is left to ctest.
"""
import csv
import errno
import fcntl
import json
import os
import pty
import re
import resource
import signal
import struct
import subprocess
import sys
import termios

import testing
from port_case import ERROR_LED, SHUTDOWN, PortCase, Trace
from testing import BUILD, ROOT

KERNEL, PORT_LIBRARY, CORE_LIBRARY, COMPILER = (sys.argv.pop(1) for _ in range(4))
MONITOR = BUILD / "bin/bms-monitor"
PORT = ROOT / "ports/linux_spidev"
PACKS = {"bench": "bench-16s", "formula": "formula-144s"}
LINES = ("--gpio", "gpiochip", "--shutdown-line", SHUTDOWN, "--fault-line", ERROR_LED)
ONSET_S = 1.5


def read_until_hangup(master):
    """A terminal passes its bytes on in the background, so one read may get only some of them."""
    data = b""
    try:
        while chunk := os.read(master, 4096):
            data += chunk
    except OSError as error:
        if error.errno != errno.EIO:
            raise
    return data.decode()


class Monitor(PortCase):
    def setUp(self):
        super().setUp()
        for device in ("spidev", "gpiochip", "watchdog"):
            self.write(device, "")
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    def on_kernel(self, script):
        return {"cwd": self.scratch,
                "env": {**os.environ, "LD_PRELOAD": KERNEL, "MOCK_SCRIPT": script, "MOCK_TRACE": "trace"}}

    def trace(self):
        return Trace((self.scratch / "trace").read_text())

    def command(self, script, seconds, words):
        pack = () if "--pack" in words else ("--pack", PACKS[script.split()[0]])
        spi = () if "--spi" in words else ("--spi", "spidev")
        return [str(word) for word in (MONITOR, *pack, *spi, "--duration", seconds, *words)]

    def monitor(self, script, seconds, *words, status=0):
        return self.run_command(*self.command(script, seconds, words), status=status, **self.on_kernel(script))

    def log(self):
        with open(self.scratch / "log.csv") as file:
            return list(csv.DictReader(file))

    def test_it_reads_a_bq_chip_over_i2c(self):
        self.write("i2c", "")
        pack = self.write("bq.ini", "[pack]\nsystem = controller\n[limits]\ncell_min_V = 3\ncell_max_V = 4.2\n"
                                    "[monitor]\nchip = bq76952\ndevices = 1\ni2c_kHz = 100\n")
        words = (MONITOR, "--pack", pack, "--duration", 3, "--log", "log.csv")
        self.run_command(*map(str, words), "--spi", "spidev", status=1, **self.on_kernel("bq"))
        self.run_command(*map(str, words), "--i2c", "i2c", **self.on_kernel("bq"))
        row = self.log()[-1]
        for cell in range(16):
            self.assertAlmostEqual(float(row[f"cell{cell + 1}_V"]), 3.5 + 0.004 * (cell * 37 % 144), delta=0.001)

    def test_it_shows_and_logs_the_true_value_of_each_cell_and_sensor(self):
        for pack in PACKS:
            with self.subTest(pack):
                (self.scratch / "log.csv").unlink(missing_ok=True)
                screens = self.monitor(pack, 3, *LINES, "--log", "log.csv").stdout
                trace, rows = self.trace(), self.log()
                self.assert_clean(trace)
                self.assertEqual([round(float(row["time_s"]), 1) for row in rows], [1, 2, 3])
                self.assert_true_readings(trace, rows[-1], tolerance_c=0.4)
                last = screens.split("\n\n")[-2]
                self.assertEqual(re.findall(r"\d\.\d{4}", "".join(re.findall(r"^ *\d+:.*", last, re.M))),
                                 [value for name, value in rows[-1].items() if name.startswith("cell")])
                self.assertRegex(last, r"circuit closed\n.* 0 late calls")
                self.assertAlmostEqual(trace.falls(SHUTDOWN)[0], 3, delta=0.02)

    def test_it_runs_adbms6830_chips(self):
        pack = self.write("adbms.ini", "[pack]\nbase = bench-16s\n[monitor]\nchip = adbms6830\ndevices = 2\n"
                                       "unused_channels = none\n[supply]\nenabled = no\n")
        done = self.monitor("adbms 2.2:open-wire:1:5", 3, "--pack", pack, *LINES, "--log", "log.csv")
        self.assert_true_readings(self.trace(), self.log()[1], tolerance_c=0.4)
        self.assert_opens_in_time(self.trace(), 2.2, "open wire")
        self.assertIn("FAULT: open_wire, first at cell 21 on device 2", done.stdout)

    def test_bmstool_reads_the_log(self):
        self.monitor("bench 1.5:ntc-open", 3, "--log", "log.csv")
        self.assertEqual((self.log()[-1]["temperature1_C"], self.log()[-1]["faults"]), ("", "sensor"))
        self.assertEqual(self.bmstool_json("inspect", self.scratch / "log.csv")["rows"], len(self.log()))

    def test_an_overvoltage_opens_the_circuit_and_is_logged_as_it_trips(self):
        done = self.monitor(f"formula {ONSET_S}:cell:100:4.25", 3, *LINES, "--log", "log.csv")
        trace = self.trace()
        self.assert_opens_in_time(trace, ONSET_S, "overvoltage")
        row = next(row for row in self.log() if row["faults"])
        self.assertEqual((row["faults"], row["cell101_V"]), ("cell_overvoltage", "4.2500"))
        self.assertAlmostEqual(float(row["time_s"]), trace.rises(ERROR_LED)[0], delta=0.01)
        self.assertIn("FAULT: cell_overvoltage, first at cell 101 on device 12", done.stdout)
        self.assertIn("no current is measured", done.stderr)

    def test_a_lost_bus_opens_the_circuit_and_gives_no_numbers(self):
        for verb in ("link-cut", "unplug"):
            with self.subTest(verb):
                result = json.loads(self.monitor(f"bench {ONSET_S}:{verb}", 3, *LINES, "--json").stdout)
                self.assert_opens_in_time(self.trace(), ONSET_S, verb)
                self.assertEqual((result["faults"], result["cells_V"]), (["communication"], [None] * 16))

    def test_every_signal_that_ends_it_leaves_the_circuit_open(self):
        asked = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP)
        fatal = (signal.SIGSEGV, signal.SIGABRT, signal.SIGQUIT, signal.SIGUSR1, signal.SIGRTMAX)
        for number in asked + fatal:
            with self.subTest(number):
                self.addCleanup(signal.signal, number, signal.signal(number, signal.SIG_DFL))
                self.write("watchdog", "")
                self.monitor(f"bench {ONSET_S}:signal:{number:d}", 9, *LINES, "--watchdog", "watchdog",
                             status=0 if number in asked else -number)
                self.assertAlmostEqual(self.trace().falls(SHUTDOWN)[0], ONSET_S, delta=0.01)
                self.assertEqual((self.scratch / "watchdog").read_text(), "V" if number in asked else "")

    def test_it_outlives_a_hangup_under_nohup_and_a_resized_window(self):
        self.addCleanup(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_IGN))
        self.monitor(f"bench 1.2:signal:{signal.SIGHUP:d} 1.4:signal:{signal.SIGWINCH:d}", 2, *LINES)
        self.assertGreater(self.trace().falls(SHUTDOWN)[0], 1.99)

    def test_active_low_outputs_rest_high(self):
        self.monitor("bench", 2, *LINES, "--active-low")
        trace = self.trace()
        self.assertEqual([round(time, 1) for time in trace.rises(SHUTDOWN)], [0, 2])
        self.assertEqual((len(trace.falls(SHUTDOWN)), trace.falls(ERROR_LED)), (1, []))

    def test_a_reader_that_stalls_does_not_delay_a_trip(self):
        script = "bench 5:cell:3:4.3"
        reader, writer = os.pipe()
        fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
        os.mkfifo(self.scratch / "trace")
        with subprocess.Popen(self.command(script, 6, (*LINES, "--period", 0.01)), stdout=writer,
                              **self.on_kernel(script)) as process:
            os.close(writer)
            self.addCleanup(process.kill)
            with open(self.scratch / "trace") as trace, open(reader) as screens:
                fall = next(line for line in trace if line.endswith(f"pin {SHUTDOWN} 0\n"))
                self.assertIn("FAULT", screens.read()[4096:])
        self.assertTrue(5 < float(fall.split()[0]) <= 5.5, fall)

    def test_a_terminal_gets_whole_screens_of_its_width(self):
        master, terminal = pty.openpty()
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 120, 0, 0))
        with subprocess.Popen(self.command("bench", 2, LINES), stdout=terminal, **self.on_kernel("bench")) as process:
            os.close(terminal)
            last = read_until_hangup(master).split("\033[H\033[J")[-1]
        os.close(master)
        self.assertEqual(process.returncode, 0)
        last = re.sub(r"\033\[[\d;]*m", "", last)
        self.assertIn("circuit OPEN", last)
        self.assertRegex(last, r"\n   1:( \d\.\d{4}){15}\r\n  16:")

    def test_a_stall_is_counted(self):
        result = json.loads(self.monitor(f"bench {ONSET_S}:stall:0.1", 2, "--json").stdout)
        self.assertEqual(result["late_calls"], 1)
        self.assertEqual(self.trace().values("pin"), [])

    def test_it_publishes_on_can_at_the_address_of_the_pack_file(self):
        self.monitor("bench", 3, "--can", "mock0", "--set", "can.base_id=0x18FF0000", "--set", "monitor.spi_kHz=500")
        trace = self.trace()
        self.assert_clean(trace)
        self.assertEqual(trace.values("spi_hz"), ["500000"])
        identifiers = [int(frame.split("#")[0], 16) for frame in trace.values("can")]
        self.assertEqual({identifier >> 4 for identifier in identifiers}, {0x98FF000})
        self.assertAlmostEqual(identifiers.count(0x98FF0001), 30, delta=1)

    def test_a_dead_can_interface_does_not_open_the_circuit(self):
        done = self.monitor(f"bench {ONSET_S}:can-down", 2, *LINES, "--can", "mock0")
        self.assertRegex(done.stdout, r"(?s) 0 CAN errors.*circuit closed.* [1-9]\d* CAN errors")

    def test_trips_are_kept_from_run_to_run(self):
        for trips in (1, 2):
            done = self.monitor(f"bench {ONSET_S}:cell:3:4.3", 2, *LINES, "--storage", "records", "--watchdog",
                                "watchdog", "--json")
            self.assertEqual(json.loads(done.stdout)["stored_trips"], trips)
            self.assert_clean(self.trace())
            self.assertEqual(self.trace().times("reset"), [])

    def test_a_failure_to_write_is_an_error_with_the_circuit_open(self):
        for verb, words, message in (("", ("--log", "/dev/full"), "/dev/full: cannot write: No space left"),
                                     ("1:disk-full", ("--storage", "records"), "records were not saved")):
            with self.subTest(message):
                self.assertIn(message, self.monitor(f"bench {verb}", 2, *LINES, *words, status=1).stderr)
                self.assertEqual(len(self.trace().rises(SHUTDOWN)), len(self.trace().falls(SHUTDOWN)))

    def test_lines_that_cannot_be_set_are_an_error(self):
        self.assertIn("may still be active", self.monitor("bench 1:stuck-lines", 2, *LINES, status=1).stderr)

    def test_bad_input_is_named_and_closes_nothing(self):
        precious = self.write("notes.txt", "precious")
        self.write("typo.ini", (ROOT / "packs/bench-16s.ini").read_text() + "[timings]\ndeadline_ms = 300\n")
        for status, words, message in (
                (1, ("--spi", "absent"), "absent: cannot be used as the SPI device: No such file"),
                (1, ("--spi", "notes.txt"), "it is something else"),
                (1, ("--gpio", "gpiochip", "--shutdown-line", 99), "no such line"),
                (1, (*LINES, "--can", "mock1"), "none of that name"),
                (1, (*LINES, "--storage", "notes.txt"), "it holds something else"),
                (1, (*LINES, "--watchdog", "notes.txt"), "it is something else"),
                (1, (*LINES, "--log", "notes.txt"), "notes.txt: exists"),
                (1, (*LINES, "--log", "absent/log.csv"), "absent/log.csv: No such file"),
                (1, ("--pack", "motorcycle-84s"), "reads monitor chips"),
                (1, ("--pack", "typo.ini"), "did you mean timing.deadline_ms"),
                (1, (*LINES, "--set", "timing.deadline_ms=20"), "ms to react"),
                (2, ("--shutdown-line", 7), "Usage: bms-monitor --pack"),
                (2, ("--gpio", "gpiochip", "--shutdown-line", 7, "--fault-line", 7), "the same line"),
                (2, ("--log", "-", "--json"), "both need standard output")):
            with self.subTest(message):
                self.assertIn(message, self.monitor("bench", 2, *words, status=status).stderr)
                self.assertEqual((self.trace().rises(SHUTDOWN), precious.read_text()), ([], "precious"))

    def test_the_kernel_catches_each_mistake(self):
        def mistakes(*sources):
            self.run_command(COMPILER, "-D_GNU_SOURCE", f"-I{PORT}", f"-I{PORT}/include", f"-I{ROOT}/include",
                             ROOT / "tests/ports/linux/probe.c", *sources, PORT_LIBRARY, CORE_LIBRARY, "-lrt",
                             "-o", self.scratch / "probe")
            self.run_command(self.scratch / "probe", **self.on_kernel("bench"))
            return " ".join(self.trace().values("mistake"))

        self.assertEqual(mistakes(), "")
        for name, good, bad, mistake in (
                ("spi.c", "SPI_MODE_3", "SPI_MODE_0", "not in mode 3"),
                ("spi.c", ".speed_hz = hz", ".speed_hz = 2 * hz", "above 1 MHz"),
                ("spi.c", "TRAIL_US = 4", "TRAIL_US = 0", "raised early"),
                ("spi.c", "LEAD_US = 1", "LEAD_US = 0", "leads the clock"),
                ("gpio.c", "FLAG_OUTPUT", "FLAG_INPUT", "no output")):
            with self.subTest(mistake):
                self.assertIn(mistake, mistakes(self.broken_copy(PORT / name, good, bad, name)))


if __name__ == "__main__":
    testing.main()
