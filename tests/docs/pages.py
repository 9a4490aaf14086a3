"""The manual's pages, and what is written on them."""

import re
import shlex

from tests.support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


def text_of(name):
    return (DOCS / name).read_text()


def anchors_of(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands_in(text):
    """The words after `settle`, of each command that stands on a line of its own."""
    blocks = re.findall(r"^ *```(?:sh|console)\n(.*?)^ *```", text, re.M | re.S)
    lines = re.findall(r"^ *(?:\$ )?settle (.*)", "".join(blocks), re.M)
    return [shlex.split(line.partition(" > ")[0], comments=True) for line in lines]
