"""The paper's measures of accuracy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Accuracy:
    """How far an estimate is from the true DAG. Rates are percentages, and 0 where there are no edges.

    Attributes
    ----------
    hamming
        Sum of the absolute differences. A reversed edge counts twice.
    skeleton
        The same without directions.
    fnr
        True edges missed.
    fdr
        Estimated edges that are false.
    flip
        True edges estimated in reverse.
    """

    hamming: float
    skeleton: float
    fnr: float
    fdr: float
    flip: float


def accuracy(truth: ArrayLike, estimate: ArrayLike) -> Accuracy:
    """Compare edge probabilities, or an adjacency matrix, with the true adjacency matrix."""
    true, found = (np.asarray(truth) != 0).astype(float), np.asarray(estimate, dtype=float)
    if true.ndim != 2 or true.shape != true.T.shape or true.shape != found.shape:
        raise ValueError(f"Expected two square matrices of one size, not {true.shape} and {found.shape}.")
    if not np.all((found >= 0) & (found <= 1 + 1e-6)):
        raise ValueError("`estimate` must hold probabilities. For a matrix of weights, pass `weights != 0`.")

    def percent(part: float, whole: float) -> float:
        return float(100 * part / whole) if whole else 0.0

    return Accuracy(
        hamming=float(np.abs(true - found).sum()),
        skeleton=float(np.abs(true + true.T - np.minimum(found + found.T, 1)).sum() / 2),
        fnr=percent((true * (1 - found)).sum(), true.sum()),
        fdr=percent(((1 - true) * found).sum(), found.sum()),
        flip=percent((true.T * found).sum(), true.sum()),
    )
