"""Gram matrices of resampled or relabelled cells and donors."""

import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._compare.pairs.sides import RIDGE
from .._data.prepared import Prepared
from .._data.units import Units
from .._latent.scores import latent_group
from .._types import Array


class CellSums(NamedTuple):
    """Each is a sum over cells."""

    gram: Array
    effective_cells: float
    noise: Any


@dataclass(frozen=True)
class Residuals:
    """One group, already adjusted, so that relabelling cannot turn a difference in means into edges."""

    rows: Array
    donor: Array | None
    freedom: float  # the degrees of freedom that a cell brings
    noise: Array | float = 0.0  # under the latent model
    curvature: Array | float = 0.0

    @classmethod
    def of(cls, data: Prepared, units: Units, group: int, *, latent: bool = False) -> "Residuals":
        members = data.members(group)
        donor = units.donor[units.of_cell[members]] if units.are_donors else None
        adjustment = data.adjustment(group)
        freedom = adjustment.effective_cells / len(members)
        if not latent:
            return cls(adjustment.residuals(data.values(members)), donor, freedom)
        scored = latent_group(data, group)
        return cls(adjustment.residuals(scored.scores.astype(float)), donor, freedom, scored.noise, scored.curvature)

    def moments(self, copies: Array) -> CellSums:
        """With so many copies of each cell."""
        rows = self.rows[copies > 0] * np.sqrt(copies[copies > 0])[:, None]
        ridge = RIDGE * np.einsum("ij,ij->j", self.rows, self.rows)
        n_cells = self.freedom * copies.sum()
        return CellSums(rows.T @ rows + np.diag(ridge) + n_cells * self.curvature, n_cells, n_cells * self.noise)

    def bootstrap(self, random: np.random.Generator) -> CellSums:
        unit = np.arange(len(self.rows)) if self.donor is None else np.unique(self.donor, return_inverse=True)[1]
        n_units = unit.max() + 1
        return self.moments(np.bincount(random.integers(n_units, size=n_units), minlength=n_units)[unit])


def permuted(one: Residuals, other: Residuals, random: np.random.Generator) -> list[CellSums]:
    """Two groups with permuted labels. A donor who is in both swaps them or not; the rest are shuffled."""
    if one.donor is None or other.donor is None:
        is_first = random.permutation(len(one.rows) + len(other.rows)) < len(one.rows)
        first = [is_first[: len(one.rows)], is_first[len(one.rows) :]]
    else:
        shared = np.intersect1d(one.donor, other.donor)
        single = np.setxor1d(one.donor, other.donor)
        moved = random.permutation(single)[: np.isin(single, one.donor).sum()]
        stays = random.random(len(shared)) < 0.5
        first = [np.isin(one.donor, [*moved, *shared[stays]]), np.isin(other.donor, [*moved, *shared[~stays]])]
    groups = []
    for chosen in (first, [~is_first for is_first in first]):
        groups.append(CellSums(*map(operator.add, one.moments(chosen[0] * 1.0), other.moments(chosen[1] * 1.0))))
    return groups
