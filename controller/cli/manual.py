"""Print a page of the manual, or one of its sections. Without a page, list them."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from controller.cli.console import Console
from controller.cli.report import Report
from controller.support.errors import InputError
from hal.errors import suggest

# A line in a block of code may look like a heading.
_CODE_OR_HEADING = re.compile(r"^ *```.*?^ *```|^(#+) ([^\n]*)", re.MULTILINE | re.DOTALL)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("page", nargs="?", metavar="PAGE", help="such as safety or docs/safety.md")
    parser.add_argument("section", nargs="?", metavar="SECTION", help="such as trips")


def execute(arguments: Namespace, console: Console) -> int:
    pages = {path.stem.lower(): path for path in sorted(_folder().glob("*.md"))}
    if arguments.page is None:
        titles = {name: _text(path).partition("\n")[0].lstrip("# ") for name, path in pages.items()}
        report = Report({"pages": titles, "folder": _folder()})
        for name, title in titles.items():
            report.row(name, "{title}", title=title)
        report.lines([f"The pages, with their figures and examples, are in {_folder()}"])
        report.show(console)
        return 0
    cited, _, section = arguments.page.partition("#")
    if (name := Path(cited).stem.lower()) not in pages:
        raise InputError(f"the manual has no page {cited!r}", suggest(name, pages))
    text = _text(pages[name])
    if section := arguments.section or section:
        sections = _sections(text)
        if _anchor(section) not in sections:
            raise InputError(f"{name} has no section {section!r}", suggest(section, sections))
        text = sections[_anchor(section)]
    console.result({"file": pages[name], "text": text}, text.rstrip())
    return 0


def _folder() -> Path:
    """A wheel carries the manual within the package."""
    package = Path(__file__).parents[1]
    packed = package / "manual/docs"
    return packed if packed.is_dir() else package.parent / "docs"


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _sections(text: str) -> dict[str, str]:
    """Each with its subsections, by the name that links use."""
    headings = [match for match in _CODE_OR_HEADING.finditer(text) if match[1]]
    sections = {}
    for index, heading in enumerate(headings):
        depth = len(heading[1])
        ends = (later.start() for later in headings[index + 1 :] if len(later[1]) <= depth)
        sections[_anchor(heading[2])] = text[heading.start() : next(ends, None)]
    return sections


def _anchor(title: str) -> str:
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
