"""Iterative top-down: the sampler's starting order."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ._kernels.paths import Scoring
from ._kernels.top_down import place_genes
from ._model import Model
from ._problem import Problem
from ._walkers import TREE_CAPACITY, new_tree

MAX_PASSES = 20  # the passes can cycle


def iterative_top_down(X: ArrayLike, model: Model | None = None, *, forbidden: ArrayLike | None = None) -> Array:
    """Order the genes by repeatedly placing the one that those already placed explain best.

    Passes repeat, each with the residual sums of squares of the last, until the order repeats.

    Parameters
    ----------
    X
        Cells by genes. It is centred here.
    model
        The paper's by default.
    forbidden
        Boolean matrix, true at ``[i, j]`` where i may not be a parent of j.

    Returns
    -------
    Column numbers, sources first.
    """
    return top_down_order(Problem.from_data(X, model, forbidden))


def top_down_order(problem: Problem, check_in: Callable[[], None] = lambda: None) -> Array:
    scoring = problem.scoring
    while (order := _run_passes(scoring, check_in)) is None:
        # With a singular Gram matrix the lower bounds are only estimates.
        scoring = scoring._replace(others_lower=scoring.others_lower / 2)
    return order


def _run_passes(scoring: Scoring, check_in: Callable[[], None]) -> Array | None:
    n_genes = len(scoring.diagonal)
    tree = new_tree(scoring, TREE_CAPACITY)
    rss = scoring.diagonal.copy()
    places_per_call = max(1, 2000 // n_genes)
    previous = np.empty(0, np.int64)
    for _ in range(MAX_PASSES):
        position = np.full(n_genes, n_genes, np.int64)
        position[np.argmin(scoring.diagonal)] = 0
        for start in range(1, n_genes, places_per_call):
            check_in()
            if not place_genes(scoring, tree, rss, position, start, min(start + places_per_call, n_genes)):
                return None
        if np.array_equal(position, previous):
            break
        previous = position
    return np.argsort(position)
