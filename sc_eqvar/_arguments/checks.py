"""Checks of single arguments, made once at the public entry points."""

import inspect
import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from .._messages import listing
from .._types import Seed

Fields = TypeVar("Fields")


def check_integer(name: str, value: Any, minimum: int, *, optional: bool = False) -> None:
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        none = " or None" if optional else ""
        raise ValueError(f"`{name}` must be a whole number of at least {minimum}{none}, not {value!r}.")


def check_number(name: str, value: Any, low: float, high: float = math.inf, *, above: bool = False) -> None:
    """Require a finite number from `low` to `high`; `above` excludes `low` itself."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= value <= high or (above and value == low):
        bounds = f"{'above' if above else 'of at least'} {low:g}"
        bounds += f" and at most {high:g}" if high < math.inf else ""
        raise ValueError(f"`{name}` must be a number {bounds}, not {value!r}.")


def check_flags(**flags: Any) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"`{name}` must be True or False, not {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{name}` must be one of {listing(choices)}, not {value!r}.")


def resolve_seed(rng: Seed) -> int:
    """Reduce any accepted `rng` to one integer, which can be stored and repeats the run."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, bool) or not isinstance(rng, Integral) or not 0 <= rng < 2**63:
        raise ValueError(f"`rng` must be a whole number from 0 to 2**63 - 1, a NumPy Generator or None, not {rng!r}.")
    return int(rng)


def resolve_jobs(n_jobs: int | None) -> int:
    """The number of threads. None is every core; negative numbers count back from it, as in joblib."""
    from joblib import cpu_count

    if n_jobs is None:
        return cpu_count()
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"`n_jobs` must be a number of threads, or -1 or None for all, not {n_jobs!r}.")
    return int(n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs))


def from_arguments(kind: type[Fields], arguments: Mapping[str, Any]) -> Fields:
    """A dataclass, from those of a tool's arguments, or of a result's `params`, that have the names of its fields."""
    return kind(**{name: arguments[name] for name in inspect.signature(kind).parameters if name in arguments})
