"""A cell, the stand-in instruments on it and their clock, served to one run of `bench` from a single thread.
They listen only on 127.0.0.1 and on pseudo-terminals."""
import bisect
import csv
import json
import math
import os
import pty
import select
import socket
import struct
import subprocess
import termios
import tty

import testing

ON_TEST_CLOCK = next(testing.BUILD.glob("tests/**/bench_on_test_clock"), None)
STUCK_S = 300  # of real time without a word; only a broken tool gets there


class Cell:
    SOC = (-0.1, 0, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 1, 1.1)
    OCV = (0.5, 2.9, 3.25, 3.42, 3.57, 3.7, 3.93, 4.07, 4.2, 4.6)

    def __init__(self, capacity_ah=0.1, soc=1.0, r0=0.04, r1=0.02, tau=20.0, series=1):
        self.capacity_ah, self.soc, self.tau, self.series = capacity_ah, soc, tau, series
        self.r0, self.r1 = r0 * series, r1 * series
        self.current = self.rc_v = self.charge_ah = self.energy_wh = self.leak_a = 0.0
        self.advance(0)
        self.lowest_v = self.highest_v = self.inner_v

    @property
    def voltage(self):
        return self.inner_v + self.r0 * self.current

    def advance(self, seconds):
        if seconds:
            self.charge_ah += self.current * seconds / 3600
            self.energy_wh += self.voltage * self.current * seconds / 3600
            self.soc += (self.current - self.leak_a) * seconds / 3600 / self.capacity_ah
            self.rc_v += (self.r1 * self.current - self.rc_v) * -math.expm1(-seconds / self.tau)
        k = min(max(bisect.bisect(self.SOC, self.soc), 1), len(self.SOC) - 1)
        share = (self.soc - self.SOC[k - 1]) / (self.SOC[k] - self.SOC[k - 1])
        self.inner_v = self.series * (self.OCV[k - 1] + share * (self.OCV[k] - self.OCV[k - 1])) + self.rc_v


class Port:
    """An instrument's end of its link. While it `is_down`, a socket hangs up and a serial line loses all."""

    def __init__(self, instrument, kind):
        self.instrument, self.kind, self.pending, self.is_down = instrument, kind, b"", False
        self.listener = self.stream = None
        if kind == "tcp":
            self.listener = socket.create_server(("127.0.0.1", 0))
            self.address = f"tcp:127.0.0.1:{self.listener.getsockname()[1]}"
        else:
            master, self.slave = pty.openpty()
            tty.setraw(self.slave)
            self.stream = open(master, "r+b", buffering=0)
            self.address = os.ttyname(self.slave)

    def source(self):
        """It takes one connection at a time."""
        return self.stream or self.listener

    def hang_up(self):
        self.stream.close()
        self.stream, self.pending = None, b""

    def lines(self):
        if self.stream is None:
            self.stream = self.listener.accept()[0]
            self.stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return []
        try:
            data = os.read(self.stream.fileno(), 4096)
        except ConnectionError:
            data = b""
        if self.listener and (self.is_down or not data):
            self.hang_up()
            return []
        *lines, self.pending = (self.pending + data).split(b"\n")
        return [line + b"\n" for line in lines]

    def serve(self, line):
        """False if a query is left without a whole reply."""
        is_serial = self.kind == "serial"
        end = self.instrument.serial_line_end if is_serial else self.instrument.line_end
        is_heard = line.endswith(end) and not self.is_down and (
            not is_serial or termios.tcgetattr(self.slave)[5] == getattr(termios, f"B{self.instrument.baud}"))
        reply = self.instrument.hear(line.decode().strip()) if is_heard else b""
        try:
            os.write(self.stream.fileno(), reply)
        except ConnectionError:
            pass
        return b"?" not in line or b"\n" in reply or len(reply) > 255

    def close(self):
        for end in (self.stream, self.listener):
            if end:
                end.close()
        if not self.listener:
            os.close(self.slave)


class World:
    def __init__(self, cell):
        self.cell, self.ports, self.events = cell, {}, []
        self.flowed_s = 0.0
        self.were_both_on = False
        self.process = self.clock = None

    def attach(self, role, instrument, kind="tcp"):
        instrument.cell = self.cell
        self.ports[role] = Port(instrument, kind)
        return instrument

    def after(self, seconds, action):
        """Does something once current has flowed for this long."""
        self.events.append((seconds, action))

    def suspend_computer(self):
        self.clock.send(b"Z")

    def settle(self):
        instruments = [port.instrument for port in self.ports.values()]
        for instrument in instruments:
            conducts = (instrument.on or instrument.is_shorted) and instrument.polarity
            instrument.current = instrument.drive() if conducts else 0.0
        self.were_both_on |= sum(instrument.on for instrument in instruments) > 1
        self.cell.current = sum(instrument.current for instrument in instruments)
        self.cell.lowest_v = min(self.cell.lowest_v, self.cell.voltage)
        self.cell.highest_v = max(self.cell.highest_v, self.cell.voltage)

    def advance(self, seconds):
        while seconds > 0:
            step = min(seconds, 1.0)
            seconds -= step
            self.cell.advance(step)
            if self.cell.current:
                self.flowed_s += step
            for event in [event for event in self.events if self.flowed_s >= event[0]]:
                self.events.remove(event)
                event[1]()
            self.settle()

    def serve(self, port, clock):
        for line in port.lines():
            if not port.serve(line) and clock:
                clock.send(b"X")
            if b"?" not in line:
                self.settle()
            elif not clock and b"MEAS:CURR" in line:
                self.advance(1.0)

    def run(self, words, stderr, on_test_clock, **options):
        """Serves until the tool and its watchdog have closed standard output. On the computer's own clock the cell
        moves on by a second at each reading, however long that took."""
        clock, far_end = socket.socketpair()
        self.clock = clock
        program = [ON_TEST_CLOCK] if on_test_clock else [testing.BMSTOOL, "bench", "--timeout-s", "60"]
        addresses = [word for role, port in self.ports.items() for word in (f"--{role}", port.address)]
        output = b""
        with clock, far_end, subprocess.Popen([str(word) for word in program + list(words) + addresses], stdin=far_end,
                                              stdout=subprocess.PIPE, stderr=stderr, **options) as self.process:
            while True:
                sources = {port.source(): port for port in self.ports.values()}
                ready = select.select([*sources, clock, self.process.stdout], [], [], STUCK_S)[0]
                if not ready:
                    self.process.kill()
                    raise AssertionError("the tool hangs")
                # What was sent before a sleep comes first, even if it arrived while select() was looking.
                ready = select.select(list(sources), [], [], 0)[0] or ready
                if ready[0] in sources:
                    self.serve(sources[ready[0]], clock if on_test_clock else None)
                elif ready[0] is clock:
                    self.advance(struct.unpack("d", clock.recv(8))[0])
                    clock.send(b"S")
                elif data := os.read(self.process.stdout.fileno(), 65536):
                    output += data
                else:
                    break
        return output.decode()


class BenchCase(testing.TestCase):
    DISCHARGE = ("discharge", "--current-a", 2, "--cutoff-v", 3)
    CHARGE = ("charge", "--current-a", 0.4, "--charge-v", 4.2, "--capacity-ah", 0.1, "--end-a", 0.05)

    def set_up_world(self, **cell):
        self.world = World(Cell(**cell))
        self.cell = self.world.cell
        self.log = self.scratch / "log.csv"
        self.log.unlink(missing_ok=True)
        self.addCleanup(lambda ports=self.world.ports: [port.close() for port in ports.values()])
        return self.world

    def bench(self, *words, status=0, on_test_clock=True, ends_off=True, **options):
        """Returns the JSON result, if any, and leaves the messages in `said`. Every run must leave all off."""
        with open(self.scratch / "stderr", "w+") as stderr:
            output = self.world.run([*words, "-o", self.log, "--json"], options.pop("stderr", stderr), on_test_clock,
                                    **options)
            stderr.seek(0)
            self.said = stderr.read()
        self.assertEqual(self.world.process.returncode, status, self.said)
        self.assertFalse(self.world.were_both_on)
        if ends_off:
            self.assertEqual([role for role, port in self.world.ports.items() if port.instrument.on], [], self.said)
        return json.loads(output) if output else None

    def rows(self, path=None):
        with open(path or self.log) as file:
            return [(float(row["time_s"]), float(row["current_A"]), float(row["voltage_V"]))
                    for row in csv.DictReader(file)]

    def logged_ah(self, path=None):
        rows = self.rows(path)
        return sum(row[1] * (row[0] - before[0]) for before, row in zip(rows, rows[1:])) / 3600
