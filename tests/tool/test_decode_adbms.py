"""`bmstool decode` on ADBMS6830 frames, which are sealed here with a bitwise PEC10 of their own."""
import struct

import testing
from test_decode import IDLE, DecodeCase, command, logic_2, shifted


def seal(data, counter=0):
    remainder = 16
    for bit in "".join(f"{byte:08b}" for byte in data) + f"{counter:06b}":
        remainder = (remainder << 1 & 0x3FF) ^ (0x08F if remainder >> 9 != int(bit) else 0)
    return bytes(data) + struct.pack(">H", counter << 10 | remainder)


def results(*volts, counter=5):
    return seal(b"".join(struct.pack("<h", round((each - 1.5) / 150e-6)) for each in volts), counter)


class Adbms(DecodeCase):
    def test_a_reply_of_real_chips(self):
        result = self.decode(bytes.fromhex("00 04 07 C2 26 F6 4A F6 4E F6 45 0A"))
        self.assertEqual(result["chip"], "adbms6830")
        self.assertEqual(result["frames"][0]["groups"][0]["values"],
                         {"cell1_V": 1.1217, "cell2_V": 1.1271, "cell3_V": 1.1277, "counter": 17})
        self.assert_finds(result)

    def test_a_capture_is_told_from_that_of_ltc_chips(self):
        reply = results(3.3, 3.6, 4.2) + results(3, 0, 1.49985)
        result = self.decode_file(logic_2([(IDLE, IDLE), (command(0x3E4), IDLE * 4),
                                           (command(0x012) + IDLE * 16, IDLE * 4 + reply)]))
        _, convert, read = result["frames"]
        self.assertEqual(convert["values"], {"RD": 1, "CONT": 1, "DCP": 0, "RSTF": 1, "OW": 0})
        self.assertEqual(read["command"], "RDFCA")
        self.assertEqual(read["groups"][1]["values"], {"cell1_V": 3, "cell2_V": 0, "cell3_V": 1.49985, "counter": 5})

    def test_the_chip_can_be_named_where_the_bytes_fit_either(self):
        self.assertEqual(self.decode(command(0x714))["frames"][0]["command"], "PLADC")
        result = self.decode(command(0x714), "--chip", "ades1830")
        self.assertEqual((result["chip"], result["frames"][0]["command"]), ("ades1830", "CLRFC"))
        self.assertEqual(self.values(results(3.3, 3.3, 3.3), "--register", "RDSVF"), {"cell16_V": 3.3, "counter": 5})
        self.bmstool("decode", "00", "--chip", "ltc6811", "--register", "RDSVF", status=2)

    def test_registers(self):
        self.assertEqual(self.values(command(0x024) + seal(bytes.fromhex("71 52 46 00 01 80"))),
                         {"undervoltage_V": 3, "overvoltage_V": 4.2, "DTMEN": 0, "DTRNG": 0, "DCTO": 0,
                          "discharge": [1, 16]})
        self.assertEqual(self.values(command(0x032) + seal(bytes.fromhex("02 80 01 04 40 08"), 1)),
                         {"mismatch": [2, 16], "CT": 65, "flags": ["VA_UV", "SLEEP"], "counter": 1})
        self.assertEqual(self.values(command(0x030) + results(3, 2.25, 0))["die_C"], 27)
        self.assertEqual(self.values(command(0x01F) + results(3, 0, 2.4))["stack_V"], 60)
        self.assertEqual(self.values(command(0x033) + seal(bytes.fromhex("01 00 00 80 FF 3C")))["overvoltage"], [16])
        self.assertEqual(self.values(command(0x00C) + results(*[3.3] * 15, 4.2))["cell16_V"], 4.2)

    def test_mistakes(self):
        good = results(3.3, 3.6, 4.2)
        for reply, kind in [(seal(b"\x00\x80" * 3), "cleared"), (IDLE * 8, "no_reply"), (bytes(8), "stuck_low"),
                            (good[:6] + good[:5:-1], "pec_swapped"), (shifted(good, 1, 1), "bit_shift"),
                            (b"\x01" + good[1:], "bad_pec"), (good[:5], "incomplete")]:
            with self.subTest(kind):
                self.assert_finds(self.decode(command(0x044) + reply), kind)


if __name__ == "__main__":
    testing.main()
