"""xlsx workbooks, built here from their XML."""
import io
import struct
import zipfile
from xml.sax.saxutils import escape

import testing
from logs import ROWS, LogCase

DATE, DURATION, FIXED = 1, 2, 3  # styles
STYLES = ('<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[h]:mm:ss.000"/>'
          '<numFmt numFmtId="165" formatCode="0.000&quot; days&quot;;[Red]\\s0"/></numFmts>'
          '<cellStyleXfs><xf numFmtId="22"/></cellStyleXfs>'
          '<cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="164"/><xf numFmtId="165"/></cellXfs>'
          '</styleSheet>')
NAMES = ["Test Time (s)", "Current (A)", "Voltage (V)"]
DATA = [NAMES] + [[r.t, r.i, r.v] for r in ROWS]


def cell_xml(place, value, strings):
    if isinstance(value, tuple):
        return f'<c r="{place}" s="{value[1]}"><v>{value[0]!r}</v></c>'
    if not isinstance(value, str):
        return "" if value is None else f'<c r="{place}"><f>1+1</f><v>{value!r}</v></c>'
    if value.startswith("#"):
        return f'<c r="{place}" t="e"><v>{value}</v></c>'
    if strings is None:
        return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    strings.append(f"<si><r><t>{escape(value[:2])}</t></r><r><t>{escape(value[2:])}</t></r><rPh><t>x</t></rPh></si>")
    return f'<c r="{place}" t="s"><v>{len(strings) - 1}</v></c>'


def workbook(sheets, inline=False, properties="", parts=()):
    """`sheets` maps names to rows. A cell is a number, a text, (number, style) or None."""
    strings = None if inline else []
    files = {
        "xl/workbook.xml": f'<workbook xmlns:r="r">{properties}<sheets>' + "".join(
            f'<sheet name="{name}" r:id="id{n}"/>' for n, name in enumerate(sheets)) + "</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": "<Relationships>" + "".join(
            f'<Relationship Id="id{n}" Target="{"/xl/" * (n % 2)}worksheets/{n}.xml"/>' for n in range(len(sheets))
        ) + "</Relationships>",
        "xl/styles.xml": STYLES}
    for n, rows in enumerate(sheets.values()):
        files[f"xl/worksheets/{n}.xml"] = "<worksheet><sheetData>" + "".join(
            f'<row r="{y}">' + "".join(cell_xml(f"{chr(65 + x)}{y}", value, strings) for x, value in enumerate(row))
            + "</row>" for y, row in enumerate(rows, 1) if row) + "</sheetData></worksheet>"
    if strings:
        files["xl/sharedStrings.xml"] = "<sst>" + "".join(strings) + "</sst>"
    return archive({**files, **dict(parts)})


def archive(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as out:
        for name, text in files.items():
            out.writestr(name, text)
    return content.getvalue()


class Workbooks(LogCase):
    """Each is saved as log.csv, since the content must tell."""

    def test_shared_and_inline_text(self):
        for inline in (False, True):
            self.assertEqual(self.assert_reads(workbook({"Sheet1": DATA}, inline)), "")

    def test_the_data_among_other_sheets(self):
        book = workbook({"Info": [["Cell", "A7"], ["Mass (g)", 45, 46], ["Area", 1, 2]], "Chart": [],
                         "Statistics": [["Cycle"] + NAMES, [1, 195, 1.25, 3.9], [2, 390, 1.25, 3.9]],
                         "Channel_1-008": DATA, "Notes": [["none"]]})
        self.assert_reads(book)
        self.assertEqual(self.inspect(book)["format"]["sheet"], "Channel_1-008")
        self.assertEqual(self.inspect(book, "--sheet", 3)["rows"], 2)
        self.assert_refused(book, "no sheet 'Data'", "'Statistics'", flags=("--sheet", "Data"))

    def test_a_table_away_from_the_corner(self):
        self.assert_reads(workbook({"a": [["Pulse test"], [], []] + [[None, None] + row for row in DATA]}))

    def test_remarks_beside_the_table(self):
        rows = [[None] + row for row in DATA]
        rows[7][0] = "load on"
        rows[9] += [None, "mean", 3.8]
        self.assert_reads(workbook({"a": rows}))

    def test_a_log_that_goes_on_in_a_second_sheet(self):
        book = workbook({"record_1": DATA[:30], "record_2": [NAMES] + DATA[30:]})
        self.assert_refused(book, "record_1", "record_2", "--sheet")
        self.assert_reads(book, "--sheet", "record_1", "--sheet", "record_2")

    def test_dates_and_durations_by_their_style(self):
        for days, style in ((45355.9986, DATE), (0, DURATION), (0.9995, DURATION), (0.9995, DATE)):
            for properties in ("", '<workbookPr date1904="1"/>'):
                self.assert_reads(workbook({"a": [["Time"] + NAMES[1:]] + [
                    [(days + r.t / 86400, style), (r.i, FIXED), r.v] for r in ROWS]}, properties=properties))

    def test_numbers_kept_as_text(self):
        self.assert_reads(workbook({"a": [[str(value).replace(".", ",") for value in row] for row in DATA]}))

    def test_an_error_in_a_cell(self):
        rows, warnings = self.read_back(workbook({"a": DATA + [[200, "#DIV/0!", 3.9]]}))
        self.assertEqual(rows[-1]["current_A"], "")
        self.assertIn(":42:", warnings)

    def test_a_table_for_another_command(self):
        book = workbook({"Title": [["Bench"]], "Points": [["I", "ADC"], [1, 100], [3, 200], [5, 300]]})
        self.assertAlmostEqual(self.bmstool_json("calibrate", self.write("a.xlsx", book))["gain"], 0.02)

    def test_damaged_workbooks(self):
        def with_sheet(xml):
            return workbook({"a": []}, parts={"xl/worksheets/0.xml": xml})
        for content, cause in ((workbook({"a": DATA})[:-40], "cut short"), (archive({"a.csv": "1,2"}), "no xlsx"),
                               (workbook({"a": [["words"]]}), "no sheet holds"), (with_sheet("<a><b></a>"), "0.xml"),
                               (with_sheet('<!DOCTYPE a [<!ENTITY b "c">]><a/>'), "document type"),
                               (with_sheet("<a>" * 100), "nested"), (with_sheet('<row r="99999999"/>'), "beyond"),
                               (with_sheet('<row><c r="XFD1"><v>1</v></c></row>'), "limit of 4096"),
                               (with_sheet("<a>" + " " * 2000000), "limit of 1 MiB")):
            with self.subTest(cause):
                self.assert_refused(content, cause)

    def test_a_workbook_too_large_is_refused_before_it_is_unpacked(self):
        content = bytearray(workbook({"a": DATA}))
        struct.pack_into("<I", content, content.rindex(b"PK\1\2") + 24, 600 << 20)  # the size in the directory
        self.assert_refused(bytes(content), "limit of 512 MiB")


if __name__ == "__main__":
    testing.main()
