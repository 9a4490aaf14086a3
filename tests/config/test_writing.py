import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import design_loop, load_config
from controller.config.load import Source
from controller.config.save import config_text, edited_text
from controller.config.templates import template_text
from tests.support import ROOT

LAYOUTS = {
    "starter": template_text(),
    "empty": "",
    "comments only": "# to do",
    "flow": "# top\ncontroller: {law: ipd, gains: {kp: 1, ki: 2, kd: 3}}  # old\n",
    "json": '{"plant": {"mass": 4},\n "controller": {"law": "smc"}}\n',
    "block gains": (
        "controller:\n    gains:  # by hand\n        kp: 1  # stiff\n        # between\n"
        "        ki: 2\n        kd: 3  # last\n    law: ipd\n# end\n"
    ),
    "empty heading": "controller:  # later\nplant:\n  mass: 4 kg  # weighed\n",
    "list": "limits:\n  travel:\n  - -1 mm  # left\n  - 1 mm\n",
    "document marks": "---\nplant: {mass: 4}  # weighed\n...\n",
}


def comments(text):
    return sorted(re.findall("#.*", text))


@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_design_writes_the_gains_and_keeps_every_comment(cli, layout, law):
    path = Path("rig.yaml")
    path.write_text(LAYOUTS[layout])
    before = load_config(path)
    result = cli("design", path, "--law", law, "--settling-time", "150ms", "-o", path, "--json")
    assert result.code == 0, result.err
    after = load_config(path)
    assert after.controller.gains.stated == pytest.approx(result.json["gains"], rel=1e-6)
    assert (after.controller.law, after.controller.spec.settling_time) == (law, 0.15)
    assert (after.plant, after.limits) == (before.plant, before.limits)
    assert comments(path.read_text()) == comments(LAYOUTS[layout])
    assert not design_loop(path).notes
    assert "format" in path.read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("paper-*")), ids=lambda p: p.name)
def test_the_papers_configs_are_what_design_writes(cli, path):
    cli("design", path, "-o", "again.yaml")
    assert Path("again.yaml").read_text() == path.read_text()


def test_a_windows_file_keeps_its_line_ends_and_its_text(cli):
    Path("rig.yaml").write_bytes("# 10 µm\r\nplant: {mass: 4}\r\n".encode("cp1252"))
    cli("design", "rig.yaml", "-o", "rig.yaml")
    content = Path("rig.yaml").read_bytes()
    assert content.count(b"\n") == content.count(b"\r\n") > 3
    assert "10 µm" in content.decode("cp1252")


def test_nothing_is_lost_or_written_unasked(cli, tmp_path):
    assert cli("init").code == 0
    Path("settle.yaml").write_text("# mine\n")
    assert cli("init").code == 2
    cli("design", "settle.yaml")
    assert Path("settle.yaml").read_text() == "# mine\n"
    cli("design", "-o", "settle.yaml")
    assert Path("settle.yaml.bak").read_text() == "# mine\n"
    Path("settle.yaml").write_text("# mine too\n")
    cli("design", "-o", "settle.yaml")
    assert {"# mine\n", "# mine too\n"} <= {file.read_text() for file in tmp_path.iterdir()}


EDITS = {
    "plant.mass": st.floats(1e-3, 1e3),
    "plant.delay": st.sampled_from(["1 ms", 2.5e-5, None]),
    "limits.travel": st.sampled_from([[-1e-3, "2 mm"], "±5 mm", None]),
    "controller.spec.method": st.sampled_from(["exact", None]),
    "controller.notch": st.sampled_from([{"frequency": 400.0}, None]),
    "sim.faults": st.just([{"kind": "stall", "duration": "1 ms"}]),
}


@given(st.sampled_from(list(LAYOUTS.values())), st.fixed_dictionaries({}, optional=EDITS))
def test_a_saved_config_reloads_unchanged(text, overrides):
    source = Source("rig.yaml", text, overrides=overrides)
    config, saved = source.validate(), edited_text(source)
    assert Source("saved", saved).validate() == config
    assert comments(saved) == comments(text)
    assert Source("bare", config_text(config)).validate() == config


@pytest.mark.parametrize("style", [">", "|", ">-", "|+"])
def test_a_block_scalar_can_be_written_round(cli, style):
    Path("rig.yaml").write_text(f"controller:\n  law: {style}\n    smc\n\n")
    assert cli("design", "rig.yaml", "-o", "rig.yaml").code == 0
    assert load_config("rig.yaml").controller.gains.k == 2e4
    assert cli("design", "rig.yaml", "--law", "ipd", "-o", "rig.yaml").code == 0
    assert load_config("rig.yaml").controller.law == "ipd"


def test_design_says_that_it_replaces_gains_that_were_set(cli):
    assert "in place of those set" in cli("design", "--set", "controller.gains.kd=1").err
    assert not cli("design", "--law", "smc", "--set", "controller.gains.k=3e4").err
