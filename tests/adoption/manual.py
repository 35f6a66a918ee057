"""The pages of the manual, and the blocks of code in them."""
import re

from testing import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("ports/*/README.md"))]
INCLUDES = [f"-I{folder}" for folder in (ROOT / "include", ROOT / "sim/include", *ROOT.glob("ports/*/include"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.M | re.S)


def every_block(language):
    """Each block, after a name for it."""
    return [(f"{page.relative_to(ROOT)}, block {number}", block)
            for page in PAGES for number, block in enumerate(blocks(page, language), 1)]
