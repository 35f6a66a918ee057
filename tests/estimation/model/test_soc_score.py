"""The accuracy of fit and replay on measured cells. docs/figures.md describes the conditions."""
import csv
import json
import sys

import testing


class Score(testing.TestCase):
    def score(self, name, *options):
        if not testing.BMSTOOL.exists():
            self.skipTest("bmstool was not built")
        words = testing.shared("tools/score-soc"), testing.BMSTOOL, testing.shared(f"data/cells/{name}"), "--json"
        scores = json.loads(self.run_command(sys.executable, *words, *options).stdout)
        self.assertEqual(sorted(scores), ["midway", "offset", "right", "wrong"])
        for condition, score in scores.items():
            print(name, *options, condition, score)
        return scores

    def check_untested(self, name, chemistry, **limits):
        scores = self.score(name, "--chemistry", chemistry)
        for condition, rmse in limits.items():
            with self.subTest(condition):
                self.assertLessEqual(scores[condition]["rmse"], rmse)
                self.assertLessEqual(scores[condition]["sigma"], 1.5 * rmse)
                self.assertGreaterEqual(scores[condition]["within_3_sigma"], 0.95)

    def check(self, name, rmse, midway_rmse):
        for condition, score in self.score(name).items():
            with self.subTest(condition):
                is_midway = condition == "midway"
                self.assertLessEqual(score["rmse"], midway_rmse if is_midway else rmse)
                self.assertLessEqual(score["sigma"], 2 if is_midway else 1)
                self.assertGreaterEqual(score["within_3_sigma"], 0.95)
                if not is_midway:
                    self.assertLessEqual(score["worst"], 3)

    def test_panasonic_18650pf(self):
        self.check("pan18650pf", rmse=0.6, midway_rmse=1.5)

    def test_a123_lfp(self):
        self.check("a123_lfp", rmse=0.8, midway_rmse=1.3)

    def test_samsung_30t_by_its_chemistry(self):
        self.check_untested("samsung30t", "nmc", right=1.5, wrong=3, offset=2, midway=6)

    def test_a123_by_its_chemistry(self):
        self.check_untested("a123_lfp", "lfp", right=1.5, wrong=3, offset=6)


class Ageing(testing.TestCase):
    def life(self, cells):
        """One log of the Samsung 30Q's ageing, and for each measured discharge its last row and its charge."""
        lines, ends, start = ["time_s,current_A,voltage_V,temperature_C"], [], 0
        for path in sorted(cells.glob("aged_*.csv")):
            rows = list(csv.DictReader(path.read_text().splitlines()))
            drawn_ah = -float(rows[-1]["ah"])
            for _ in range(5):  # The set keeps one discharge in 50 to 100, and none of the charges.
                lines += [f"{start + float(r['time_s'])},{r['current_A']},{r['voltage_V']},{r['temperature_C']}"
                          for r in rows]
                last, start = len(lines) - 2, start + float(rows[-1]["time_s"])
                lines += [f"{start + 60 * k},{drawn_ah / 2 if k <= 120 else 0},,21" for k in range(1, 180)]
                start += 3 * 3600
            ends.append((last, drawn_ah))
        return self.write("life.csv", "\n".join(lines) + "\n"), ends

    def test_capacity_follows_a_samsung_30q(self):
        cells, model = testing.shared("data/cells/samsung30q"), self.scratch / "30q.ini"
        self.bmstool("fit", "--capacity-ah", 2.969, "-o", model, *(cells / f"{name}.csv" for name in (
            "hppc_2c_20C", "hppc_2c_30C", "hppc_2c_40C", "ocv_22C", "rate_1c_22C", "rate_3c_22C")))
        log, ends = self.life(cells)
        rows = list(csv.DictReader(self.bmstool("replay", log, "--model", model, "-o", "-").stdout.splitlines()))
        pairs = [(float(rows[last]["capacity"]), drawn_ah / 2.969) for last, drawn_ah in ends]
        print("capacity, and charge drawn:", *(f"{learnt:.3f} {drawn:.3f};" for learnt, drawn in pairs))
        for learnt, drawn in pairs:  # The later discharges follow a short charge, so they understate it.
            self.assertTrue(-0.02 < learnt - drawn < 0.06 + 0.3 * (1 - drawn), (learnt, drawn))


if __name__ == "__main__":
    testing.main()
