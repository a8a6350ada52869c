"""The two point estimates that the paper compares itself with."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .._arguments.checks import check_number
from .._types import Array
from ._problem import Problem
from ._walkers import critical_correlations


def top_down(X: ArrayLike, *, level: float = 0.05) -> Array:
    """Estimate a DAG by the top-down method of Chen, Drton and Wang.

    It repeatedly places the gene of smallest variance, given those already placed.

    Parameters
    ----------
    X
        Cells by genes, with more cells than genes. It is centred here.
    level
        Level of the Fisher's z tests that choose the edges, before Šidák's correction.

    Returns
    -------
    Boolean matrix, true at ``[i, j]`` for the edge i → j.
    """
    problem = _full_rank_problem(X, level, "Top-down")
    return _tested_edges(problem, _smallest_pivots(problem.gram), level)


def listen(X: ArrayLike, *, level: float = 0.05) -> Array:
    """Estimate a DAG by LISTEN, of Ghoshal and Honorio.

    It repeatedly removes, as last, the gene with the smallest entry on the diagonal of the remaining
    precision matrix. The arguments and the result are those of :func:`top_down`.
    """
    problem = _full_rank_problem(X, level, "LISTEN")
    return _tested_edges(problem, _smallest_pivots(np.linalg.inv(problem.gram))[::-1], level)


def _full_rank_problem(X: ArrayLike, level: float, name: str) -> Problem:
    check_number("level", level, 0, 1, above=True)
    problem = Problem.from_data(X, None)
    problem.require_full_rank(name)
    return problem


def _smallest_pivots(matrix: Array) -> Array:
    """Eliminate by the smallest diagonal entry. That conditions a covariance and marginalizes a precision."""
    matrix, remaining, order = matrix.copy(), list(range(len(matrix))), []
    while remaining:
        pivot = remaining.pop(int(np.argmin(np.diag(matrix)[remaining])))
        matrix -= np.outer(matrix[pivot], matrix[pivot] / matrix[pivot, pivot])
        order.append(pivot)
    return np.array(order)


def _tested_edges(problem: Problem, order: Array, level: float) -> Array:
    n_genes, ordered = problem.n_genes, np.ix_(order, order)
    corrected = 1 - (1 - level) ** (2 / (n_genes * (n_genes - 1)))
    factor = np.linalg.cholesky(problem.correlation[ordered])
    squares = solve_triangular(factor, np.eye(n_genes), lower=True) ** 2
    # Sums down to a row give the precisions among the genes up to it, and so its partial correlations.
    critical = critical_correlations(problem.n_cells, n_genes, corrected)
    adjacency = np.zeros((n_genes, n_genes), bool)
    adjacency[ordered] = np.tril(squares > critical[:, None] * squares.cumsum(axis=0), -1).T
    return adjacency
