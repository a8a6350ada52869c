"""Match two groups in depth and in each gene's mean, as binomial thinning of their counts would.

No thinning is drawn. The test needs only second moments, and those are averaged over all thinnings exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from .._types import Array
from .slopes import Side
from .thinning_kernels import TABLE_SIZE, thinned_moments

# At most this share of a gene's variance, given all other genes, is taken off as counting noise.
# Taking off all of it would leave nothing to estimate a slope from.
NOISE_CAP = 0.8


@dataclass(frozen=True)
class MatchedDepth:
    """For the reference's cells and the group's: the share of counts to keep, and the depth that is left."""

    keep: list[Array]
    depth: list[Array]


def shares_to_lowest(means: Array) -> Array:
    return np.divide(means.min(axis=0), means, out=np.ones(means.shape), where=means > 0)


def match_quantiles(depths: list[Array]) -> MatchedDepth:
    targets = []
    for own, other in (depths, depths[::-1]):
        level = (rankdata(own) - 0.5) / len(own)
        targets.append(np.minimum(own, np.interp(level * len(other) - 0.5, np.arange(len(other)), np.sort(other))))
    return MatchedDepth([target / own for target, own in zip(targets, depths, strict=True)], targets)


def match_trend(depth: Array, donor: Array, trait: Array) -> MatchedDepth:
    """Along a trait, which has one side: take off the trend of depth."""
    keep = _shares_against_trend(depth[:, None], donor, trait)[np.unique(donor, return_inverse=True)[1], 0]
    return MatchedDepth([keep], [depth * keep])


def _shares_against_trend(counts: Array, donor: Array, trait: Array) -> Array:
    """[donor, gene]: what to keep so that the donors' log means have no slope on the trait."""
    _, first, codes = np.unique(donor, return_index=True, return_inverse=True)
    totals = np.stack([np.bincount(codes, column) for column in counts.T], axis=1)
    logs, centred = np.log((totals + 0.5) / np.bincount(codes)[:, None]), trait[first] - trait[first].mean()
    trend = np.outer(centred, centred @ logs / (centred @ centred))
    return np.exp(trend.min(axis=0) - trend)


def thinned_along(counts: Array, matched: MatchedDepth, donor: Array, trait: Array) -> Array:
    """As `thinned`, for the one side of a trait."""
    (keep,), (depth,) = matched.keep, matched.depth
    moments, scales = np.zeros((3, *counts.shape)), np.median(depth) / depth
    for own, gene_keep in zip(
        np.unique(donor), _shares_against_trend(counts * keep[:, None], donor, trait), strict=True
    ):
        cells = np.flatnonzero(donor == own)
        part = np.zeros((3, len(cells), counts.shape[1]))
        thinned_moments(counts[cells], keep[cells], gene_keep, scales[cells], np.empty(TABLE_SIZE), part)
        moments[:, cells] = part
    return moments


def thinned(counts: list[Array], matched: MatchedDepth) -> list[Array]:
    """For each side, the [kind, cell, gene] of `thinned_moments`."""
    means = np.stack([keep @ own / len(own) for keep, own in zip(matched.keep, counts, strict=True)])
    target_sum, moments = np.median(np.concatenate(matched.depth)), []
    for side, gene_keep in enumerate(shares_to_lowest(means)):
        moments.append(np.zeros((3, *counts[side].shape)))
        scales = target_sum / matched.depth[side]
        thinned_moments(counts[side], matched.keep[side], gene_keep, scales, np.empty(TABLE_SIZE), moments[-1])
    return moments


def with_denoised_version(sides: list[Side], noises: list[Array]) -> list[Side]:
    """Add a version of each Gram matrix from which a share of the counting noise is taken off."""
    precisions = [np.diag(np.linalg.inv(side.gram())) for side in sides]
    affordable = [
        NOISE_CAP / precision / noise.sum(axis=0) for precision, noise in zip(precisions, noises, strict=True)
    ]
    share = np.clip(np.min(affordable, axis=0), 0, 1)  # the same on all sides, or it would itself make a difference
    return [
        Side(side.rows, np.vstack([side.added_variance, side.added_variance - share * noise]), side.effective_cells)
        for side, noise in zip(sides, noises, strict=True)
    ]
