"""A contrast between two groups, or along a trait, with its model between donors."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._data.obs.cells import Crossing, TooLittleDataError
from .._data.prepared import Prepared
from .._data.units import Units, trait_ends
from .._messages import Notes
from .._stats.linear_model import DonorModel, Fit, with_donor_variance
from .._types import Array
from .covariates import CovariateRoles, adjusted_model

MIN_TRAIT_DONORS = 5  # a line through them then keeps three degrees of freedom
INTERACTION = "interaction"
CELLS_AS_UNIT = (
    "Cells are the unit of this test, so it speaks only of these cells: differences between donors count as "
    "differences between groups. Give `sample_key` to draw conclusions about the conditions."
)


@dataclass(frozen=True)
class Contrast:
    """One group against another, or the trend along a trait."""

    groups: tuple[int, ...]  # its *sides*: the reference and the group. A trait has one, and an interaction four
    names: list[str]  # of the reference and the group, or of the trait's two ends
    units: Array  # those that take part
    kind: str  # "paired", "partly paired", "unpaired", "trait", "interaction", or without donors "cells"
    model: DonorModel  # over `units`
    covariates: CovariateRoles
    n_cells: list[int]  # of each side
    n_donors: list[int]
    side: Array  # [unit]

    @classmethod
    def of(cls, data: Prepared, units: Units, groups: tuple[int, ...], crossing: Crossing | None = None) -> "Contrast":
        for group in groups:
            units.require_donors(group, data.groups[group])
        members = np.flatnonzero(np.isin(units.group, groups))
        side, donor = np.searchsorted(groups, units.group[members]), units.donor[members]
        if crossing is not None:
            names, what = [crossing.reference, crossing.name], "the interaction"
            model_of = partial(DonorModel.crossed, donor, side % 2, side // 2)
        elif data.trait is None:
            names, what = [data.groups[group] for group in groups], "the condition"
            model_of = partial(DonorModel.of, donor, side * 1.0)
        else:
            names, what = trait_ends(str(data.trait.name)), repr(data.trait.name)
            tested = data.trait.to_numpy()[units.first_cells]
            if np.ptp(tested) == 0 or len(members) < MIN_TRAIT_DONORS:
                raise TooLittleDataError(f"Too few donors: a trend needs {MIN_TRAIT_DONORS}, who differ in {what}.")
            model_of = partial(DonorModel.of, donor, tested)
        cells = np.concatenate([units.cells_of(group) for group in groups])
        model, covariates = adjusted_model(
            model_of,
            side,
            data.covariates.iloc[cells],
            np.searchsorted(members, units.of_cell[cells]),
            what,
            are_donors=units.are_donors,
        )
        n_cells = [len(units.cells_of(group)) for group in groups]
        n_donors = [int(np.sum(units.group == group)) if units.are_donors else 0 for group in groups]
        return cls(groups, names, members, _kind(units, groups), model, covariates, n_cells, n_donors, side)

    @property
    def has_donors(self) -> bool:
        return self.kind != "cells"

    @property
    def span(self) -> float:
        """Of the tested term: 1 between groups. Two equal groups, as 0 and 1, are two standard deviations apart."""
        return 2 * float(self.model.tested.std()) if self.kind == "trait" else 1

    def midpoints(self, values: Array) -> Array:
        """[unit, column]: the mean of the groups. Of an interaction, that of the two at the unit's own level."""
        weights = (self.side[:, None] // 2 == np.arange(self.side[-1] // 2 + 1)) * self.model.middle[:, None]
        return ((weights / weights.sum(axis=0)).T @ values)[self.side // 2]

    def fit_by_cells(self, n_cells: Array) -> Fit:
        """For numbers whose noise in a unit goes by its cells alone. `n_cells` are those of all units."""
        return self.model.shared_fit(with_donor_variance(self.model.row_variances(1 / n_cells[self.units])))

    def description(self) -> dict[str, Any]:
        """Along a trait, all cells and donors count as the group's. Of an interaction, a condition's are added."""
        n_cells, n_donors = (
            [0, *own] if len(own) == 1 else [sum(own[::2]), sum(own[1::2])] for own in (self.n_cells, self.n_donors)
        )
        return {
            "reference": self.names[0],
            "group": self.names[1],
            "n_cells_reference": n_cells[-2],
            "n_cells_group": n_cells[-1],
            "design": self.kind,
            "n_donors_reference": n_donors[-2],
            "n_donors_group": n_donors[-1],
        }


def _kind(units: Units, groups: tuple[int, ...]) -> str:
    if not units.are_donors:
        return "cells"
    if len(groups) == 1:
        return "trait"
    if len(groups) == 4:
        return INTERACTION
    one, other = (set(units.donor[units.group == group]) for group in groups)
    return "paired" if one == other else "partly paired" if one & other else "unpaired"


def note_limits(notes: Notes, *, has_donors: bool, has_counts: bool, thin: bool) -> None:
    if not has_donors:
        notes.caution(CELLS_AS_UNIT)
    if not (thin and has_counts):
        cause = (
            "There are no whole counts, so neither test is blind to depth"
            if thin
            else "With thin=False nothing is matched"
        )
        remedy = (
            " To turn it on, name raw counts with `layer=` or use_raw=True, or round fractional ones." if thin else ""
        )
        notes.caution(
            f"{cause}, and the protection by thinning is off: a difference in depth or in expression alone "
            f"can be called rewiring.{remedy}"
        )
