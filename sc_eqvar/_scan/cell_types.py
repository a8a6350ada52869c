"""An object's cell types, each set up for comparison. `tl.pathway_scan` and `tl.cell_states` both go through them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np
from anndata import AnnData

from .._compare.comparison import Comparison
from .._compare.covariates import ConfoundedError
from .._data.checks.labels import check_labels
from .._data.genes.names import GeneIndex
from .._data.matrix.counts import counts_behind
from .._data.matrix.reading import read
from .._data.obs.cell_types import TypeProfiles
from .._data.obs.cells import ALL_CELLS, MAX_SPLITS, MIN_CELLS, Annotation, TooLittleDataError, resolve_mask
from .._data.obs.labels import check_label_count
from .._data.options import Options
from .._data.pipeline import CHECK_SELECTION, read_cells
from .._data.prepared import Prepared
from .._data.units import trait_ends
from .._messages import Notes, listing
from .._runtime.threads import Job, Monitor, Result, run_jobs
from .._types import Array

MAX_AT_ONCE = 4  # cell types that are worked on side by side. Each holds up to a few hundred megabytes


@dataclass
class CellType:
    name: str
    refused: dict[str, TooLittleDataError]  # the groups that cannot be compared in it, by name
    notes: Notes = field(default_factory=lambda: Notes(quiet=True))
    cells: Prepared | None = None  # until it is compared
    has_counts: bool = True
    is_compared: bool = False
    is_set_up: bool = False  # its notes are complete

    def comparison(self, index: GeneIndex, *, thin: bool, seed: int) -> Comparison | None:
        """None if no group can be compared."""
        cells, self.cells = self.cells, None
        if cells is None:
            return None
        comparison = Comparison.of(cells, index.source.is_gene, thin=thin, seed=seed, notes=self.notes)
        self.refused |= comparison.refused
        self.is_compared = bool(comparison.contrasts)
        return comparison if self.is_compared else None


class CellTypes:
    def __init__(
        self, adata: AnnData, options: Options, splitby: str | None, mask_obs: Any, notes: Notes, *, thin: bool = True
    ) -> None:
        """Check the labels, and find the counts."""
        if (options.groupby is None) == (options.trait is None):
            raise ValueError("Name either the column of conditions, `groupby`, or a number for each donor, `trait`.")
        self._adata, self._notes, source = adata, notes, options.source(adata)
        self._thin = thin
        self.annotation = annotation = Annotation.of(adata, options, notes)
        if len(annotation.groups) < 2 and options.trait is None:
            raise ValueError(f"A scan compares groups, but `groupby` gives only {listing(annotation.groups)}.")
        self.mask = resolve_mask(adata, mask_obs)
        self.rows = _rows_by_type(adata, splitby, self.mask, options, notes)
        check_labels(adata, annotation, self.mask, notes, splitby)
        # The reference, and the names of what is compared with it.
        self.groups = annotation.groups if options.trait is None else trait_ends(options.trait)
        if options.interaction is not None:
            self.annotation = annotation.crossed(adata, self.mask)
            self.groups = [annotation.groups[0], *self.annotation.comparisons]
            first_level = self.annotation.crossings[0].first_level
            notes.decide(
                f"The tests ask whether the condition's effect depends on {options.interaction!r}, against "
                f"{first_level!r}."
            )
        self.source = counts_behind(adata, source, np.sort(np.concatenate(list(self.rows.values()))), options, notes)
        self.profiles = TypeProfiles.of(adata, self.source, splitby, "splitby")
        self.types: list[CellType] = []
        self._n_reported, self._caveats = 0, set[str]()

    @property
    def counts(self) -> str | None:
        """Those that were found behind the given values."""
        return self.source.description if self.source.was_found else None

    @property
    def has_counts(self) -> bool:
        return all(cell_type.has_counts for cell_type in self.types)

    def run(
        self,
        job: Callable[[CellType], Job[Result]],
        index: GeneIndex,
        columns: Array,
        n_threads: int,
        monitor: Monitor,
        bar: Any,
    ) -> dict[str, Result]:
        """Each cell type's `job`, by its name. `columns` are the genes that its cells get."""
        results = run_jobs(map(job, self._read(index, columns)), n_threads, monitor, bar, MAX_AT_ONCE)
        refusals = [error for cell_type in self.types for error in cell_type.refused.values()]
        of_design = [error for error in refusals if isinstance(error, ConfoundedError) or self.annotation.crossings]
        if of_design and not any(cell_type.is_compared for cell_type in self.types):
            raise of_design[-1]
        return {cell_type.name: result for cell_type, result in zip(self.types, results, strict=True)}

    def report(self, cell_type: CellType) -> None:
        """Say what was noted in setting it up. Each thing is said once, and in an order that threads do not change."""
        cell_type.is_set_up = True
        for one in takewhile(lambda one: one.is_set_up, self.types[self._n_reported :]):
            self._n_reported += 1
            for decision in one.notes.decisions:
                if decision not in self._notes.decisions:
                    self._notes.decide(decision)
            for caveat in one.notes.caveats:
                if caveat not in self._caveats:
                    self._caveats.add(caveat)
                    (self._notes.warn if caveat in one.notes.warnings else self._notes.caution)(f"{one.name}: {caveat}")

    def _read(self, index: GeneIndex, columns: Array) -> Iterator[CellType]:
        """The matrix is read once for all of them."""
        adata, annotation, selections = self._adata, self.annotation, {}
        batch, n_batches = np.full(adata.n_obs, -1), 0
        for name, rows in self.rows.items():
            mask = np.zeros(adata.n_obs, bool)
            mask[rows] = True
            self.types.append(cell_type := CellType(name, _absent_groups(annotation, mask)))
            used = {
                one for key, groups in annotation.comparisons.items() if key not in cell_type.refused for one in groups
            }
            groups = [group for group in annotation.groups if group in used or annotation.trait is not None]
            if len(groups) > 1 or annotation.trait is not None:
                selections[name] = selection = replace(annotation, groups=groups).selection(mask)
                batches = annotation.batches(rows := selection.rows[selection.kept])
                batch[rows], n_batches = n_batches + batches.codes.astype(int), n_batches + len(batches.categories)
        if len(rows := np.flatnonzero(batch >= 0)):
            whole = read(index.source, rows, columns, index.names, batch[rows], whole_rows=True)
        largest = max((selection.kept.sum() for selection in selections.values()), default=0)
        for cell_type in self.types:
            if cell_type.name in selections:
                selection = selections.pop(cell_type.name)
                try:
                    selection.require_cells(CHECK_SELECTION)
                    rows = selection.rows[selection.kept]
                    reading = whole.of_rows(
                        index.source, rows, annotation.batches(rows).codes, is_typical=len(rows) >= largest
                    )
                    cell_type.cells = read_cells(
                        adata, index, selection, columns, cell_type.notes, reading, thins=self._thin
                    )[0]
                    cell_type.has_counts = cell_type.cells.has_counts
                except TooLittleDataError as error:
                    cell_type.refused = dict.fromkeys(self.groups[1:], error) | cell_type.refused
                    cell_type.notes = Notes(quiet=True)
            yield cell_type


def _absent_groups(annotation: Annotation, mask: Array) -> dict[str, TooLittleDataError]:
    sizes, refused = dict(zip(annotation.groups, annotation.selection(mask).sizes(), strict=True)), {}
    for name, groups in annotation.comparisons.items():
        if sizes[smallest := min(groups, key=sizes.__getitem__)] < MIN_CELLS:
            reason = f"Too few cells: {smallest!r} has {sizes[smallest]}, and needs {MIN_CELLS}."
            advice = " An `interaction` needs both conditions at both levels." * bool(annotation.crossings)
            refused[name] = TooLittleDataError(reason + advice)
    return refused


def _rows_by_type(adata: AnnData, splitby: str | None, mask: Array, options: Options, notes: Notes) -> dict[str, Array]:
    if splitby is None:
        return {ALL_CELLS: np.flatnonzero(mask)}
    if splitby in (options.groupby, options.interaction):
        raise ValueError("`splitby` is the column of cell types, and must differ from `groupby` and `interaction`.")
    split = options.conventions.labels(adata, splitby, "splitby")
    check_label_count(split[mask], splitby, "splitby", MAX_SPLITS)
    if n_unlabelled := np.sum(mask & split.isna()):
        notes.decide(f"Left out {n_unlabelled:,} cells with no label in {splitby!r}.")
    splits = {name: np.flatnonzero(mask & (split.codes == k)) for k, name in enumerate(split.categories)}
    if not any(map(len, splits.values())):
        raise ValueError(f"None of the selected cells has a label in adata.obs[{splitby!r}].")
    return {name: rows for name, rows in splits.items() if len(rows)}
