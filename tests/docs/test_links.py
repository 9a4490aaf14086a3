"""Whatever the manual or a message points to is there."""

import re

import pytest

from tests.docs.pages import DOCS, PAGES, anchors_of, name_of, text_of
from tests.support import ROOT


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`(\w+/[\w/.-]*\.(?:py|yaml|c))`", page.read_text())
    homes = [ROOT, ROOT / "controller", ROOT / "hal/firmware", DOCS / "examples"]
    assert [path for path in named if not any((home / path).exists() for home in homes)] == []


def test_the_pages_that_code_and_configs_cite_exist():
    folders = ("controller", "hal", "sim", "configs", "benchmarks", "docs/examples")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*")]
    text = "".join(file.read_text() for file in files if file.suffix in (".py", ".yaml", ".js"))
    cited = set(re.findall(r"docs/([\w-]+\.md)(?:#([\w-]+))?", text))
    assert cited
    for name, anchor in cited:
        assert (DOCS / name).exists(), name
        assert not anchor or anchor in anchors_of(DOCS / name), anchor


def test_the_indexes_list_every_page_and_example():
    pages = {page.name for page in DOCS.glob("*.md")} - {"README.md"}
    assert {name for name in pages if f"]({name})" not in text_of("README.md")} == set()
    examples = {path.name for path in (DOCS / "examples").glob("[a-z]*")}
    assert {name for name in examples if f"]({name})" not in text_of("examples/README.md")} == set()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_merge_has_left_its_marks(page):
    assert not re.search(r"^(<{7}|>{7}) ", page.read_text(), re.M)


def test_every_image_is_shown():
    manual = "".join(page.read_text() for page in PAGES)
    assert [path for path in (DOCS / "images").iterdir() if f"/{path.name})" not in manual] == []


def test_the_architecture_names_every_room():
    rooms = [path.parent.name for path in ROOT.glob("[chs]*/*/__init__.py")]
    assert "kernel" in rooms
    assert [room for room in rooms if f"`{room}/`" not in text_of("architecture.md")] == []
