"""The units of the tests.

A *unit* is one donor's cells in one group. Without donors, random blocks of a group's cells stand in for them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._messages import Notes, listing
from .._types import Array
from .obs.cells import TooLittleDataError
from .obs.labels import unit_labels, within
from .prepared import Prepared

MIN_DONORS = 3  # two would leave a group's variance one degree of freedom
MIN_DONOR_CELLS = 5  # fewer give no usable covariance
# Blocks have about so many cells, for a usable covariance. More of them would add few degrees of freedom.
CELLS_PER_BLOCK, MIN_BLOCKS, MAX_BLOCKS = 20, 3, 20


def in_units(data: Prepared, notes: Notes | None = None) -> Array:
    """[cell]: whether it takes part in tests, which it does unless its donor has too few cells in its group."""
    if data.sample is None:
        return np.ones(len(data.group), bool)
    labels = unit_labels(data.group, data.sample)
    _, first, unit, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    if notes is not None and len(small := first[sizes < MIN_DONOR_CELLS]):
        names = [f"{data.sample[cell]} in {data.groups[data.group[cell]]}" for cell in small]
        notes.caution(
            f"Left out of the tests, for having under {MIN_DONOR_CELLS} cells: {len(small):,} of {len(sizes):,} "
            f"donors' samples ({listing(names, 4)})."
        )
    return sizes[unit] >= MIN_DONOR_CELLS


@dataclass(frozen=True)
class Units:
    """They are ordered by group, and then by donor."""

    of_cell: Array  # [cell]: its unit
    group: Array  # [unit]
    donor: Array  # [unit]: a donor who is in two groups has one number in both
    are_donors: bool
    library: Array | None = None  # [cell]

    @classmethod
    def of(cls, data: Prepared, seed: int) -> "Units":
        """All cells of `data` are `in_units`. The seed is that of the blocks."""
        donor = _random_blocks(data.group, seed) if data.sample is None else data.sample.codes.astype(np.int64)
        labels = data.group.astype(np.int64) * (donor.max(initial=0) + 1) + donor
        _, first, of_cell = np.unique(labels, return_index=True, return_inverse=True)
        return cls(of_cell, data.group[first], donor[first], data.sample is not None, data.library)

    @cached_property
    def n_cells(self) -> Array:
        return np.bincount(self.of_cell, minlength=len(self.group))

    @cached_property
    def cells(self) -> Array:
        """Unit by unit. Those of a unit are `cells[bounds[unit]:bounds[unit + 1]]`."""
        return np.argsort(self.libraries, kind="stable")

    @cached_property
    def libraries(self) -> Array:
        """[cell]: a number for each library of each unit. Cells are centred within these."""
        return (
            self.of_cell
            if self.library is None
            else np.unique(within(self.of_cell, self.library), return_inverse=True)[1]
        )

    @cached_property
    def centring_factor(self) -> Array:
        """[cell]: makes up for the cell's worth of variation that each further library of its unit loses."""
        n_libraries = np.bincount(
            self.of_cell[np.unique(self.libraries, return_index=True)[1]], minlength=len(self.group)
        )
        return ((self.n_cells - 1) / np.maximum(self.n_cells - n_libraries, 1))[self.of_cell]

    def with_cells(self, chosen: Array) -> "Units":
        return replace(
            self, of_cell=self.of_cell[chosen], library=None if self.library is None else self.library[chosen]
        )

    @cached_property
    def bounds(self) -> Array:
        return np.append(0, np.cumsum(self.n_cells))

    @cached_property
    def first_cells(self) -> Array:
        return self.cells[self.bounds[:-1]]

    def cells_of(self, group: int) -> Array:
        """Unit by unit."""
        first, end = np.searchsorted(self.group, [group, group + 1])
        return self.cells[self.bounds[first] : self.bounds[end]]

    def sums(self, of_cells: Array) -> Array:
        """[unit]"""
        return np.bincount(self.of_cell, of_cells, len(self.group))

    def relative(self, of_cells: Array) -> Array:
        """Each cell's value over its unit's mean."""
        return of_cells / (self.sums(of_cells) / self.n_cells)[self.of_cell]

    def require_donors(self, group: int, name: str) -> None:
        if self.are_donors and (n_donors := np.sum(self.group == group)) < MIN_DONORS:
            raise TooLittleDataError(
                f"Too few donors: {name!r} has {n_donors} with at least {MIN_DONOR_CELLS} cells, and needs "
                f"{MIN_DONORS}. Add donors, or pass sample_key=False to study these cells alone, which says "
                "nothing about other donors."
            )


def _random_blocks(group: Array, seed: int) -> Array:
    block, random = np.empty(len(group), int), np.random.default_rng(seed)
    for number, size in enumerate(np.bincount(group)):
        n_blocks = np.clip(size // CELLS_PER_BLOCK, MIN_BLOCKS, MAX_BLOCKS)
        block[group == number] = number * MAX_BLOCKS + random.permutation(size) % n_blocks
    return block


def cells_at_ends(data: Prepared, units: Units, groups: Sequence[int]) -> list[Array]:
    """Of the reference and the group. A trait is *high* in the donors who are above the mean of all, and else *low*."""
    if data.trait is None:
        return [units.cells_of(group) for group in groups]
    trait = data.trait.to_numpy()
    is_high = trait[units.cells] > trait[units.first_cells].mean()
    return [units.cells[~is_high], units.cells[is_high]]


def trait_ends(trait: str) -> list[str]:
    """What stands for the reference and the group."""
    return [f"low {trait}", f"high {trait}"]


def group_sums(of_units: Array, group: Array) -> Array:
    """From [unit, column] to [group, column]."""
    return (np.arange(group.max() + 1)[:, None] == group) @ of_units


def stretches(unit: Array) -> Iterator[slice]:
    """Of cells that have the same unit."""
    return (slice(start, end) for start, end in pairwise(np.flatnonzero(np.diff(unit, prepend=-1, append=-1))))
