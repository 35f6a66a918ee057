"""Other spellings of a settings file give the same result or a message."""
import re

import testing
from logs import PLAIN

MODEL = """[model]
format = 1
capacity_Ah = 2.5
soc = 0 0.5 1
[tables]
ocv_V = 3.0 3.7 4.2
r0_ohm = 0.032
r1_ohm = 0.01
tau1_s = 1000
"""


class Settings(testing.TestCase):
    def replay(self, model, status=0):
        return self.bmstool("replay", self.write("log.csv", PLAIN), "--model", self.write("cell.ini", model), "--json",
                            status=status)

    def test_other_spellings_give_the_same_result(self):
        expected = self.replay(MODEL).stdout
        self.assertNotEqual(self.replay(MODEL.replace("2.5", "25")).stdout, expected)
        for model in (MODEL.encode("utf-8-sig"), MODEL.encode("utf-16"), ("; 25 °C\n" + MODEL).encode("cp1252"),
                      MODEL.replace("\n", "\r\n"), MODEL.replace("\n", "\r"), MODEL.upper(), MODEL.rstrip(),
                      MODEL.replace(".", ","), MODEL.replace(" = ", ":"), MODEL.replace(" = ", "\u00a0=\t"),
                      MODEL.replace("\n", "  # a remark\n  "), MODEL.replace("2.5", '"2.5"'),
                      MODEL.replace("2.5", "2.5 Ah"), MODEL.replace("[model]", "[ Model ]"),
                      MODEL.replace("3.0 3.7 4.2", "3.0,3.7,\n  4.2"), MODEL.replace("3.0 3.7 4.2", "3,0; 3,7; 4,2"),
                      MODEL.replace("3.0 3.7 4.2", "3,0 ; 3,7 ; 4,2"), MODEL.replace("3.0 3.7 4.2", "[3.0, 3.7, 4.2]"),
                      MODEL.replace("3.0 3.7", "3.0" + " " * 500 + "3.7"), MODEL.replace("0.032", "3.2e-2"),
                      MODEL.replace("2.5", "2.500").replace("1000", "1000.0").replace(".", ",")):
            with self.subTest(model[:160]):
                self.assertEqual(self.replay(model).stdout, expected)

    def test_a_pack_file_from_another_locale(self):
        def simulate(pack, status=0):
            return self.bmstool("sim", "--pack", self.write("pack.ini", pack), "--duration", 2, "--json", status=status)
        pack = self.bmstool("preset", "bench-16s").stdout
        other = re.sub(r"(\d)\.(\d)", r"\1,\2", pack).replace("\n", "\r\n").replace("cell_max_V", "CELL_MAX_V")
        self.assertEqual(simulate(other.encode("utf-16")).stdout, simulate(pack).stdout)
        self.assertIn("did you mean cell_max_V?", simulate(pack.replace("cell_max_V", "cel_max_V"), 1).stderr)

    def test_faults_name_their_line_and_cause(self):
        for old, new, message in (("r0_ohm", "r0_ohms", ":7: unknown key tables.r0_ohms; did you mean r0_ohm?"),
                                  ("[tables]", "[tabels]", "did you mean tables.ocv_V?"),
                                  ("[tables]\n", "", ":5: unknown key model.ocv_V; did you mean tables.ocv_V?"),
                                  ("2.5", "2500 mAh", ":3: model.capacity_Ah: expected a number"),
                                  ("2.5", "2,500", ":3: model.capacity_Ah: '2,500' may"),
                                  ("2.5", "", ":3:"), ("2.5", "nan", ":3:"), ("2.5", "-1", "outside"),
                                  ("3.7", "3.7x", "'3.7x'"), ("r1_ohm", "R0_ohm", ":8: tables.R0_ohm is given twice"),
                                  ("r1_ohm =", "r1_ohm", ":8: expected [section] or key = value"),
                                  ("r0_ohm = 0.032\n", "", "tables.r0_ohm is missing"), (MODEL, "", "empty")):
            with self.subTest(message):
                self.assertIn(message, self.replay(MODEL.replace(old, new), status=1).stderr)


if __name__ == "__main__":
    testing.main()
