"""Each unit's *couplings*, which are the covariances of pairs of genes' scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from .pair_sums import pair_blocks, pairs_of

PRIOR_CELLS = 30  # pulls the variance of a small unit toward that of the group
MAX_KEPT_VALUES = 2**18  # units times pairs. Larger arrays are worked out block by block, each time they are needed


class PairBlock(NamedTuple):
    pairs: slice
    covariances: Array  # [unit or row, pair]
    noise: Array  # roughly their variances from the sampling of cells


@dataclass(frozen=True)
class Couplings:
    """Of one gene set."""

    products: Array  # [unit, pair]: of the genes' residuals, summed over cells
    variances: Array  # [unit, gene]
    df: Array  # [unit, 1]
    # Genes compete for a cell's depth, which lowers each covariance by about 1 / depth. These say by how much.
    slopes: Array  # [gene]: of the score on relative expression
    competition: Array  # [unit, gene]: the gene's share in the depth, less half of the average, over the depth

    def blocks(self, units: Array) -> Iterator[PairBlock]:
        """Of some units."""
        for block in self._kept or map(self._block, pair_blocks(*self.products.shape)):
            is_all = len(units) == len(self.df)
            yield block if is_all else PairBlock(block.pairs, block.covariances[units], block.noise[units])

    @cached_property
    def _kept(self) -> list[PairBlock]:
        is_small = self.products.size <= MAX_KEPT_VALUES
        return list(map(self._block, pair_blocks(*self.products.shape))) if is_small else []

    def _block(self, pairs: slice) -> PairBlock:
        one, other = (genes[pairs] for genes in pairs_of(len(self.slopes)))
        products = self.products[:, pairs].astype(float)
        covariances = self.competition.take(one, axis=1)
        covariances += self.competition.take(other, axis=1)
        covariances *= self.slopes[one] * self.slopes[other]
        covariances += products / self.df
        # For Gaussian scores, a covariance has the variance (var x var y + cov squared) / df.
        noise = self.variances.take(one, axis=1)
        noise *= self.variances.take(other, axis=1)
        noise += (products.sum(axis=0) / self.df.sum()) ** 2
        noise /= self.df
        return PairBlock(pairs, covariances, noise)


def moderated_variances(squares: Array, df: Array, group: Array) -> Array:
    """[unit, gene]: each unit's sums of squares over its `df`, as if it also had some average cells of its group."""
    is_member = (group[:, None] == np.arange(group[-1] + 1)).astype(float)  # [unit, group]
    of_group = is_member @ (is_member.T @ squares) / (is_member @ (is_member.T @ df))
    variances = (squares + PRIOR_CELLS * of_group) / (df + PRIOR_CELLS)
    return np.maximum(variances, 1e-6 * variances.max(axis=0) + 1e-30)
