"""The DBC file, read by canmatrix, against frames that the library has made and frames that it must obey."""
import logging
import sys
import unittest

import testing
from capture import CELL, CURRENT, LINK, NO_REPLY, TEMPERATURE, capture, put

logging.disable(logging.WARNING)
try:
    import canmatrix
    import canmatrix.formats
except ImportError:
    canmatrix = None

SHIPPED = testing.ROOT / "dbc" / "libbms.dbc"
MAKE_DBC = testing.ROOT / "scripts" / "make_dbc.py"


@unittest.skipIf(canmatrix is None, "python3-canmatrix is not installed")
class Dbc(testing.TestCase):
    def signals(self, script, cells=144, sensors=48, base_id=0, dbc=SHIPPED):
        """The latest value of every signal: its name if it has one, else a number."""
        database = canmatrix.formats.loadp_flat(str(dbc))
        latest = {}
        for line in capture("can", cells, sensors, base_id, script).decode().splitlines():
            identifier, extended, data = line.split()
            latest[identifier, extended, data[:2] if int(identifier) % 16 in (12, 13) else ""] = data
        found = {}
        for (identifier, extended, _), data in latest.items():
            frame = database.frame_by_id(canmatrix.ArbitrationId(int(identifier), extended == "1"))
            for name, signal in frame.decode(bytes.fromhex(data)).items():
                found[name] = signal.signal.values.get(signal.raw_value, float(signal.phys_value))
        return found

    def expect(self, found, **expected):
        self.assertEqual({name: found[name] for name in expected}, expected)

    def test_the_shipped_file_is_up_to_date(self):
        self.assertEqual(self.run_command(sys.executable, MAKE_DBC).stdout, SHIPPED.read_text())

    def test_the_table_in_the_manual_is_up_to_date(self):
        self.assertEqual(self.run_command(sys.executable, MAKE_DBC, "--table").stdout,
                         (testing.ROOT / "docs/reference/can-frames.md").read_text())

    def test_every_cell_and_temperature_arrives_and_frost_stays_negative(self):
        cells = [30000 + (i * 61) % 144 * 77 for i in range(144)]
        sensors = [-3999 + (i * 7 + 5) % 48 * 200 for i in range(48)]
        found = self.signals([put(CELL, i, steps * 100) for i, steps in enumerate(cells)] +
                             [put(TEMPERATURE, i, value) for i, value in enumerate(sensors)] +
                             ["bleed 4", "bleed 143", "run 1100"])
        self.assertEqual([found[f"Cell{i + 1}"] for i in range(144)], [steps / 1e4 for steps in cells])
        self.assertEqual([found[f"Temperature{i + 1}"] for i in range(48)], [value / 100 for value in sensors])
        self.assertEqual([i for i in range(1, 145) if found[f"Cell{i}Bleeding"]], [5, 144])
        self.expect(found, CellMin=3.0, CellMax=4.1011, CellMinAt=1, CellMaxAt=cells.index(41011) + 1,
                    PackVoltage=round(sum(cells) / 1e4, 2), TemperatureMin=-40.0, TemperatureMax=54.0,
                    TemperatureMean=7.0, TemperatureMinAt=sensors.index(-3999) + 1,
                    TemperatureMaxAt=sensors.index(5401) + 1, SegmentCells=144, SegmentSensors=48)

    def test_status_estimate_and_limits(self):
        found = self.signals([put(CURRENT, 0, -123456), put(LINK, 0, 499876), "mode 2", "run 1100"])
        self.expect(found, Mode="drive", RequestedMode="standby", CircuitClosed=1, Tripped=0, MayCharge=1,
                    MayDischarge=1, Latched=0, Warning=0, Commanded=0, Current=-123.456, LinkVoltage=499.88,
                    FanDuty=42.5, LateCalls=0, Soc=67.89, DisplaySoc=65.01, SocSigma=1.23, Capacity=97.12,
                    Resistance=210.5, EnergyLeft=5432.1, RunTime=4321, FirstKind="none", FirstAt="none",
                    AuxiliaryVoltage="invalid", Transfer="none", Coordinated=0)
        self.expect(found, DischargeCurrent2s=1638.3, ChargeCurrent2s=110.0, DischargePower2s=655350,
                    ChargePower2s=60000, DischargeCurrent10s=250.0, ChargeCurrent10s=90.0, DischargePower10s=80010,
                    ChargePower10s=50000, DischargeCurrent30s=150.0, ChargeCurrent30s=0, DischargePower30s=70000)

    def test_what_is_not_known_is_never_a_number(self):
        lost = [put(quantity, index, 0, NO_REPLY) for quantity, index in
                ((CELL, 7), (TEMPERATURE, 2), (CURRENT, 0), (LINK, 0))]
        found = self.signals(["run 1100", *lost, "estimate 8", "run 2000"])
        self.assertEqual({name for name, value in found.items() if value == "invalid"},
                         {"Cell8", "Temperature3", "Current", "PackVoltage", "LinkVoltage", "CellMin", "CellMax",
                          "TemperatureMin", "TemperatureMax", "TemperatureMean", "Soc", "DisplaySoc", "SocSigma",
                          "Capacity", "Resistance", "EnergyLeft", "RunTime", "AuxiliaryVoltage"})
        self.expect(found, FirstKind="communication", FirstCause="no_reply", FirstAt=8, FirstValue="none",
                    CellMinAt="none", FaultCommunication=1)

    def test_a_current_beyond_the_signal_does_not_wrap(self):
        for current in (8388608, -8388608, 2**31 - 1):
            self.expect(self.signals([put(CURRENT, 0, current), "run 100"]), Current="invalid")

    def test_a_fault_shows_and_takes_the_limits_away(self):
        found = self.signals(["run 100", put(CURRENT, 0, -500001), put(TEMPERATURE, 1, 6100), "run 2000"])
        self.expect(found, CircuitClosed=0, Tripped=1, Latched=1, Warning=1, MayCharge=0, MayDischarge=0,
                    FirstKind="discharge_overcurrent", FirstValue=-500001, FirstDevice="none", FirstChannel="none",
                    DischargeCurrent10s=0, ChargeCurrent10s=0, DischargePower2s=0, ChargePower30s=0)
        self.assertEqual({name for name, value in found.items() if name.startswith(("Fault", "Warn")) and value
                          and name not in ("Warning", "FaultsCounter")},
                         {"FaultDischargeOvercurrent", "FaultOvertemperature", "WarnDischargeOvercurrent",
                          "WarnOvertemperature"})

    def test_frames_encoded_from_the_file_are_obeyed(self):
        database = canmatrix.formats.loadp_flat(str(SHIPPED))

        def send(message, **values):
            frame = database.frame_by_name(message)
            payload = int.from_bytes(frame.encode(values), "little")
            return f"frame {frame.arbitration_id.id} {payload & 0xFFFFFFFF} {payload >> 32}"

        found = self.signals([
            "run 100", put(CELL, 0, 4300000), "run 600", put(CELL, 0, 3700000), "run 100",
            send("BMS_Command", CommandedMode=0, ResetFaults=0, CommandCounter=1),
            send("BMS_Command", CommandedMode=0, ResetFaults=1, CommandCounter=2),
            send("BMS_Command", CommandedMode=3, ResetFaults=0, CommandCounter=3),
            send("BMS_SegmentOrder", TargetVoltage=37000, ResetSegment=0, SegmentOrderCounter=1), "run 250"])
        self.expect(found, Tripped=0, RequestedMode="charge", Commanded=1, Coordinated=1)

    def test_a_file_for_other_identifiers_and_counts(self):
        made = self.run_command(sys.executable, MAKE_DBC, "--base-id", "0x18FF1000", "--extended", "--cells", 16,
                                "--temperatures", 4, "--name", "Rear").stdout
        found = self.signals([put(CELL, 15, 3456700), "run 1100"], 16, 4, 0x18FF1000, self.write("rear.dbc", made))
        self.expect(found, Cell16=3.4567, Temperature4=25.0)
        for options in (["--base-id", "0x7F1"], ["--cells", "769"], ["--name", "a b"]):
            self.assertIn(f"error: {options[0]}", self.run_command(sys.executable, MAKE_DBC, *options, status=2).stderr)


if __name__ == "__main__":
    testing.main()
