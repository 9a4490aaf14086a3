"""Write a commented config to start from. An existing file is never replaced."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from controller.cli.console import Console
from controller.cli.report import Report
from controller.config.templates import STARTER, template_text, templates
from controller.support.output import claim_file, refusal, saving


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, default="settle.yaml", help="default: settle.yaml"
    )
    parser.add_argument(
        "--template", default=STARTER, metavar="NAME", help=f"one of {', '.join(templates())}"
    )
    parser.add_argument("--list", action="store_true", help="describe the templates instead")


def execute(arguments: Namespace, console: Console) -> int:
    if arguments.list:
        titles = {name: _first_sentence(template_text(name)) for name in templates()}
        report = Report({"templates": titles})
        for name, title in titles.items():
            report.row(name, "{title}", title=title)
        report.show(console)
        return 0
    path: Path = arguments.file
    text = template_text(arguments.template)
    with saving(path):
        if path.exists():
            raise refusal(path, "already exists", "name a new file")
        with claim_file(path, overwrite=False, make_folder=True) as place:
            path.parent.mkdir(parents=True, exist_ok=True)
            place.write(text.encode())
    advice = "Edit it, then pass it to `settle step`."
    if arguments.template == STARTER:
        advice += " `settle init --list` shows the other templates."
    elif arguments.template.lower().startswith("rig"):
        advice = "Edit it to suit your rig, then check it with `settle doctor`."
    console.result({"file": path}, f"Wrote {path}. {advice}")
    return 0


def _first_sentence(template: str) -> str:
    comments = " ".join(line[1:].strip() for line in template.splitlines() if line[:1] == "#")
    return comments.partition(". ")[0].removesuffix(".")
