#!/usr/bin/env python3
"""Prints the DBC file for a pack's CAN messages. With no options the result is dbc/libbms.dbc.

With --table it prints docs/reference/can-frames.md instead.
"""
import argparse
import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

HEADERS = Path(__file__).resolve().parents[1] / "include" / "bms"
MAX_READINGS = 768
IDS = 16
IN_LAST = "The readings that exist in the last {} frame. Release 1.0 sends 0."
CRC = ("Checked only with command_crc. CRC-8/SAE-J1850 of the identifier's lowest byte, its next byte, "
       "bytes 0 to 5 and byte 7.")
# The members of each round, by their place among the identifiers.
SENT = {range(0, 1): "To the pack.", range(1, 8): "Sent every `period_ms`, 100 ms by default.",
        range(8, 14): "Sent every `detail_period_ms`, 1 s by default.",
        range(14, 15): "Sent to a segment of a modular pack, every 200 ms.",
        range(15, 16): "Sent by a segment of a modular pack, every 200 ms."}


@dataclass
class Signal:
    name: str  # empty for bits that are not used
    bits: int
    step: str = "1"
    unit: str = ""
    signed: bool = False
    reserved: str = ""  # what the code for "no reading" is called: all ones, or the most negative number
    names: dict[int, str] = field(default_factory=dict)
    multiplex: str = ""
    start: int = 0
    comment: str = ""


def enum_names(header: str, prefix: str) -> dict[int, str]:
    found = re.findall(rf"^ +{prefix}(\w+) = (\d+),", (HEADERS / header).read_text(), re.MULTILINE)
    return {int(number): name.lower() for name, number in found}


def reading(name: str, bits: int, step: str, unit: str, signed: bool = False) -> Signal:
    return Signal(name, bits, step, unit, signed, reserved="invalid")


def flags(*names: str) -> list[Signal]:
    return [Signal(name, 1) for name in names]


def in_order(*signals: Signal, start: int = 0) -> list[Signal]:
    """Gives each signal the bits that follow the one before."""
    placed = []
    for signal in signals:
        placed.append(replace(signal, start=start))
        start += signal.bits
    return placed


# The frame has room for 28 warnings, and the kinds from here on never warn.
WARNING_KINDS = 24


def fault_bits(prefix: str, start: int) -> list[Signal]:
    kinds = enum_names("fault.h", "BMS_FAULT_")
    return [Signal(prefix + name.title().replace("_", ""), 1, start=start + bit) for bit, name in kinds.items()]


def limits(seconds: int) -> list[Signal]:
    return in_order(Signal(f"DischargePower{seconds}s", 16, "10", "W"), Signal(f"ChargePower{seconds}s", 16, "10", "W"),
                    Signal(f"DischargeCurrent{seconds}s", 14, "0.1", "A"),
                    Signal(f"ChargeCurrent{seconds}s", 14, "0.1", "A"))


def readings(model: Signal, count: int, with_bleeding: bool) -> list[Signal]:
    signals = [Signal(f"{model.name}Group", 8, multiplex="M")]
    for index in range(count):
        group, slot = divmod(index, 3)
        signals.append(replace(model, name=f"{model.name}{index + 1}", multiplex=f"m{group}", start=8 + 16 * slot))
        if with_bleeding:
            signals.append(Signal(f"{model.name}{index + 1}Bleeding", 1, multiplex=f"m{group}", start=56 + slot))
    return signals


def messages(cells: int, temperatures: int) -> dict[str, list[Signal]]:
    """In the order of their identifiers."""
    modes = enum_names("pack.h", "BMS_MODE_")
    requests = {number: name for number, name in modes.items() if name not in ("precharge", "fault")}
    transfers = enum_names("active_balancer.h", "BMS_TRANSFER_")
    none = {0: "none"}
    return {
        "Command": in_order(Signal("CommandedMode", 8, names=requests), Signal("ResetFaults", 1),
                            Signal("", 39), Signal("CommandCrc", 8, comment=CRC)),
        "Status": in_order(
            Signal("Mode", 4, names=modes), Signal("RequestedMode", 4, names=requests),
            *flags("CircuitClosed", "Tripped", "MayCharge", "MayDischarge", "Latched", "Warning", "Commanded", ""),
            reading("Current", 24, "0.001", "A", True), reading("PackVoltage", 20, "0.01", "V", True)),
        "Faults": fault_bits("Fault", 0) + fault_bits("Warn", 32)[:WARNING_KINDS],
        "Limits2s": limits(2),
        "Limits10s": limits(10),
        "Limits30s": limits(30),
        "CellRange": in_order(reading("CellMin", 16, "0.0001", "V"), reading("CellMax", 16, "0.0001", "V"),
                              Signal("CellMinAt", 10, names=none), Signal("CellMaxAt", 10, names=none)),
        "TemperatureRange": in_order(
            *(reading(f"Temperature{what}", 13, "0.1", "degC", True) for what in ("Min", "Max", "Mean")),
            Signal("TemperatureMinAt", 10, names=none), Signal("TemperatureMaxAt", 10, names=none)),
        "FirstFault": in_order(
            Signal("FirstKind", 8, reserved="none", names=enum_names("fault.h", "BMS_FAULT_")),
            Signal("FirstValue", 24, signed=True, reserved="none"),
            Signal("FirstCause", 6, names=none | enum_names("status.h", "BMS_ERR_")),
            Signal("FirstAt", 10, names=none), Signal("FirstDevice", 6, names=none),
            Signal("FirstChannel", 6, reserved="none")),
        "Soc": in_order(reading("Soc", 16, "0.01", "%"), reading("DisplaySoc", 16, "0.01", "%"),
                        reading("SocSigma", 14, "0.01", "%"), reading("Capacity", 14, "0.01", "%")),
        "Energy": in_order(reading("EnergyLeft", 24, "0.1", "Wh"), reading("Resistance", 16, "0.01", "%"),
                           reading("RunTime", 20, "1", "s")),
        "System": in_order(Signal("FanDuty", 16, "0.01", "%"), Signal("LateCalls", 16),
                           reading("LinkVoltage", 20, "0.01", "V", True), *flags("WrongModel"),
                           Signal("LastFrameCells", 2, comment=IN_LAST.format("Cells")),
                           Signal("LastFrameSensors", 2, comment=IN_LAST.format("Temperatures"))),
        "Cells": readings(reading("Cell", 16, "0.0001", "V"), cells, True),
        "Temperatures": readings(reading("Temperature", 16, "0.01", "degC", True), temperatures, False),
        "SegmentOrder": in_order(Signal("TargetVoltage", 16, "0.0001", "V", reserved="none"), *flags("ResetSegment")),
        "SegmentStatus": in_order(
            reading("AuxiliaryVoltage", 16, "0.0001", "V"), Signal("Transfer", 8, names=transfers),
            Signal("TransferCell", 8, names=none), Signal("SegmentCells", 10), Signal("SegmentSensors", 10),
            *flags("Coordinated", "Balances", "Finished")),
    }


def code_range(signal: Signal) -> tuple[int, int]:
    return (-(1 << signal.bits - 1), (1 << signal.bits - 1) - 1) if signal.signed else (0, (1 << signal.bits) - 1)


def signal_line(signal: Signal, receiver: str) -> str:
    low, high = code_range(signal)
    if signal.reserved:
        low, high = (low + 1, high) if signal.signed else (low, high - 1)
    step = Decimal(signal.step)
    name = f"{signal.name} {signal.multiplex}".strip()
    return (f" SG_ {name} : {signal.start}|{signal.bits}@1{'-' if signal.signed else '+'} ({step},0) "
            f"[{low * step}|{high * step}] \"{signal.unit}\" {receiver}")


def value_lines(frame_id: int, signal: Signal) -> list[str]:
    names = dict(signal.names)
    if signal.reserved:
        names[code_range(signal)[0 if signal.signed else 1]] = signal.reserved
    listed = "".join(f'{code} "{name}" ' for code, name in names.items())
    return [f"VAL_ {frame_id} {signal.name} {listed};"] if names else []


def with_counter(message: str, signals: list[Signal]) -> list[Signal]:
    return [signal for signal in signals if signal.name] + [Signal(f"{message}Counter", 4, start=60)]


def dbc(first_id: int, prefix: str, layout: dict[str, list[Signal]]) -> str:
    lines = ['VERSION "libbms 1"', "", "NS_ :", "", "BS_:", "", f"BU_: {prefix} Host", ""]
    comments = []
    values = []
    for frame_id, (name, signals) in enumerate(layout.items(), first_id):
        sender, receiver = ("Host", prefix) if name in ("Command", "SegmentOrder") else (prefix, "Host")
        lines.append(f"BO_ {frame_id} {prefix}_{name}: 8 {sender}")
        for signal in with_counter(name, signals):
            lines.append(signal_line(signal, receiver))
            values += value_lines(frame_id, signal)
            if signal.comment:
                comments.append(f'CM_ SG_ {frame_id} {signal.name} "{signal.comment}";')
        lines.append("")
    lines.append('CM_ "Written by scripts/make_dbc.py. Positive current charges. Cells and sensors count from 1.";')
    return "\n".join(lines + comments + values)


def table_row(signal: Signal) -> str:
    bits = f"{signal.start}-{signal.start + signal.bits - 1}" if signal.bits > 1 else str(signal.start)
    step = f"{signal.step} {signal.unit}".replace("degC", "°C") if signal.unit else ""
    notes = ["signed"] * signal.signed + [f"{code}: {name}" for code, name in signal.names.items()]
    if signal.reserved:
        notes.append(f"{'most negative' if signal.signed else 'all ones'}: {signal.reserved}")
    if signal.multiplex == "M":
        notes.append("n: the frame holds numbers 3n + 1 to 3n + 3")
    return f"| {signal.name} | {bits} | {step} | {signal.comment or ', '.join(notes)} |"


def table() -> str:
    lines = ["# The pack's CAN frames", "",
             "This page is the output of `scripts/make_dbc.py --table`. It lists the frames of `bms_can_part` at their",
             "default identifiers; [CAN](can.md) says how to use them. Each has 8 bytes, low byte first.",
             "Positive current charges, and cells and sensors count from 1."]
    for number, (name, signals) in enumerate(messages(3, 3).items()):
        sent = next(text for members, text in SENT.items() if number in members)
        lines += ["", f"## 0x{0x600 + number:X} {name}", "", sent, "", "| Signal | Bits | Step | Values |",
                  "| --- | --- | --- | --- |", *map(table_row, with_counter(name, signals))]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--base-id", type=lambda text: int(text, 0), default=0x600, help="default 0x600")
    parser.add_argument("--extended", action="store_true", help="29-bit identifiers")
    parser.add_argument("--cells", type=int, default=144, help="default 144")
    parser.add_argument("--temperatures", type=int, default=48, help="default 48")
    parser.add_argument("--name", default="BMS", help="the node, and the start of each message's name")
    parser.add_argument("--table", action="store_true", help="a Markdown page of the default frames")
    options = parser.parse_args()
    if options.table:
        print(table())
        return
    if not 0 < options.base_id <= (1 << (29 if options.extended else 11)) - IDS:
        parser.error(f"--base-id must be above 0 and leave room for {IDS} identifiers")
    if not (0 <= options.cells <= MAX_READINGS and 0 <= options.temperatures <= MAX_READINGS):
        parser.error(f"--cells and --temperatures must be from 0 to {MAX_READINGS}")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", options.name):
        parser.error("--name must be letters, digits and underscores, and not start with a digit")
    print(dbc(options.base_id | options.extended << 31, options.name, messages(options.cells, options.temperatures)))


if __name__ == "__main__":
    main()
