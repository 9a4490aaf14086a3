"""Compiling in a second process: its result is used, and it never outlives the first."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.common.processes import descendants
from hal.native.aside import compiled_aside
from tests.support import wait_for

ENTRY = "from hal.native.jit import entry\n@entry('i8')\ndef tripled(x):\n    return 3 * x\n"
# Runs only in the second process, which is given the module and the function.
ASIDE = "import sys, time\nif sys.argv[-1] == 'tripled':\n    {}\n"


@pytest.fixture
def entry_after(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SETTLE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})

    def entry_after(statement):
        name = f"tripling_{tmp_path.name}"
        (tmp_path / f"{name}.py").write_text(ASIDE.format(statement) + ENTRY)
        return importlib.import_module(name).tripled

    return entry_after


@pytest.mark.parametrize(("statement", "hits"), [("pass", 1), ("sys.exit(1)", 0)])
def test_the_entry_comes_from_the_cache_or_else_is_compiled_here(entry_after, statement, hits):
    tripled = entry_after(statement)
    with compiled_aside(tripled):
        assert tripled.awaits_caching
    assert tripled.awaits_caching == (not hits)
    assert (tripled(7), tripled.native.cache_hits) == (21, hits)


def test_without_a_cache_no_process_starts(entry_after, monkeypatch):
    monkeypatch.setenv("SETTLE_CACHE_DIR", "/dev/null/nowhere")
    before = descendants(os.getpid())
    with compiled_aside(entry_after("pass")):
        assert descendants(os.getpid()) == before


def test_ctrl_c_ends_the_second_process(entry_after):
    before = descendants(os.getpid())
    with pytest.raises(KeyboardInterrupt), compiled_aside(entry_after("time.sleep(600)")):  # noqa: PT012
        assert len(descendants(os.getpid())) == len(before) + 1
        raise KeyboardInterrupt
    assert descendants(os.getpid()) == before


def test_it_ends_when_the_first_is_killed(entry_after, tmp_path):
    code = (
        f"from {entry_after('time.sleep(600)').function.__module__} import tripled\n"
        "import os, time; from hal.native.aside import compiled_aside\n"
        "os.sched_getaffinity = lambda _: {0, 1}\n"
        "with compiled_aside(tripled): print(flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=-1) as first:
        try:
            first.stdout.readline()
            (second,) = descendants(first.pid)
        finally:
            first.kill()

    def has_ended():
        try:
            return ") Z " in Path(f"/proc/{second}/stat").read_text()
        except OSError:
            return True

    wait_for(has_ended)
