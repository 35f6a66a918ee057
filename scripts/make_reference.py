#!/usr/bin/python3
"""Prints a page of the manual that is made from the code: `lists`, or `commands` with the path of bmstool."""
import configparser
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LOG_OPTIONS = re.compile(r"^For a file that is not understood by itself:\n(?:  .*\n)+", re.M)


def table(heading: str, introduction: str, columns: list[str], rows: list[list[str]]) -> str:
    if not rows:
        sys.exit(f"make_reference: found nothing for {heading}")
    lines = ["| " + " | ".join(row) + " |" for row in [columns, ["---"] * len(columns), *rows]]
    return "\n".join([f"## {heading}", "", introduction, "", *lines, ""])


def plain(comment: str) -> str:
    """A Doxygen comment as one line of Markdown."""
    return re.sub(r"#(\w+)", r"`\1`", " ".join(word for word in comment.split() if word != "*"))


def constants(header: str, enum: str, prefix: str) -> list[tuple[str, str]]:
    """The members of an enum in lower case and without their prefix, each with its comment."""
    body = (ROOT / header).read_text().partition(f"}} {enum};")[0].rpartition("typedef enum ")[2]
    members = re.findall(rf"(?:/\*\* (.*?)\*/\s*)?{prefix}(\w+)[ =\d]*,(?: */\*\*<(.*?)\*/)?", body, re.S)
    return [(name.lower(), plain(before or after)) for before, name, after in members]


def parts() -> list[list[str]]:
    rows = []
    for header in sorted(ROOT.glob("include/bms/*.h")):
        text = header.read_text()
        brief = plain(re.split(r"\n \*/?\n", text.partition("@brief")[2])[0])
        rows += [[f"[`{name}`](../../include/bms/{header.name})", brief]
                 for name in re.findall(r"^extern const bms_part_type_t (\w+)_part;", text, re.M)]
    return rows


def presets() -> list[list[str]]:
    return [[f"[`{path.stem}`](../../packs/{path.name})", path.read_text().splitlines()[0].lstrip("# ")]
            for path in sorted(ROOT.glob("packs/*.ini"))]


def models() -> list[list[str]]:
    rows = []
    for path in sorted(ROOT.glob("models/*.ini")):
        model = configparser.ConfigParser(interpolation=None)
        model.read(path)
        span = "{temperature_min_c} to {temperature_max_c} °C".format_map(model["fitted"])
        rows.append([f"`{path.stem}`", model["model"]["name"].strip('"'), span, model["model"]["credit"].strip('"')])
    return rows


def lists() -> str:
    faults = constants("include/bms/fault.h", "bms_fault_kind_t", "BMS_FAULT_")
    statuses = constants("include/bms/status.h", "bms_status_t", "BMS_ERR_")
    injected = constants("sim/include/bms/sim_fault.h", "bms_sim_fault_kind_t", "BMS_SIM_")
    return "\n".join([
        "# Lists\n\nThis page is the output of `scripts/make_reference.py lists`.\n",
        table("Presets", "`bmstool preset NAME` prints one.", ["Preset", "Is"], presets()),
        table("Parts", "Each header is the reference of its part.", ["Part", "Is"], parts()),
        table("Cell models", "Give the name to `--model`, or put `bms_model_` before it in C. Keep its credit.",
              ["Name", "Cell", "Fitted from", "Credit"], models()),
        table("Faults", "These open the circuit.", ["Fault", "Meaning"], [[f"`{n}`", text] for n, text in faults]),
        table("Causes", "These say why a call failed or a reading is missing.", ["Cause", "Meaning"],
              [[f"`{n}`", text] for n, text in statuses]),
        table("Injected faults", "For `bmstool sim --fault`. A number at the end is the default `value`.",
              ["Fault", "Effect"], [[f"`{n.replace('_', '-')}`", text] for n, text in injected])])


def commands(bmstool: str) -> str:
    def help_of(*words: str) -> str:
        return subprocess.run([bmstool, *words, "--help"], stdout=subprocess.PIPE, text=True, check=True).stdout

    def section(heading: str, text: str) -> str:
        return f"## {heading}\n\n```text\n{text}```\n"

    overview = help_of()
    names = re.findall(r"^  (\w+)  ", overview, re.M)
    [log_options] = LOG_OPTIONS.findall(help_of("inspect"))
    return "\n".join([
        "# Commands\n\nThis page is the output of `scripts/make_reference.py commands`, from the tool's own help.\n",
        section("bmstool", overview),
        *(section(name, help_of(name).replace(log_options, "It also takes the options for logs, below.\n"))
          for name in names),
        section("Options for logs", log_options)])


if __name__ == "__main__":
    if sys.argv[1:] == ["lists"]:
        print(lists(), end="")
    elif len(sys.argv) == 3 and sys.argv[1] == "commands":
        print(commands(sys.argv[2]), end="")
    else:
        sys.exit(__doc__)
