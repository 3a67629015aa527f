"""Compiled kernels.

Kernels are serial and release the GIL. numba's own `parallel=True` is avoided because, under its
workqueue layer, it aborts the process when napari runs a parallel kernel at the same moment.

They allocate nothing and return no array, so they run without numba's reference counts, which would add an
eighth to the time that they take to compile.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Enough for sums to vectorise, without fastmath's assumption that no value is NaN.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class _HealingCache(FunctionCache):
    """numba's own cache fails every run once a crash or a full disk has cut one of its files short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the kernel is compiled, and runs without being saved
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder
        compiled._cache = _HealingCache(function)  # as cache=True does
    return cast(Function, compiled)


def kernel_part(function: Function) -> Function:
    """For what only kernels of the same file call. It needs no way in from Python, and so compiles sooner."""
    return register_jitable(**_OPTIONS)(function)


def with_scratch(compiled: Callable[..., Any], *shape: int) -> Callable[..., Any]:
    """`compiled`, given a new float32 array of this shape as its first argument at each call, on whichever thread."""
    return lambda *arguments: compiled(np.empty(shape, np.float32), *arguments)


def uncompiled(compiled: Function) -> Function:
    """A kernel as plain Python, which it already is under NUMBA_DISABLE_JIT."""
    return getattr(compiled, "py_func", compiled)


def _picking(prefers: Callable[[Any, Any], bool]) -> Callable[[Any, Any], Any]:
    def pick(typing: Any, first: Any, second: Any) -> Any:
        def build(context: Any, code: Any, _: Any, values: Any) -> Any:
            compare = context.get_function(prefers, numba.boolean(kind, kind))
            return code.select(compare(code, values[::-1]), values[1], values[0])

        kind = numba.types.unliteral(typing.unify_types(first, second))
        return kind(kind, kind), build

    return cast(Callable[[Any, Any], Any], intrinsic(pick))


# `min` and `max` for kernels. numba compiles its own as functions, once for each pair of types.
lesser, greater = _picking(operator.lt), _picking(operator.gt)


def _swap_if(_: Any, counters: Any, index: Any, expected: Any, new: Any) -> Any:
    """In one indivisible step: return a counter's value and, if that is the expected one, replace it."""

    def build(context: Any, code: Any, _: Any, values: Any) -> Any:
        array, index, expected, new = values
        place = code.gep(context.make_array(counters)(context, code, array).data, [index])
        return code.extract_value(code.cmpxchg(place, expected, new, "seq_cst"), 0)

    return numba.int64(numba.int64[::1], numba.int64, numba.int64, numba.int64), build


swap_if = cast(Callable[[Array, int, int, int], int], intrinsic(_swap_if))


def is_uncached(compiled: Any) -> bool:
    """Whether a kernel has a cache on disk, and nothing in it for this version of its source."""
    try:
        return isinstance(compiled._cache, _HealingCache) and not compiled._cache._cache_file._load_index()
    except Exception:  # a damaged index heals when the kernel is compiled
        return False
