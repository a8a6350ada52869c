"""Match two groups in depth and in each gene's mean, as binomial thinning of their counts would.

No thinning is drawn. The test needs only second moments, and those are averaged over all thinnings exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from .._prepare.expression import Cells, Expression
from .._prepare.source import Source
from .._types import Array
from .kernels import TABLE_SIZE, thinned_moments


@dataclass(frozen=True)
class MatchedDepth:
    """For the reference's cells and the group's: the share of counts to keep, and the depth that is left."""

    keep: list[Array]
    depth: list[Array]


def match_depths(source: Source, rows: Array, cells: Cells) -> dict[int, MatchedDepth]:
    """Match each group with the reference, quantile by quantile.

    Depth is taken after matching every gene's mean. Otherwise abundant genes that are induced in one
    group would enter its denominators alone, and link all other genes there.
    """
    assert cells.depth is not None
    n_groups = len(cells.groups)
    # The last column stands for the genes that count toward depth but are not in the matrix.
    means, rest = np.zeros((n_groups, source.n_genes + 1)), np.zeros(len(rows))
    indicator = np.eye(n_groups)[cells.group] / np.bincount(cells.group)
    order = np.argsort(rows)
    for span, chunk in source.chunks(rows[order]):
        part = order[span]
        means[:, :-1] += (chunk.T @ indicator[part]).T
        rest[part] = np.maximum(cells.depth[part] - chunk @ np.ones(source.n_genes), 0)
    means[:, -1] = rest @ indicator
    # [gene, group, side of its comparison]
    shares = np.stack([_shares_to_lowest(means[[0, group]]).T for group in range(n_groups)], axis=1)
    totals = np.outer(rest, shares[-1])
    for span, chunk in source.chunks(rows[order]):
        totals[order[span]] += chunk @ shares[:-1].reshape(source.n_genes, -1)
    totals = np.maximum(totals, 1).reshape(len(rows), n_groups, 2)
    return {
        group: _match_quantiles([totals[cells.group == 0, group, 0], totals[cells.group == group, group, 1]])
        for group in range(1, n_groups)
    }


def _shares_to_lowest(means: Array) -> Array:
    return np.divide(means.min(axis=0), means, out=np.ones(means.shape), where=means > 0)


def _match_quantiles(depths: list[Array]) -> MatchedDepth:
    targets = []
    for own, other in (depths, depths[::-1]):
        level = (rankdata(own) - 0.5) / len(own)
        targets.append(np.minimum(own, np.interp(level * len(other) - 0.5, np.arange(len(other)), np.sort(other))))
    return MatchedDepth([target / own for target, own in zip(targets, depths, strict=True)], targets)


def matched_moments(expression: Expression, sides: list[Array], matched: MatchedDepth) -> list[Array]:
    """For each side, the [kind, cell, gene] of `thinned_moments`."""
    counts = [expression.raw(members) for members in sides]
    means = np.stack([keep @ own / len(own) for keep, own in zip(matched.keep, counts, strict=True)])
    target_sum, moments = np.median(np.concatenate(matched.depth)), []
    for side, gene_keep in enumerate(_shares_to_lowest(means)):
        moments.append(np.zeros((3, *counts[side].shape)))
        scales = target_sum / matched.depth[side]
        thinned_moments(counts[side], matched.keep[side], gene_keep, scales, np.empty(TABLE_SIZE), moments[-1])
    return moments
