"""What users may rely on is recorded in declarations.txt, and must stay.

Run this file with --record to add what is new. That never removes a line: only a new major version may.
"""
import re
import sys
from pathlib import Path

import testing
from testing import BMSTOOL, ROOT

try:
    from clang.cindex import CursorKind, Diagnostic, Index, TranslationUnit
except ImportError:
    Index = None

RECORD = Path(__file__).with_name("declarations.txt")
FOLDERS = [ROOT / "include", ROOT / "sim/include", *sorted(ROOT.glob("ports/*/include"))]
FOLDERS.remove(ROOT / "ports/arduino/include")  # It is C++, and the sketches that use it are tested.
# Their values are meant to grow.
COUNTS = re.compile(r"BMS_VERSION\w*|BMS_QUANTITIES|BMS_LIMITS|BMS_SIM_SWITCHES")


def is_private(cursor):
    return "@private" in (cursor.raw_comment or "")


def is_hidden(cursor):
    """Whether it stands between @cond and @endcond, which marks a macro or a group of fields as private."""
    above = Path(cursor.location.file.name).read_bytes()[:cursor.location.offset]
    return above.rfind(b"@cond") > above.rfind(b"@endcond")


def type_of(cursor):
    return re.sub(r"\(unnamed[^)]*\)", "{...}", cursor.type.spelling)


def fields(name, record):
    """A struct that users fill in whole also keeps its order, which positional initialisers rely on."""
    members = list(record.get_fields())
    ordered = not any(map(is_private, members))
    return [f"field {name}.{member.spelling}: {type_of(member)}" + (f", at {place}" if ordered else "")
            for place, member in enumerate(members) if not is_private(member) and not is_hidden(member)]


def macro(cursor):
    words = [token.spelling for token in cursor.get_tokens()]
    if len(words) == 1:
        return []
    if words[1] == "(" and list(cursor.get_tokens())[1].extent.start == next(cursor.get_tokens()).extent.end:
        return [f"macro {words[0]} takes {words[:words.index(')')].count(',') + 1}"]
    return [f"macro {words[0]}" + ("" if COUNTS.fullmatch(words[0]) else " = " + "".join(words[1:]))]


def describe(cursor):
    if cursor.kind == CursorKind.MACRO_DEFINITION:
        return macro(cursor)
    if cursor.kind == CursorKind.ENUM_DECL:
        return [f"constant {item.spelling} = {item.enum_value}" for item in cursor.get_children()
                if item.kind == CursorKind.ENUM_CONSTANT_DECL]
    if cursor.kind in (CursorKind.FUNCTION_DECL, CursorKind.VAR_DECL):
        return [f"symbol {cursor.spelling}: {type_of(cursor)}"]
    if cursor.kind == CursorKind.TYPEDEF_DECL:
        meaning = cursor.underlying_typedef_type.get_canonical()
        if meaning.get_declaration().kind == CursorKind.NO_DECL_FOUND:
            return [f"type {cursor.spelling}: {cursor.underlying_typedef_type.spelling}"]
        return [f"type {cursor.spelling}", *fields(cursor.spelling, meaning)]
    return []


def declarations(folders, source, wanted=lambda cursor: True):
    stand_ins = [f"-I{ROOT}/tests/ports_arm/cube"]
    unit = Index.create().parse("api.c", [*(f"-I{folder}" for folder in folders), *stand_ins],
                                [("api.c", source)], TranslationUnit.PARSE_DETAILED_PROCESSING_RECORD)
    errors = [str(message) for message in unit.diagnostics if message.severity >= Diagnostic.Error]
    assert not errors, errors
    prefixes = tuple(f"{folder}/" for folder in folders)
    return {line for cursor in unit.cursor.get_children()
            if cursor.location.file and cursor.location.file.name.startswith(prefixes) and not is_private(cursor)
            and wanted(cursor) for line in describe(cursor)}


def targets():
    lists = [ROOT / "CMakeLists.txt", ROOT / "sim/CMakeLists.txt", *ROOT.glob("ports/**/CMakeLists.txt")]
    return {f"target {name}" for path in lists for name in re.findall(r"\((bms::\w+) ALIAS", path.read_text())}


class Api(testing.TestCase):
    def setUp(self):
        super().setUp()
        if Index is None:
            self.skipTest("python3-clang is not installed")

    def options(self):
        commands = [path.stem for path in (ROOT / "tools/bmstool/commands").glob("*.c")]
        return {f"option {BMSTOOL.name} {command} {option}" for command in commands
                for line in re.findall(r"^ {2,6}(-\S+(?: -\S+)?)", self.bmstool(command, "--help").stdout, re.M)
                for option in re.findall(r"--?[\w-]+", line)}

    def test_the_record_holds(self):
        source = "".join(f'#include "{path}"\n' for folder in FOLDERS for path in sorted(folder.glob("bms/*.h")))
        present = declarations(FOLDERS, source) | targets() | self.options()
        recorded = set(RECORD.read_text().splitlines())
        public = present - declarations(FOLDERS, source, is_hidden)
        if RECORDING:
            recorded |= public
            RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded)))
        self.assertEqual(sorted(recorded - present), [], "these were released, and have changed or gone")
        self.assertEqual(sorted(public - recorded), [], "these are new: run scripts/generate.sh")

    def test_each_kind_of_break_shows(self):
        header = """
            #define BMS_SIZE 4
            #define BMS_PAIR(a, b) a + b
            typedef enum { BMS_A, BMS_B } bms_kind_t;
            typedef short bms_code_t;
            typedef struct { int first; long second; } bms_x_config_t;
            typedef struct {
                int shown;  /**< Read it. */
                int hidden; /**< @private */
            } bms_x_t;
            int bms_x_init(bms_x_t *x, const bms_x_config_t *config);
        """

        def lost(old, new):
            self.assertIn(old, header)
            before, after = (declarations([self.scratch], f'#include "{self.write("x.h", text)}"')
                             for text in (header, header.replace(old, new)))
            return before - after

        for old, new in [("SIZE 4", "SIZE 5"), ("(a, b)", "(a, b, c)"), ("BMS_A, BMS_B", "BMS_B, BMS_A"),
                         ("short", "char"), ("int first; long second;", "long second; int first;"),
                         ("long second", "int second"), ("shown", "seen"), ("const bms_x_c", "bms_x_c")]:
            self.assertTrue(lost(old, new), new)
        for old, new in [("hidden", "other"), ("long second;", "long second; int third;"), ("BMS_B ", "BMS_B, BMS_C ")]:
            self.assertFalse(lost(old, new), new)


if __name__ == "__main__":
    RECORDING = "--record" in sys.argv
    sys.argv = [word for word in sys.argv if word != "--record"]
    testing.main()
