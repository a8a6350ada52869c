"""Cells with each unit's totals of all genes, from which states are learned and groups are compared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from .._messages import Notes
from .._types import Array
from .adjustment import Adjustment
from .matched_depth import Depths
from .matrix.columns import Tally
from .obs.cells import balanced_draw
from .prepared import Prepared
from .units import MIN_DONOR_CELLS, Units, cells_at_ends, group_sums, in_units


@dataclass(frozen=True)
class CellsByUnit:
    cells: Prepared  # those that are tested, with whole rows
    units: Units
    totals: Array  # [unit, column]: of every gene in the matrix
    detection: Array  # [group, column]: the share of cells that detect it, of those that the depth filter keeps
    depths: Depths | None  # None for values that are not counts
    # Also with the donors who have too few cells to be tested:
    all_cells: Prepared
    all_depths: Depths | None

    @staticmethod
    def gathered(data: Prepared, is_gene: Array, seed: int, notes: Notes) -> "CellsByUnit":
        """`data` has whole rows."""
        is_tested = in_units(data, notes)
        cells = data.with_cells(is_tested)
        units = Units.of(cells, seed)
        # The cells that are in no unit are added up under their group, after the units.
        n_groups, n_units, columns = len(data.groups), len(units.group), np.arange(len(is_gene))
        label = n_units + data.group.astype(np.int64)
        label[is_tested] = units.of_cell
        totals = Tally(n_units + n_groups, columns, len(columns))
        detected, judged = Tally(n_groups, columns, len(columns), detection=True), data.in_shared_range
        gene_sums = np.zeros(len(label))
        for members, band in _bands_by_group(data):
            totals.add(band, label[members])
            detected.add(band, np.where(judged[members], data.group[members], -1))
            gene_sums[members] = band @ is_gene.astype(float)
        detection = detected.sums / np.bincount(data.group[judged])[:, None]

        depths = None
        if data.has_counts and data.depth is not None:
            if data.trait is None:
                of_groups = group_sums(totals.sums, np.append(units.group, np.arange(n_groups))) * is_gene
                rest = np.maximum(data.depth - gene_sums, 0)
                depths = Depths.matched(of_groups, rest, data.group, _bands_by_group(data))
            else:
                depths = Depths.plain(data.depth, len(columns))
        of_tested = None if depths is None else depths.with_cells(is_tested)
        return CellsByUnit(cells, units, totals.sums[:n_units], detection, of_tested, data, depths)

    @property
    def depth(self) -> Array | None:
        """[cell]: matched between the groups, where there are counts."""
        return self.cells.depth if self.depths is None else np.ascontiguousarray(self.depths.common)

    @property
    def ends(self) -> Array:
        """[cell]: its group, or along a trait 0 at the low end and 1 at the high one."""
        ends = self.cells.group.astype(np.int64)
        if self.cells.trait is not None:
            ends[cells_at_ends(self.cells, self.units, [0])[1]] = 1
        return ends

    def expression(self, columns: Array) -> Array:
        """Each gene's mean."""
        return self.totals[:, columns].sum(axis=0) / len(self.cells.rows)

    def with_genes(self, chosen: Array) -> Self:
        return replace(self, cells=self.cells.with_genes(chosen))

    def drawn(self, size: int, seed: int) -> Array:
        """[cell]: about so many cells, as even as can be over the groups and their donors."""
        units = self.units
        if len(units.of_cell) <= size:
            return np.ones(len(units.of_cell), bool)
        donor = units.of_cell if units.are_donors else np.zeros(len(units.of_cell), int)
        drawn = balanced_draw(self.cells.group, donor, size, np.random.default_rng(seed))
        for unit in np.flatnonzero(np.bincount(units.of_cell[drawn], minlength=len(units.group)) < MIN_DONOR_CELLS):
            drawn[units.cells[units.bounds[unit] : units.bounds[unit + 1]][:MIN_DONOR_CELLS]] = True
        return drawn

    def subsample(self, size: int, seed: int) -> Self:
        """It leaves every unit some cells. The totals stay those of all."""
        drawn = self.drawn(size, seed)
        depths = None if self.depths is None else self.depths.with_cells(drawn)
        units = self.units.with_cells(drawn)
        return replace(self, cells=self.cells.with_cells(drawn), units=units, depths=depths)

    def adjustment(self, members: Array) -> Adjustment:
        """For cells of one group: centre them within libraries, and regress out log depth and the covariates."""
        depth = self.depth
        log_depth = np.log(depth[members]) if self.cells.regress_depth and depth is not None else None
        return Adjustment(self.units.libraries[members], log_depth, self.cells.covariates.iloc[members])


def _bands_by_group(data: Prepared) -> Iterator[tuple[Array, sparse.csr_array]]:
    by_donor = data.by_donor()
    for group in range(len(data.groups)):
        members = by_donor[data.group[by_donor] == group]
        for part, band in data.bands(members):
            yield members[part], band
