"""The check of a log's amp-hour column against its current."""
import logs
import testing

CURRENTS = [0] + [-1 - k % 7 for k in range(600)]
COUNTS = [sum(CURRENTS[:k + 1]) / 3600 for k in range(len(CURRENTS))]


def plain(counts, gap_s=0):
    rows = (f"{k + gap_s * (k > 300)},{0 if gap_s and k == 301 else i},{4 + 0.03 * i:.3f},{ah:.5f}\n"
            for k, (i, ah) in enumerate(zip(CURRENTS, counts)))
    return "time_s,current_A,voltage_V,ah\n" + "".join(rows)


def restarted(*rows):
    return [ah - COUNTS[max(row for row in (0, *rows) if row <= k)] for k, ah in enumerate(COUNTS)]


class Counter(logs.LogCase):
    def check(self, text, *flags):
        """Whether the counter is handed on, and whether it drew a warning."""
        rows, warnings = self.read_back(text, *flags)
        return bool(rows[-1].get("ah")), "column 'ah'" in warnings

    def test_a_sound_counter_is_kept(self):
        for name, text in (("exact", plain(COUNTS)), ("offset", plain([ah + 5 for ah in COUNTS])),
                           ("gain", plain([1.02 * ah for ah in COUNTS])),
                           ("coarse", plain([round(ah, 2) for ah in COUNTS])),
                           ("unlogged discharge", plain([ah - 0.5 * (k > 300) for k, ah in enumerate(COUNTS)], 900))):
            self.assertEqual(self.check(text), (True, False), name)

    def test_a_faulty_counter_gives_way_to_the_current(self):
        for name, text in (("early reset", plain(restarted(16))), ("resets", plain(restarted(200, 400))),
                           ("reset in a gap", plain(restarted(301), 900)), ("zero", plain([0] * len(COUNTS))),
                           ("sticks", plain([max(ah, COUNTS[400]) for ah in COUNTS])),
                           ("strays and returns", plain([ah * (not 200 < k < 400) for k, ah in enumerate(COUNTS)])),
                           *((f"times {by}", plain([by * ah for ah in COUNTS])) for by in (-1, 0.5, 1000))):
            self.assertEqual(self.check(text), (False, True), name)

    def test_a_flag_keeps_it(self):
        self.assertEqual(self.check(plain(restarted(200)), "--column", "ah=ah"), (True, True))


if __name__ == "__main__":
    testing.main()
