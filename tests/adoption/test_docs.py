"""The manual's code compiles, its links lead somewhere, and the tests that it cites exist."""
import re
import shutil

import testing
from manual import INCLUDES, PAGES, blocks, every_block
from testing import BMSTOOL, BUILD, ROOT


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


class Docs(testing.TestCase):
    def compile_every_block(self, *compiler):
        for name, block in every_block("c"):
            with self.subTest(name):
                self.run_command(*compiler, "-fsyntax-only", "-Wall", "-Wno-unused", "-Werror", *INCLUDES,
                                 self.write("block.c", block))

    def test_every_c_block_compiles(self):
        self.compile_every_block("cc", "-std=c99")

    def test_every_c_block_compiles_as_cpp20(self):
        if shutil.which("c++") is None:
            self.skipTest("c++ is not installed")
        self.compile_every_block("c++", "-std=c++20", "-Wpedantic", "-xc++")

    def test_the_readme_shows_the_example_that_is_run(self):
        readme, folder = ROOT / "README.md", ROOT / "examples/first_pack"
        self.assertEqual(blocks(readme, "ini"), [(folder / "pack.ini").read_text()])
        self.assertEqual(blocks(readme, "c exported"), [(folder / "main.c").read_text()])
        self.bmstool("--version")
        printed = self.run_command(BUILD / "examples/first_pack/example_first_pack").stdout
        self.assertIn(f"prints `{printed.strip()}`", readme.read_text())

    def test_every_link_leads_somewhere(self):
        for page in PAGES:
            for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
                with self.subTest(page=str(page.relative_to(ROOT)), link=link):
                    path, _, anchor = link.partition("#")
                    target = page.parent / path if path else page
                    self.assertTrue(target.exists())
                    self.assertTrue(not anchor or anchor in anchors(target))

    def test_the_generated_pages_are_up_to_date(self):
        self.bmstool("--version")
        for words in (["lists"], ["commands", BMSTOOL]):
            with self.subTest(words[0]):
                self.assertEqual((ROOT / f"docs/reference/{words[0]}.md").read_text(),
                                 self.run_command(ROOT / "scripts/make_reference.py", *words).stdout,
                                 "run scripts/generate.sh")

    def test_the_manual_stays_short(self):
        words = {page: len(page.read_text().split()) for page in PAGES
                 if "This page is the output of" not in page.read_text()}
        self.assertLess(sum(count for page, count in words.items() if page.parent.name == "guides"), 7000)
        self.assertLess(sum(words.values()), 20000)

    def test_the_code_points_to_pages_that_exist(self):
        for folder in ("include", "src", "sim", "ports", "tools", "tests", "examples", "models", "packs", "scripts"):
            for path in filter(lambda path: path.suffix in (".c", ".h", ".py", ".ini", ".txt", ".sh", ".ino"),
                               (ROOT / folder).rglob("*")):
                pages = re.findall(r"docs/[\w/-]+\.md", path.read_text(errors="replace"))
                if "samples" not in path.parts:  # Those are kept as a release wrote them.
                    self.assertEqual([page for page in pages if not (ROOT / page).exists()], [], path)

    def test_each_failure_names_tests_that_exist(self):
        sources = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.*"))
        lines = (ROOT / "tests/traceability.tsv").read_text().splitlines()
        rows = [line.split("\t") for line in lines if not line.startswith("#")]
        cited = [name for _, names in rows for name in names.split()]
        self.assertGreater(len(cited), 20)
        self.assertEqual([name for name in cited if f"({name})" not in sources and f"def {name}(" not in sources], [])


if __name__ == "__main__":
    testing.main()
