"""The compiled parts of the differential test."""

import numpy as np

from .._runtime.jit import inlined, kernel, subroutine
from .._types import Array
from ..dag._internal import Workspace, condition_on_parents, regress

# Above this mean, a thinned count is narrow enough for a Taylor series. Below it, TABLE_SIZE terms suffice.
SERIES_FROM = 30
TABLE_SIZE = 96


@inlined
def _by_series(mean: float, variance: float, scale: float) -> tuple[float, float, float]:
    slope = scale / (1 + mean * scale)
    step = np.log1p(scale / (1 + (mean - 1) * scale))
    return np.log1p(mean * scale) - variance * slope**2 / 2, variance * slope**2, mean * step**2


@inlined
def _by_summing(count: float, keep: float, logs: Array) -> tuple[float, float, float]:
    first = second = noise = 0.0
    chance, odds = (1 - keep) ** count, keep / (1 - keep)
    for k in range(1, min(int(count) + 1, TABLE_SIZE)):
        chance *= odds * (count - k + 1) / k
        first += chance * logs[k]
        second += chance * logs[k] ** 2
        noise += chance * k * (logs[k] - logs[k - 1]) ** 2
    return first, max(second - first**2, 0.0), noise


@kernel
def thinned_moments(
    counts: Array, cell_keep: Array, gene_keep: Array, scales: Array, logs: Array, moments: Array
) -> None:
    """Average log1p(scale * X) over every binomial thinning X of each count.

    `moments` starts at 0 and receives, as [kind, cell, gene]: its mean, its variance between
    thinnings, and an estimate of its variance from counting noise, thinning included.
    """
    for cell in range(len(counts)):
        n_logs = 0
        for gene in range(counts.shape[1]):
            count, keep = counts[cell, gene], min(cell_keep[cell] * gene_keep[gene], 1 - 1e-9)
            if count == 0:
                continue
            if count * keep > SERIES_FROM:
                mean, spread, noise = _by_series(count * keep, count * keep * (1 - keep), scales[cell])
            else:
                while n_logs <= min(count, TABLE_SIZE - 1):
                    logs[n_logs] = np.log1p(n_logs * scales[cell])
                    n_logs += 1
                mean, spread, noise = _by_summing(count, keep, logs)
            moments[0, cell, gene], moments[1, cell, gene], moments[2, cell, gene] = mean, spread, noise


@inlined
def _load_parents(parents: Array, work: Workspace, child: int) -> int:
    n_parents = 0
    for gene in range(len(parents)):
        if parents[child, gene]:
            work.parents[n_parents] = gene
            n_parents += 1
    return n_parents


@subroutine
def _slopes(gram: Array, diagonal: Array, parents: Array, work: Workspace, slopes: Array) -> None:
    """[child, gene]: the slope of the child on the gene, given the child's other parents."""
    for gene in range(len(gram)):
        gram[gene, gene] = diagonal[gene]
    for child in range(len(gram)):
        n_parents = _load_parents(parents, work, child)
        condition_on_parents(gram, diagonal, work, child, n_parents)
        for gene in range(len(gram)):
            slopes[child, gene] = work.covariance[gene] / work.variance[gene]
        regress(gram, work, child, n_parents)
        for k in range(n_parents):
            slopes[child, work.parents[k]] = work.swept[k, n_parents]


@kernel
def slopes_without_blocks(
    gram: Array,
    diagonals: Array,
    rows: Array,
    added_variance: Array,
    members: Array,
    bounds: Array,
    parents: Array,
    work: Workspace,
    reduced: Array,
    slopes: Array,
) -> None:
    """Fill `slopes`, as [block, version, network, child, gene], leaving out each block of `members` in turn.

    The versions differ in the diagonal of the Gram matrix. `reduced` has a spare row for each of them.
    """
    n_genes, n_versions = len(gram), len(diagonals)
    for block in range(len(slopes)):
        for one in range(n_genes + n_versions):
            whole = gram[one] if one < n_genes else diagonals[one - n_genes]
            for other in range(n_genes):
                reduced[one, other] = whole[other]
        for member in range(bounds[block], bounds[block + 1]):
            cell = members[member]
            row = rows[cell]
            for one in range(n_genes):
                value, target = row[one], reduced[one]
                for other in range(n_genes):
                    target[other] -= value * row[other]
            for version in range(n_versions):
                for gene in range(n_genes):
                    reduced[n_genes + version, gene] -= row[gene] ** 2 + added_variance[version, cell, gene]
        for version in range(n_versions):
            for network in range(len(parents)):
                own = slopes[block, version, network]
                _slopes(reduced[:n_genes], reduced[n_genes + version], parents[network], work, own)


@kernel
def independent_variances(gram: Array, diagonal: Array, parents: Array, work: Workspace, out: Array) -> None:
    """[child, gene]: the textbook variance of each slope, times the degrees of freedom."""
    for child in range(len(gram)):
        n_parents = _load_parents(parents, work, child)
        condition_on_parents(gram, diagonal, work, child, n_parents)
        rss = work.variance[child]
        for gene in range(len(gram)):
            out[child, gene] = (rss - work.covariance[gene] ** 2 / work.variance[gene]) / work.variance[gene]
        regress(gram, work, child, n_parents)
        for k in range(n_parents):
            out[child, work.parents[k]] = rss * work.swept[k, k]
