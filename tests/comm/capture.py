"""Drives the program of capture.c."""
import subprocess
import sys

CELL, TEMPERATURE, CURRENT, PACK, LINK = range(5)
NO_REPLY = 10
PROGRAM = sys.argv.pop()


def put(quantity, index, value, status=0):
    return f"set {quantity} {index} {value} {status}"


def capture(kind, cells, sensors, number, script):
    return subprocess.run([PROGRAM, kind, str(cells), str(sensors), str(number)], check=True, capture_output=True,
                          input="".join(line + "\n" for line in script).encode()).stdout
