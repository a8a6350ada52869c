"""Gram matrices of resampled or relabelled cells and donors."""

from dataclasses import dataclass

import numpy as np

from .._prepare.prepared import Prepared
from .._types import Array
from .donors import require_donors
from .slopes import RIDGE


@dataclass(frozen=True)
class Residuals:
    """One group, already adjusted, so that relabelling cannot turn a difference in means into edges."""

    rows: Array
    donor: Array | None
    freedom: float  # the degrees of freedom that a cell brings

    @classmethod
    def of(cls, data: Prepared, group: int) -> "Residuals":
        members = data.members(group)
        donor = None if data.sample is None else data.sample.codes[members]
        if donor is not None:
            require_donors(data.groups[group], np.bincount(donor))
        adjustment = data.adjustment(group)
        return cls(adjustment.residuals(data.values(members)), donor, adjustment.effective_cells / len(members))

    def moments(self, copies: Array) -> tuple[Array, float]:
        """The Gram matrix and the effective cells, with so many copies of each cell."""
        rows = self.rows[copies > 0] * np.sqrt(copies[copies > 0])[:, None]
        ridge = RIDGE * np.einsum("ij,ij->j", self.rows, self.rows)
        return rows.T @ rows + np.diag(ridge), self.freedom * copies.sum()

    def bootstrap(self, random: np.random.Generator) -> tuple[Array, float]:
        unit = np.arange(len(self.rows)) if self.donor is None else np.unique(self.donor, return_inverse=True)[1]
        n_units = unit.max() + 1
        return self.moments(np.bincount(random.integers(n_units, size=n_units), minlength=n_units)[unit])


def permuted(one: Residuals, other: Residuals, random: np.random.Generator) -> list[tuple[Array, float]]:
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
    for chosen in (first, [~own for own in first]):
        (gram, n_cells), (more, n_more) = one.moments(chosen[0] * 1.0), other.moments(chosen[1] * 1.0)
        groups.append((gram + more, n_cells + n_more))
    return groups
