"""The same run in the layouts of many makes. The layouts are imitations; no instrument wrote these files."""
import testing
from logs import ROWS, LogCase, clock, table, word


def comma(text):
    return text.replace(".", ",")


def serial_day(row):
    return 45355 + (86280 + row.t) / 86400


def with_steps(header, step_line, record_line):
    """A line for each step, above its records."""
    starts = {row.n for row, before in zip(ROWS, [None] + ROWS) if before is None or before.step != row.step}
    return table(header, lambda r: (step_line(r) + "\n" if r.n in starts else "") + record_line(r))


class Cyclers(LogCase):
    def test_arbin_mits_pro(self):
        self.assert_reads(table(
            "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),"
            "Charge_Capacity(Ah),dV/dt(V/s),Internal_Resistance(Ohm),Is_FC_Data,Aux_Voltage(V)_1,Temperature (C)_1",
            lambda r: f"{r.n},{r.t},{r.date:%m/%d/%Y %H:%M:%S},{r.step_t},{r.step},1,{r.i},{r.v},0,0,0,0,1.5,{r.c}"),
            temperature=True)

    def test_arbin_with_spaces_in_names(self):
        self.assert_reads(table(
            "Data Point,Date Time,Test Time (s),Step Time (s),Cycle Index,Step Index,Current (A),Voltage (V),"
            "Power (W),ACR (Ohm),dQ/dV (Ah/V),Aux_Temperature_1 (C),Aux_dT/dt_1 (C/s)",
            lambda r: f"{r.n},\t{r.date:%m/%d/%Y %H:%M:%S}.000,{r.t},{r.step_t},1,{r.step},{r.i},{r.v},0,,,{r.c},0"),
            temperature=True)

    def test_maccor_with_days_and_unsigned_current(self):
        self.assert_reads(table(
            "Today's Date:\t03/05/2024\nDate of Test:\t03/04/2024\nFilename:\tcell.001\nProcedure:\tpulse.000\n"
            "Rec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tWatt-hr\tAmps\tVolts\tState\tES\tDPt Time\tTemp 1",
            lambda r: f"{r.n}\t0\t{r.step}\t  0d {clock(r.t)}.00\t  0d {clock(r.step_t)}.00\t0\t0\t{abs(r.i)}\t{r.v}"
                      f"\t{word(r, 'R', 'D', 'C')}\t0\t{r.date:%m/%d/%Y %I:%M:%S %p}\t{r.c}"), temperature=True)

    def test_maccor_in_minutes_and_milliamps(self):
        self.assert_reads(table(
            "Rec\tCycle P\tCycle C\tStep\tTest (Min)\tStep (Min)\tmAmp-hr\tmAmps\tVolts\tMD\tES",
            lambda r: f"{r.n}\t0\t0\t{r.step}\t{r.t / 60:.5f}\t{r.step_t / 60:.5f}\t0\t{abs(r.i) * 1000}\t{r.v}"
                      f"\t{word(r, 'R', 'D', 'C')}\t0"))

    def test_maccor_with_a_bare_test_time_in_minutes(self):
        self.assert_reads(table(
            "Rec,Cycle,Step,Test Time,Step Time,Capacity,Current,Voltage,MD,DPT Time",
            lambda r: f"{r.n},0,{r.step},{r.t / 60:.5f},{r.step_t / 60:.5f},0,{abs(r.i)},{r.v},"
                      f"{word(r, 'R', 'D', 'C')},{r.date:%d-%b-%y %I:%M:%S %p}"))

    def test_maccor_with_units_beside_its_auxiliary_inputs(self):
        self.assert_reads(table(
            "Rec#\tTestTime\tAmps\tVolts\tState\tAux #1\t Units\tAux #2\t Units\tAux #3\t Units\t",
            lambda r: f"{r.n}\t  0d {clock(r.t)[:6]}{r.t % 60:g}\t{abs(r.i)}\t{r.v}\t{word(r, 'R', 'D', 'C')}"
                      f"\t{r.c}\t C  \t-2501.7\t C  \t14.7\t PSI\t"), temperature=True)

    def test_neware_with_auxiliary_inputs_and_damaged_degree_signs(self):
        text = with_steps(
            "Cycle Index,Chg. Cap.(Ah),Chg. Time,DChg. Time\n"
            ",Step Index,Step Type,Step Time,Oneset Volt.(V),End Voltage(V),T1 End T(?)\n"
            ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Date,V1(V),T1(?),CPU(?),Aux. Vmax(V),Aux. ?T(?)\n"
            "1,0.02,00:02:51,00:41:50,1,Rest,00:00:20,4.3,4.3,26.6",
            lambda r: f",{r.step},{r.state},00:01:10,3.9,3.8,26.6",
            lambda r: f",,{r.n},{clock(r.step_t)},{clock(r.t)},{r.i},{r.v},{r.date},0.1,{r.c},40,0.1,1.2")
        self.assert_reads(text, temperature=True)
        self.assertEqual(self.inspect(text)["cells"], 0)

    def test_neware_in_three_layers(self):
        self.assert_reads(with_steps(
            "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Efficiency(%)\n"
            ",Step ID,Step Name,Step Time(h:min:s.ms),Capacity(mAh),Start Voltage(V),End Voltage(V)\n"
            ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Temperature(C),Capacity(mAh),Realtime\n"
            "1,24.3,48.6,200.0",
            lambda r: f",{r.step},{word(r, 'Rest', 'CC_DChg', 'CC_Chg')},0:01:10.000,48.6,3.9,3.8",
            lambda r: f",,{r.n},{clock(r.step_t)}.000,{r.v},{r.i * 1000},{r.c},0,{r.date}"), temperature=True)

    def test_neware_records(self):
        self.assert_reads(table(
            "Record Index,Status,Jump,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),Relative Time(h:min:s.ms),"
            "Absolute Time",
            lambda r: f"{r.n},{word(r, 'Rest', 'CC_DChg', 'CCCV_Chg')},1,1,{r.step},{r.i * 1000},{r.v},0,"
                      f"{clock(r.step_t)}.000,{r.date}"))

    def test_neware_in_chinese(self):
        text = table("数据序号,循环号,工步类型,时间,总时间,电流(A),电压(V),绝对时间",
                     lambda r: f"{r.n},1,{word(r, '搁置', '恒流放电', '恒流充电')},{clock(r.step_t)},{clock(r.t)},"
                               f"{abs(r.i)},{r.v},{r.date}")
        self.assert_reads(text)
        self.assert_refused(text.encode("gbk"), "--encoding")
        self.assert_reads(text.encode("gbk"), "--encoding", "gbk")

    def test_biologic_ec_lab(self):
        self.assert_reads(table(
            "EC-Lab ASCII FILE\nNb header lines : 7\n\nGalvanostatic Cycling with Potential Limitation\n"
            "Is                  0,000               -2,500\nunit Is             A                   A\n"
            "mode\tox/red\terror\tNs\ttime/s\tcontrol/V/mA\tEwe/V\tdq/mA.h\tEce/V\t<I>/mA\tI Range\tx\t",
            lambda r: comma(f"1\t0\t0\t{r.step}\t{r.t:.9E}\t0.0\t{r.v:.7E}\t0\t0.01\t{r.i * 1e3:.7E}\t41\t0"),
            "\r\n").encode("cp1252"))

    def test_biologic_with_absolute_time(self):
        self.assert_reads(table("time/s\tEcell/V\tI/mA\tcontrol/mA",
                                lambda r: f"{r.date:%m/%d/%Y %H:%M:%S}.0000\t{r.v}\t{r.i * 1e3}\t0"))

    def test_digatron_in_german(self):
        self.assert_reads(table(
            "Messungs-ID;512\nBatteriename;Zelle 7\nNennspannung;3,6\n\n"
            "Zeitstempel;Schritt;Zustand;Schrittdauer;Programmdauer;Zyklus;Spannung;Strom;AhAkku;Temperatur\n"
            ";;;;;;[V];[A];[Ah];[°C]",
            lambda r: f"{r.date:%d.%m.%Y %H:%M:%S};{r.step};{word(r, 'PAU', 'ELA', 'LAD')};{clock(r.step_t)};"
                      + comma(f"{clock(r.t)}.000;0;{r.v};{r.i};0;{r.c}"), "\r\n").encode("cp1252"), temperature=True)

    def test_basytec(self):
        for mark in "\t ,":
            with self.subTest(mark):
                self.assert_reads(table(
                    "~Resultfile from Basytec Battery Test System\n~Date and Time of Data Converting: 05.03.2024\n~\n"
                    "~Time[h]\tDataSet\tt-Step[h]\tt-Set[h]\tLine\tCommand\tU[V]\tI[A]\tAh[Ah]\tAh-Step\tT1[°C]\tState",
                    lambda r: f"{r.t / 3600:.9f}\t{r.n}\t{r.step_t / 3600:.9f}\t0\t{r.step}\t"
                              f"{word(r, 'Pause', 'Discharge', 'Charge')}\t{r.v}\t{r.i}\t0\t0\t{r.c}\t1"
                ).replace("\t", mark).encode("cp1252"), temperature=True)

    def test_novonix(self):
        self.assert_reads(table(
            "[Summary]\nNovonix HPC data file\nCell: 7\nCapacity (Ah): 2.5\n[End Summary]\n[Protocol]\n"
            "[0: Open_circuit_storage]\n[End Protocol]\n[Data]\n"
            "Date and Time,Cycle Number,Step Number,Run Time (h),Step Time (h),Current (A),Potential (V),"
            "Capacity (Ah),Temperature (°C),Circuit Temperature (°C),dVdt (V/h),dIdt (A/h)",
            lambda r: f"{r.date:%m/%d/%Y %I:%M:%S %p},1,{r.step},{r.t / 3600:.7f},{r.step_t / 3600:.7f},{r.i},{r.v},"
                      f"0,{r.c},41.5,0,0"), temperature=True)

    def test_landt(self):
        self.assert_reads(table(
            "Index,TestTime,StepTime,Voltage/V,Current/mA,Capacity/mAh,State,SysTime",
            lambda r: f"{r.n},0-{clock(r.t)},{clock(r.step_t)},{r.v},{r.i * 1e3},0,{word(r, 'R', 'D_CC', 'C_CC')},"
                      f"{r.date:%Y/%m/%d %H:%M:%S}"))

    def test_pec(self):
        self.assert_reads(table(
            "Request Year:,2024\nTest:,187\nTestRegime Name:,pulse\n#RESULTS CHECK\n#END RESULTS CHECK\n"
            "Test,Cell,Rack,Step,Cycle,Total Time (Seconds),Load On Time (Seconds),Step Time (Seconds),Real Time,"
            "Voltage (mV),Current (mA),Charge Capacity (mAh),ReasonCode,50% DoD (mV),Open Circuit Voltage 1 (V),"
            "Ambient temperature (°C),Cell surface temperature (°C)",
            lambda r: f"187,1,SBT,{r.step},1,{r.t},0,{r.step_t},{r.date:%m/%d/%Y %H:%M:%S},{r.v * 1e3:.1f},"
                      f"{r.i * 1e3},0,30,0,0,22,{r.c}"), temperature=True)

    def test_gamry(self):
        self.assert_reads(table(
            "EXPLAIN\nTAG\tPWR800_DISCHARGE\nDATE\tLABEL\t3/4/2024\tDate\nCAPACITY\tQUANT\t2.5\tCapacity (A-hr)\n"
            "CURVE\tTABLE\t40\n\tPt\tT\tVf\tIm\tVu\tPwr\tSig\tAch\tTemp\tIERange\tOver\n"
            "\t#\ts\tV\tA\tV\tW\tV\tV\tdeg C\t#\tbits",
            lambda r: f"\t{r.n}\t{r.t}\t{r.v:.5E}\t{r.i:.5E}\t0\t0\t1.1\t0\t{r.c}\t12\t..........."), temperature=True)

    def test_chroma(self):
        self.assert_reads(table(
            "Step No.,Step,Date,Time,Test Time(ms),Step Time(ms),Action,Voltage(V),Current(A),Capacity(Ah)",
            lambda r: f"{r.step},{r.step},{r.date:%Y/%m/%d,%H:%M:%S},{r.t * 1e3:.0f},{r.step_t * 1e3:.0f},"
                      f"{word(r, 'Rest', 'CC Discharge', 'CC-CV Charge')},{r.v},{abs(r.i)},0"))

    def test_autolab(self):
        self.assert_reads(table("Time (s);WE(1).Potential (V);WE(1).Current (A);Corrected time (s);Index",
                                lambda r: f"{r.t + 7};{r.v};{r.i};{r.step_t};{r.n}"))

    def test_zketech(self):
        """An electronic load writes discharge as positive."""
        warnings = self.assert_reads(table("Mode,D-CC,2.50A\nTime(S),Cur(A),Vol(V)", lambda r: f"{r.t},{-r.i},{r.v}"))
        self.assertIn("sign is reversed", warnings)


class Archives(LogCase):
    def test_battery_archive(self):
        self.assert_reads(table(
            "Date_Time,Test_Time (s),Cycle_Index,Current (A),Voltage (V),Environment_Temperature (C),"
            "Cell_Temperature (C)", lambda r: f"{r.date},{r.t},1,{r.i},{r.v},22,{r.c}"), temperature=True)

    def test_nasa_prognostics(self):
        self.assert_reads(table(
            "Voltage_measured,Current_measured,Temperature_measured,Current_load,Voltage_load,Time",
            lambda r: f"{r.v},{r.i},{r.c},{abs(r.i)},3.1,{r.t}"), temperature=True)

    def test_calce_cadex(self):
        self.assert_reads(table(
            "Time\tStatus code\tStatus category\tPgm step\tmV\tmA\tTemperature\tDuration\tCharge count",
            lambda r: f"{r.t / 60:.6f}\t8\t3\t{r.step}\t{r.v * 1e3:.1f}\t{r.i * 1e3:.0f}\t{r.c}\t{r.step_t:.0f}\t0"),
            "--unit", "time=min", temperature=True)

    def test_pybamm(self):
        self.assert_reads(table("Time [s],Current [A],Terminal voltage [V],X-averaged cell temperature [K]",
                                lambda r: f"{r.t},{-r.i},{r.v},{r.c + 273.15}"), temperature=True)

    def test_labview(self):
        self.assert_reads(table(
            "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2024/03/04\nTime\t23:58:00\n***End_of_Header***\t\n"
            "Channels\t2\t\nX_Dimension\tTime\tTime\nX0\t0.0\t0.0\nDelta_X\t5.0\t5.0\n***End_of_Header***\t\t\n"
            "X_Value\tVoltage\tCurrent\tComment", lambda r: f"{r.t}\t{r.v}\t{r.i}"))

    def test_dates_as_a_spreadsheet_counts_them(self):
        self.assert_reads(table("Date_Time,Current(A),Voltage(V)", lambda r: f"{serial_day(r):.9f},{r.i},{r.v}"))

    def test_dates_as_matlab_counts_them(self):
        self.assert_reads(table("Date_Time,Current(A),Voltage(V)",
                                lambda r: f"{serial_day(r) + 693960:.9f},{r.i},{r.v}"))


class Traps(LogCase):
    """Layouts in which the likeliest reading is wrong."""

    def test_direction_as_a_letter_code_that_is_not_known(self):
        self.assert_refused(table("Time(s),Mode,Current(A),Voltage(V)",
                                  lambda r: f"{r.t},{word(r, 0, 2, 1)},{abs(r.i)},{r.v}"), "--column state=")

    def test_direction_in_a_column_with_any_name(self):
        self.assert_reads(table("Time(s),Doing,Current(A),Voltage(V)",
                                lambda r: f"{r.t},{r.state},{abs(r.i)},{r.v}"), "--column", "state=Doing")

    def test_direction_only_in_the_line_of_the_step(self):
        self.assert_refused(with_steps(
            ",Step ID,Step Name\n,,Record ID,Test Time(s),Voltage(V),Current(A)",
            lambda r: f",{r.step},{r.state}", lambda r: f",,{r.n},{r.t},{r.v},{abs(r.i)}"), "never negative")

    def test_time_in_hours_without_a_unit(self):
        text = table("Time,Current,Voltage", lambda r: f"{r.t / 3600:.7f},{r.i},{r.v}")
        self.assertEqual(self.inspect(text)["columns"][0]["unit_from"], "assumed")
        self.assert_reads(text, "--unit", "time=h")

    def test_current_per_mass_or_area(self):
        for name in ("Current (mA/g)", "I/mA/cm2", "Current (C-rate)", "Current (C)"):
            with self.subTest(name):
                self.assert_refused(table(f"Time (s),{name}", lambda r: f"{r.t},{r.i}"), name, "current=")

    def test_set_points_beside_readings(self):
        self.assert_reads(table("Time (s),Set Current (A),Voltage Limit (V),U actual (V),I actual (A),Set Temp (C)",
                                lambda r: f"{r.t},9,4.2,{r.v},{r.i},25"))

    def test_two_channels_side_by_side(self):
        text = table("Time (s),CH1 Voltage (V),CH1 Current (A),CH2 Voltage (V),CH2 Current (A)",
                     lambda r: f"{r.t},{r.v + 0.001},{-r.i},{r.v},{r.i}")
        self.assert_refused(text, "CH1 Current", "CH2 Current", "--column current=")
        self.assert_reads(text, "--column", "current=CH2 Current", "--column", "voltage=CH2 Voltage")

    def test_charge_and_discharge_currents_apart(self):
        self.assert_reads(table("Time (s),Charge Current (A),Discharge Current (A),Voltage (V)",
                                lambda r: f"{r.t},{max(r.i, 0)},{max(-r.i, 0)},{r.v}"))

    def test_dates_to_the_minute_beside_a_step_time(self):
        """Saving from a spreadsheet drops the seconds of a date."""
        self.assert_reads(table("Date,Time,Current(A),Voltage(V)",
                                lambda r: f"{r.date:%Y-%m-%d %H:%M},{clock(r.step_t)},{r.i},{r.v}"),
                          "--column", "time=Time", "--backward-time", "continue")
        self.assert_reads(table("Date,Step Time(s),Current(A),Voltage(V)",
                                lambda r: f"{r.date:%Y-%m-%d %H:%M},{r.step_t},{r.i},{r.v}"))

    def test_minutes_and_seconds_that_lost_their_hours(self):
        """A spreadsheet shows 0:59:58.0 as 59:58.0, and saves what it shows."""
        self.assert_refused(table("Time,Current(A),Voltage(V)",
                                  lambda r: f"{clock(r.t + 3500)[3:]}.0,{r.i},{r.v}"), "--backward-time")


if __name__ == "__main__":
    testing.main()
