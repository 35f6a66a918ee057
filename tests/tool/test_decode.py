"""`bmstool decode`, on frames that are sealed here with a bitwise PEC of their own."""
import struct

import testing


def seal(data):
    remainder = 16
    for bit in "".join(f"{byte:08b}" for byte in data):
        remainder = (remainder << 1 & 0x7FFF) ^ (0x4599 if remainder >> 14 != int(bit) else 0)
    return bytes(data) + struct.pack(">H", remainder * 2)


def command(code):
    return seal(struct.pack(">H", code))


def group(*codes):
    return seal(struct.pack("<3H", *codes))


def shifted(data, bits, fill):
    number = int.from_bytes(data, "big")
    number = number >> 1 | fill << 8 * len(data) - 1 if bits > 0 else (number << 1 | fill) % 256 ** len(data)
    return number.to_bytes(len(data), "big")


ADCV, RDCVA = command(0x360), command(0x004)
CELLS = group(33000, 34567, 41999) + group(25000, 26000, 27000)
IDLE = b"\xff"
# (MOSI, MISO): a wake-up, a conversion and a read of two devices.
SCAN = [(IDLE, IDLE), (ADCV, IDLE * 4), (RDCVA + IDLE * 16, IDLE * 4 + CELLS)]


def logic_1(scan, byte="0x{:02X}".format, gap_s=1e-4):
    return "Time [s],Packet ID,MOSI,MISO\n" + "".join(
        f"{n * gap_s + k * 1e-6:.7f},{n},{byte(a)},{byte(b)}\n"
        for n, transfer in enumerate(scan) for k, (a, b) in enumerate(zip(*transfer)))


def logic_2(scan):
    return 'name,type,start_time,duration,"mosi","miso"\n' + "".join(
        f'"SPI","enable",{n}e-4,2e-8,,\n'
        + "".join(f'"SPI","result",{n}e-4,8e-6,0x{a:02X},0x{b:02X}\n' for a, b in zip(*transfer))
        + f'"SPI","disable",{n}e-4,2e-8,,\n' for n, transfer in enumerate(scan))


def as_ascii(byte):
    """As Logic 1 shows a byte."""
    special = {0x2C: "COMMA", 0x20: "' '", 0x09: "\\t", 0x0A: "\\n", 0x0D: "\\r"}
    return special.get(byte, chr(byte) if 0x20 < byte < 0x7F else f"'{byte}'")


def decoded_protocols(scan, byte="0x{:02X}".format):
    return "Time [s], Analyzer Name, Decoded Protocol Result\n0,Async Serial,0x55\n" + "".join(
        f"{n * 1e-4 + k * 1e-6:.7f},SPI,MOSI: {byte(a)};  MISO: {byte(b)}\n"
        for n, transfer in enumerate(scan) for k, (a, b) in enumerate(zip(*transfer)))


def sigrok_default(scan, has_select=True):
    """Bits, words and transfers, each for MISO and then for MOSI."""
    lines = []
    for mosi, miso in scan:
        for a, b in zip(mosi, miso):
            lines += [*f"{b:08b}"[::-1], *f"{a:08b}"[::-1], f"{b:02X}", f"{a:02X}"]
        lines += [miso.hex(" "), mosi.hex(" ")] if has_select else []
    return "".join(f"spi-1: {line}\n" for line in lines)


class DecodeCase(testing.TestCase):
    def decode(self, data, *flags):
        return self.bmstool_json("decode", data.hex(" "), *flags)

    def decode_file(self, content):
        return self.bmstool_json("decode", self.write("capture.txt", content))

    def values(self, data, *flags):
        return self.decode(data, *flags)["frames"][0]["groups"][0]["values"]

    def assert_finds(self, result, *kinds):
        self.assertEqual([finding["kind"] for finding in result["findings"]], list(kinds))


class Registers(DecodeCase):
    def test_the_pec_here_is_the_datasheets(self):
        self.assertEqual(command(1).hex(), "00013d6e")

    def test_cells_as_text(self):
        text = self.bmstool("decode", *(RDCVA + CELLS).hex(" ").split()).stdout
        self.assertRegex(text, r"RDCVA .*PEC ok.*\n.*device 1 .*cell2_V 3.4567.*\n.*device 2 .*cell3_V 2.7\n")
        self.assertIn("All is in order", text)

    def test_a_conversion_with_its_options_and_address(self):
        frame, = self.decode(command(0x8000 | 3 << 11 | 0x3F8))["frames"]
        self.assertEqual((frame["command"], frame["address"]), ("ADOW", 3))
        self.assertEqual(frame["values"], {"mode": "26 Hz (2 kHz with ADCOPT)", "MD": 3, "PUP": 1, "DCP": 1, "CH": 0})

    def test_a_configuration_is_written_farthest_first_and_sets_the_mode(self):
        config = seal([0xF5, 0x52, 0x17, 0xA4, 0x05, 0x18])
        write, convert = self.decode(command(1) + config * 2 + ADCV)["frames"]
        self.assertEqual([item["device"] for item in write["groups"]], [2, 1])
        self.assertEqual(write["groups"][0]["values"], {
            "undervoltage_V": 3, "overvoltage_V": 4.2, "REFON": 1, "DTEN": 0, "ADCOPT": 1, "DCTO": 1,
            "discharge": [1, 3, 12], "gpio_low": [1]})
        self.assertEqual(convert["values"]["mode"], "3 kHz")

    def test_the_status_depends_on_the_chip(self):
        status = command(0x010) + group(20000, 22500, 50000)
        self.assertEqual(self.values(status), {"sum_of_cells_V": 40, "die_C": 27, "analog_supply_V": 5})
        self.assertEqual(self.values(status, "--chip", "ltc6813")["sum_of_cells_V"], 60)
        self.assertEqual(self.decode(status + command(0x00B) + CELLS)["chip"], "ltc6813")

    def test_an_ltc6810_has_other_things_in_the_same_places(self):
        def values(code, *codes):
            return self.values(command(code) + group(*codes), "--chip", "ltc6810")
        self.assertEqual(values(0x00C, 100, 15000, 20000), {"s0_V": 0.01, "gpio1_V": 1.5, "gpio2_V": 2})
        self.assertEqual(values(0x00E, 100, 15000, 30000), {"gpio3_V": 0.01, "gpio4_V": 1.5, "reference_V": 3})
        self.assertEqual(values(0x00A, 33000, 34000, 35000)["s_pins6_V"], 3.5)
        self.assertEqual(values(0x010, 20000, 22500, 50000)["sum_of_cells_V"], 20)
        config = values(0x002, 0x007C, 0, 0x0861)
        self.assertEqual([config[key] for key in ("discharge", "gpio_low", "MCAL", "SCONV", "FDRF")],
                         [[1, 6], [], 1, 1, 0])

    def test_other_groups(self):
        flags = self.values(command(0x012) + seal([0x30, 0x75, 0x01, 0x00, 0x80, 0x12]))
        self.assertEqual((flags["undervoltage"], flags["overvoltage"], flags["MUXFAIL"]), ([1], [12], 1))
        self.assertEqual(self.values(command(0x00E) + group(1, 2, 30000))["reference_V"], 3)
        self.assertEqual(self.values(command(0x024) + seal([0x1F, 0x02, 0, 0, 0, 0]))["discharge"], [13, 18])
        self.assertEqual(self.values(command(0x020) + seal([0x21, 0, 0, 0, 0, 0xF0]))["nibbles"][:2], [1, 2])
        self.assertIn("55", self.values(command(0x721) + seal([0x85, 0x50, 0x8A, 0xA0, 0x8C, 0xC9]))["byte1"])
        self.assertEqual(self.values(CELLS, "--register", "RDCVB")["cell4_V"], 3.3)


class Mistakes(DecodeCase):
    def test_each_is_named(self):
        good = CELLS[:8]
        for kind, data in (("no_reply", RDCVA + good + IDLE * 8), ("stuck_low", RDCVA + bytes(8)),
                           ("cleared", RDCVA + seal(IDLE * 6)), ("bad_pec", RDCVA + b"\x01" + good[1:]),
                           ("bit_order", RDCVA + bytes(int(f"{byte:08b}"[::-1], 2) for byte in good)),
                           ("pec_swapped", bytes.fromhex("0004C207")), ("pec_unshifted", bytes.fromhex("000403E1")),
                           ("unknown_command", command(0x0FF)), ("incomplete", RDCVA + good[:5]),
                           ("incomplete", RDCVA[:2]), ("redundancy", RDCVA + group(1, 0xFF03, 2)),
                           ("range", RDCVA + group(1, 0xF000, 2))):
            with self.subTest(kind):
                self.assert_finds(self.decode(data), kind)
                self.assertNotIn("All is in order", self.bmstool("decode", data.hex()).stdout)

    def test_a_cleared_register_is_no_voltage(self):
        self.assertEqual(set(self.values(RDCVA + seal(IDLE * 6)).values()), {None})

    def test_a_shift_by_one_bit_either_way(self):
        for bits in (1, -1):
            for fill in (0, 1):
                result = self.decode(RDCVA + shifted(CELLS, bits, fill))
                self.assert_finds(result, "bit_shift")
                self.assertIn("SPI mode", result["findings"][0]["summary"])
                self.assertEqual(result["frames"][0]["groups"][1]["values"]["cell1_V"], 2.5)
                self.assert_finds(self.decode(shifted(RDCVA + CELLS, bits, fill)), "bit_shift")

    def test_mistakes_that_only_an_analyser_shows(self):
        unanswered = (RDCVA + IDLE * 8, IDLE * 12)
        self.assert_finds(self.decode_file(logic_1([(b, a) for a, b in SCAN])), "wires_swapped")
        self.assert_finds(self.decode_file(logic_2([(ADCV + RDCVA, IDLE * 8)])), "chip_select")
        self.assert_finds(self.decode_file(logic_1([SCAN[1], unanswered], gap_s=0.01)), "no_reply", "idle")
        self.assert_finds(self.decode_file(logic_1([SCAN[1], unanswered], gap_s=0.001)), "no_reply")
        self.assert_finds(self.decode_file(logic_1([SCAN[1], unanswered], gap_s=1).replace("[s]", "[us]")), "no_reply")


class Captures(DecodeCase):
    def assert_scan(self, content):
        result = self.decode_file(content)
        self.assertEqual([frame["command"] for frame in result["frames"] if "command" in frame], ["ADCV", "RDCVA"])
        self.assertEqual([item["values"]["cell2_V"] for item in result["frames"][-1]["groups"]], [3.4567, 2.6])
        self.assert_finds(result)

    def test_saleae(self):
        for text in (logic_1(SCAN), logic_1(SCAN, str), logic_1(SCAN, "0b{:08b}".format), logic_2(SCAN),
                     logic_1(SCAN, lambda byte: f"'{byte}' (0x{byte:02X})"),
                     logic_1([(b"".join(wire) for wire in zip(*SCAN))]), "Capture 7\n\n" + logic_2(SCAN),
                     logic_1(SCAN).replace(",", ";").replace(".", ",").encode("utf-16")):
            with self.subTest(text[30:70]):
                self.assert_scan(text)

    def test_sigrok(self):
        self.assert_scan("".join(f"spi-1: {b.hex(' ')}\nspi-1: {a.hex(' ')}\n" for a, b in SCAN))
        self.assert_scan("".join(f"spi-1: {y:02X}\nspi-1: {x:02X}\n" for a, b in SCAN for x, y in zip(a, b)))
        self.assert_scan("".join(f"10-20 SPI: MISO transfers: {b.hex(' ')}\n10-20 SPI: MOSI transfers: {a.hex(' ')}\n"
                                 for a, b in SCAN))

    def test_sigrok_with_all_its_rows(self):
        self.assert_scan(sigrok_default(SCAN))
        self.assert_scan(sigrok_default(SCAN, has_select=False))
        self.assert_scan(sigrok_default(SCAN[:2]) + sigrok_default(SCAN[2:], has_select=False))
        self.assertEqual(len(self.decode_file(sigrok_default(SCAN))["frames"]), len(SCAN))

    def test_saleae_decoded_protocols(self):
        for byte in ("0x{:02X}".format, str, as_ascii):
            self.assert_scan(decoded_protocols(SCAN, byte))

    def test_every_byte_in_ascii(self):
        replies = b"".join(seal(bytes((n + k) % 256 for k in range(6))) for n in range(0, 256, 6))
        scan = [(RDCVA + IDLE * len(replies), IDLE * 4 + replies),
                (command(0x001) + replies, IDLE * (4 + len(replies)))]
        for write in (logic_1, decoded_protocols):
            for byte in (as_ascii, lambda byte: f"{as_ascii(byte)} (0x{byte:02X})"):
                for frame in self.decode_file(write(scan, byte))["frames"]:
                    self.assertEqual(bytes.fromhex("".join(item["bytes"] for item in frame["groups"])), replies)

    def test_a_blank_and_a_quote_in_logic_2s_ascii(self):
        reply = seal(b' " ,"\x8d')

        def cell(byte):
            return '"' + (chr(byte).replace('"', '""') if 0x20 <= byte < 0x7F else f"\\x{byte:02X}") + '"'
        text = 'name,type,start_time,duration,"mosi","miso"\n"SPI","enable",0,2e-8,,\n' + "".join(
            f'"SPI","result",0,8e-6,{cell(a)},{cell(b)}\n' for a, b in zip(RDCVA + IDLE * 8, IDLE * 4 + reply))
        self.assertEqual(bytes.fromhex(self.decode_file(text)["frames"][0]["groups"][0]["bytes"]), reply)

    def test_a_time_may_carry_its_unit(self):
        for cell in ("0.0025", "2.5ms", "2500 µs", "0.0025 s"):
            text = "Time [s],Packet ID,MOSI,MISO\n" + "".join(f"{cell},0,0x{byte:02X},0xFF\n" for byte in ADCV)
            self.assertAlmostEqual(self.decode_file(text)["frames"][0]["time_s"], 0.0025, msg=cell)

    def test_notes(self):
        self.assert_scan("".join(f"{a.hex(' ')} / {b.hex(' ')}  # a remark\n" for a, b in SCAN))
        self.assert_scan(f"TX: {ADCV.hex(' ')}\nTX: {RDCVA.hex(':')}\nRX: {CELLS.hex()}\n")
        self.assert_scan((ADCV + RDCVA + CELLS).hex(" ").replace(" ", "\u00a0"))
        self.assert_scan("".join("{" + ", ".join(map(hex, data)) + "},\n" for data in (ADCV, RDCVA, CELLS)))

    def test_bad_captures_name_their_line(self):
        for content, cause in (("00 04 07 C2\n00 0G\n", ":2: '0G'"), ("", "no bytes"),
                               ("Time [s],Packet ID,MOSI,MISO\n0,0,0x0004,0xFFFF\n", ":2: '0x0004'"),
                               ("Time [s],Packet ID,MOSI,MISO\n2 V,0,0x00,0xFF\n", ":2: '2 V' is not a time"),
                               ("Time [s],MISO\n0,0xFF\n", "no MOSI"),
                               ("Time [s],CLK,MOSI,MISO,CS\n0,1,0,1,1\n1e-6,0,1,1,0\n", "levels")):
            self.assertIn(cause, self.bmstool("decode", self.write("capture.txt", content), status=1).stderr)


if __name__ == "__main__":
    testing.main()
