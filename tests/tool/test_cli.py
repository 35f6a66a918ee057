"""What all commands have in common: help, exit status, outputs, pipes, progress and memory."""
import os
import pty
import re
import select
import subprocess

import testing
from logs import PLAIN

MODEL = ("--model", "pan18650pf")


def long_log(rows):
    return "time_s,current_A,voltage_V\n" + "".join(f"{n},0,3.7{n % 2}\n" for n in range(rows))


class Usage(testing.TestCase):
    def commands(self):
        names = re.findall(r"^  (\w+)  ", self.bmstool("--help").stdout, re.MULTILINE)
        self.assertLessEqual({"calibrate", "decode", "inspect", "ntc", "replay", "sim"}, set(names))
        return names

    def test_every_command_has_help_with_an_example_of_its_own_options(self):
        for name in self.commands():
            with self.subTest(name):
                text = self.bmstool(name, "--help").stdout
                options, example = re.split(r"\nExamples?:\n", text)
                self.assertIn(f"bmstool {name}", example)
                for option in re.findall(r" (--[\w-]+)", example):
                    self.assertIn(option, options)
                self.assertEqual(self.bmstool("help", name).stdout, text)

    def test_bad_usage_is_status_2(self):
        log = self.write("log.csv", PLAIN)
        for words, message in (((), "Usage"), (("inspekt",), "did you mean inspect?"), (("inspect",), "no input"),
                               (("inspect", log, log), "unexpected"), (("inspect", log, "--jsno"), "mean --json?"),
                               (("inspect", log, "--period"), "needs a value"), (("replay", log), "--model"),
                               (("inspect", log, "--period=x"), "needs a number"),
                               (("inspect", log, "--period", "1,000"), "may group thousands"),
                               (("inspect", log, "--json", "--json"), "twice"),
                               (("inspect", log, "--json", "-o", "-"), "standard output"),
                               (("inspect", log, "--positive", "up"), "charge, discharge or state"),
                               (("inspect", log, "--encoding", "klingon"), "klingon"),
                               (("decode", "00", "--register", "ADCV"), "RDCVA")):
            with self.subTest(message):
                done = self.bmstool(*words, status=2)
                self.assertIn(message, done.stderr)
                self.assertEqual(done.stdout, "")

    def test_bad_input_is_status_1(self):
        for words in (("inspect",), ("decode",), ("calibrate",), ("replay", *MODEL)):
            self.assertIn("absent.csv: cannot read", self.bmstool(*words, self.scratch / "absent.csv", status=1).stderr)
            self.assertIn("folder", self.bmstool(*words, self.scratch, status=1).stderr)

    def test_version(self):
        self.assertRegex(self.bmstool("--version").stdout, r"^bmstool \d+\.\d+\.\d+\n$")


class Files(testing.TestCase):
    def test_a_failed_run_leaves_outputs_as_they_were(self):
        out, page = self.write("out.csv", "kept"), self.write("page.html", "kept")
        backward = self.write("backward.csv", PLAIN + "1,0,3.9,25\n")
        unsuited = self.write("unsuited.csv", "time_s,current_A,voltage_V\n0,0,400\n1,0,400\n")
        self.bmstool("inspect", backward, "-o", out, status=1)
        self.bmstool("inspect", unsuited, "-o", out, "--period", "x", status=2)
        for log in (backward, unsuited):
            self.bmstool("replay", log, *MODEL, "-o", out, "--report", page, status=1)
        self.bmstool("replay", self.write("good.csv", PLAIN), *MODEL, "-o", out, "--report", out / "x", status=1)
        self.assertEqual((out.read_text(), page.read_text()), ("kept", "kept"))
        self.assertEqual(len(list(self.scratch.iterdir())), 5)

    def test_an_input_is_never_replaced(self):
        log = self.write("log.csv", PLAIN)
        self.assertIn("is an input", self.bmstool("inspect", log, "-o", log, status=1).stderr)
        self.assertEqual(log.read_text(), PLAIN)

    def test_a_full_disk_is_an_error(self):
        done = self.bmstool("inspect", self.write("log.csv", PLAIN), "-o", "/dev/full", status=1)
        self.assertIn("cannot write", done.stderr)

    def test_the_report_of_a_simulation(self):
        page = self.scratch / "page.html"
        self.bmstool("sim", "--pack", "formula-144s", "--duration", 6, "--fault", "link-cut@4", "--report", page)
        text = page.read_text()
        for part in ("<b>Cell voltages", "<b>Temperatures", "<b>Current", "<b>State of charge", '<path class="band"',
                     '<path class="fault"', "<title>cell 144<"):
            self.assertIn(part, text)

    def test_a_pipe(self):
        self.assertIn("Rows        40", self.run_command(testing.BMSTOOL, "inspect", "-", input=PLAIN).stdout)

    def test_text_from_a_file_stays_text(self):
        log = self.write("<img src=x onerror=1>\x1b[2J.csv", PLAIN.replace("temperature_C", "\x9b2J\x07\"temp"))
        self.assertNotRegex(self.bmstool("inspect", log).stdout, "[\x1b\x9b\x07]")
        self.assertEqual(self.bmstool_json("inspect", log)["rows"], 40)
        self.bmstool("replay", log, *MODEL, "--report", self.scratch / "page.html")
        page = (self.scratch / "page.html").read_text()
        self.assertIn("&#60;img src=x", page)
        self.assertNotRegex(page, "<img|<script|<link|https?:")


class LongWork(testing.TestCase):
    def test_memory_does_not_grow_with_the_log(self):
        def peak_kib(words, rows):
            log = self.write("log.csv", long_log(rows))
            # A child's peak starts from its parent's size, so the parent must be small.
            done = self.run_command("/usr/bin/time", "-f", "%M", testing.BMSTOOL, *words, log, "-o", os.devnull)
            return int(done.stderr.split()[-1])
        if not os.path.exists("/usr/bin/time"):
            self.skipTest("GNU time is not installed")
        for words in (("inspect",), ("replay", *MODEL, "--report", os.devnull)):
            self.assertLess(peak_kib(words, 300000), peak_kib(words, 100000) + 1000)

    def test_progress_shows_on_a_terminal_only(self):
        log = self.write("log.csv", long_log(30000))
        self.assertEqual(self.bmstool("inspect", log).stderr, "")
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        self.addCleanup(os.close, terminal)
        with subprocess.Popen([testing.BMSTOOL, "inspect", log, "-o", "-"], stdout=subprocess.PIPE,
                              stderr=terminal) as child:
            # Draining the output slowly makes the work long on any machine.
            while not select.select([screen], [], [], 0.1)[0] and child.stdout.read(20000):
                pass
            child.stdout.read()
        os.write(terminal, b".")
        self.assertRegex(os.read(screen, 1000), rb"\r[A-Z][a-z ]+ \d+ %")


if __name__ == "__main__":
    testing.main()
