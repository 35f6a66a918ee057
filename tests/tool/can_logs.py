"""Frames, and the ways in which loggers write them down."""
from collections import namedtuple

Frame = namedtuple("Frame", "t id data extended", defaults=[False])
FD_CODES = {12: 9, 16: 10, 20: 11, 24: 12, 32: 13, 48: 14, 64: 15}


def parse_candump(text):
    frames = []
    for line in text.splitlines():
        stamp, _, frame = line.split()
        name, data = frame.split("#")
        frames.append(Frame(float(stamp[1:-1]), int(name, 16), bytes.fromhex(data), len(name) == 8))
    return frames


def spaced(frame):
    return frame.data.hex(" ").upper()


def code(frame):
    return FD_CODES.get(len(frame.data), len(frame.data))


def linux_id(frame):
    return f"{frame.id:0{8 if frame.extended else 3}X}"


def with_steps(frames):
    return zip(frames, (b.t - a.t for a, b in zip(frames[:1] + frames, frames)))


def candump(frames, bus="can0", start=0, end=""):
    return "".join(f"({start + f.t:.6f}) {bus} {linux_id(f)}{'##1' if len(f.data) > 8 else '#'}"
                   f"{f.data.hex().upper()}{end}\n" for f in frames)


def candump_screen(frames, stamp, extra="", tail=""):
    return "".join(f" ({stamp(f.t, step)})  can0  {extra}{linux_id(f):>8}   [{len(f.data)}]  {spaced(f)}{tail}\n"
                   for f, step in with_steps(frames))


def asc(frames, base="hex", times="absolute", date="Thu Mar 14 10:00:00.000 am 2024", as_fd=False, named=False):
    lines = [f"date {date}", f"base {base}  timestamps {times}", "internal events logged", "// version 13.0.0",
             f"Begin Triggerblock {date}", "   0.000000 Start of measurement"]
    for n, (f, step) in enumerate(with_steps(frames)):
        stamp = f.t if times == "absolute" or n == 0 else step
        if n % 50 == 1:  # events take part of a relative step
            part = round(stamp / 2, 6) if times == "relative" else stamp
            event = ("1  ErrorFrame", "1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%", "1  100  Rx   r 8",
                     "CAN 1 Status:chip status error active", "1  100  TxRq d 1 00")[n // 50 % 5]
            lines.append(f"{part:11.6f} {event}")
            stamp -= part if times == "relative" else 0
        x = "x" * f.extended
        name = f"{f.id:X}{x}" if base == "hex" else f"{f.id}{x}"
        data = spaced(f) if base == "hex" else " ".join(f"{byte:3}" for byte in f.data)
        way = ("Rx", "Tx")[n % 2]
        if as_fd or len(f.data) > 8:
            lines.append(f"{stamp:11.6f} CANFD   1 {way} {name:>10} {'Battery' * named:32} 1 0 {code(f):x} "
                         f"{len(f.data):2} {data}   102203  133   303000 e0006659 46500250 4b140250 20011736 2001040d")
        else:
            lines.append(f"{stamp:11.6f} 1  {'Battery' if named else name:15} {way}   d {len(f.data)} {data}  "
                         f"Length = 240015 BitCount = 124 ID = {f.id}{x}")
    return "\r\n".join(lines + ["End TriggerBlock", ""])


TRC = {"1.0": ("", "{n:6}) {ms:9.3f}  {id:>8}  {size}  {data} ",
               "     2)         0  FFFFFFFF  4  00 00 00 08 -- BUSHEAVY"),
       "1.1": ("", "{n:6})  {ms:10.3f}  Rx  {id:>11}  {size}  {data} ",
               "     2)      0.0  Warng  FFFFFFFF  4  00 00 00 08  BUSHEAVY"),
       "1.2": ("", "{n:6})  {ms:13.3f} 1  Rx  {id:>10}  {size}  {data}", "     2)  0.0 1  Rx   0704  1  RTR"),
       "1.3": ("", "{n:6})  {ms:13.3f} 1  Tx  {id:>10} -  {size}    {data}", "     2)  0.0 1  Rx   0704 -  1    RTR"),
       "2.0": ("N,O,T,I,d,l,D", "{n:7} {ms:13.3f} {type} {id:>8} Rx {size:<2} {data}",
               "      2     0.000 ST          Rx    00 00 00 08"),
       "2.1": ("N,O,T,B,I,d,R,L,D", "{n:7} {ms:13.3f} {type} 1  {id:>8} Rx -  {code:<4} {data}",
               "      2     0.000 ER 1         - Rx -  5    04 00 02 00 00")}


def trc(frames, version):
    columns, row, event = TRC[version]
    lines = [f";$FILEVERSION={version}", ";$STARTTIME=45365.4166666667", f";$COLUMNS={columns}" if columns else ";",
             ";   Start time: 14.03.2024 10:00:00.000.0", ";---+-- ------+------", event]
    if version == "1.0":  # It does not name its version.
        lines = [";" + "#" * 74, ";   Columns description:", ";   +-current number in actual sample",
                 ";----+- ---+--- ----+--- + -+ -- -- ...", event]
    lines += [row.format(n=n, ms=1000 * f.t, id=f"{f.id:0{8 if f.extended else 4}X}", size=len(f.data), code=code(f),
                         type="FB" if len(f.data) > 8 else "DT", data=spaced(f)) for n, f in enumerate(frames, 3)]
    return "\r\n".join(lines + [""])


FORMS = {
    "candump -l": lambda frames: candump(frames, start=1700000000),
    "candump -l -x": lambda frames: candump(frames, bus="vcan_bms", end=" R"),
    "candump -ta": lambda frames: candump_screen(frames, lambda t, _: f"{1700000000 + t:.6f}"),
    "candump -tz -a": lambda frames: candump_screen(frames, lambda t, _: f"{t:010.6f}", tail="   '.\"A #[.'"),
    "candump -td": lambda frames: candump_screen(frames, lambda _, step: f"{step:010.6f}"),
    "candump -tA -x": lambda frames: candump_screen(
        frames, lambda t, _: f"2024-03-{14 + (t >= 1)} {'00:00' if t >= 1 else '23:59'}:{(59 + t) % 60:09.6f}",
        extra="RX - -  "),
    "asc": asc,
    "asc dec relative": lambda frames: asc(frames, "dec", "relative"),
    "asc German": lambda frames: asc(frames, date="Don Mär 14 10:00:00.000 2024", named=True).encode("cp1252"),
    "asc FD": lambda frames: asc(frames, as_fd=True, named=True),
    **{f"trc {version}": lambda frames, version=version: trc(frames, version) for version in TRC},
}
