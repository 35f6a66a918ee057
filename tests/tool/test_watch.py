"""`bmstool watch` on a pseudo-terminal, with a pack on another one, in a file, in a pipe or on a mock of SocketCAN."""
import binascii
import fcntl
import json
import os
import pty
import re
import select
import signal
import socket
import struct
import subprocess
import termios
import time
import tty

import testing
from can_logs import Frame, candump, parse_candump, trc

PATIENCE_S = 60
LEAVE = "\033[?7h\033[?25h\033[?1049l"
HEADER = "time_s,current_A,voltage_V,soc,cell1_V,cell2_V,temperature1_C,check\r\n"


def checked(line):
    return f"{line}*{binascii.crc_hqx(line.encode(), 0xFFFF):04X}\r\n"


def row(t, cell=3.7):
    return checked(f"{t:.3f},-1.500,7.400,0.5012,{cell:.4f},3.6999,-5.25,")


def readings(screen):
    """The cells and then the sensors, each with its mark."""
    return re.findall(r"-?\d+\.\d+[*?]?|-[?]?", " ".join(re.findall(r"^ *\d+: (.*)", screen, re.MULTILINE)))


def plug_in(link):
    """A serial port under a name of this test's own. `watch` keeps opening a port that has gone, and the number of
    a closed pseudo-terminal passes to the next one that anybody opens."""
    ends = pty.openpty()
    tty.setraw(ends[1])
    link.symlink_to(os.ttyname(ends[1]))
    return ends


def unplug(link, *ends):
    link.unlink()
    for end in ends:
        os.close(end)


class Terminal:
    def __init__(self, case, *words, size=(24, 80), program=(testing.BMSTOOL, "watch"), stdin=None):
        self.case, self.output = case, b""
        self.master, self.slave = pty.openpty()
        self.resize(*size)
        self.mode = termios.tcgetattr(self.slave)
        self.process = subprocess.Popen([*program, *map(str, words), "--period", "0.03"], stdin=stdin or self.slave,
                                        stdout=self.slave, stderr=self.slave, env={**os.environ, "TERM": "xterm"})
        for step in (lambda: os.close(self.master), lambda: os.close(self.slave), self.process.wait, self.process.kill):
            case.addCleanup(step)

    def resize(self, rows, columns):
        fcntl.ioctl(self.slave, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def read(self):
        if select.select([self.master], [], [], 0.05)[0]:
            self.output += os.read(self.master, 1 << 16)
            return True
        return False

    def wait_for(self, pattern, meanwhile=lambda: None):
        """The next whole screen that matches, as plain text."""
        start, end = len(self.output), time.monotonic() + PATIENCE_S
        screen = ""
        while time.monotonic() < end and self.process.poll() is None:
            meanwhile()
            self.read()
            for drawn in re.findall(rb"\033\[H(.*?)\033\[J", self.output[start:], re.DOTALL)[-1:]:
                screen = re.sub(r"\033\[[\d;]*[mK]|\r", "", drawn.decode())
                if re.search(pattern, screen, re.DOTALL):
                    return screen
        self.case.fail(f"no screen with {pattern!r}:\n{screen}\n{self.output[-300:]}")

    def assert_restored(self):
        while self.read() or self.process.poll() is None:
            pass
        self.read()
        self.case.assertEqual(termios.tcgetattr(self.slave), self.mode)
        self.case.assertIn(LEAVE, self.output.decode().rsplit("\033[?1049h", 1)[1])


class Watch(testing.TestCase):
    def simulate(self, pack, *flags):
        self.bmstool("sim", "--pack", pack, "--duration", 6, *flags, "--can-log", self.scratch / "can.log",
                     "--serial-log", self.scratch / "serial.txt")
        return parse_candump((self.scratch / "can.log").read_text())

    def uneven_formula(self, *flags):
        """Cell n has 3.7 V and n mV."""
        played = "time_s," + ",".join(f"cell{n}_V" for n in range(1, 145)) + "\n"
        played += "".join(f"{t}," + ",".join(f"{3.7 + n / 1000:.3f}" for n in range(1, 145)) + "\n" for t in (0, 6))
        return self.simulate("formula-144s", "--log", self.write("played.csv", played), *flags)

    def assert_uneven(self, cells):
        self.assertEqual(len(cells), 144)
        for n, text in enumerate(cells, 1):
            self.assertAlmostEqual(float(str(text).rstrip("*?")), 3.7 + n / 1000, delta=0.0006)

    def end_of(self, log, *flags):
        os.utime(log, (time.time() + PATIENCE_S,) * 2)
        return self.bmstool_json("watch", log, "--duration", 0, *flags)

    def test_144_cells_fit_80_by_24_and_come_in_pages_on_less(self):
        self.uneven_formula()
        terminal = Terminal(self, self.scratch / "can.log")
        screen = terminal.wait_for("Sensors")
        self.assert_uneven(readings(screen)[:-48])
        self.assertLess(max(map(len, screen.split("\n"))), 80)
        terminal.resize(12, 60)
        pages = int(re.search(r"page \d+ of (\d+)", terminal.wait_for(r"page \d+ of"))[1])
        os.write(terminal.master, b" " + b"b" * 40)
        seen = []
        for page in range(1, pages + 1):
            screen = terminal.wait_for(f"page {page} of")
            self.assertLessEqual(len(screen.split("\n")), 12)
            self.assertIn("SOC", screen)
            seen += readings(screen)
            os.write(terminal.master, b" " if page % 2 else b"\033[6~")
        self.assert_uneven(seen[:-48])
        os.write(terminal.master, b"q")
        terminal.assert_restored()
        self.assertEqual(terminal.process.returncode, 0)

    def test_a_serial_port_with_a_fault_a_silence_and_a_restart(self):
        link = self.scratch / "ttyUSB0"
        pack, port = plug_in(link)
        terminal = Terminal(self, f"{link}@57600")
        terminal.wait_for("NO DATA YET")
        self.assertEqual(termios.tcgetattr(port)[4], termios.B57600)

        def send(text):
            return lambda: os.write(pack, text.encode())

        terminal.wait_for("no header yet", send(row(8)))
        send(HEADER + row(9, 1.111).replace("1.111", "9.111"))()
        screen = terminal.wait_for("data 0.\\d s old.*Damaged lines: 1.*No fault seen.*Sensors", send(row(10)))
        self.assertEqual(readings(screen), ["3.7000", "3.6999", "-5.2"])
        self.assertIn("pack 7.40 V   current -1.50 A   SOC 50.1 %", screen)
        send(checked("# 11.000 fault cell_overvoltage index 1 value 4251300 "))()
        terminal.wait_for("FAULT: cell_overvoltage, first at cell 1, 4.2513 V", send(row(11)))
        self.assertNotIn("FAULT", terminal.wait_for("3.5000", send(row(1, 3.5))))
        screen = terminal.wait_for("STALE")
        self.assertEqual(readings(screen), ["3.5000?", "3.6999?", "-5.2?"])
        self.assertIn("Faults unknown", screen)
        self.assertEqual(select.select([pack], [], [], 0)[0], [], "something was sent to the pack")
        unplug(link, pack, port)
        terminal.wait_for("STALE.*Cannot read")
        pack, port = plug_in(link)
        self.addCleanup(unplug, link, pack, port)
        self.assertNotIn("Cannot read", terminal.wait_for("data 0.\\d s old.*3.6000", send(row(2, 3.6))))

    def test_a_port_that_another_program_holds_is_left_alone(self):
        link = self.scratch / "ttyUSB0"
        instrument, port = plug_in(link)
        self.addCleanup(unplug, link, instrument, port)
        fcntl.flock(port, fcntl.LOCK_EX)
        mode = termios.tcgetattr(port)
        self.assertIn("busy", self.bmstool("watch", f"{link}@2400", "--duration", 0, status=1).stderr)
        self.assertEqual(termios.tcgetattr(port), mode)

    def test_the_terminal_is_restored_however_it_ends(self):
        log = self.write("log.txt", HEADER + row(1))
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            if signal.getsignal(number) != signal.SIG_IGN:
                terminal = Terminal(self, log)
                terminal.wait_for("Cells")
                self.assertNotEqual(termios.tcgetattr(terminal.slave), terminal.mode)
                terminal.process.send_signal(number)
                terminal.assert_restored()

    def test_ctrl_z_gives_the_terminal_back_and_old_data_stays_old(self):
        log = self.write("log.txt", HEADER + row(1))
        os.utime(log, (time.time() - 3600,) * 2)
        terminal = Terminal(self, log)
        terminal.wait_for("Cells")
        terminal.process.send_signal(signal.SIGTSTP)
        while os.waitpid(terminal.process.pid, os.WUNTRACED | os.WNOHANG) == (0, 0):
            terminal.read()
        self.assertEqual(termios.tcgetattr(terminal.slave), terminal.mode)
        terminal.process.send_signal(signal.SIGCONT)
        for _ in range(2):
            self.assertIn("STALE: nothing for 6", terminal.wait_for("Cells"))
        self.assertNotEqual(termios.tcgetattr(terminal.slave), terminal.mode)

    def test_a_file_is_followed_by_whole_lines_and_when_it_starts_again(self):
        log = self.write("log.csv", "Time;Cell 1 [mV];Cell 2 [mV]\n0;3700;3701\n1;3702;37")
        os.utime(log, (time.time() - 3600,) * 2)
        terminal = Terminal(self, log)
        self.assertEqual(readings(terminal.wait_for("STALE: nothing for 6. min")), ["3.7000?", "3.7010?"])
        with open(log, "a") as file:
            file.write("03\n")
        terminal.wait_for("3.7020.3.7030")
        log.write_text("time_s,cell1_V\n0,3.1\n")
        self.assertEqual(len(readings(terminal.wait_for("3.1000"))), 1)

    def test_text_from_the_source_cannot_control_the_terminal(self):
        evil = "\033]0;x\007\033[2J\u009b1m"
        terminal = Terminal(self, self.write("a\033[5m.csv", f"time_s,cell1_V,mode,faults\n0,3.7,{evil},x{evil}\n"))
        terminal.wait_for("FAULT: ")
        own = r"\033\[(\?(1049|25|7)[hl]|[HJK]|(1|2|1;37;41|30;4[23]|1;3[14])?m)"
        self.assertNotRegex(re.sub(own, "", terminal.output.decode().rsplit("\033[J", 1)[0]), "[\033\007\u009b]")

    def test_socketcan(self):
        frames = self.uneven_formula("--set", "can.base_id=0x18FF0000")
        bus, interface = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with bus, interface:
            program = (testing.BUILD / "tests/tool/watch_on_mock_can",)
            terminal = Terminal(self, "mock0", program=program, stdin=interface, size=(50, 100))
            for f in frames:
                bus.send(struct.pack("IB3x8s", f.id | f.extended << 31, len(f.data), f.data))
                bus.send(struct.pack("IB3x8s", f.id | 3 << 30, 8, bytes(8)))  # a remote frame
                if select.select([terminal.master], [], [], 0)[0]:
                    terminal.read()
            self.assert_uneven(readings(terminal.wait_for("STALE.*discharge limit.*Sensors"))[:-48])
            self.assertIn("no CAN interface", self.run_command(*program, "mock1", status=1).stderr)

    def test_a_pack_that_has_fallen_silent_on_a_busy_bus_is_stale(self):
        frames = self.uneven_formula()
        fresh = self.end_of(self.write("fresh.trc", trc(frames, "2.1")))
        self.assert_uneven(fresh["cells_V"])
        self.assertFalse(fresh["stale"])
        last = [f for f in frames if f.id == 0x601][-1]
        for other in (Frame(0, 0x100, b""), last):  # another device, or a counter that hangs
            state = self.end_of(self.write("log", candump(frames + [other._replace(t=t) for t in range(7, 27)])))
            self.assertEqual((state["stale"], state["current_A"], set(state["cells_V"])), (True, None, {None}))
            self.assertGreater(state["age_s"], 19)

    def test_the_serial_log_and_can_agree_on_bleeding_and_limits(self):
        self.simulate("bench-16s", "--scenario", "charge", "--set", "serial_log.with_state=yes")
        can, serial = (self.end_of(self.scratch / name) for name in ("can.log", "serial.txt"))
        self.assertEqual((can["bleeding"], can["mode"], serial["mode"]), (serial["bleeding"], "charge", "charge"))
        by_voltage = sorted(range(1, 17), key=lambda n: can["cells_V"][n - 1])
        self.assertEqual((by_voltage[0] in can["bleeding"], by_voltage[-1] in can["bleeding"]), (False, True))
        for key in ("charge_limit_A", "discharge_limit_A"):
            self.assertAlmostEqual(can[key], serial[key], delta=0.3)
        screen = self.bmstool("watch", self.scratch / "serial.txt", "--duration", 0).stdout
        self.assertEqual([n for n, text in enumerate(readings(screen), 1) if "*" in text], can["bleeding"])
        self.assertNotIn("\033", screen)

    def test_other_frames_from_a_pipe(self):
        dbc = self.write("a.dbc", 'BO_ 1 Pack: 4 X\n SG_ Amps : 7|8@0- (0.5,0) [0|0] "A" X\n'
                         ' SG_ SOC : 8|8@1+ (1,0) [0|0] "%" X\n SG_ Cell1 : 16|8@1+ (20,0) [0|0] "mV" X\n'
                         ' SG_ Fault : 24|8@1+ (1,0) [0|0] "" X\nVAL_ 1 Fault 7 "Hot" ;\n')
        line = "  can0  001   [4]  F6 50 B9 07\n"
        state = json.loads(self.run_command(testing.BMSTOOL, "watch", "-", "--json", "--dbc", dbc, "--positive",
                                            "discharge", input=line).stdout)
        self.assertEqual([state[key] for key in ("current_A", "soc", "cells_V", "faults")],
                         [5, 0.8, [3.7], ["Fault Hot"]])
        self.assertIn("need --dbc", self.run_command(testing.BMSTOOL, "watch", "-", input=line).stdout)

    def test_bad_sources(self):
        self.assertIn("cannot read", self.bmstool("watch", self.scratch / "absent", status=1).stderr)
        self.assertIn("folder", self.bmstool("watch", self.scratch, status=1).stderr)
        self.assertIn("baud", self.bmstool("watch", self.scratch / "port@123", status=2).stderr)


if __name__ == "__main__":
    testing.main()
