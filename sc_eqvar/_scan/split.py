"""One cell type, read once, from which each gene set's task is cut."""

import hashlib
from dataclasses import replace

import numpy as np
from anndata import AnnData

from .._compare.contrast import Contrast
from .._compare.matching import MatchedDepth, match_depths
from .._messages import Notes
from .._prepare.cells import KEPT, MIN_CELLS, Annotation, TooLittleDataError
from .._prepare.genes import screen
from .._prepare.names import GeneIndex
from .._prepare.pipeline import load
from .._prepare.source import Source
from .._types import Array
from .task import Rules, Task


def absent_groups(annotation: Annotation, mask: Array) -> dict[str, str]:
    """The groups that cannot be compared in these cells, with the reason."""
    sizes, groups = annotation.roster(mask).sizes(), annotation.groups
    reasons = {}
    for group in range(1, len(groups)):
        smaller = min(0, group, key=lambda k: sizes[k])
        if sizes[smaller] < MIN_CELLS:
            reasons[groups[group]] = f"Too few cells: {groups[smaller]!r} has {sizes[smaller]}, and needs {MIN_CELLS}."
    return reasons


class Split:
    def __init__(
        self,
        adata: AnnData,
        source: Source,
        index: GeneIndex,
        annotation: Annotation,
        mask: Array,
        columns: Array,
        rules: Rules,
        notes: Notes,
    ) -> None:
        loaded = load(adata, source, annotation.roster(mask), index, columns, notes)
        self.has_counts, roster = loaded.decisions["has_counts"], loaded.roster
        self._rules = rules
        self._filtered = self._tested = loaded.expression
        self._matched: dict[int, MatchedDepth] = {}
        if rules.thin and self.has_counts:
            self._tested = loaded.at_any_depth
            self._matched = match_depths(source, roster.rows[roster.kept_at_any_depth], self._tested.cells)
        self.contrasts: list[Contrast] = []
        self.refused: dict[str, str] = {}  # the groups with too few donors
        for group, name in enumerate(annotation.groups[1:], 1):
            try:
                self.contrasts.append(Contrast.of(self._tested.cells, group, self._matched.get(group)))
            except TooLittleDataError as error:
                self.refused[name] = str(error)
        self._adjustments = self._filtered.cells.adjustments()
        self._usable = screen(self._filtered, annotation.options.min_detection)[0] == KEPT
        self._by_column = self._filtered.matrix.tocsc()

    def n_usable(self, members: Array) -> int:
        """`members` are positions among the columns that were read."""
        return int(self._usable[members].sum())

    def task(self, members: Array) -> Task:
        chosen = members[self._usable[members]]
        self._rules.check_size(len(chosen))
        cut = {"matrix": self._by_column[:, chosen].tocsr(), "columns": np.arange(len(chosen))}
        filtered, tested = (replace(one, genes=one.genes[chosen], **cut) for one in (self._filtered, self._tested))
        return Task(filtered, self._adjustments, tested, self.contrasts, self._rules)

    def fingerprint(self) -> str:
        cells, digest = self._tested.cells, hashlib.sha256(self._tested.fingerprint().encode())
        depths = [depth for matched in self._matched.values() for depth in matched.depth]
        for values in (cells.group, cells.sample, cells.depth, *depths):
            if values is not None:
                digest.update(values.astype("<f4").tobytes())  # single precision hides rounding between machines
        return digest.hexdigest()
