"""Gathers the measurements of a build, writes its bench.json, and holds them against the budgets."""
import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

Figures = dict[str, int]

BUDGETS = {
    "full_instructions_per_s_m4_o2": 4_000_000,
    "verified_scan_instructions_m4": 12000,
    "verified_scan_period_us": 10709,
    "ram_bytes_per_ltc6811": 144,
    "ekf_1rc_instructions_m4": 350,
    "ekf_full_instructions_m4": 700,
    "ekf_full_instructions_m3": 8000,
    "ntc_instructions_m3": 60,
    "flash_bytes_monitor_m4": 11264,
    "flash_bytes_full_m4": 49152,
    "stack_bytes_m4": 640,
    "flash_bytes_uno": 31744,
    "ram_bytes_uno": 1800,
}

# Budgets that the library has never met. Each is reported as missed, and fails only above this figure.
CEILINGS = {"flash_bytes_monitor_m4": 15900, "flash_bytes_full_m4": 73300}

# The most that one more device may add. Its nine replies take 576 µs on the wire.
PER_DEVICE = {"verified_scan_period_us": 576, "verified_scan_instructions_m4": 1000, "driver_ram_bytes": 144}
MAX_DEVICES = 32
LOG_S = 1200
PAGE = Path(__file__).resolve().parents[1] / "docs" / "figures.md"


def output_of(*words: object) -> str:
    return subprocess.run([str(word) for word in words], stdout=subprocess.PIPE, text=True, check=True).stdout


def measure_cortex_m(build: Path) -> Figures:
    lines = output_of(build / "bench" / "bench_measure").splitlines()
    return {key: int(value) for key, value in map(str.split, lines)}


def split_full_image(build: Path) -> Figures:
    """The flash that each folder of src/ takes, from the linker's map."""
    linked = (build / "arm" / "bench_full.map").read_text().partition("\n.text")[2].partition("\n.bss")[0]
    sizes: Counter[str] = Counter()
    for size, folder in re.findall(r"0x\w+ +(0x\w+) .*\.a\(src_([a-z]+)_", linked):
        sizes[f"flash_bytes_full_m4_{folder}"] += int(size, 16)
    return dict(sizes.most_common())


def measure_simulator(build: Path) -> Figures:
    """Plays a log of one row a second through formula-144s, and divides its length by the CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "drive.csv")
        rows = (f"{t},{-2 - 2 * math.sin(t / 7):.3f},{3.9 - t / 1e4 - 0.06 * math.sin(t / 7):.4f}\n"
                for t in range(LOG_S + 1))
        log.write_text("time_s,current_A,voltage_V\n" + "".join(rows))
        before = os.times()
        result = json.loads(output_of(build / "bin" / "bmstool", "sim", "--pack", "formula-144s", "--log", log,
                                      "--json"))
        after = os.times()
    if result["faults"] or result["bus_violations"]:
        sys.exit(f"bench: the simulated drive went wrong: {result}")
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return {"sim_times_real_time": round(LOG_S / cpu_s)}


def print_budgets(figures: Figures) -> list[str]:
    """Returns the keys that fail."""
    broken = [key for key, budget in BUDGETS.items() if figures[key] > CEILINGS.get(key, budget)]
    print(f"{'':40}{'measured':>12}{'budget':>10}")
    for key, budget in BUDGETS.items():
        verdict = "met"
        if key in broken:
            verdict = "BROKEN"
        elif figures[key] > budget:
            verdict = f"MISSED, and held below {CEILINGS[key]:,}"
        print(f"{key:40}{figures[key]:12,}{budget:10,}  {verdict}")
    print()
    for key, value in figures.items():
        if key not in BUDGETS and not re.search(r"_x\d+$", key):
            print(f"{key:40}{value:12,}")
    return broken


def print_growth(figures: Figures) -> list[str]:
    """Returns the keys that fail."""
    shown = (1, 2, 4, 8, 16, 24, MAX_DEVICES)
    broken = []
    print(f"\n{'devices':32}" + "".join(f"{n:8}" for n in shown))
    for key, most in PER_DEVICE.items():
        values = [figures[f"{key}_x{n}"] for n in range(1, MAX_DEVICES + 1)]
        linear = all(0 < more - fewer <= most for fewer, more in zip(values, values[1:]))
        print(f"{key:32}" + "".join(f"{values[n - 1]:8,}" for n in shown), " linear" if linear else " NOT LINEAR")
        if not linear:
            broken.append(key)
    return broken


def write_page(figures: Figures) -> None:
    """Renews the number that follows a key in the tables of the page's first section."""
    speed, heading, rest = PAGE.read_text().partition("\n## Safety")
    speed = re.sub(r"`(\w+)` \| [\d,]+ \|", lambda row: f"`{row[1]}` | {figures[row[1]]:,} |", speed)
    PAGE.write_text(speed + heading + rest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the build folder, with uno.json in it")
    parser.add_argument("--write-docs", action="store_true", help="renew the numbers in docs/figures.md")
    arguments = parser.parse_args()
    build = arguments.build

    (build / "bench.json").unlink(missing_ok=True)
    try:
        figures = (measure_cortex_m(build) | split_full_image(build) | json.loads((build / "uno.json").read_text())
                   | measure_simulator(build))
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"bench: {error}")
    (build / "bench.json").write_text(json.dumps(figures, indent=2) + "\n")
    if arguments.write_docs:
        write_page(figures)
    broken = print_budgets(figures) + print_growth(figures)
    if broken:
        sys.exit(f"bench: over budget: {', '.join(broken)}")


if __name__ == "__main__":
    main()
