import subprocess
import sys
from importlib.metadata import version

import pytest

from controller.cli.main import COMMANDS


@pytest.mark.parametrize(
    ("words", "remedy"),
    [(["stpe"], "did you mean `step`?"), (["step", "--siz", "1um"], "see `settle step --help`")],
)
def test_a_misspelt_word_gets_a_remedy_and_starts_nothing(cli, tmp_path, words, remedy):
    done = cli("--json", *words)
    assert (done.code, done.json["exit_code"], done.json["remedy"]) == (2, 2, remedy)
    assert list(tmp_path.iterdir()) == []


def test_the_version_is_the_packages(cli):
    assert cli("--version").out == f"settle {version('settle-rt')}\n"


def test_a_users_text_cannot_steer_the_terminal(cli):
    complaint = cli("step", "\x1b[2Jrig.yaml", "--clock", "virtual").err
    assert "\x1b" not in complaint
    assert r"\x1b[2Jrig.yaml" in complaint


def test_no_commands_help_waits_for_a_heavy_library():
    imports = "; ".join(f"import controller.cli.{name.replace('-', '_')}" for name in COMMANDS)
    command = [sys.executable, "-c", f"import sys; {imports}; print(*sys.modules)"]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "controller.cli.step" in loaded
    assert loaded & {"numpy", "numba", "scipy", "pydantic", "matplotlib"} == set()
