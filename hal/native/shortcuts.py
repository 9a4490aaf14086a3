"""Work that numba is spared, at compile time and in each call.

It makes a finished program of each function: a wrapper for Python, two rounds of optimising and
machine code. A helper needs none of that, since the entry that takes it in does it all again.
And it keeps an entry apart from its C wrapper, which costs a second call in every cycle.

Both take private names. A numba without them goes its usual way, which is only slower.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import typeof_impl

_OPTIONS = {"error_model": "numpy", "forceinline": True, "_nrt": False}
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_FINISHING_STEPS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")
# For closures, `with` and arrays, which no helper has.
_IDLE_PASSES = {"inline_closure_likes", "with_lifting", "nopython_rewrites"}

# numba spells out every field of a record thousands of times, for errors that never come.
types.Record.__repr__ = cache(types.Record.__repr__)


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """For each `+` of two numbers, numba would try dozens of array types anew."""
    remembered = cache(lambda function, context, given: resolve(function, context, given, {}))

    def get_call_type(function: Any, context: Any, given: Any, named: Any) -> Any:
        if named or not all(isinstance(one, (types.Number, types.Boolean)) for one in given):
            return resolve(function, context, given, named)
        return remembered(function, context, tuple(given))

    return get_call_type


with suppress(AttributeError):
    types.Function.get_call_type = _remembering(types.Function.get_call_type)


class Helper:
    """Compiled callers take in its bare instructions. Python callers get a finished program."""

    def __init__(self, function: Callable[..., Any], *, inlined: bool = True) -> None:
        update_wrapper(self, function)
        self.py_func, self._inlined = function, inlined

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._finished(*arguments, **named)

    @cached_property
    def _finished(self) -> Any:
        return numba.njit(nogil=True, **_OPTIONS)(self.py_func)

    @cached_property
    def for_compiled_callers(self) -> Any:
        try:
            options = {"pipeline_class": _bare_compiler(), **_UNWRAPPED, **_OPTIONS}
            options["forceinline"] = self._inlined
            bare = numba.njit(**options)(self.py_func)
            resolve = bare.get_call_template
        except AttributeError:
            return self._finished
        # Or it would be compiled anew for each constant that it is called with.
        bare.get_call_template = lambda given, named: resolve([*map(types.unliteral, given)], named)
        return bare


typeof_impl.register(Helper, lambda helper, _context: numba.typeof(helper.for_compiled_callers))


def entry_options() -> dict[str, Any]:
    with suppress(AttributeError):
        return _OPTIONS | {"pipeline_class": _merging_compiler()}
    return _OPTIONS


@cache
def _bare_compiler() -> type:
    usual = numba.core.codegen.JITCodeLibrary
    _require(usual, *_FINISHING_STEPS, "_finalized")
    _require(numba.core.cpu.CPUContext, "get_executable")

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
            pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _IDLE_PASSES]
            return [pipeline]

    return BareCompiler


@cache
def _merging_compiler() -> type:
    usual = numba.core.codegen.JITCodeLibrary
    _require(usual, "add_ir_module", "get_function", "enable_object_caching")

    class Merging(usual):  # type: ignore[misc, valid-type]
        def add_ir_module(self, module: ir.Module) -> None:
            calls = _wrapped_calls(module)
            for call in calls:
                call.attributes.discard("noinline")
            super().add_ir_module(module)
            for call in calls:  # Nothing else calls it, so it needs no machine code of its own.
                self.get_function(call.callee.name).linkage = "internal"

    class MergingCompiler(numba.core.compiler.Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = Merging(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            return super().define_pipelines()

    return MergingCompiler


def _wrapped_calls(module: ir.Module) -> list[ir.CallInstr]:
    wrappers = [function for function in module.functions if function.name.startswith("cfunc.")]
    lines = [line for each in wrappers for block in each.blocks for line in block.instructions]
    return [one for one in lines if isinstance(one, ir.CallInstr) and "noinline" in one.attributes]


def _require(owner: type, *names: str) -> None:
    """Raise AttributeError if one is gone."""
    for name in names:
        getattr(owner, name)
