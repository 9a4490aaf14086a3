"""No allocation in compiled code, and a cache that is never stale and never needed."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

from controller import load_config
from controller.runtime import program
from controller.runtime.session import Session
from hal.native.jit import entry
from tests.support import ROOT, wait_for

COUNT_ALLOCATIONS = """
import ctypes
from controller import load_config
from controller.kernel.codes import STEP_OR_RAMP
from controller.runtime import program
from controller.runtime.session import Session

counter = ctypes.c_long.in_dll(ctypes.CDLL(None), "allocations")
with Session(load_config(None, {"safety.on_lost_rows": "continue"}), "virtual") as session:
    session.confirm("", True)
    session.begin()
    session.send([program.move(0.01, STEP_OR_RAMP, relative=True), program.wait(100)])
    for cycles in (10, 1000, 1_000_000):
        before = counter.value
        session._loop._engine.cycle(cycles)
        print(counter.value - before)
    assert session.block.loop.cycles == 1_001_010
    before = counter.value
    bytearray(10_000)
    print(counter.value - before)
"""
COUNTING_MALLOC = """
#include <stddef.h>
long allocations;
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *malloc(size_t size) { allocations++; return __libc_malloc(size); }
void *calloc(size_t count, size_t size) { allocations++; return __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { allocations++; return __libc_realloc(old, size); }
"""


def python(code, **environment):
    command = [sys.executable, "-B", "-W", "error", "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_million_cycles_allocate_nothing(tmp_path):
    Path("count.c").write_text(COUNTING_MALLOC)
    subprocess.run(["cc", "-shared", "-fPIC", "count.c", "-o", "count.so"], check=True)
    _, thousand, million, control = python(COUNT_ALLOCATIONS, LD_PRELOAD=str(tmp_path / "count.so"))
    assert thousand == million == "0"
    assert int(control) > 0


def test_code_that_allocates_does_not_compile():
    with pytest.raises((numba.core.errors.NumbaError, RuntimeError), match="NRT"):
        entry("i8")(lambda count: len(np.zeros(count)))(3)


def test_another_thread_can_stop_the_loop():
    with Session(load_config(None, {"safety.on_lost_rows": "continue"}), "virtual") as session:
        session.confirm("", True)
        session.begin()
        session.send([program.wait(1e9)])
        thread = threading.Thread(target=session._loop._engine.cycle, args=(2**40,), daemon=True)
        thread.start()
        wait_for(lambda: session.block.loop.cycles > 1000)
        session.ask_to_stop()
        thread.join(60)
        assert not thread.is_alive()
        assert session.finish().stop_reason == "stopped"


RUN_ENTRY = "from plugin.caller import scaled; print(scaled(7), scaled.native.cache_hits)"


@pytest.fixture
def plugin(tmp_path):
    """A compiled function that takes a helper, and through it a constant, from other files."""
    folder = tmp_path / "plugin"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "constants.py").write_text("FACTOR = 2\n")
    (folder / "helper.py").write_text(
        "from hal.native.jit import compiled\nfrom .constants import FACTOR\n"
        "@compiled\ndef scale(x):\n    return FACTOR * x\n"
    )
    (folder / "caller.py").write_text(
        "from hal.native.jit import entry\nfrom plugin.helper import scale\n"
        "@entry('i8')\ndef scaled(x):\n    return scale(x)\n"
    )
    return folder


def test_the_cache_is_used_until_any_file_changes(plugin, tmp_path):
    cache = {"SETTLE_CACHE_DIR": str(tmp_path / "cache")}
    assert python(RUN_ENTRY, **cache) == ["14", "0"]
    assert python(RUN_ENTRY, **cache) == ["14", "1"]
    constants = plugin / "constants.py"
    before = constants.stat()
    constants.write_text("FACTOR = 3\n")
    os.utime(constants, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert python(RUN_ENTRY, **cache) == ["21", "0"]

    for file in (tmp_path / "cache").rglob("*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:40])
    assert python(RUN_ENTRY, **cache) == ["21", "0"]


def test_an_import_after_other_code_counts_for_the_cache_too(plugin):
    (plugin / "caller.py").write_text(
        "def late():\n\n    from .constants import (\n\n        FACTOR,\n    )\n\nX = 1\n"
    )
    code = "import plugin.caller, hal.native.cache as c; print(c.cache_folder('plugin.caller'))"
    before = python(code, SETTLE_CACHE_DIR="cache")
    (plugin / "constants.py").write_text("FACTOR = 3\n")
    assert python(code, SETTLE_CACHE_DIR="cache") != before


def test_having_no_cache_is_no_error(plugin):
    assert python(RUN_ENTRY, SETTLE_CACHE_DIR="/dev/null/nowhere") == ["14", "0"]


def test_an_edit_to_a_filter_gives_the_loop_another_cache(tmp_path):
    for package in ("controller", "hal", "sim"):
        shutil.copytree(ROOT / package, tmp_path / package)
    code = (
        "from controller.kernel import cycle as loop; from hal.native.cache import cache_folder;"
        "print(cache_folder(loop.__name__))"
    )
    before = python(code, SETTLE_CACHE_DIR="cache")
    with Path("controller/kernel/filters.py").open("a") as law:
        law.write("# edited\n")
    assert python(code, SETTLE_CACHE_DIR="cache") != before


def test_help_loads_nothing_heavy():
    code = "import sys; from controller.cli.main import main; main(['-h']); print(*sys.modules)"
    assert not {"numpy", "numba", "pydantic", "matplotlib"} & set(python(code))
