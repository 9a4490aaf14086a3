"""The files of a package in the manual, taken from the page itself."""

import re
import tomllib

from tests.support import ROOT


def write_example(folder):
    """Write them out, with the metadata that installing them would leave."""
    text = (ROOT / "docs" / "new-driver.md").read_text()
    files = dict(re.findall(r"^`([\w.]+)`[^\n]*\n\n```\w+\n(.*?)^```", text, re.M | re.S))
    for name, text in files.items():
        (folder / name).write_text(text)
    mark_installed(folder)
    return files


def mark_installed(folder):
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    installed = folder / f"{project['name'].replace('-', '_')}-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (installed / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in entries.items())
            for group, entries in project["entry-points"].items()
        )
    )
