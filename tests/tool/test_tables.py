"""Other spellings of a small table give the same result or a message."""
import testing

POINTS = [(-10, 1700), (0, 2000), (10, 2300)]


def points(header, line):
    return header + "".join(line.format(*point) + "\n" for point in POINTS)


class Tables(testing.TestCase):
    def calibrate(self, text, *flags, status=0):
        return self.bmstool("calibrate", self.write("points.csv", text), *flags, status=status)

    def test_other_layouts_give_the_same_line(self):
        for text in (points("", "{},{}"), points("Bench, 4 March\n\nI;ADC\nA;-\n", "{},0;{}"),
                     points("# I ADC\n", "{} {}"), points("| I | ADC |\n|---|---|\n", "| {} | {} |"),
                     points("I\tADC\n", "{} A\t{}") + "Mean\t2000\n", points("Note,I,ADC\n", "ok,{},{}"),
                     "I,ADC\n-10 A,1700\n0 A,2000\n10000 mA,2300\n"):
            with self.subTest(text):
                self.assertRegex(self.calibrate(text).stdout, r"3 rows\ngain +0.0333333")

    def test_codes_with_grouped_thousands(self):
        for mark, other in ((",", "point"), (".", "comma")):
            text = points("I [A];ADC\n", "{};{:,}").replace(",", mark)
            self.assertRegex(self.calibrate(text, status=1).stderr, r":2: .*1.700.*--decimal")
            self.assertIn("0.0333333", self.calibrate(text, "--decimal", other).stdout)

    def test_volts_with_three_decimals(self):
        self.assertIn("33.3333", self.calibrate(points("I [A];U [V]\n", "{};{:,}")).stdout)

    def test_one_column_with_decimal_commas_is_not_two(self):
        self.assertIn("decimal commas", self.calibrate("I\n1,00\n1,50\n2,00\n", status=1).stderr)

    def test_a_choice_among_more_columns_is_mentioned(self):
        text = points("I,ADC,Spare\n", "{},{},1")
        self.assertIn("'I' is fitted over 'ADC'", self.calibrate(text).stderr)
        self.assertIn("both", self.calibrate(text, "--column", "value=ADC", status=1).stderr)
        self.assertIn("value or reading", self.calibrate(text, "--column", "x=ADC", status=2).stderr)

    def test_a_datasheet_with_tolerances(self):
        path = self.write("ntc.txt", "T (°C)\tR min (kΩ)\tR nom (kΩ)\tR max (kΩ)\tΔR/R (%)\n"
                                     "−10\t40\t42.47\t45\t3\n25\t9\t10\t11\t1\n60\t2\t3.02\t4\t2\n")
        result = self.bmstool_json("ntc", path, "--series-ohm", 10000, "--vref", 3, "--at", 1.5)
        self.assertAlmostEqual(result["temperatures_C"][0], 25, delta=0.1)


if __name__ == "__main__":
    testing.main()
