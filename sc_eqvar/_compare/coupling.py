"""Each unit's covariances between genes, measured so that depth and a gene's mean do not enter.

A count y with the mean m x, where x is the cell's relative expression, has E[(1 - t / m)^y] = exp(-t x) whatever
m is. So the score (1 - (1 - t / m)^y) / t stands for a gently saturating function of x alone, and two genes'
scores have a covariance that is free of counting noise.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array

SATURATION = 0.5  # t for abundant genes. It tames the long tail of expression, much as a logarithm does
SHALLOW_CELL, LOW_UNIT = 0.02, 0.1  # t may not pass m, so for a rare gene it is the m at these quantiles
PRIOR_CELLS = 30  # pulls the variance of a small unit toward that of the group
PRIOR_COUNTS = 10  # pulls the mean of a unit with few counts toward that of the group


class Couplings(NamedTuple):
    covariances: Array  # [set, unit, pair], with pairs in the order of numpy.triu_indices
    noise: Array  # [set, unit, pair]: roughly their variances from the sampling of cells

    def of_units(self, units: Array) -> "Couplings":
        return Couplings(self.covariances[:, units], self.noise[:, units])


def count_scores(counts: sparse.csc_array, depth: Array, bounds: Array, group: Array, noise_factor: float) -> Array:
    """[cell, gene]. A unit's cells are `bounds[unit]:bounds[unit + 1]`, and `group` is that of each unit."""
    n_units, n_genes = len(group), counts.shape[1]
    cell, gene = counts.indices, np.repeat(np.arange(n_genes), np.diff(counts.indptr))
    unit = np.repeat(np.arange(n_units), np.diff(bounds))[cell]
    totals = np.bincount(unit * n_genes + gene, counts.data, n_units * n_genes).reshape(n_units, n_genes)
    exposure, same_group = np.add.reduceat(depth, bounds[:-1])[:, None], group[:, None] == group
    prior, prior_rate = PRIOR_COUNTS * noise_factor, (same_group @ totals + 0.5) / (same_group @ exposure)
    rates = (totals + prior) / (exposure + prior / prior_rate)
    shallow = np.array([np.quantile(own, SHALLOW_CELL) for own in np.split(depth, bounds[1:-1])])[:, None]
    saturation = np.minimum(SATURATION, np.quantile(rates * shallow, LOW_UNIT, axis=0) / noise_factor)
    means = rates[unit, gene] * depth[cell]
    share = np.minimum(saturation[gene] / means, 1)
    scores = np.zeros(counts.shape)
    scores[cell, gene] = (1 - (1 - share) ** counts.data) / (share * means)
    return scores


def unit_couplings(residuals: list[Array], bounds: Array, group: Array) -> Couplings:
    """Each set's `residuals` are [gene, cell], and centred in each unit. The rest is as in `count_scores`."""
    n_sets, n_genes = len(residuals), len(residuals[0])
    (one, other), sizes = np.triu_indices(n_genes, 1), np.diff(bounds)[:, None] - 1.0
    covariances, squares = np.empty((n_sets, len(group), len(one))), np.empty((n_sets, len(group), n_genes))
    for unit, (start, end) in enumerate(pairwise(bounds)):
        own = np.array([of_set[:, start:end] for of_set in residuals], np.float64)
        gram = own @ own.mT
        covariances[:, unit], squares[:, unit] = gram[:, one, other], np.linalg.diagonal(gram)
    same_group = group[:, None] == group
    variances = (squares + PRIOR_CELLS * (same_group @ squares) / (same_group @ sizes)) / (sizes + PRIOR_CELLS)
    variances = np.maximum(variances, 1e-6 * variances.max(axis=1, keepdims=True) + 1e-30)
    pooled = covariances.sum(axis=1, keepdims=True) / sizes.sum()
    products = variances.take(one, axis=2) * variances.take(other, axis=2)
    return Couplings(covariances / sizes, (products + pooled**2) / sizes)
