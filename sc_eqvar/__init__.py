"""Compare gene networks between conditions in single-cell data."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ._messages import ConvergenceWarning, DataWarning
from ._settings import PAPER_SETTINGS
from ._version import __version__

if TYPE_CHECKING:
    from . import dag, datasets, get, io, pl, tl

__all__ = [
    "PAPER_SETTINGS",
    "ConvergenceWarning",
    "DataWarning",
    "__version__",
    "dag",
    "datasets",
    "get",
    "io",
    "pl",
    "tl",
]


def __getattr__(name: str) -> ModuleType:
    # Subpackages load on first use, so that `import sc_eqvar` pulls in neither numba nor matplotlib.
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
