"""Depths that mean the same in every group.

A cell's depth is taken after matching every gene's mean between the groups. Otherwise abundant genes that are
induced in one group would enter its denominators alone, and link all other genes there.
"""

from dataclasses import dataclass

import numpy as np

from .._prepare.prepared import Prepared
from .._prepare.source import Source
from .._types import Array
from .matching import MatchedDepth, match_quantiles, match_trend, shares_to_lowest


@dataclass(frozen=True)
class Depths:
    matched: dict[int, MatchedDepth]  # for thinning each group and the reference; along a trait, under 0
    common: Array  # [cell], with the genes' means matched over all groups
    shares: Array  # [group, column of the source]: how much of a gene's counts enters `common`
    mean_shares: Array  # [group]: the same for an average count that enters

    @classmethod
    def of(cls, source: Source, data: Prepared) -> "Depths":
        assert data.depth is not None
        n_groups, order = len(data.groups), np.argsort(data.rows)
        if data.trait is not None and data.sample is not None:
            matched = {0: match_trend(data.depth, data.sample.codes, data.trait.to_numpy())}
            return cls(matched, data.depth, np.ones((1, source.n_genes)), np.ones(1))
        # The last column stands for the genes that count toward depth but are not in the matrix.
        means, rest = np.zeros((n_groups, source.n_genes + 1)), np.zeros(len(order))
        indicator = np.eye(n_groups)[data.group] / np.bincount(data.group)
        for span, chunk in source.gene_chunks(data.rows[order]):
            part = order[span]
            means[:, :-1] += (chunk.T @ indicator[part]).T
            rest[part] = np.maximum(data.depth[part] - chunk @ np.ones(source.n_genes), 0)
        means[:, -1] = rest @ indicator
        # [weighting, gene]: one for each group among all, then the two sides of each comparison.
        overall = shares_to_lowest(means)
        weightings = np.vstack([overall, *(shares_to_lowest(means[[0, group]]) for group in range(1, n_groups))])
        totals = np.outer(rest, weightings[:, -1])
        for span, chunk in source.gene_chunks(data.rows[order]):
            totals[order[span]] += chunk @ weightings[:, :-1].T
        totals = np.maximum(totals, 1)
        sides = totals[:, n_groups:].reshape(len(order), -1, 2)
        matched = {
            group: match_quantiles([sides[data.group == own, group - 1, side] for side, own in enumerate((0, group))])
            for group in range(1, n_groups)
        }
        mean_shares = np.sum(overall**2 * means, axis=1) / np.sum(overall * means, axis=1)
        return cls(matched, totals[np.arange(len(order)), data.group], overall[:, :-1], mean_shares)
