"""Whether chains agree, edge by edge."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ._chain import Batch


def half_means(chains: Sequence[Sequence[Batch]], field: str) -> Array:
    """The mean of a field over each half of each chain, as [half, ...]."""
    return np.stack(
        [
            sum(getattr(batch.means, field) for batch in half) / len(half)
            for batches in chains
            for half in (batches[: len(batches) // 2], batches[len(batches) // 2 :])
        ]
    )


def gelman_rubin(frequencies: Array, n_draws: int) -> Array:
    """The scale reduction factor of edge indicators, from their means as [sequence, ...].

    It is 1 for an edge that never changes, and infinite where each sequence is stuck but they differ.
    """
    within = np.mean(frequencies * (1 - frequencies), axis=0, dtype=np.float64)
    between = np.var(frequencies, axis=0, ddof=1, dtype=np.float64)
    shrink = max(n_draws - 1, 1) / n_draws
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(between > 0, np.sqrt(shrink * (1 + between / within)), 1.0)


def monte_carlo_error(probabilities: Array) -> Array:
    """The standard error of the mean over [sequence, ...]. Long sequences allow for slow mixing."""
    return np.std(probabilities, axis=0, ddof=1, dtype=np.float64) / np.sqrt(len(probabilities))
