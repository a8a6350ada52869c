"""Gram matrices of resampled or relabelled cells and donors."""

import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._prepare.latent import latent_group
from .._prepare.prepared import Prepared
from .._types import Array
from .donors import require_donors
from .slopes import RIDGE


class Sums(NamedTuple):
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
    def of(cls, data: Prepared, group: int, *, latent: bool = False) -> "Residuals":
        members = data.members(group)
        donor = None if data.sample is None else data.sample.codes[members]
        if donor is not None:
            require_donors(data.groups[group], np.bincount(donor))
        adjustment = data.adjustment(group)
        freedom = adjustment.effective_cells / len(members)
        if not latent:
            return cls(adjustment.residuals(data.values(members)), donor, freedom)
        own = latent_group(data, group)
        return cls(adjustment.residuals(own.scores.astype(float)), donor, freedom, own.noise, own.curvature)

    def moments(self, copies: Array) -> Sums:
        """With so many copies of each cell."""
        rows = self.rows[copies > 0] * np.sqrt(copies[copies > 0])[:, None]
        ridge = RIDGE * np.einsum("ij,ij->j", self.rows, self.rows)
        n_cells = self.freedom * copies.sum()
        return Sums(rows.T @ rows + np.diag(ridge) + n_cells * self.curvature, n_cells, n_cells * self.noise)

    def bootstrap(self, random: np.random.Generator) -> Sums:
        unit = np.arange(len(self.rows)) if self.donor is None else np.unique(self.donor, return_inverse=True)[1]
        n_units = unit.max() + 1
        return self.moments(np.bincount(random.integers(n_units, size=n_units), minlength=n_units)[unit])


def permuted(one: Residuals, other: Residuals, random: np.random.Generator) -> list[Sums]:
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
        groups.append(Sums(*map(operator.add, one.moments(chosen[0] * 1.0), other.moments(chosen[1] * 1.0))))
    return groups
