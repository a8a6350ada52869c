"""The paper's measures of accuracy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array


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


CUTOFFS = np.arange(1, 100) / 100


def edge_overlap(reference: Array, group: Array, cutoffs: Array) -> dict[str, Array]:
    """At each cutoff, the edges of two networks, and those they share with and without regard to direction."""

    def n_above(probabilities: Array) -> Array:
        return probabilities.size - np.searchsorted(np.sort(probabilities, axis=None), cutoffs, side="right")

    # Below 0.5 both directions of a pair can pass, so a pair is shared as often as both networks have it.
    likelier = np.minimum(np.maximum(reference, reference.T), np.maximum(group, group.T))
    other = np.minimum(np.minimum(reference, reference.T), np.minimum(group, group.T))
    return {
        "cutoff": cutoffs,
        "n_reference": n_above(reference),
        "n_group": n_above(group),
        "n_shared": n_above(np.triu(likelier)) + n_above(np.triu(other)),
        "n_same_direction": n_above(np.minimum(reference, group)),
    }


def oriented_links(probabilities: Array, cutoff: float) -> Array:
    """Each pair that is linked with a probability above the cutoff, in its likelier direction."""
    reverse = probabilities.T
    likelier = (probabilities > reverse) | np.triu(probabilities == reverse, 1)
    return likelier & (probabilities + reverse > cutoff)
