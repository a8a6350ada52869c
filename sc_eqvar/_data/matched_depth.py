"""Depths that mean the same in every group.

A cell's depth is taken after matching every gene's mean between the groups. Otherwise abundant genes that are
induced in one group would enter its denominators alone, and link all other genes there.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._types import Array


def shares_to_lowest(means: Array) -> Array:
    """For [group, gene], the share of its counts that brings each gene down to its lowest mean."""
    return np.divide(means.min(axis=0), means, out=np.ones(means.shape), where=means > 0)


@dataclass(frozen=True)
class Depths:
    common: Array  # [cell], with the genes' means matched over all groups
    in_contrast: Array  # [cell, group]: matched between that group and the reference alone, for the cells of those two
    shares: Array  # [group, column]: how much of a gene's counts enters `common`
    mean_shares: Array  # [group]: the same for an average count that enters

    @classmethod
    def plain(cls, depth: Array, n_columns: int) -> "Depths":
        """Along a trait, where there are no groups to match."""
        return cls(depth, depth[:, None], np.ones((1, n_columns)), np.ones(1))

    @classmethod
    def matched(
        cls, totals: Array, rest: Array, group: Array, bands: Iterable[tuple[Array, sparse.csr_array]]
    ) -> "Depths":
        """`totals` are [group, column], with 0 for what is not a gene. `bands` are cells with their whole rows.

        `rest` is the part of each cell's depth that is not in the matrix. It is matched like one more gene.
        """
        n_groups = len(totals)
        means = np.column_stack([totals, np.bincount(group, rest)]) / np.bincount(group)[:, None]
        overall = shares_to_lowest(means)
        # For the cells of each group, [weighting, gene]: among all groups, then in each contrast that they are in.
        with_reference = [shares_to_lowest(means[[0, other]]) for other in range(1, n_groups)]
        weightings = [np.vstack([overall[0], *(shares[0] for shares in with_reference)])]
        weightings += [np.vstack([overall[k + 1], shares[1]]) for k, shares in enumerate(with_reference)]
        depths, counted = np.ones((len(group), n_groups)), totals.any(axis=0)
        for cells, band in bands:
            number = group[cells[0]]  # a band lies within one group
            weights, places = weightings[number], np.array([0, number] if number else range(n_groups))
            sums = band @ (weights[:, :-1] * counted).T + np.outer(rest[cells], weights[:, -1])
            depths[np.ix_(cells, places)] = np.maximum(sums, 1)
        mean_shares = np.sum(overall**2 * means, axis=1) / np.sum(overall * means, axis=1)
        return cls(depths[:, 0], depths, overall[:, :-1], mean_shares)

    def with_cells(self, chosen: Array) -> "Depths":
        return replace(self, common=self.common[chosen], in_contrast=self.in_contrast[chosen])
