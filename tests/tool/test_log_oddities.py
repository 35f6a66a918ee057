"""What may be odd about any log: its encoding, layout, units, times, sign and broken rows."""
from datetime import timedelta

import testing
from logs import PLAIN, ROWS, LogCase, clock, table, word

NAMES = "Time (s),Current (A),Voltage (V)"
EXPORT = table(NAMES, lambda r: f"{r.t},{r.i},{r.v:.4f}")


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join(lines[:number - 1] + [line] + lines[number - 1:])


def with_times(name, write):
    return table(f"{name},Current (A),Voltage (V)", lambda r: f"{write(r)},{r.i},{r.v}")


class Text(LogCase):
    def test_encodings(self):
        text = table("Zeit [s];Strom [µA];Spannung [V];Temperatur [°C]", lambda r: f"{r.t};{r.i * 1e6};{r.v};{r.c}")
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250",
                         "mac-roman"):
            with self.subTest(encoding):
                self.assertEqual(self.assert_reads(text.encode(encoding), temperature=True), "")

    def test_a_code_page_that_hides_a_prefix_is_not_read_as_amperes(self):
        text = table("Time (s),Current (µA),Voltage (V)", lambda r: f"{r.t},{r.i * 1e6},{r.v}")
        for damaged in (text.encode("cp437"), text.replace("µ", "?"), text.replace("µ", "\ufffd")):
            self.assert_refused(damaged, "--unit current=")
            self.assert_reads(damaged, "--unit", "current=uA")
        self.assert_reads(text.encode("cp437"), "--encoding", "cp437")

    def test_line_ends(self):
        for end in ("\r\n", "\r", "\r\r\n", "\n\n"):
            self.assertEqual(self.assert_reads(PLAIN.replace("\n", end)), "")
        self.assertEqual(self.assert_reads(PLAIN.rstrip()), "")

    def test_delimiters_and_decimal_marks(self):
        for delimiter in (";", "\t", "|", "   ", " ; "):
            for mark in ".,":
                with self.subTest(delimiter + mark):
                    self.assert_reads(PLAIN.replace(",", delimiter).replace(".", mark), temperature=True)

    def test_quoted_decimal_commas_between_commas(self):
        self.assert_reads(table('"Time (s)","Current\n(A)","Voltage (V)"',
                                lambda r: f'"{r.t}","{r.i}","{r.v}"'.replace(".", ",")))

    def test_bare_decimal_commas_between_commas(self):
        self.assert_refused(EXPORT.replace(".", ","), "decimal commas")

    def test_a_mark_that_may_group_thousands(self):
        text = table("Time (s)\tCurrent (mA)\tVoltage (mV)",
                     lambda r: f"{r.t:.0f}\t{r.i * 1e3:,.0f}\t{r.v * 1e3:,.0f}")
        self.assert_refused(text, ":2:", "3,900", "--decimal")
        self.assert_reads(text, "--decimal", "point")

    def test_a_point_that_groups_thousands(self):
        text = table("Zeit (s);Strom (mA);Spannung (mV)",
                     lambda r: f"{r.t:.0f};{r.i * 1e3:,.0f};{r.v * 1e3:,.0f}".replace(",", "."))
        self.assert_refused(text, "3.900", "--decimal")
        self.assert_reads(text, "--decimal", "comma")

    def test_a_terminal_capture(self):
        for stamp in ("", "13:50:28.123 -> ", "[2024-01-31 13:50:28.123] "):
            lines = ["\x1b[32mboot v1.2\x1b[0m", "", *with_line(PLAIN, 9, "sensor ready").splitlines()]
            self.assertIn("line 11", self.assert_reads("".join(f"{stamp}{line}\r\n" for line in lines)))

    def test_other_formats_are_named(self):
        for content, cause in ((b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel"), (b"\x1f\x8b\x08", "gzip"), (b"", "empty"),
                               (b"MATLAB 5.0", "MATLAB"), (b"NEWARE2019\0\1\2", "Neware"),
                               (b"\0\1\0\0Standard Jet DB\0", "Arbin"), ("just words\nand more\n", "no data rows"),
                               (NAMES + "\n", "no data rows")):
            self.assert_refused(content, cause)


class Layout(LogCase):
    def test_what_may_stand_above_the_header(self):
        for above in ("Cell 7, pulse test\n\n", "sep=,\n", "Time,12:00\nCurrent,2.5\nVoltage,4.2\n", "# a\n# b\n",
                      "Max time (s),Current limit (A),Voltage limit (V)\n3600,5,4.2\n\n", "remark\n" * 1000):
            with self.subTest(above[:30]):
                self.assert_reads(above + EXPORT)

    def test_a_header_under_a_comment_mark(self):
        for mark in ("#", "# ", "% ", "// ", "~"):
            self.assert_reads(mark + PLAIN)
            self.assert_reads(mark + PLAIN.replace(",", " "))

    def test_a_row_of_units(self):
        for units in ("min,mA,mV", "[min],[mA],[mV]", "(min),(mA),(mV)", "# min,mA,mV"):
            self.assert_reads(table("Time,Current,Voltage\n" + units,
                                    lambda r: f"{r.t / 60},{r.i * 1e3},{r.v * 1e3:.1f}"))

    def test_a_row_of_units_in_other_places(self):
        for header in ("min,mA,V,,,\nTime,Current,Voltage,a,b,c", "Time,Current,Voltage,a,b,c\nx,y,z,,,\nmin,mA,V,,,",
                       "Time,Current,Voltage,a,b,c\nmin,mA,V,mAh/g,bits,text"):
            self.assertEqual(self.assert_reads(table(header, lambda r: f"{r.t / 60},{r.i * 1e3},{r.v},0,0,0")), "")

    def test_names_that_hold_other_words(self):
        for names in ("Sample Time,Load current,Battery terminal voltage", "Seconds,Amperage,Volts",
                      "run_time,c_cur,c_vol"):
            self.assert_reads(table(names, lambda r: f'{r.t},="{r.i}",{r.v}'))

    def test_a_column_without_a_name(self):
        self.assert_reads(table('"Time","Current","Voltage"', lambda r: f'"{r.n}",{r.t},{r.i},{r.v}'))
        self.assertIn("one cell more", self.assert_reads(table(NAMES, lambda r: f"{r.t},{r.i},{r.v},1")))

    def test_names_in_any_case_and_order(self):
        for names in ("VOLTAGE_MV,TIME_MS,CURRENT_MA", "voltage mv,time ms,current ma", "U/mV,t/ms,I/mA",
                      "voltageMv,millis,currentMa", "Voltage in mV,Time in ms,Current in mA", "Vbat_mV,t_ms,Ibat_mA",
                      "Voltage mV CH1,ms Time,I_mA_avg"):
            with self.subTest(names):
                self.assert_reads(table(names, lambda r: f"{r.v * 1e3:.1f},{r.t * 1e3},{r.i * 1e3}"))

    def test_units_beside_the_numbers(self):
        def amps(r, gap):
            return f"{r.i * 1e3}{gap}mA" if r.i > 0 else f"{r.i}{gap}A"
        self.assert_reads(table("Time,Current,Voltage", lambda r: f"{r.t} s,{amps(r, ' ')},{r.v}V"))
        self.assert_reads(table("Time,Current,Unit,Voltage,Unit", lambda r: f"{r.t},{amps(r, ',')},{r.v},V"))

    def test_other_scales_of_temperature(self):
        for unit, convert in (("°F", lambda c: c * 1.8 + 32), ("K", lambda c: c + 273.15)):
            self.assert_reads(table(f"{NAMES},Temp ({unit})", lambda r: f"{r.t},{r.i},{r.v},{convert(r.c)}"),
                              temperature=True)

    def test_cells_are_ordered_by_number_and_added_up(self):
        text = "time_s,cell10_V,cell2_V," + ",".join(f"cell{n}_V" for n in (1, *range(3, 10))) + "\n0,4,2" + ",3" * 8
        row, = self.read_back(text + "\n")[0]
        self.assertEqual([row[key] for key in ("cell1_V", "cell2_V", "cell10_V", "voltage_V")], ["3", "2", "4", "30"])

    def test_other_voltages_are_no_cells(self):
        for volts, cells in (("3.7,1.5", 0), ("2,1.9", 2)):
            text = table(NAMES + ",V1(V),V2(V)", lambda r: f"{r.t},{r.i},{r.v},{volts}")
            self.assertEqual(self.inspect(text)["cells"], cells)

    def test_without_a_header(self):
        text = EXPORT.split("\n", 1)[1]
        self.assert_refused(text, "--column time=")
        self.assert_reads(text, "--column", "time=1", "--column", "current=2", "--column", "voltage=3")

    def test_everything_by_flag(self):
        text = table("x\nwhen|what|how", lambda r: f"{r.t / 60}|{-r.i * 1e3}|{r.v * 1e3:.1f}")
        self.assertEqual(self.assert_reads(
            text, "--header-line", 2, "--delimiter", "bar", "--column", "time=when", "--column", "current=WHAT",
            "--column", "voltage=h*", "--unit", "time=min", "--unit", "current=mA", "--unit", "voltage=mV",
            "--positive", "discharge"), "")

    def test_a_misspelt_flag_is_not_ignored(self):
        self.assert_refused(EXPORT, "did you mean Current (A)", flags=("--column", "current=Curent (A)"))
        for flag, text in (("--column", "curent=2"), ("--unit", "amps=mA"), ("--unit", "current=V"), ("--column", "2")):
            done = self.bmstool("inspect", self.write("log.csv", EXPORT), flag, text, status=2)
            self.assertIn(flag, done.stderr)

    def test_values_that_do_not_suit_the_assumed_unit(self):
        text = table("Time (s),Current,Voltage", lambda r: f"{r.t},{r.i * 1e3},{r.v * 1e3:.1f}")
        self.assert_refused(text, "--unit current=")
        self.assert_reads(text, "--unit", "current=mA")
        self.assert_refused(table(NAMES + ",Temp", lambda r: f"{r.t},{r.i},{r.v},{r.c + 273}"), "--unit temperature=")
        self.assert_refused(with_times("Time", lambda r: int(r.t * 1e3)), "--unit time=")


class Rows(LogCase):
    def left_out(self, content):
        return {item["reason"]: item["first_lines"] for item in self.inspect(content)["left_out"]}

    def test_rows_that_are_no_records_are_listed(self):
        for line, reason in (("# pause", "comment"), (NAMES, "repeated header"), ("Step 2 begins", "no numbers"),
                             ("Pause,1.5,3.8", "no time"), ("41,2", "too few cells"), ("41,,", "no reading"),
                             ("41,1,2,3", "too many cells")):
            with self.subTest(line):
                self.assert_reads(with_line(EXPORT, 11, line))
                self.assertEqual(self.left_out(with_line(EXPORT, 11, line)), {reason: [11]})

    def test_a_summary_row_with_a_time(self):
        text = table("Record," + NAMES, lambda r: f"{r.n},{r.t},{r.i},{r.v}")
        self.assert_reads(text + "Total,195,-17.5,154\n")
        self.assert_reads(with_line(text, 22, "Step 2 mean,70,-2.5,3.8"))
        self.assertEqual(self.left_out(text + "Total,195,-17.5,154\n"), {"summary row": [42]})

    def test_a_first_column_of_words(self):
        self.assert_reads(table("Test," + NAMES, lambda r: f"{word(r, 'Idle', 'Max power', 'Slow')},{r.t},{r.i},{r.v}"))
        self.assert_reads(with_line(table("Kind," + NAMES, lambda r: f"Record,{r.t},{r.i},{r.v}"), 22, "Step,95,9,3"))

    def test_an_unnamed_index_and_a_sum_without_one(self):
        text = table("," + NAMES, lambda r: f"{r.n},{r.t},{r.i},{r.v}") + ",,-17.5,154\n"
        self.assertIn("line 42", self.assert_reads(text))

    def test_a_last_line_cut_anywhere(self):
        for cut in range(2, len(EXPORT.splitlines()[-1]) + 1):
            with self.subTest(cut):
                self.assertIn("cut short", self.assert_reads(EXPORT[:-cut], rows=ROWS[:-1]))

    def test_words_and_codes_are_no_readings(self):
        for text in ("", "N/A", "NaN", "#DIV/0!", "disconnected", "---", "inf", "-999", "9999", "65535", "9.9E+37"):
            with self.subTest(text):
                rows, warnings = self.read_back(with_line(PLAIN, 4, f"7,{text},3.9,{text}\n8,0,{text},24"))
                self.assertEqual([rows[2]["current_A"], rows[2]["temperature_C"], rows[3]["voltage_V"]], [""] * 3)
                self.assertIn(":4: warning: column 'current_A' has no reading", warnings)

    def test_a_code_among_its_like_is_a_reading(self):
        rows, warnings = self.read_back("time_s,current_mA,temperature_C\n0,998,0\n1,999,-1\n2,1000,-2\n")
        self.assertEqual((rows[1]["current_A"], rows[1]["temperature_C"], warnings), ("0.999", "-1", ""))

    def test_a_code_given_by_flag(self):
        rows, _ = self.read_back(with_line(PLAIN, 4, "7,0,3.9,85"), "--missing", 85)
        self.assertEqual(rows[2]["temperature_C"], "")

    def test_a_second_header_with_other_columns(self):
        self.assert_refused(EXPORT + "Time (s),Voltage (V),Current (A)\n200,3.9,0\n", ":42:", "split the file")

    def test_a_current_that_cannot_be_used_is_mentioned(self):
        self.assertIn("--column current=", self.read_back(EXPORT.replace("(A)", "(C)"))[1])


class Times(LogCase):
    def test_durations(self):
        day = timedelta(days=1, seconds=-100).total_seconds()
        for write in (lambda r: clock(r.t), lambda r: clock(r.t + day) + ".000", lambda r: clock(r.t) + ":000",
                      lambda r: f"{(r.t + day) // 86400:.0f}d {clock((r.t + day) % 86400)}",
                      lambda r: f"{(r.t + day) // 86400:.0f}.{clock((r.t + day) % 86400)}",
                      lambda r: f"0 days {clock(r.t)}", lambda r: f"{r.t // 60:.0f}m {r.t % 60}s",
                      lambda r: f"{r.t // 60:.0f}:{r.t % 60:04.1f}"):
            with self.subTest(write(ROWS[30])):
                self.assert_reads(with_times("Time", write))
        self.assert_reads(with_times("Time (days)", lambda r: r.t / 86400))

    def test_dates_across_midnight(self):
        for form in ("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S+01:00", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p",
                     "%d/%m/%Y %H:%M:%S", "%d-%m-%Y_%H-%M-%S", "%d %B %Y %H:%M:%S", "%b %d %Y %H:%M:%S", "%H:%M:%S",
                     "%a %b %d %H:%M:%S %Y", "%Y%m%dT%H%M%S", "%Y%m%d_%H%M%S", "%Y%m%d%H%M%S", "%I:%M:%S %p"):
            with self.subTest(form):
                self.assert_reads(with_times("Timestamp", lambda r: r.date.strftime(form)))
        self.assert_reads(with_times("Date,Time", lambda r: f"{r.date:%d/%m/%Y,%H:%M:%S}"))

    def test_times_from_1970(self):
        for scale in (1, 1000, 10 ** 6):
            self.assert_reads(with_times("timestamp", lambda r: (1709596680 + int(r.t)) * scale))

    def test_day_or_month_first(self):
        text = "Date,Voltage (V)\n01/02/2024 08:00,3.9\n01/03/2024 09:00,3.8\n"
        self.assert_refused(text, "--date-order")
        self.assertEqual(self.inspect(text, "--date-order", "mdy")["duration_s"], 25 * 3600)
        self.assertEqual(self.inspect(text, "--date-order", "dmy")["duration_s"], (29 * 24 + 1) * 3600)

    def test_minutes_or_hours_first(self):
        text = with_times("Time", lambda r: clock(r.t)[3:])
        self.assert_refused(text, "--unit time=")
        self.assert_reads(text, "--unit", "time=s")
        self.assertEqual(self.inspect(text, "--unit", "time=min")["duration_s"], 195 * 60)

    def test_repeated_stamps_are_kept(self):
        result = self.inspect("time_s,current_A\n0,0\n10,0\n10,36\n9.9999,36\n20,36\n")
        self.assertEqual((result["rows"], result["net_ah"]), (5, 0.1))

    def test_dates_that_lost_their_seconds(self):
        text = with_times("Date", lambda r: f"{r.date:%Y-%m-%d %H:%M}")
        self.assertIn("--period", self.read_back(text)[1])
        self.assert_reads(text, "--period", 5)

    def test_a_time_that_goes_back(self):
        text = with_times("Time (s)", lambda r: r.step_t)
        self.assert_refused(text, ":8:", "--backward-time")
        self.assertIn("starts again", self.assert_reads(text, "--backward-time", "continue"))
        self.assertIn("line 11", self.assert_reads(with_line(EXPORT, 11, "3,1,3.9"), "--backward-time", "skip"))

    def test_a_leap_under_load(self):
        text = with_times("Date", lambda r: r.date + timedelta(hours=r.n > 15))
        self.assertIn(":17: warning: the time leaps by 3605 s", self.read_back(text)[1])
        self.assertEqual(self.read_back(with_times("Date", lambda r: r.date + timedelta(hours=r.n > 3)))[1], "")

    def test_a_counter_betrays_hours_without_a_unit(self):
        text = with_times("Time,Capacity (mAh)", lambda r: f"{r.t / 3600},{abs(r.i) * r.step_t / 3.6}")
        self.assertIn("--unit time=", self.read_back(text)[1])
        self.assertEqual(self.assert_reads(text, "--unit", "time=h"), "")

    def test_newest_first(self):
        self.assert_refused("\n".join([NAMES] + EXPORT.splitlines()[:0:-1]), "newest first")

    def test_no_time_column(self):
        text = table("Current (A),Voltage (V)", lambda r: f"{r.i},{r.v}")
        self.assert_refused(text, "--period")
        self.assert_reads(text, "--period", 5)


class Sign(LogCase):
    def test_a_reversed_export_is_turned_round_and_says_so(self):
        text = table(NAMES, lambda r: f"{r.t},{-r.i},{r.v}")
        self.assertIn("sign is reversed", self.assert_reads(text))
        self.assertEqual(self.assert_reads(text, "--positive", "discharge"), "")
        self.assertGreater(self.inspect(text, "--positive", "charge")["net_ah"], 0)

    def test_a_reversed_plain_log_is_kept_and_says_so(self):
        text = table("time_s,current_A,voltage_V", lambda r: f"{r.t},{-r.i},{r.v}")
        self.assertIn("sign is reversed", self.assert_reads(text, rows=[r._replace(i=-r.i) for r in ROWS]))
        self.assertIn("reversed", self.inspect(text)["sign"]["warning"])

    def test_a_steady_discharge_written_as_positive(self):
        text = NAMES + "\n" + "".join(f"{n * 36},1,{4.1 - n / 100:.2f}\n" for n in range(101))
        self.assertAlmostEqual(self.inspect(text)["net_ah"], -1)

    def test_a_state_column_gives_the_direction(self):
        for words in (("R", "D", "C"), ("Rest", "CC_DChg", "CCCV_Chg"), ("idle", "Discharging", "Charging")):
            for amps in (lambda r: abs(r.i), lambda r: -r.i, lambda r: -abs(r.i)):
                self.assert_reads(table(NAMES + ",Status", lambda r: f"{r.t},{amps(r)},{r.v},{word(r, *words)}"))

    def test_an_unknown_state_with_an_unsigned_current(self):
        for words, unknown, flag in ((("Rest", "Pulse", "Charge"), "Pulse", "--discharging"),
                                     (("Rest", "Discharge", "Regen"), "Regen", "--charging")):
            text = table("Time(s),Current(A),Voltage(V),State", lambda r: f"{r.t},{abs(r.i)},{r.v},{word(r, *words)}")
            for flags in ((), ("--positive", "state")):
                self.assert_refused(text, f"{flag} '{unknown}'", flags=flags)
            self.assert_reads(text, flag, unknown.lower())
            self.assert_reads(table(NAMES + ",State", lambda r: f"{r.t},{r.i},{r.v},{word(r, *words)}"))

    def test_a_state_column_by_another_name(self):
        for name in ("Phase", "Step", "Battery Status", "Charge/Discharge"):
            self.assert_reads(table(f"{NAMES},{name}", lambda r: f"{r.t},{abs(r.i)},{r.v},"
                                                                 + word(r, "Not charging", r.state, r.state)))

    def test_a_c_for_constant_current(self):
        text = "\n".join(table(NAMES + ",Mode", lambda r: f"{r.t},{r.i},{r.v},C").split("\n")[:27]) + "\n"
        self.assert_reads(text, rows=ROWS[:26])

    def test_an_unsigned_plain_log(self):
        self.assertIn("never negative", self.read_back(PLAIN.replace("-", ""))[1])

    def test_recovery_after_a_load_confirms_no_sign(self):
        for amps in (3, -3):
            result = self.inspect(f"{NAMES}\n0,{amps},3.4\n1,{amps},3.39\n2,0,3.6\n3,0,3.7\n")
            self.assertEqual(result["sign"]["reason"], "assumed; nothing in the file tells")

    def test_nothing_tells(self):
        self.assertIn("assumed", self.inspect("Time (s),Current (A)\n0,1\n1,1\n")["sign"]["reason"])


class Limits(LogCase):
    def test_a_long_line(self):
        self.assert_refused(with_line(PLAIN, 5, "1" * 300000), ":5:", "limit of 262144 bytes")

    def test_many_columns(self):
        def wide(count):
            return "time_s" + "".join(f",cell{n}_V" for n in range(1, count)) + f"\n0{',3.7' * (count - 1)}" * 3
        self.assertEqual(self.inspect(wide(4096))["cells"], 4095)
        self.assert_refused(wide(4097), "limit of 4096")


if __name__ == "__main__":
    testing.main()
