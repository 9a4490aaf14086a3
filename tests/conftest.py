import io
import json
import os
from types import SimpleNamespace

from tests.caller import forget_caller

forget_caller()

import pytest
from hypothesis import HealthCheck, settings

from controller.cli.main import main
from tests.machines import machine, outside_rig, real_rig
from tests.scripted import device

__all__ = ["device", "machine", "outside_rig", "real_rig"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    monkeypatch.setenv("SETTLE_SOCKETS", str(tmp_path_factory.mktemp("s")))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run `settle` in this process: `.code`, `.out`, `.err`, and with --json `.json`."""
    monkeypatch.setattr("sys.stdin", io.StringIO())  # With -s it would be a terminal.

    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        entries = json.loads(out) if "--json" in words else None
        return SimpleNamespace(code=code, out=out, err=err, json=entries)

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """On several cores, a file stays on one. So do the stand-in cards: a claim is machine-wide."""
    for item in items:
        file = item.nodeid.partition("::")[0]
        on_a_card = "daq" in file or "comedi" in file
        item.add_marker(pytest.mark.xdist_group("cards" if on_a_card else file))


def pytest_sessionfinish(session):
    """With SETTLE_NO_SKIPS set, every system package is meant to be there."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SETTLE_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nSETTLE_NO_SKIPS is set, so a skip is a failure", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
