"""What a scan's tests of pairs see of one cell type."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._compare.contrast import Contrast
from .._compare.matching import MatchedDepth
from .._prepare.adjustment import Adjustment
from .._prepare.cells import balanced_draw
from .._prepare.prepared import Prepared
from .._types import Array

# The test holds some ten dense copies of a set's values, and more cells would only make its DAGs dense and slow.
CELLS_PER_GROUP, MIN_CELLS_PER_DONOR = 10_000, 50


@dataclass(frozen=True)
class PairCells:
    tested: Prepared
    contrasts: dict[int, Contrast]  # by group
    adjustments: list[Adjustment]  # of the cells that the depth filter keeps. Genes are judged on those

    @classmethod
    def of(cls, tested: Prepared, contrasts: dict[int, Contrast], seed: int, *, capped: bool) -> "PairCells":
        donor = np.zeros(len(tested.group), int) if tested.sample is None else tested.sample.codes
        n_units = len(np.unique(tested.group.astype(int) * (donor.max() + 1) + donor))
        size = max(CELLS_PER_GROUP * max(len(tested.groups), 2), MIN_CELLS_PER_DONOR * n_units)
        if capped and len(donor) > size:
            drawn = balanced_draw(tested.group, donor, size, np.random.default_rng(seed))
            matrix, positions = tested.matrix[tested.positions[drawn]], np.arange(size)
            tested = replace(tested.with_cells(drawn), matrix=matrix, positions=positions)
            contrasts = {
                group: Contrast.of(tested, group, _matched_among(own, drawn), own.scale)
                for group, own in contrasts.items()
            }
        return cls(tested, contrasts, tested.filtered_by_depth().adjustments())

    def with_genes(self, chosen: Array) -> "PairCells":
        """With those columns alone, so that little is sent to a worker."""
        matrix, columns = self._by_column[:, chosen].tocsr(), np.arange(len(chosen))
        return replace(self, tested=replace(self.tested.with_genes(chosen), matrix=matrix, columns=columns))

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.tested.matrix.tocsc()


def _matched_among(contrast: Contrast, drawn: Array) -> MatchedDepth | None:
    if (matched := contrast.matched) is None:
        return None
    stays = [drawn[own] for own in contrast.members]
    keep, depth = (
        [own[kept] for own, kept in zip(sides, stays, strict=True)] for sides in (matched.keep, matched.depth)
    )
    return MatchedDepth(keep, depth)
