"""The short cuts through numba, and the usual way when a numba no longer has them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from hal.native import shortcuts
from hal.native.jit import compiled, entry
from tests.support import SETTLE

RUN = """
import sys
from hal.native import jit
jit._PRIVATE_CONTEXT = sys.argv[1] or jit._PRIVATE_CONTEXT
from doubling import doubled
print(doubled(7), doubled.native.cache_hits, "numba.np.linalg" in sys.modules)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Calls a compiled function that is in the cache, in a new process."""
    folder = tmp_path_factory.mktemp("jit")
    Path(folder, "doubling.py").write_text(
        "from hal.native.jit import entry\n@entry('i8')\ndef doubled(x):\n    return 2 * x\n"
    )

    def run(private_name="", **settings):
        command = [sys.executable, "-c", RUN, private_name]
        environment = os.environ | {"SETTLE_CACHE_DIR": "cache"} | settings
        return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()

    assert run() == ["14", "0", "True"]
    return run


def test_cached_code_loads_without_numbas_compiler(run):
    assert run() == ["14", "1", "False"]


@pytest.mark.parametrize("gone", ["numba.core.gone:context", "numba.core.registry:gone.context"])
def test_without_the_private_name_the_cache_is_still_used(run, gone):
    assert run(gone) == ["14", "1", "True"]


@pytest.mark.parametrize("setting", [{"NUMBA_OPT": "0"}, {"NUMBA_BOUNDSCHECK": "1"}], ids=str)
def test_code_that_was_compiled_otherwise_is_kept_apart(run, setting):
    assert run(**setting)[:2] == ["14", "0"]


def test_without_numbas_compiler_that_is_what_is_said():
    command = [*SETTLE, "step", "--clock", "virtual"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.fixture
def nested(monkeypatch):
    @compiled
    def scaled(value, factor):
        return value * factor

    monkeypatch.setenv("SETTLE_CACHE_DIR", "/dev/null/nowhere")
    return scaled, entry("i8")(lambda value: scaled(value, 2) + scaled(value, 3))


def test_a_helper_is_compiled_once_and_gets_no_machine_code_of_its_own(nested):
    scaled, both = nested
    assert both(7) == 35
    (result,) = scaled.for_compiled_callers.overloads.values()
    assert not result.library.get_pointer_to_function(result.fndesc.mangled_name)
    assert scaled(7, factor=2) == 14


def test_without_the_private_names_helpers_still_compile(nested, monkeypatch):
    monkeypatch.setattr(shortcuts, "_FINISHING_STEPS", ("gone",))
    monkeypatch.setattr(shortcuts, "_bare_compiler", shortcuts._bare_compiler.__wrapped__)
    scaled, both = nested
    assert both(7) == 35
    result = next(iter(scaled.for_compiled_callers.overloads.values()))
    assert result.library.get_pointer_to_function(result.fndesc.mangled_name)


def test_an_entry_is_one_function_with_its_wrapper(nested):
    assert "noinline" not in nested[1].native.inspect_llvm()
