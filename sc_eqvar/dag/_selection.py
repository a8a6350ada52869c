"""The DAG of one order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ._kernels.orders import Best, new_sums
from ._model import Model
from ._problem import Problem
from ._walkers import Walker, new_walker


@dataclass(frozen=True)
class Selection:
    """The DAG of an order. In each matrix, ``[i, j]`` is the edge i → j.

    Attributes
    ----------
    order
        The genes, sources first.
    adjacency
        Whether each edge is in the DAG.
    score
        The DAG's log posterior, up to a constant.
    conditional_probabilities
        Each edge's probability, given the rest of the DAG.
    weights
        The least-squares slope of each edge of the DAG, and 0 elsewhere.
    """

    order: Array
    adjacency: Array
    score: float
    conditional_probabilities: Array
    weights: Array


def select_dag(
    X: ArrayLike,
    order: ArrayLike,
    model: Model | None = None,
    *,
    forbidden: ArrayLike | None = None,
    method: str = "eqvar",
) -> Selection:
    """Select the DAG of an order, by forward and backward steps.

    Parameters
    ----------
    X
        Cells by genes. It is centred here.
    order
        Column numbers, sources first.
    model
        The paper's by default.
    forbidden
        Boolean matrix, true at ``[i, j]`` where i may not be a parent of j.
    method
        ``"minimal_imap"`` selects by Fisher's z tests and gives the score-equivalent score.
    """
    problem = Problem.from_data(X, model, forbidden, method)
    return selection_of(new_walker(problem), problem.checked_order(order))


def selection_of(walker: Walker, order: Array, score: float = np.nan) -> Selection:
    """`score` is needed where it does not follow from the order."""
    sums = new_sums(len(order), walker.n_groups)
    order, score = walker.describe(Best(np.array([score]), order), sums)
    adjacency = sums.frequency.T > 0
    weights = mean_slopes(sums.slope, sums.probability) * adjacency
    return Selection(order, adjacency, float(score), sums.probability.T, weights)


class Dag(NamedTuple):
    """The part of a `Selection` that is quick to find."""

    order: Array
    adjacency: Array


def dag_of(walker: Walker, order: Array) -> Dag:
    sums = new_sums(len(order), walker.n_groups)
    walker.visit(order[None], np.ones(1), sums)
    return Dag(order, sums.frequency.T > 0)


def mean_slopes(slope: Array, probability: Array) -> Array:
    """From the kernels' [child, parent] sums to each edge's mean slope, given that it is present.

    Those of a joint fit keep their first axis, of groups.
    """
    slopes = np.divide(slope, probability, out=np.zeros(slope.shape), where=probability > 0).mT
    return slopes[0] if len(slopes) == 1 else slopes
