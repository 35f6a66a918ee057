"""The [setting] and [console] sections of a pack file."""
import re

import testing
from testing import ROOT

STORAGE = "[storage]\nsector_bytes = 4096\n"
PROGRAM = r"""
#include <stdio.h>
#include <string.h>
#include "pack.h"
#include "pack_sim.h"

int main(int count, char **words)
{
    char reply[512] = "";
    bms_sim_t *sim;
    if (count != 2 || pack_sim_create(&sim, NULL) != BMS_OK || pack_init(bms_sim_hal(sim), NULL) != BMS_OK) {
        return 1;
    }
    bms_sim_serial_inject(sim, 1, words[1], strlen(words[1]));
    bms_sim_run_pack(sim, &pack, PACK_STEP_PERIOD_US, 1000000);
    bms_sim_serial_take(sim, 1, reply, sizeof reply - 1);
    printf("%s%ld", reply, (long)pack_config.protection.cell_uv.max);
    return 0;
}
"""


def setting(key="limits.cell_max_V", low=4, high=4.2, name="top", section="setting"):
    return f"[{section}]\nname = {name}\nkey = {key}\nmin = {low}\nmax = {high}\n"


class SettingKeys(testing.TestCase):
    def pack(self, text, base="formula-140s"):
        return self.write("pack.ini", f"[pack]\nbase = {base}\n{text}")

    def test_an_exported_pack_takes_a_change_at_its_console(self):
        pack = self.pack(setting() + setting("charger.cell_V", 3.9, 4.18, "full", "setting_2") +
                         "[console]\nport = 1\nallow_changes = yes\n")
        self.bmstool("export", "--pack", pack, "-o", self.scratch)
        self.run_command("cc", "-Wall", "-Werror", f"-I{ROOT}/include", f"-I{ROOT}/sim/include",
                         self.write("main.c", PROGRAM), self.scratch / "pack.c", self.scratch / "pack_sim.c",
                         testing.BUILD / "sim/libbms_sim.a", testing.BUILD / "libbms.a", "-lm", "-o",
                         self.scratch / "main")
        lines = self.run_command(self.scratch / "main", "set top 4.05\nset top 4.05 full 4\nget full\n").stdout
        self.assertEqual(lines.splitlines(), ["error: it does not fit with charger.cell_uv", "ok",
                                              "full 4 V (3.9 V to 4.18 V)", "ok", "4050000"])

    def test_a_mistake_is_named_with_its_line(self):
        for text, message in [
                (setting(key="cell_max_V"), ":5: .*there is no key"),
                (setting(key="timing.deadline_ms"), ":5: .*cannot change"),
                (setting(key="supply.full_V"), r":5: .*has no \[supply\]"),
                (setting(name='a"b'), ":4: .*letters, digits"),
                (setting(high=4200), ":7: .*from 0.1 to 5"),
                (setting(high=4.1), ":7: .*must hold the value"),
                (setting() + setting(name="other", section="setting_2"), ":10: .*earlier setting"),
                (setting() + "[storage]\nenabled = no\n", r"needs a \[storage\]"),
                ("[setting]\nname = top\n", "key"),
                ("[serial_log]\nport = 0\n[console]\nport = 0\n", "must differ from serial_log.port")]:
            with self.subTest(message):
                self.assertRegex(self.bmstool("check", "--pack", self.pack(text), status=1).stderr, message)

    def test_the_library_accepts_each_field_that_the_header_lists(self):
        table = re.findall(r"^ \* \| (Protection|Charger|Supply|Balancing|Fan) \| (.*) \|$",
                           (ROOT / "include/bms/settings.h").read_text(), re.M)
        listed = {module.lower(): re.findall(r"`(\w+)`", fields) for module, fields in table}
        listed["protection"] += ["min", "max", "warn_min", "warn_max", "hysteresis"]
        keys = [key for key in self.bmstool_json("keys")["keys"] for path in [key["field"].split(".")]
                if path[-1] in listed.get(path[path[0] == "pack" and len(path) > 1], [])]
        self.assertEqual(len(keys), 44)
        for base, sections in [("formula-140s", "charger fan"), ("bench-16s", "supply balancing"),
                               ("formula-140s", "limits timing")]:
            text = STORAGE + "[fan]\nfloor_C = 30\nfull_C = 50\n"
            for number, key in enumerate(key for key in keys if key["section"] in sections.split()):
                low, high = re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", key["values"])[:2]
                text += setting(f"{key['section']}.{key['key']}", low, high, f"n{number}", f"setting_{number + 2}")
            self.assertTrue(self.bmstool_json("check", "--pack", self.pack(text, base))["accepted"])


if __name__ == "__main__":
    testing.main()
