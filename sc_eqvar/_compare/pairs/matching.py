"""Step 1: match two groups in depth and in each gene's mean, as binomial thinning of their counts would.

No thinning is drawn. The test needs only second moments, and those are averaged over all thinnings exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._data.matched_depth import shares_to_lowest
from ..._types import Array
from .thinning_kernels import TABLE_SIZE, thinned_moments


class MatchedDepth(NamedTuple):
    """For the cells of one side."""

    keep: Array  # the share of its counts that a cell keeps
    depth: Array  # and what is left


def match_quantiles(depths: list[Array]) -> list[MatchedDepth]:
    """Bring each cell down to the depth that has its rank on the other side, if that is lower."""
    matched = []
    for depth, other in (depths, depths[::-1]):
        level = (rankdata(depth) - 0.5) / len(depth)
        target = np.minimum(depth, np.interp(level * len(other) - 0.5, np.arange(len(other)), np.sort(other)))
        matched.append(MatchedDepth(target / depth, target))
    return matched


def match_trend(depth: Array, donor: Array, trait: Array) -> MatchedDepth:
    """Along a trait, which has one side: take off the trend of depth. `donor` counts from 0, and indexes `trait`."""
    keep = _shares_against_trend(np.bincount(donor, depth)[:, None], np.bincount(donor), trait)[donor, 0]
    return MatchedDepth(keep, depth * keep)


def _shares_against_trend(totals: Array, n_cells: Array, trait: Array) -> Array:
    """[donor, gene]: what to keep so that the donors' log means have no slope on the trait."""
    logs, centred = np.log((totals + 0.5) / n_cells[:, None]), trait - trait.mean()
    trend = np.outer(centred, centred @ logs / (centred @ centred))
    return np.exp(trend.min(axis=0) - trend)


def gene_shares(totals: list[Array], n_cells: list[Array], trait: Array | None) -> list[Array]:
    """For each side, the share of its counts that each [unit, gene] keeps. `totals` are of cells matched in depth."""
    if trait is not None:
        return [_shares_against_trend(totals[0], n_cells[0], trait)]
    means = np.stack([of_side.sum(axis=0) / sizes.sum() for of_side, sizes in zip(totals, n_cells, strict=True)])
    return [np.tile(keep, (len(sizes), 1)) for keep, sizes in zip(shares_to_lowest(means), n_cells, strict=True)]


def thinned(counts: Array, matched: MatchedDepth, unit: Array, gene_keep: Array, target_sum: float) -> Array:
    """The [kind, cell, gene] of `thinned_moments`."""
    moments, scales = np.zeros((3, *counts.shape)), target_sum / matched.depth
    counts, gene_keep = np.ascontiguousarray(counts, np.float32), np.ascontiguousarray(gene_keep)
    thinned_moments(counts, matched.keep, unit, gene_keep, scales, np.empty(TABLE_SIZE), moments)
    return moments
