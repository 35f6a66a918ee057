#!/usr/bin/env python3
"""Prints docs/reference/watch.svg: what `bmstool watch` draws on a terminal of 80 by 24 for a simulated pack."""
import argparse
import fcntl
import html
import os
import pty
import re
import struct
import subprocess
import tempfile
import termios
from pathlib import Path

COLUMNS, ROWS = 80, 24
CHARACTER_WIDTH, LINE_HEIGHT, MARGIN = 8.4, 18, 10
PAPER, INK = "#171b22", "#d5dae2"
# For each of the screen's colour codes: the text's colour and the background's.
COLOURS = {"1": ("#fff", ""), "2": ("#7d8590", ""), "1;37;41": ("#fff", "#c62828"), "30;43": ("#000", "#e8b339"),
           "30;42": ("#000", "#56c271"), "1;34": ("#6cb0ff", ""), "1;31": ("#ff7b72", "")}
RUN = ("--pack", "formula-144s", "--duration", "48", "--fault", "open-wire@45:3:5")


def first_screen(bmstool: Path, log: Path) -> str:
    master, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", ROWS, COLUMNS, 0, 0))
    output = b""
    with subprocess.Popen([bmstool, "watch", log], stdin=terminal, stdout=terminal, env={"TERM": "xterm"}) as process:
        os.close(terminal)
        while b"\033[J" not in output:
            output += os.read(master, 4096)
        process.kill()
    return output.split(b"\033[H")[1].split(b"\033[J")[0].decode().replace("\033[K", "").replace("\r", "")


def draw_line(line: str, row: int) -> str:
    """Each run of one colour is placed by its column, so that any monospaced font lines up."""
    shapes, column, top = "", 0, MARGIN + row * LINE_HEIGHT
    for code, coloured, plain in re.findall(r"\033\[([\d;]+)m(.*?)\033\[m|([^\033]+)", line):
        text = coloured or plain
        ink, paper = COLOURS[code] if code else ("", "")
        left, width = MARGIN + column * CHARACTER_WIDTH, len(text) * CHARACTER_WIDTH
        if paper:
            shapes += f'<rect x="{left:.1f}" y="{top}" width="{width:.1f}" height="{LINE_HEIGHT}" fill="{paper}"/>'
        if text.strip():
            shown = html.escape(text).replace(" ", "\u00a0")
            shapes += (f'<text x="{left:.1f}" y="{top + 14}" textLength="{width:.1f}"'
                       + (f' fill="{ink}"' if ink else "") + f">{shown}</text>")
        column += len(text)
    return shapes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bmstool", type=Path, help="such as build/bin/bmstool")
    bmstool = parser.parse_args().bmstool.resolve()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "run.log"
        subprocess.run([bmstool, "sim", *RUN, "--can-log", log], check=True, stdout=subprocess.DEVNULL)
        lines = first_screen(bmstool, log).split("\n")
    width, height = round(COLUMNS * CHARACTER_WIDTH) + 2 * MARGIN, len(lines) * LINE_HEIGHT + 2 * MARGIN
    print(f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
          f'font-family="DejaVu Sans Mono,Menlo,Consolas,monospace" font-size="14" fill="{INK}">')
    print(f'<rect width="{width}" height="{height}" rx="6" fill="{PAPER}"/>')
    print("\n".join(draw_line(line, row) for row, line in enumerate(lines)) + "\n</svg>")


if __name__ == "__main__":
    main()
