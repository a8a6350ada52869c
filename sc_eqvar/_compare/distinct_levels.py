"""From the levels of overlapping gene sets to the distinct changes behind them.

It goes step by step. The genes that contamination explains are taken out first. Then the set that explains most is
taken, and the others are tested again without its genes, until none is left. A change that a few genes carry is named
for those genes, and only they are taken out.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._data.matrix.columns import membership
from .._stats.tails import SIGNIFICANCE
from .._types import Array
from .contamination import Contaminant
from .level import N_TOP_GENES, Levels, LevelTests

OF_SET, OF_GENES, OF_MARKERS = "set", "genes", "markers"  # what a change is named for
FEW_GENES, OUTLYING = 10, 3  # at most so many, each of which changed this many times as much as the set's average gene
REST_LEVEL, REST_SHARE = 0.01, 0.5  # they carry a set that without them is neither significant nor half as changed
SAME_SET = 0.5  # the share of the smaller set that two must have in common to be one pathway
Change = dict[str, Any]  # a row of the stored table `levels`


class DistinctLevels:
    """Of one cell type, in one contrast."""

    def __init__(
        self, levels: Levels, sets: sparse.csr_array, set_names: list[str], names: Array, min_genes: int
    ) -> None:
        """`names` are those of the matrix's columns."""
        self._levels, self._names, self._min_genes = levels, names, min_genes
        self._whole = levels.test(sets)
        self._sets, self._set_names = sets, np.array(set_names, object)
        self._owner = np.full(sets.shape[1], -1)  # [column]: the change that has taken it
        self.changes: list[Change] = []

    def find(self, contaminants: list[Contaminant], fdr: float) -> list[Change]:
        """Each has the `sets` whose change it explains most of."""
        for contaminant in contaminants:
            self._add_markers(contaminant)
        threshold = max(fdr, SIGNIFICANCE)
        left = changed = np.flatnonzero(self._whole.pval <= threshold)
        while len(left):
            rest = _without(self._sets[left], self._owner >= 0)
            tests = self._levels.test(rest, np.flatnonzero(self._owner >= 0))
            stands = (tests.pval <= threshold) & (tests.change * self._whole.change[left] > 0)
            stands &= abs(rest) @ (self._levels.weights > 0) >= self._min_genes
            if not stands.any():
                break
            # The part of the genes' squared changes that each set explains. Half its margin is taken off its change,
            # so that a noisy set does not take a sure one's genes.
            explained = (np.abs(tests.change) - (tests.high - tests.low) / 4) ** 2 * tests.n_effective
            best = int(np.argmax(np.where(stands, explained, -np.inf)))
            self._add_set(left[best], rest, tests, best)
            left = left[stands & (np.arange(len(left)) != best)]
        for number in changed[np.argsort(self._whole.pval[changed], kind="stable")] if self.changes else []:
            self._attribute(number)
        return self.changes

    def _add_markers(self, contaminant: Contaminant) -> None:
        markers = membership([contaminant.markers], len(self._names))
        tests = self._levels.test(markers)
        if tests.pval[0] <= SIGNIFICANCE and tests.change[0] * contaminant.direction > 0:
            leading = self._levels.ranked_genes(markers, 0, tests.change[0])[0]
            leading = leading[np.argsort(~np.isin(leading, contaminant.explained), kind="stable")]
            self._add(contaminant.name, OF_MARKERS, -1, tests.row(0), leading, contaminant.explained)

    def _add_set(self, number: int, rest: sparse.csr_array, tests: LevelTests, place: int) -> None:
        """`place` is that of the set in `rest` and `tests`."""
        columns, parts = self._levels.ranked_genes(rest, place, change := tests.change[place])
        weights = self._levels.weights[columns]
        few = columns[:FEW_GENES][(parts > OUTLYING * weights * max(parts.sum(), 0) / weights.sum())[:FEW_GENES]]
        if len(few):
            is_few, taken = np.isin(np.arange(len(self._names)), few), np.flatnonzero(self._owner >= 0)
            others = self._levels.test(_without(rest[[place]], is_few), np.union1d(taken, few))
            if not (others.pval[0] <= REST_LEVEL or others.change[0] / change >= REST_SHARE):
                # Of a signed set, they can have changed in either direction.
                few = few[self._levels.gene_changes[few] * self._levels.gene_changes[few[0]] > 0]
                of_few = self._levels.test(membership([few], len(self._names)), taken)
                if of_few.pval[0] <= SIGNIFICANCE:
                    self._add(", ".join(self._names[few]), OF_GENES, number, of_few.row(0), few, few)
                    self.changes[-1]["pval_of_set"] = max(tests.pval[place], self._whole.pval[number])
                return
        if (same := self._same_pathway(number, change)) is not None:
            self._owner[columns] = same
            self.changes[same]["genes"] += ", " + ", ".join(self._names[columns])
        else:
            self._add(self._set_names[number], OF_SET, number, tests.row(place), columns, columns)

    def _same_pathway(self, number: int, change: float) -> int | None:
        """An earlier change of a set that mostly is this one, as the responses to two interferons are."""
        own, weights = self._columns(number), self._levels.weights
        for k, earlier in enumerate(self.changes):
            if earlier["basis"] == OF_SET and earlier["level_change"] * change > 0:
                other = self._columns(int(np.argmax(self._set_names == earlier["gene_set"])))
                if weights[np.intersect1d(own, other)].sum() >= SAME_SET * min(
                    weights[own].sum(), weights[other].sum()
                ):
                    return k
        return None

    def _columns(self, number: int) -> Array:
        return self._sets.indices[self._sets.indptr[number] : self._sets.indptr[number + 1]]

    def _add(self, name: str, basis: str, number: int, row: Change, leading: Array, taken: Array) -> None:
        """`number` is that of the set in which it was found, or -1."""
        columns = self._columns(number).tolist() if basis == OF_SET else []
        self.changes.append(
            row
            | {
                "name": name,
                "basis": basis,
                "gene_set": self._set_names[number] if number >= 0 else "",
                "pval_of_set": self._whole.pval[number] if number >= 0 else np.nan,
                "top_genes": ", ".join(self._names[leading[:N_TOP_GENES]]),
                "genes": ", ".join(self._names[taken]),
                "left_out": ", ".join(self._names[[column for column in columns if self._owner[column] >= 0]]),
                "sets": [],
            }
        )
        self._owner[taken] = len(self.changes) - 1

    def _attribute(self, number: int) -> None:
        columns, parts = self._levels.ranked_genes(self._sets, number, self._whole.change[number])
        of_changes = np.bincount(self._owner[columns] + 1, parts, len(self.changes) + 1)[1:]
        heads = [k for k, change in enumerate(self.changes) if change["name"] == self._set_names[number]]
        if heads or of_changes.max() > 0:
            self.changes[heads[0] if heads else int(of_changes.argmax())]["sets"].append(self._set_names[number])


def _without(sets: sparse.csr_array, is_left_out: Array) -> sparse.csr_array:
    rest = sparse.csr_array((sets.data * ~is_left_out[sets.indices], sets.indices, sets.indptr), sets.shape, copy=True)
    rest.eliminate_zeros()
    return rest
