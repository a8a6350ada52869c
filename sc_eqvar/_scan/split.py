"""One cell type, read once, from which each gene set's task is cut."""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._compare.competitive import MIN_BACKGROUND, Background
from .._compare.contrast import Contrast
from .._compare.depths import Depths
from .._compare.design import note_covariates
from .._compare.units import Scores, Units, couplings_of
from .._messages import Notes
from .._prepare.cells import KEPT, MIN_CELLS, Annotation
from .._prepare.genes import screen
from .._prepare.names import GeneIndex
from .._prepare.prepared import Prepared
from .._prepare.reading import read
from .._types import Array
from .pair_cells import CELLS_PER_GROUP, PairCells
from .task import ALL_PAIRS, NETWORK, NO_PAIRS, Rules, Task

MAX_KEPT_SCORES = 2**25  # values; beyond that, each set's scores are worked out when it is due
BATCH_VALUES, MAX_BATCH = 2**20, 32
N_BACKGROUND, MAX_BACKGROUND_VALUES, N_BACKGROUND_CELLS = 400, 2**23, 2000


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
    def __init__(self, data: Prepared, index: GeneIndex, rules: Rules, notes: Notes) -> None:
        self._rules, self._index, filtered = rules, index, data.filtered_by_depth()
        is_thinned = rules.thin and data.has_counts
        self._tested = tested = data if is_thinned else filtered
        self._depths = Depths.of(index.source, tested) if tested.has_counts else None
        self._matched = self._depths.matched if self._depths and is_thinned else {}
        self._units = Units.of(tested, rules.seed)
        self.refused = dict(self._units.refused)  # by position in `data.groups`
        self.contrasts: dict[int, Contrast] = {}
        for reference, group in self._units.plans:
            if reference == 0:
                self.contrasts[group] = Contrast.of(tested, group, self._matched.get(group), rules.scale)
        studies = {one.names[1]: self._units.plans[0, group].study for group, one in self.contrasts.items()}
        note_covariates(tested, studies, notes)
        self.is_adjusted = any(study.is_adjusted for study in studies.values())
        self._usable = screen(filtered, rules.min_detection)[0] == KEPT
        self._pair_cells = None
        if rules.pair_tests != NO_PAIRS:
            # Where the best pair gives `pval`, it gets every cell.
            self._pair_cells = PairCells.of(tested, self.contrasts, rules.seed, capped=rules.test == NETWORK)
            if len(self._pair_cells.tested.rows) < len(tested.rows):
                notes.decide(
                    f"Where a cell type has over about {CELLS_PER_GROUP:,} cells a group, its tests of pairs use a "
                    "subsample that is balanced over donors. `pval` and tl.pathway_networks use all cells."
                )

    def n_usable(self, members: Array) -> int:
        """`members` are positions among the columns that were read."""
        return int(self._usable[members].sum())

    def batch_size(self, n_genes: int) -> int:
        """How many sets of this size go to a worker together. Alone, a small set's time is mostly Python's."""
        if self._rules.pair_tests == ALL_PAIRS:
            return 1
        n_values = n_genes * (len(self._units.cells) + n_genes * len(self._units.group))
        return int(np.clip(BATCH_VALUES // n_values, 1, MAX_BATCH))

    def task(self, members: Array) -> Task:
        chosen = members[self._usable[members]]
        pair_cells = None if self._pair_cells is None else self._pair_cells.with_genes(chosen)
        descriptions = {group: own.description(len(chosen)) for group, own in self.contrasts.items()}
        task = Task(self._tested.genes[chosen], descriptions, self._rules, pair_cells)
        if self._rules.test != NETWORK:
            return task
        if self._kept_scores is not None:
            scores = self._kept_scores.with_genes(np.cumsum(self._usable)[chosen] - 1)
        else:
            scores = Scores.of(self._tested.with_genes(chosen), self._units, self._depths)
        nulls = {
            group: own.null_of(self._expression[chosen], self._rules.seed) for group, own in self._backgrounds.items()
        }
        return replace(task, scores=scores, competitive_nulls=nulls)

    @cached_property
    def _expression(self) -> Array:
        return _mean_values(self._tested)

    @cached_property
    def _kept_scores(self) -> Scores | None:
        if self._rules.test != NETWORK or self._usable.sum() * len(self._units.cells) > MAX_KEPT_SCORES:
            return None
        return Scores.of(self._tested.with_genes(self._usable), self._units, self._depths)

    @cached_property
    def _backgrounds(self) -> dict[int, Background]:
        """Usable genes of the whole matrix, spread evenly by detection, with all of the most detected."""
        data, index, source = self._tested, self._index, self._index.source
        cells = np.arange(len(data.rows))[:: max(1, len(data.rows) // N_BACKGROUND_CELLS)]
        detected = np.zeros((len(data.groups), source.n_genes))
        member = np.eye(len(data.groups))[data.group[cells]]
        for part, chunk in source.gene_chunks(data.rows[cells]):
            detected += ((chunk != 0).T @ member[part]).T
        detection = np.min(detected / np.maximum(member.sum(axis=0), 1)[:, None], axis=0)
        usable = np.flatnonzero((detection >= max(self._rules.min_detection, 0.01)) & (index.unusable == ""))
        ranked = usable[np.argsort(-detection[usable], kind="stable")]
        n_units, n_cells = len(self._units.group), len(self._units.cells)
        size = int(min(N_BACKGROUND, np.sqrt(2 * MAX_BACKGROUND_VALUES / n_units), max(MAX_KEPT_SCORES / n_cells, 100)))
        if len(ranked) < MIN_BACKGROUND:
            return {}
        rest = np.linspace(size // 4, len(ranked) - 1, size - size // 4).astype(int)
        columns = ranked if len(ranked) <= size else ranked[np.r_[: size // 4, rest]]
        background = replace(
            data,
            matrix=read(source, data.rows, columns, index.names).matrix,
            positions=np.arange(len(data.rows)),
            genes=index.names[columns],
            columns=np.arange(len(columns)),
            source_columns=columns,
        )
        expression = _mean_values(background)
        background = replace(background, matrix=background.matrix.tocsc())  # or the scores would hold a second copy
        couplings = couplings_of([Scores.of(background, self._units, self._depths)])
        plans = {group: self._units.plans[0, group] for group in self.contrasts}
        return {
            group: Background.of(expression, couplings.of_units(own.units), own.study) for group, own in plans.items()
        }

    def fingerprint(self) -> str:
        data, digest = self._tested, hashlib.sha256(self._tested.fingerprint().encode())
        depths = [depth for matched in self._matched.values() for depth in matched.depth]
        trait = None if data.trait is None else data.trait.to_numpy()
        for values in (data.group, None if data.sample is None else data.sample.codes, data.depth, *depths, trait):
            if values is not None:
                digest.update(values.astype("<f4").tobytes())  # single precision hides rounding between machines
        return digest.hexdigest()


def _mean_values(data: Prepared) -> Array:
    chunks = data.stored_chunks(np.arange(len(data.rows)))  # the matrix's own mean would copy it
    return sum(np.bincount(chunk.indices, chunk.data, chunk.shape[1]) for _, chunk in chunks) / np.array(len(data.rows))
