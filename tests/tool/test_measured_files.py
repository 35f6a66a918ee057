"""Exports as real cyclers wrote them, and known bus frames, against results worked out elsewhere."""
import csv

import testing


def rows_of(name, delimiter):
    return list(csv.DictReader(testing.shared(name).read_text().splitlines(), delimiter=delimiter))


class Measured(testing.TestCase):
    def assert_expected(self, path, expected):
        result = self.bmstool_json("inspect", path)
        net_ah = float(expected["net_Ah_trapezoid"])
        self.assertEqual(result["rows"], int(expected["rows"]))
        self.assertAlmostEqual(result["duration_s"], float(expected["duration_s"]), delta=0.001)
        self.assertAlmostEqual(result["net_ah"], net_ah, delta=1e-5 * abs(net_ah))
        self.assertEqual(result["sign"]["positive"], "charge")

    def test_every_export_gives_its_expected_result(self):
        expected = {row["file"]: row for row in rows_of("data/cyclers/expected.tsv", "\t")}
        paths = [path for path in testing.shared("data/cyclers").iterdir() if path.name != "expected.tsv"]
        self.assertEqual({path.name for path in paths}, set(expected))
        for path in paths:
            with self.subTest(path.name):
                self.assert_expected(path, expected[path.name])
                text = path.read_bytes().decode("utf-8", "replace")
                self.assert_expected(self.write("wide", text.encode("utf-16")), expected[path.name])
                self.bmstool("inspect", path, "-o", self.scratch / "plain.csv")
                self.assert_expected(self.scratch / "plain.csv", expected[path.name])

    def test_the_six_cells_of_the_bitrode_export(self):
        self.assertEqual(self.bmstool_json("inspect", testing.shared("data/cyclers/bitrode_6s.csv"))["cells"], 6)

    def test_the_drill_log_is_positive_on_discharge(self):
        result = self.bmstool_json("inspect", testing.shared("data/tables/gauge-drill-log.tsv"))
        self.assertEqual((result["rows"], result["duration_s"]), (16, 8))
        self.assertEqual([column["name"] for column in result["columns"]], ["time", "sys_I [A]", "sys_V [V]"])
        self.assertEqual(result["sign"]["positive"], "discharge")
        self.assertLess(result["net_ah"], 0)

    def test_no_plain_log_draws_a_warning(self):
        paths = sorted(testing.shared("data/cells").glob("*/*.csv")) + sorted(
            testing.shared("data/packs").glob("*/*.csv"))
        self.assertGreater(len(paths), 10)
        for path in paths:
            self.assertEqual(self.bmstool("inspect", path).stderr, "")

    def test_known_frames_get_their_names_and_verdicts(self):
        for row in rows_of("data/tables/ltc681x-frames.csv", ","):
            with self.subTest(row["name"]):
                frame, = self.bmstool_json("decode", row["bytes_hex"])["frames"]
                parts = ([frame] if "pec_valid" in frame else []) + frame.get("groups", [])
                self.assertTrue(parts)
                self.assertEqual(all(part["pec_valid"] for part in parts), row["pec_valid"] == "yes")
                if row["kind"] in ("command", "write_frame"):
                    self.assertEqual(frame["command"], row["name"].split("_")[0])

    def test_known_adbms6830_frames_get_their_names_and_pass(self):
        rows = [row for row in rows_of("data/tables/adbms-bq-frames.csv", ",") if row["chip"] == "ADBMS6830"]
        commands = {row["what"][len("command "):]: row["hex"] for row in rows if row["what"].startswith("command")}
        names = [row["what"].split()[1].rstrip(":").replace("test", "RDCVA").replace("zeros;", "RDCVA") for row in rows]
        lines = [row["hex"] if row["what"].startswith(("command", "write")) else f"{commands[name]} {row['hex']}"
                 for row, name in zip(rows, names)]
        result = self.bmstool_json("decode", self.write("frames.txt", "\n".join(lines)))
        self.assertEqual((result["chip"], len(rows)), ("adbms6830", 120))
        self.assertEqual([frame["command"] for frame in result["frames"]], names)
        self.assertEqual([finding["kind"] for finding in result["findings"]], ["cleared"])


if __name__ == "__main__":
    testing.main()
