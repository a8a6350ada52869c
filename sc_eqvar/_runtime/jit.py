"""The decorators of compiled code, and some arithmetic for it.

Kernels allocate nothing: their callers own all memory. That lets numba's reference counting be
switched off (`_nrt`), which otherwise costs more than the arithmetic in the sampler's loop.
numba does not promise such options. Where it lacks one, kernels do without it, and are only slower.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .._messages import logger
from .._types import Array

Function = TypeVar("Function", bound=Callable[..., Any])


def _where_known(**options: bool) -> dict[str, bool]:
    """Those that this numba has. It refuses others only on compiling, and a trial of that would slow every import."""
    try:
        known = numba.njit(lambda: None).targetdescr.options
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


# numba compiles a subroutine again for each whole-number constant that it is called with. This hides the constant.
variable = cast(Callable[[int], int], np.int64)
_OPTIONS = {"error_model": "numpy"} | _where_known(_nrt=False, no_cfunc_wrapper=True)
# Parts are compiled once, whoever calls them. They have no way in from Python, which would double their cost.
_PART_OPTIONS = _OPTIONS | _where_known(no_cpython_wrapper=True, forceinline=False)
_INLINED_OPTIONS = _PART_OPTIONS | _where_known(forceinline=True)


@cache
def _source_digest(entry: Path) -> str:
    """Of a file and of all that it imports from this package, directly or not."""
    files = [entry]
    for file in files:  # the list grows as it is read
        for dots, module in re.findall(r"(?m)^from (\.+)([\w.]+) import", file.read_text(encoding="utf-8")):
            path = file.parents[len(dots) - 1] / f"{module.replace('.', '/')}.py"
            files += [path] * (path.is_file() and path not in files)
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """An entry point from Python: free of the GIL, and cached on disk where a folder is writable."""
    # numba watches only the entry point's own file. It names its cache after the function, so a name that
    # changes with any source file makes it compile again.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename))}"
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found nowhere to keep its cache
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A small part of a kernel. Inlining saves passing its tuples of arrays by value."""
    return cast(Function, numba.njit(**_INLINED_OPTIONS)(function))


def summing(function: Function) -> Function:
    """As `inlined`, for a sum whose terms may be added in any fixed order, which lets it run on vectors."""
    return cast(Function, numba.njit(fastmath={"reassoc"}, **_INLINED_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A part of a kernel that is too large or too rarely run to be worth inlining."""
    return cast(Function, numba.njit(**_PART_OPTIONS)(function))


def _announce_compilation() -> None:
    """Say once why the first call is slow. numba sends no event when it loads from its cache."""
    from numba.core import event

    class Notice(event.Listener):
        announced = False

        def on_start(self, compilation: Any) -> None:
            with suppress(AttributeError, KeyError, TypeError):  # it hears every package's code, and must stop none
                if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("sc_eqvar"):
                    self.announced = True
                    logger.info("Compiling for this machine. This takes about 15 seconds, once.")

        def on_end(self, compilation: Any) -> None:
            pass

    event.register("numba:compile", Notice())


with suppress(ImportError, AttributeError, TypeError, ValueError):  # without these events, only the notice is lost
    _announce_compilation()


# Sums and powers, as parts of kernels.


@inlined
def whole_power(base: float, exponent: int) -> float:
    """By squaring. Counts below 8, which nearly all are, take no branch that depends on them."""
    result = 1.0
    while True:
        for _ in range(3):
            result *= (exponent & 1) * base + (1 - (exponent & 1))
            base, exponent = base * base, exponent >> 1
        if not exponent:
            return result


@summing
def dot(one: Array, other: Array) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@summing
def single_dot(one: Array, other: Array) -> np.float32:
    """In single precision, which takes half of the time."""
    total = np.float32(0)
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@summing
def single_sum(values: Array) -> np.float32:
    total = np.float32(0)
    for k in range(len(values)):
        total += values[k]
    return total
