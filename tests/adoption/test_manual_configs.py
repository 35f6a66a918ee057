"""Every configuration that the manual shows is accepted by `init`. manual_host.c adds the rest of a pack."""
import re

import testing
from manual import INCLUDES, every_block
from testing import BUILD, ROOT

PARTS = set(re.findall(r"extern const bms_part_type_t bms_(\w+)_part;",
                       "".join(path.read_text() for path in ROOT.glob("include/bms/*.h"))))
HOSTED = {"monitor", "analog", "estimator"}  # Parts of which a page may show only the state.
ALONE = {"pack": "host_accepts_pack", "ekf": "host_accepts_ekf", "sim": "host_accepts_sim"}
LIBRARIES = [BUILD / "tests/adoption/libmanual_host.a", BUILD / "sim/libbms_sim.a", BUILD / "libbms.a"]


def configs_in(block):
    """The module and name of each configuration outside a function."""
    return re.findall(r"^(?:static )?(?:const )?bms_(\w*?)_config_t (\w+) =", block, re.M)


def part_checks(block, configs):
    """C statements that list the block's parts, and have the host judge them."""
    states = dict(re.findall(r"^(?:static )?bms_(\w+)_t (\w+);", block, re.M))
    shown = [(module, f"&{name}") for module, name in configs if module in PARTS]
    shown += [(module, "NULL") for module in HOSTED & set(states) - {module for module, _ in shown}]
    lines = ["static bms_part_t listed[16];", "manual_page_t page = {.parts = listed};"]
    for number, (module, config) in enumerate(shown):
        state = states.pop(module, f"state_{number}")
        lines += [f"static bms_{module}_t state_{number};",
                  f"listed[page.part_count++] = (bms_part_t){{&bms_{module}_part, &{state}, {config}}};"]
    for name in re.findall(r"^(?:static )?const bms_part_t (\w+)\[\]", block, re.M) if not shown else []:
        lines.append(f"for (size_t i = 0; i < BMS_COUNT({name}); i++) listed[page.part_count++] = {name}[i];")
    lines += [f"page.limits = &{name};" for module, name in configs if module == "protection"]
    return [*lines, f"page.cells = {'CELLS' if re.search(r'[ {]CELLS ', block) else 12};",
            f"page.measures_current = {int(bool(re.search('BMS_CURRENT_MA|_CURRENT[(]', block)))};",
            "failures += !host_accepts_parts(&page);"]


def program(block):
    configs = configs_in(block)
    modules = {module for module, _ in configs}
    unknown = modules - PARTS - set(ALONE) - {"protection"}
    lines = [f"#error teach this test to start a bms_{module}_config_t" for module in unknown]
    lines += [f"failures += !{ALONE[module]}(&{name});" for module, name in configs if module in ALONE]
    if "pack" not in modules and (modules - set(ALONE) or "bms_part_t" in block):
        lines += part_checks(block, configs)
    body = "\n".join(lines)
    return body and (f'#define main page_main\n{block}\n#undef main\n#include "manual_host.h"\n'
                     f"int main(void)\n{{\nint failures = 0;\n{body}\nreturn failures;\n}}\n")


class ManualConfigs(testing.TestCase):
    def run_block(self, block, status=0):
        """What a page only declares is the reader's to write. `init` calls none of it, but looks at a model."""
        model = ["-Wl,--defsym=cell_model=bms_model_pan18650pf"] * ("extern const bms_model_t cell_model" in block)
        pack = ["-Wl,--defsym=config=host"] * ("extern bms_pack_config_t config" in block)
        self.run_command("cc", *INCLUDES, f"-I{ROOT}/tests/adoption", "-static", *model, *pack,
                         "-Wl,--unresolved-symbols=ignore-all", self.write("page.c", program(block)), *LIBRARIES, "-lm",
                         "-o", self.scratch / "page")
        return self.run_command(self.scratch / "page", status=status).stdout

    def test_every_configuration_in_c_is_accepted(self):
        found = [(name, block) for name, block in every_block("c") if program(block)]
        shown = {name for name, block in every_block("c") if re.search(r"^\S.*_config_t \w+ =", block, re.M)}
        self.assertTrue(shown and shown <= {name for name, _ in found}, shown)
        for name, block in found:
            with self.subTest(name):
                self.run_block(block)

    def test_a_wrong_one_would_be_noticed(self):
        block = "#include <bms/bms.h>\nconst bms_fan_config_t fan = {.floor_cdeg = 5000, .full_cdeg = 3000};"
        self.assertIn("fan.full_cdeg", self.run_block(block, status=1))

    def test_every_pack_file_is_accepted(self):
        found = [(name, block) for name, block in every_block("ini") if "[pack]" in block]
        self.assertTrue(found)
        for name, block in found:
            with self.subTest(name):
                pack = self.write("pack.ini", block)
                self.assertEqual(self.bmstool_json("check", "--pack", pack)["warnings"], [])
                self.assertEqual(self.bmstool_json("sim", "--pack", pack, "--duration", 5)["faults"], [])


if __name__ == "__main__":
    testing.main()
