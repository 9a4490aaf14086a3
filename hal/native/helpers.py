"""Helpers that cost the compiler little.

numba makes a finished program of each function: a wrapper for Python, two rounds of optimising and
machine code. A helper needs none of that, since the entry that takes it in does it all again.
Leaving it out takes private names. A numba without them goes its usual way, which is only slower.
"""

from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any

import numba
from numba import types
from numba.extending import typeof_impl

OPTIONS = {"error_model": "numpy", "forceinline": True, "_nrt": False}
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_FINISHING_STEPS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
# For closures, `with` and arrays, none of which can be had without allocating.
_IDLE_PASSES = {"inline_closure_likes", "with_lifting", "nopython_rewrites"}

# numba spells out every field of a record thousands of times, for errors that never come.
types.Record.__repr__ = cache(types.Record.__repr__)


class Helper:
    """Compiled callers take in its bare instructions. Python callers get a finished program."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._finished(*arguments, **named)

    @cached_property
    def _finished(self) -> Any:
        return numba.njit(nogil=True, **OPTIONS)(self.py_func)

    @cached_property
    def for_compiled_callers(self) -> Any:
        try:
            bare = numba.njit(pipeline_class=_bare_compiler(), **_UNWRAPPED, **OPTIONS)(
                self.py_func
            )
            resolve = bare.get_call_template
        except AttributeError:
            return self._finished
        # Or it would be compiled anew for each constant that it is called with.
        bare.get_call_template = lambda given, named: resolve([*map(types.unliteral, given)], named)
        return bare


typeof_impl.register(Helper, lambda helper, _context: numba.typeof(helper.for_compiled_callers))


@cache
def _bare_compiler() -> type:
    """Raises AttributeError if a private name is gone."""
    usual = numba.core.codegen.JITCodeLibrary
    for name in (*_FINISHING_STEPS, "_finalized"):
        getattr(usual, name)
    _ = numba.core.cpu.CPUContext.get_executable

    def leave_unfinished(library: Any) -> None:
        library._finalized = True

    steps = dict.fromkeys(_FINISHING_STEPS, lambda *_: None)
    unfinished = type("Unfinished", (usual,), steps | {"_finalize_final_module": leave_unfinished})

    class BareCompiler(numba.core.compiler.Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
            # numba files the result under a builtin function, which only Python would call.
            state.targetctx.get_executable = lambda *_: [].copy
            (pipeline,) = super().define_pipelines()
            pipeline.passes = [
                each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES
            ]
            return [pipeline]

    return BareCompiler
