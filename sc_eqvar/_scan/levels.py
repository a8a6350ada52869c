"""The levels of one cell type's gene sets, and the tables of the distinct changes among them."""

from typing import NamedTuple

import pandas as pd
from scipy import sparse

from .._compare.comparison import Comparison
from .._compare.contamination import contaminants
from .._compare.distinct_levels import DistinctLevels
from .._compare.evaluate import Row
from .._compare.level import Levels
from .._data.genes.names import GeneIndex
from .._data.obs.cell_types import TypeProfiles
from .._messages import Notes
from .._states.signatures import can_mark
from .tasks import ScanSettings


class LevelTables(NamedTuple):
    """The fields of a stored `Scan`."""

    levels: pd.DataFrame = pd.DataFrame()
    level_sets: pd.DataFrame = pd.DataFrame()
    level_donors: pd.DataFrame = pd.DataFrame()


class LevelScanner:
    """For the cell types of one matrix."""

    def __init__(self, index: GeneIndex, profiles: TypeProfiles, settings: ScanSettings) -> None:
        self._index, self._profiles, self._settings, self._can_mark = index, profiles, settings, can_mark(index)

    def scan(
        self, comparison: Comparison, sets: sparse.csr_array, names: list[str], notes: Notes
    ) -> tuple[dict[str, list[Row]], LevelTables]:
        """For each group a row for each set, and the changes. `sets` are as `Levels` takes them."""
        index, rows, changes, donors = self._index, {}, [], []
        if not (of_contrasts := Levels.of(comparison, index.source.is_gene)):
            notes.caution("These values are not counts, so the level of gene sets is not tested.")
        for contrast, levels in zip(comparison.contrasts, of_contrasts, strict=False):
            rows[group := contrast.names[1]] = levels.rows(sets, index.names)
            other_types = {} if comparison.cells.crossings else self._profiles.other_than(comparison.cells.rows)
            foreign = contaminants(comparison, contrast, other_types, index.source.is_gene, self._can_mark)
            distinct = DistinctLevels(levels, sets, names, index.names, self._settings.min_genes)
            if found := distinct.find(foreign, self._settings.fdr):
                changes.append(table := pd.DataFrame(found).assign(group=group))
                if comparison.shows_units:
                    of_units = comparison.by_unit_table(contrast, {"name": table["name"], "group": group})
                    donors.append(of_units.assign(level=table["unit_levels"].explode().to_numpy(float)))
        if not changes:
            return rows, LevelTables()
        table = pd.concat(changes)
        explained = table[["group", "name", "sets"]].explode("sets").dropna().rename(columns={"sets": "gene_set"})
        by_donor = pd.concat(donors) if donors else pd.DataFrame()
        return rows, LevelTables(table.drop(columns=["sets", "unit_levels"]), explained, by_donor)
