"""How every compiled function is compiled.

Without numba's runtime (`_nrt=False`) code that allocates does not compile at all. `fastmath`
stays off, since it lets the compiler delete the checks for NaN.
"""

import ctypes
import pkgutil
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from hal.errors import SettleError
from hal.native.cache import cache_folder
from hal.native.shortcuts import Helper, entry_options

_NO_ARGUMENTS = ir.FunctionType(ir.VoidType(), [])
_PRIVATE_CONTEXT = "numba.core.registry:cpu_target.target_context"
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """A helper that is inlined into its compiled callers. Tests can call it from Python too."""
    return cast(_Function, Helper(function))


def subroutine(function: _Function) -> _Function:
    """The same for rare work. It is called and not inlined, which is far quicker to compile."""
    return cast(_Function, Helper(function, inlined=False))


class Entry:
    """A C function `int64 f(…)`, compiled or fetched from the cache when first needed.

    Each argument is a number, or a pointer to a record, of the given dtype. With another `result`
    (None for void) or a float among the arguments, only compiled code can call it.
    """

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], result: str | None = "i8"
    ) -> None:
        self.function = function
        self._arguments, self._result = arguments, result

    @property
    def address(self) -> int:
        return int(self.native.address)

    @property
    def awaits_caching(self) -> bool:
        """Whether it has yet to be compiled, and there is a cache to take it."""
        if "native" in vars(self):
            return False
        folder = cache_folder(self.function.__module__)
        return folder is not None and not any(folder.rglob(f"*.{self.function.__name__}-*.nbc"))

    def __call__(self, *arguments: int) -> int:
        """Call it with the GIL released. Records are passed by address."""
        return int(self._callable(*arguments))

    @cached_property
    def _callable(self) -> Any:
        return ctypes.CFUNCTYPE(*[ctypes.c_int64] * (len(self._arguments) + 1))(self.address)

    @cached_property
    def native(self) -> Any:
        if numba.config.DISABLE_JIT:
            raise SettleError(
                "NUMBA_DISABLE_JIT is set, and settle's loop runs only compiled",
                "unset it, also in any .numba_config.yaml",
            )
        folder = cache_folder(self.function.__module__)
        if folder is not None:
            usual = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                with _first_refresh_skipped():
                    return self._compile(cache=True)
            except numba.core.errors.NumbaError:
                raise
            except Exception:  # A damaged cache file can raise almost anything.
                shutil.rmtree(folder, ignore_errors=True)
            finally:
                numba.config.CACHE_DIR = usual
        return self._compile(cache=False)

    def _compile(self, *, cache: bool) -> Any:
        types = [numba.from_dtype(np.dtype(argument)) for argument in self._arguments]
        result = numba.from_dtype(np.dtype(self._result)) if self._result else numba.void
        return numba.cfunc(result(*types), cache=cache, **entry_options())(self.function)


@contextmanager
def _first_refresh_skipped() -> Iterator[None]:
    """Before it looks in the cache, numba imports its whole compiler and scipy, for over a second.

    Cached code needs none of that, and after a miss the compiler refreshes again by itself.
    A numba without this private name takes its usual way, which is only slower.
    """
    try:
        overrides = vars(pkgutil.resolve_name(_PRIVATE_CONTEXT))
    except (ImportError, AttributeError, TypeError):
        overrides = {}
    overrides["refresh"] = lambda: overrides.pop("refresh")
    try:
        yield
    finally:
        overrides.pop("refresh", None)


def entry(*arguments: Any) -> Callable[[Callable[..., int]], Entry]:
    """Make an `Entry`: `@entry(STATE, "i8")`."""
    return lambda function: Entry(function, arguments)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function written in LLVM instructions, for compiled callers only."""
    return cast(Callable[..., Any], numba.extending.intrinsic(prefer_literal=True)(definition))


@intrinsic
def rarely(_typing: Any) -> Any:
    """Mark the branch that calls this as rare, so that it is laid out away from the usual path."""

    def build(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # It makes no instruction, so unlike a real call it costs the usual path no registers.
        nothing = cgutils.get_or_insert_function(builder.module, _NO_ARGUMENTS, "llvm.sideeffect")
        set.add(builder.call(nothing, []).attributes, "cold")  # LLVM knows it; llvmlite does not.
        return context.get_dummy_value()

    return numba.void(), build
