"""One cell type, read once, from which each gene set's task is cut."""

import hashlib
from dataclasses import replace

import numpy as np

from .._compare.contrast import Contrast, match_depths
from .._prepare.cells import KEPT, MIN_CELLS, Annotation, TooLittleDataError
from .._prepare.genes import screen
from .._prepare.prepared import Prepared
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
    def __init__(self, data: Prepared, source: Source, rules: Rules, min_detection: float) -> None:
        self._rules, self._filtered = rules, data.filtered_by_depth()
        is_thinned = rules.thin and data.has_counts
        self._tested = data if is_thinned else self._filtered
        self._matched = match_depths(source, data) if is_thinned else {}
        self.contrasts: list[Contrast] = []
        self.refused: dict[str, str] = {}  # the groups with too few donors
        for group, name in enumerate(data.groups[1:], 1):
            try:
                self.contrasts.append(Contrast.of(self._tested, group, self._matched.get(group), rules.scale))
            except TooLittleDataError as error:
                self.refused[name] = str(error)
        self._adjustments = self._filtered.adjustments()
        self._usable = screen(self._filtered, min_detection)[0] == KEPT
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
        data, digest = self._tested, hashlib.sha256(self._tested.fingerprint().encode())
        depths = [depth for matched in self._matched.values() for depth in matched.depth]
        for values in (data.group, None if data.sample is None else data.sample.codes, data.depth, *depths):
            if values is not None:
                digest.update(values.astype("<f4").tobytes())  # single precision hides rounding between machines
        return digest.hexdigest()
