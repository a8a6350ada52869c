"""The gene sets of one cell type, cut into tasks.

Sets go in *rounds*. Each round has one table of moments, whose size bounds the memory. Most collections need one round.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._compare.comparison import Comparison
from .._compare.competitive import backgrounds
from .._compare.evaluate import Row, evaluate
from .._compare.moments import NO_GENES, GeneSet, SetMoments, unit_moments
from .._compare.pairs.sides import MatchedSide, matched_sides
from .._compare.state_changes import compared_states, own_states
from .._data.genes.filters import DistinctGenes
from .._data.genes.names import GeneIndex
from .._data.obs.cells import TooLittleDataError
from .._messages import Notes
from .._states.learning import StateLearner
from .._states.tables import StateTables
from .._stats.tails import SIGNIFICANCE
from .._types import Array
from .table import NOT_ASKED, status_of
from .tasks import NETWORK, NO_PAIRS, ScanSettings, Task

# For the test of pairs. More cells would only make its DAGs dense and slow.
CELLS_PER_GROUP, MIN_CELLS_PER_DONOR = 10_000, 50
ROUND_GENES = 1500  # the products of all pairs of a round's genes are formed, also those that no set holds
ROUND_VALUES = 2**24  # units times the sets' pairs, and genes times the cells in the tests of pairs
# Sets that go to a worker together. Alone, a small set's time is mostly Python's.
TASK_SETS, TASK_VALUES = 64, 2**19
TASK_PAIRS = 8000  # with tests of pairs, so that tasks stay short


class Rounds:
    def __init__(
        self,
        comparison: Comparison,
        sets: dict[str, Array],
        index: GeneIndex,
        learner: StateLearner | None,
        settings: ScanSettings,
        notes: Notes,
    ) -> None:
        """Work out what all sets share. `sets` hold ascending positions among the comparison's genes."""
        self.comparison, self._index, self._settings = comparison, index, settings
        columns = {name: comparison.cells.columns[genes] for name, genes in sets.items()}
        self._scored, self.state_tables, self.own_states = None, StateTables(), pd.DataFrame()
        if learner is not None:
            self._scored, self.state_tables = compared_states(comparison, learner, columns, index, notes)
        if self._scored is not None and self._scored.states.count:
            self.own_states = own_states(comparison, self._scored, self.state_tables.states, columns)
        changed_states = {
            group: dict(zip(states["state"], states["pval"] <= SIGNIFICANCE, strict=True))
            for group, states in self.state_tables.states.groupby("group", observed=True)
        }

        self.untestable: dict[str, Row] = {}  # the sets that have no network, with the reason
        # The tests of all of a set's genes count those that these cells have at all.
        is_seen = np.count_nonzero(comparison.totals, axis=0) > 0
        self.columns = {name: one if settings.fits(is_seen[one].sum()) else NO_GENES for name, one in columns.items()}
        self._sets = [GeneSet(name, self.columns[name], network) for name, network in self._networks(sets)]
        self._pair_cells, of_competitive_test = comparison, []
        if settings.test == NETWORK and len(self.untestable) < len(sets):  # otherwise the best pair gives `pval`
            of_competitive_test = backgrounds(comparison, self._scored, index, settings.min_detection)
            size = max(
                CELLS_PER_GROUP * max(len(comparison.cells.groups), 2), MIN_CELLS_PER_DONOR * len(comparison.totals)
            )
            if settings.pair_tests != NO_PAIRS and len(comparison.cells.rows) > size:
                self._pair_cells = comparison.subsample(size, settings.rng)
                notes.decide(
                    f"Where a cell type has over about {CELLS_PER_GROUP:,} cells a group, its tests of pairs use a "
                    "subsample that is balanced over donors. `pval` and tl.pathway_networks use all cells."
                )
        self.evaluate = partial(
            evaluate,
            contrasts=comparison.contrasts,
            others=comparison.others,
            tests_wiring=settings.tests_wiring,
            changed_states=changed_states,
            backgrounds=of_competitive_test,
            seed=settings.rng,
        )

    def _networks(self, sets: dict[str, Array]) -> Iterator[tuple[str, Array]]:
        data = self.comparison.all_cells
        is_detected = self.comparison.detection[:, data.columns].min(axis=0) >= self._settings.min_detection
        distinct = DistinctGenes(data.filtered_by_depth(), is_detected)
        for name, genes in sets.items():
            try:
                genes = distinct.among(genes)
                self._settings.check_size(len(genes))
            except TooLittleDataError as error:
                self.untestable[name], genes = {"status": str(error), "n_genes": len(genes)}, NO_GENES
            yield name, genes

    def __iter__(self) -> Iterator[list[GeneSet]]:
        max_genes, n_units = ROUND_GENES, len(self.comparison.totals)
        if self._settings.pair_tests != NO_PAIRS:
            n_cells = sum(
                self._pair_cells.units.n_cells[contrast.units].sum() for contrast in self.comparison.contrasts
            )
            max_genes = min(max_genes, ROUND_VALUES // n_cells)
        of_round, genes, n_values = list[GeneSet](), set[int](), 0
        for one in self._sets:
            network, n_new = set(one.network.tolist()), n_units * len(one.network) ** 2 // 2
            if network and genes and (len(genes) + len(network - genes) > max_genes or n_values + n_new > ROUND_VALUES):
                yield of_round
                of_round, genes, n_values = [], set(), 0
            of_round.append(one)
            genes |= network
            n_values += n_new
        yield of_round

    def tasks(self, of_round: list[GeneSet], wanted: set[str]) -> tuple[list[Task], list[SetMoments]]:
        """Those that hold a `wanted` set, and the moments of the other sets, without their networks.

        Tasks are cut as for the whole round, so that resuming repeats the rounding.
        """
        comparison, settings = self.comparison, self._settings
        of_round = sorted(of_round, key=lambda one: -len(one.network))  # short tasks fill the gaps at the end
        if not wanted:
            of_round = [GeneSet(one.name, one.columns) for one in of_round]
        if settings.test == NETWORK:
            moments = unit_moments(comparison, of_round, self._scored, self._index, settings.rng)
        else:
            moments = [SetMoments(one.name, comparison.cells.genes[one.network]) for one in of_round]
        sides, tasks = self._sides([one for one in of_round if len(one.network)]), []
        for batch in self._batches([one for one in moments if len(one.genes)]):
            if any(one.name in wanted for one in batch):
                tasks.append(
                    Task(
                        batch,
                        {one.name: sides[one.name] for one in batch},
                        comparison.contrasts,
                        comparison.is_thinned,
                        self.evaluate,
                        settings,
                    )
                )
        return tasks, [
            SetMoments(one.name, shared_variance=one.shared_variance, all_genes=one.all_genes)
            for one in moments
            if one.name not in wanted
        ]

    def _sides(self, sets: list[GeneSet]) -> dict[str, list[list[MatchedSide] | str]]:
        """For the tests of pairs."""
        if self._settings.pair_tests == NO_PAIRS or not sets:
            return {one.name: [NOT_ASKED] * len(self.comparison.contrasts) for one in sets}
        genes, sides = np.unique(np.concatenate([one.network for one in sets])), defaultdict(list)
        for contrast in self.comparison.contrasts:
            try:
                matched: Any = matched_sides(self._pair_cells.with_genes(genes), contrast, self._settings.rng)
            except Exception as error:  # the whole network's test stands without it
                matched = status_of(error)
            for one in sets:
                chosen = np.searchsorted(genes, one.network)
                sides[one.name].append(
                    matched if isinstance(matched, str) else [side.with_genes(chosen) for side in matched]
                )
        return sides

    def _batches(self, sets: list[SetMoments]) -> Iterator[list[SetMoments]]:
        """`sets` fall in size."""
        n_units = len(self.comparison.totals)
        while sets:
            n_pairs = len(sets[0].genes) ** 2 // 2
            n_sets = min(TASK_SETS, TASK_VALUES // (n_units * (n_pairs + n_units)))
            n_sets = max(1, n_sets if self._settings.pair_tests == NO_PAIRS else min(n_sets, TASK_PAIRS // n_pairs))
            yield sets[:n_sets]
            sets = sets[n_sets:]
