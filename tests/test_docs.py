"""The manual keeps up with the product."""

import re

import pytest
from pydantic import BaseModel

import controller
from controller.cli.main import COMMANDS
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text()


def keys_of(block, prefix=""):
    for name, value in block:
        if isinstance(value, BaseModel) and name != "gains":
            yield from keys_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_config_key_is_in_the_reference():
    reference = text_of("config.md") + text_of("simulator.md")
    assert [key for key in keys_of(controller.Config()) if f"`{key}`" not in reference] == []


def test_every_public_name_exists_and_is_described():
    manual = "".join(page.read_text() for page in PAGES)
    for name in controller.__all__:
        assert getattr(controller, name).__name__ == name
        assert re.search(rf"[`.]{name}\b", manual), name


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_every_flag_is_described(cli, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        cli(command, "--help")
    flags = set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out)) - {"--output"}
    manual = "".join(page.read_text() for page in PAGES)
    assert f"`{command}" in text_of("commands.md")
    assert {flag for flag in flags if flag not in manual} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), anchor


def names_after_example(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", text_of(page), re.DOTALL)[1], names)
    return names


def test_the_commissioning_example_runs(cli):
    cli("init", "rig.yaml")
    names = names_after_example("commissioning.md")
    assert names["found"].plant_gain == pytest.approx(0.8 * 11.1 / 3.25, rel=0.01)
    assert controller.load_config("tuned.yaml").controller.spec.method == "exact"


def test_the_campaigns_example_runs():
    result = names_after_example("campaigns.md")["result"]
    assert result.passed
    assert len(result.cases) == 200


def test_the_live_example_runs():
    steps = names_after_example("scope.md")["axis"].steps
    assert [run.settling_time_s for run in steps] == pytest.approx([0.10493, 0.10493 / 2], rel=5e-3)


def test_the_data_example_runs(cli):
    cli("step", "--clock", "virtual", "--out", "demo", "--no-plot")
    cli("export", "demo", "-o", "demo.csv")
    names = names_after_example("data.md")
    assert list(names["trace"].position) == list(names["frame"]["position_m"])
    assert names["closed"].dcgain() == pytest.approx(1, rel=1e-3)


def test_the_python_example_runs():
    names = names_after_example("python.md")
    assert names["run"].settling_time_s == pytest.approx(0.10493 / 2, rel=5e-3)
    assert names["position_m"][-1] == pytest.approx(10e-6, abs=20e-9)
