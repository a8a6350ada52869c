"""The one set-up of a comparison, from which every test starts. None of it depends on the gene sets."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._data.by_unit import CellsByUnit
from .._data.obs.cells import TooLittleDataError
from .._data.prepared import Prepared
from .._data.scores import Scores
from .._data.units import trait_ends
from .._messages import Notes
from .._types import Array
from .contrast import Contrast
from .covariates import note_covariates

MAX_GROUPS_IN_ALL_PAIRS = 8  # with more, `pval_any` takes only the contrasts with the reference


@dataclass(frozen=True)
class Comparison(CellsByUnit):
    is_thinned: bool
    contrasts: list[Contrast]  # of each group with the reference
    others: list[Contrast]  # among the other groups, for the test that any two differ
    refused: dict[str, TooLittleDataError]  # the groups that cannot be compared with the reference, by name

    @classmethod
    def of(cls, data: Prepared, is_gene: Array, *, thin: bool, seed: int, notes: Notes) -> "Comparison":
        """`data` has whole rows, and cells of all depths. Only thinning can use those outside the shared range."""
        is_thinned = thin and data.has_counts
        by_unit = cls.gathered(data if is_thinned else data.filtered_by_depth(), is_gene, seed, notes)
        comparison, n_groups = (
            cls(**vars(by_unit), is_thinned=is_thinned, contrasts=[], others=[], refused={}),
            len(data.groups),
        )
        wanted: list[tuple[int, ...]] = [(0,)] if data.trait is not None else list(combinations(range(n_groups), 2))
        for crossing in (one for one in data.crossings if set(one.groups) <= set(data.groups)):
            try:
                four = tuple(map(data.groups.index, crossing.groups))
                comparison.contrasts.append(Contrast.of(by_unit.cells, by_unit.units, four, crossing))
            except TooLittleDataError as error:
                comparison.refused[crossing.name] = error
        for groups in [] if data.crossings else wanted:
            has_reference = groups[0] == 0
            if not has_reference and n_groups > MAX_GROUPS_IN_ALL_PAIRS:
                break
            try:
                contrast = Contrast.of(by_unit.cells, by_unit.units, groups)
                (comparison.contrasts if has_reference else comparison.others).append(contrast)
            except TooLittleDataError as error:
                if has_reference:
                    name = data.groups[groups[1]] if data.trait is None else trait_ends(str(data.trait.name))[1]
                    comparison.refused[name] = error
        for contrast in comparison.contrasts:
            note_covariates(list(data.covariates), contrast.model, contrast.covariates, contrast.names[1], notes)
        return comparison

    @cached_property
    def scores(self) -> Scores:
        return Scores(replace(self))  # a copy, since a cycle would keep its memory until the next garbage collection

    @property
    def shows_units(self) -> bool:
        """Blocks of cells are stored only for an interaction, whose four groups no single number shows."""
        return self.units.are_donors or bool(self.cells.crossings)

    def by_unit_table(self, contrast: Contrast, rows: dict[str, Any]) -> pd.DataFrame:
        """Each of the `rows` with each unit of the contrast: its `donor`, `condition`, `trait` and `n_cells`."""
        data, first = self.cells, self.units.first_cells[contrast.units]
        donors = [f"block {k + 1}" for k in contrast.units] if data.sample is None else data.sample[first]
        of_units = {
            "donor": np.asarray(donors, object),
            "condition": np.array(data.groups, object)[data.group[first]],
            "trait": np.full(len(first), np.nan) if data.trait is None else data.trait.to_numpy()[first],
            "n_cells": self.units.n_cells[contrast.units],
        }
        n_rows = max(map(np.size, rows.values()))
        repeated = {
            name: np.repeat(np.broadcast_to(np.asarray(values, object), n_rows), len(first))
            for name, values in rows.items()
        }
        return pd.DataFrame(repeated | {name: np.tile(values, n_rows) for name, values in of_units.items()})
