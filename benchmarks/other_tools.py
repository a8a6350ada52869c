"""The peers, each with the settings of its own documentation. Each returns a matrix whose [i, j] is i → j."""

import contextlib
import io
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np


def flop(X: np.ndarray) -> np.ndarray:
    """It gives an equivalence class. An undirected edge counts half each way, as a coin would."""
    import flopsearch

    found = flopsearch.flop(X, 2.0, restarts=50)
    return (found == 1) + (found == 2) / 2


def dagma(X: np.ndarray) -> np.ndarray:
    from dagma.linear import DagmaLinear

    with contextlib.redirect_stderr(io.StringIO()):
        return (DagmaLinear("l2").fit(X.copy(), lambda1=0.02) != 0) * 1.0


def dci(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    from causaldag import dci as difference_dag

    found = difference_dag(
        one, other, alpha_ug=0.001, alpha_skeleton=0.001, max_set_size=3, difference_ug_method="constraint"
    )
    return found != 0


def is_installed(package: str) -> bool:
    if find_spec(package) is None:
        print(f"{package} is left out: install the extra `benchmarks`.")
    return find_spec(package) is not None


def structure_learners() -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    return {name: tool for name, tool in (("flopsearch", flop), ("DAGMA", dagma)) if is_installed(name.lower())}
