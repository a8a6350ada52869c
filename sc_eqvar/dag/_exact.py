"""The posterior by enumeration of all orders."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from .._types import Array
from ._kernels.orders import new_sums
from ._model import Model
from ._problem import Problem
from ._selection import Selection, mean_slopes, selection_of
from ._walkers import new_walker

MAX_EXACT_GENES = 9


@dataclass(frozen=True)
class Posterior:
    """A posterior over DAGs. In each matrix, ``[i, j]`` is the edge i → j.

    Attributes
    ----------
    edge_probabilities
        The mean of each edge's probability given the rest of the DAG (the paper's estimate). With
        ``method="minimal_imap"`` it equals the frequencies.
    edge_frequencies
        The share of the posterior whose DAG holds the edge.
    edge_weights
        The mean slope of each edge, given that it is present.
    mean_positions
        Each gene's mean position in the order, from 0.
    best
        The highest-scoring DAG met.
    """

    edge_probabilities: Array
    edge_frequencies: Array
    edge_weights: Array
    mean_positions: Array
    best: Selection


def exact_posterior(
    X: ArrayLike, model: Model | None = None, *, forbidden: ArrayLike | None = None, method: str = "eqvar"
) -> Posterior:
    """Compute the posterior over all orders of up to 9 genes.

    The arguments are those of :func:`select_dag`.
    """
    return enumerated(Problem.from_data(X, model, forbidden, method))


def enumerated(problem: Problem) -> Posterior:
    n_genes = problem.n_genes
    if n_genes > MAX_EXACT_GENES:
        raise ValueError(
            f"{n_genes} genes have too many orders to enumerate; the limit is {MAX_EXACT_GENES}. Use `sample` instead."
        )
    orders = np.fromiter(permutations(range(n_genes)), dtype=np.dtype((np.int64, n_genes)))
    walker, sums = new_walker(problem), new_sums(n_genes, len(problem.parts))
    scores = walker.visit(orders, np.zeros(len(orders)), sums)
    walker.visit(orders, softmax(scores), sums)
    return Posterior(
        edge_probabilities=np.minimum(sums.probability.T, 1),
        edge_frequencies=np.minimum(sums.frequency.T, 1),
        edge_weights=mean_slopes(sums.slope, sums.probability),
        mean_positions=sums.position,
        best=selection_of(walker, orders[np.argmax(scores)]),
    )
