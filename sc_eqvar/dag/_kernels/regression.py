"""Least squares on a Gram matrix, or on one for each of several groups that share their parents."""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, subroutine
from ..._types import Array

# A gene that keeps less than this share of its variance, given the parents, is one of their combinations.
COLLINEAR = 1e-10


class Workspace(NamedTuple):
    parents: Array  # the parents under study
    factor: Array  # [k]: Cholesky row of the k-th parent against every gene
    variance: Array  # each gene's sum of squares, given the parents
    covariance: Array  # each gene's cross product with the child, given the parents
    swept: Array  # the Gram matrix of parents and child, swept on the parents


class Workspaces(NamedTuple):
    """A `Workspace` for each group, along the first axis of its arrays. The parents and the ranking are shared."""

    parents: Array
    factor: Array
    variance: Array
    covariance: Array
    swept: Array
    listed: Array  # some genes, as they are being ranked
    gains: Array  # the RSS that each of those would remove


def new_workspace(n_genes: int) -> Workspace:
    return Workspace(np.empty(n_genes, np.int64), *(values[0] for values in new_workspaces(n_genes, 1)[1:5]))


def new_workspaces(n_genes: int, n_groups: int) -> Workspaces:
    square = (n_groups, n_genes, n_genes)
    return Workspaces(
        parents=np.empty(n_genes, np.int64),
        factor=np.empty(square),
        variance=np.empty((n_groups, n_genes)),
        covariance=np.empty((n_groups, n_genes)),
        swept=np.empty(square),
        listed=np.empty(n_genes, np.int64),
        gains=np.empty(n_genes),
    )


@inlined
def of_group(work: Workspaces, group: int) -> Workspace:
    return Workspace(work.parents, work.factor[group], work.variance[group], work.covariance[group], work.swept[group])


@subroutine
def condition_on_next(gram: Array, work: Workspace, child: int, k: int) -> None:
    """Bring parent k in, by a rank-one update, where the workspace is conditioned on those before it."""
    n_genes, parent = len(gram), work.parents[k]
    row, source, variance, covariance = work.factor[k], gram[parent], work.variance, work.covariance
    for gene in range(n_genes):
        row[gene] = source[gene]
    for m in range(k):
        earlier = work.factor[m]
        loading = earlier[parent]
        for gene in range(n_genes):
            row[gene] -= loading * earlier[gene]
    scale = 1.0 / np.sqrt(variance[parent])
    on_child = row[child] * scale
    for gene in range(n_genes):
        entry = row[gene] * scale
        row[gene] = entry
        variance[gene] -= entry * entry
        covariance[gene] -= entry * on_child


@subroutine
def condition_on_parents(gram: Array, diagonal: Array, work: Workspace, child: int, n_parents: int) -> None:
    """Fill `variance` and `covariance` for all genes at once."""
    for gene in range(len(gram)):
        work.variance[gene] = diagonal[gene]
        work.covariance[gene] = gram[child, gene]
    for k in range(n_parents):
        condition_on_next(gram, work, child, k)


@inlined
def sweep(matrix: Array, size: int, pivot: int) -> None:
    """Gauss-Jordan step: brings `pivot` into the regression, or takes it out if it is in."""
    inverse = 1.0 / matrix[pivot, pivot]
    for column in range(size):
        matrix[pivot, column] *= inverse
    for row in range(size):
        if row != pivot:
            loading = matrix[row, pivot]
            for column in range(size):
                matrix[row, column] -= loading * matrix[pivot, column]
            matrix[row, pivot] = -loading * inverse
    matrix[pivot, pivot] = inverse


@subroutine
def regress(gram: Array, work: Workspace, child: int, n_parents: int) -> float:
    """Return the child's RSS. Parent k's slope is then `swept[k, n_parents]`."""
    work.parents[n_parents] = child
    for row in range(n_parents + 1):
        for column in range(n_parents + 1):
            work.swept[row, column] = gram[work.parents[row], work.parents[column]]
    for k in range(n_parents):
        sweep(work.swept, n_parents + 1, k)
    return work.swept[n_parents, n_parents]


@inlined
def regress_all(grams: Array, work: Workspaces, child: int, n_parents: int) -> float:
    """Return the child's RSS, summed over the groups."""
    rss = 0.0
    for group in range(len(grams)):
        rss += regress(grams[group], of_group(work, group), child, n_parents)
    return rss


@inlined
def rise_without(work: Workspaces, k: int, n_parents: int) -> float:
    """After `regress_all`: how much the RSS rises if parent k leaves."""
    rise = 0.0
    for group in range(len(work.swept)):
        slope = work.swept[group, k, n_parents]
        rise += slope * slope / work.swept[group, k, k]
    return rise


@inlined
def fill_gains(diagonals: Array, work: Workspaces) -> None:
    """The RSS that each gene would remove, given the parents, or minus infinity if it is collinear in a group."""
    gains = work.gains
    for gene in range(len(gains)):
        gains[gene] = 0.0
    for group in range(len(diagonals)):
        covariance, variance, diagonal = work.covariance[group], work.variance[group], diagonals[group]
        for gene in range(len(gains)):
            gain = covariance[gene] ** 2 / variance[gene]
            gains[gene] += gain if variance[gene] > COLLINEAR * diagonal[gene] else -np.inf
