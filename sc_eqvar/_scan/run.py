"""Go through the cell types and gene sets of a scan, resuming from its checkpoint."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._compare.evaluate import Row, donor_table
from .._compare.moments import GeneSet
from .._data.genes.names import GeneIndex
from .._data.matrix.columns import membership, signed_membership
from .._messages import Notes, progress_bar
from .._runtime.threads import Job, Monitor, release_freed_memory
from .._states.learning import StateLearner
from .._states.tables import StateTables, with_categories
from .._store.earlier.checkpoints import why_outdated
from .._types import Array
from .cell_types import MAX_AT_ONCE, CellType, CellTypes
from .checkpoint import Checkpoint, fingerprints_of
from .levels import LevelScanner, LevelTables
from .rounds import Rounds
from .table import Rows
from .tasks import ScanSettings, Task, on_cluster, run_task

MANY_CELLS = 200_000  # with fewer, the memory that is freed is little, and quicker to use again than to ask for


class ScannedType(NamedTuple):
    rows: list[Row]
    states: StateTables = StateTables()
    donors: pd.DataFrame = pd.DataFrame()
    levels: LevelTables = LevelTables()
    own_states: pd.DataFrame = pd.DataFrame()


@dataclass
class Scanner:
    cell_types: CellTypes
    index: GeneIndex
    learner: StateLearner | None
    levels: LevelScanner
    settings: ScanSettings
    checkpoint: Checkpoint
    client: Any  # of Dask, or None
    notes: Notes
    n_resumed: int = 0  # rows

    def scan(self, sets: dict[str, dict[int, int]], n_threads: int) -> dict[str, ScannedType]:
        """`sets` have the sign of each of their columns of the matrix."""
        columns = self.index.in_name_order(column for of_set in sets.values() for column in of_set)
        slots = np.zeros(len(self.index.names), np.int64)
        slots[columns] = np.arange(len(columns))
        positions = {name: np.unique(slots[np.array(list(of_set), int)]) for name, of_set in sets.items()}
        n_rows, monitor = len(sets) * len(self.cell_types.rows) * (len(self.cell_types.groups) - 1), Monitor()
        if self.client is not None:  # threads that mostly wait keep the cluster supplied
            n_threads = max(n_threads, MAX_AT_ONCE)
        bar = progress_bar("Scanning", total=n_rows, unit=" comparisons")
        return self.cell_types.run(
            partial(self._job, positions, signed_membership(list(sets.values()), len(slots)), monitor),
            self.index,
            columns,
            n_threads,
            monitor,
            bar,
        )

    def _job(
        self, sets: dict[str, Array], signs: sparse.csr_array, monitor: Monitor, cell_type: CellType
    ) -> Job[ScannedType]:
        ((rounds, fingerprints),) = yield [partial(self._set_up, cell_type, sets)]
        if rounds is not None:
            members = sparse.csr_array(membership(list(rounds.columns.values()), len(self.index.names)).multiply(signs))
            ((level_rows, levels),) = yield [
                partial(self.levels.scan, rounds.comparison, members, list(sets), cell_type.notes)
            ]
        self.cell_types.report(cell_type)
        names = {"split": cell_type.name, "reference": self.cell_types.groups[0]}
        refused = [
            names | {"gene_set": name, "group": group, "status": str(error)}
            for name in sets
            for group, error in cell_type.refused.items()
        ]
        monitor.check_in(len(refused))
        if rounds is None:
            return ScannedType(refused)

        comparison, rows = rounds.comparison, {}  # by group, and then by gene set
        for group in (contrast.names[1] for contrast in comparison.contrasts):
            rows[group] = {
                name: names | {"gene_set": name, "group": group} | of_level | rounds.untestable.get(name, {})
                for name, of_level in zip(sets, level_rows.get(group, [{}] * len(sets)), strict=True)
            }
        fingerprint = self._claim(cell_type.name, rounds, fingerprints, list(sets))
        for of_round in rounds:
            yield from self._round(cell_type.name, fingerprint, rounds, of_round, rows, monitor)
            if len(self.cell_types.mask) >= MANY_CELLS:
                release_freed_memory()
        tested = [row for of_group in rows.values() for row in of_group.values()]
        donors = donor_table(comparison, cell_type.name, rows)
        return ScannedType(refused + tested, rounds.state_tables, donors, levels, rounds.own_states)

    def _set_up(self, cell_type: CellType, sets: dict[str, Array]) -> tuple[Rounds | None, list[str]]:
        if (comparison := cell_type.comparison(self.index, thin=self.settings.thin, seed=self.settings.rng)) is None:
            return None, []
        rounds = Rounds(comparison, sets, self.index, self.learner, self.settings, cell_type.notes)
        return rounds, [""] if self.checkpoint.folder is None else fingerprints_of(comparison)

    def _claim(self, split: str, rounds: Rounds, fingerprints: list[str], set_names: list[str]) -> str:
        """The fingerprint under which its results are kept."""
        fingerprint = self.checkpoint.claim_split(split, fingerprints)
        if not (reason := why_outdated(rounds.comparison, self.checkpoint.format_version, self.settings.test)):
            return fingerprint
        if any(self.checkpoint.load(split, name, fingerprint) for name in set_names):
            self.notes.warn(f"{split}: the checkpoint's results {reason}, and are computed again.")
        return f"{fingerprint} renewed"

    def _round(
        self,
        split: str,
        fingerprint: str,
        rounds: Rounds,
        of_round: list[GeneSet],
        rows: dict[str, dict[str, Row]],
        monitor: Monitor,
    ) -> Job[None]:
        """Fill in its sets' `rows`."""
        stored = {one.name: self.checkpoint.load(split, one.name, fingerprint) for one in of_round if len(one.network)}
        wanted, of_tasks = {name for name, of_set in stored.items() if not of_set}, Monitor(monitor)
        ((tasks, rest),) = yield [partial(rounds.tasks, of_round, wanted)]

        def receive(of_sets: dict[str, Rows]) -> None:
            for name in wanted & of_sets.keys():
                monitor.check_in(len(of_sets[name]))
                self.checkpoint.save(split, name, fingerprint, of_sets[name])
                for row in of_sets[name]:
                    rows[row["group"]][name] |= row

        def evaluate_rest() -> None:
            """The shared fluctuation needs no network, and checkpoints of format 3 do not hold it."""
            for of_group, evaluations in zip(rows.values(), rounds.evaluate(rest), strict=True):
                monitor.check_in(len(rest))
                for one, (row, _) in zip(rest, evaluations, strict=True):
                    of_group[one.name] |= row

        def run_here(task: Task) -> None:
            receive(run_task(task, of_tasks))

        if self.client is None:
            yield [*(partial(run_here, task) for task in tasks), evaluate_rest]
        else:
            yield [on_cluster(self.client, tasks, receive, monitor), evaluate_rest]
        for name, of_set in stored.items():
            for row in of_set or []:
                self.n_resumed += 1
                rows[row["group"]][name] |= row


def of_all_types(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """With the column `split`, from the cell types' names."""
    present = [table.assign(split=split) for split, table in tables.items() if len(table)]
    return with_categories(pd.concat(present)) if present else pd.DataFrame()
