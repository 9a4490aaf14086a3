import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

# As the installed script does it, from a file outside the package.
START = f"import runpy; runpy.run_path({str(ROOT / 'controller/cli/start.py')!r})['start']()"


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True)


@pytest.mark.parametrize("own", ["sim.py", "hal.py", "sim/__init__.py", "controller.py"])
def test_a_file_that_hides_a_package_is_named(own):
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("")
    blame = f"{Path.cwd() / own.partition('/')[0]} hides"
    command = python("-c", START, "--help")
    assert command.returncode == 2
    assert command.stderr.startswith(f"settle: {blame}")
    if own != "controller.py":
        assert blame in python("-c", "import controller").stderr
    if own == "hal.py":
        assert blame in python("-c", "import sim.emulators").stderr
    if own == "sim.py":
        assert blame in python("-c", "import hal.registry as r; r.coil_class('sim')").stderr


def test_a_folder_of_data_hides_nothing():
    Path("sim").mkdir()
    assert "usage: settle" in python("-c", START, "--help").stdout


def test_init_offers_every_template(cli):
    listed = cli("init", "--list", "--json").json["templates"]
    assert not any(Path().iterdir())
    for path in (ROOT / "configs").iterdir():
        assert listed[path.stem] in path.read_text()
        assert cli("init", path.name, "--template", path.stem).code == 0
        assert Path(path.name).read_text() == path.read_text()
    assert "did you mean `rig-serial`" in cli("init", "--template", "serial").err
