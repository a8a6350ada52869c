"""Go through cell types and gene sets, and gather the rows."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._compare.contrast import trait_ends
from .._compare.design import ConfoundedError
from .._compare.whole import BLANK
from .._messages import Notes, progress_bar
from .._prepare.cells import Annotation, TooLittleDataError
from .._prepare.names import GeneIndex
from .._prepare.pipeline import read_cells
from .._runtime.threads import single_threaded_blas
from .._types import Array
from .checkpoint import Checkpoint
from .ranking import ranked
from .split import Split, absent_groups
from .task import OK, Rows, Rules, failed_rows
from .workers import Workers

# The columns, with what a row that did not run holds in them.
BLANK_ROW = {
    **dict.fromkeys(("gene_set", "split", "reference", "group"), ""),
    **dict.fromkeys(("pval", "pval_adj", "total_change"), np.nan),
    **dict.fromkeys(("n_significant", "n_genes", "n_cells_reference", "n_cells_group"), 0),
    **dict.fromkeys(("n_donors_reference", "n_donors_group"), 0),
    **{"design": "", "thinned": False, "status": "", "top_edges": "", "genes": ""},
    **BLANK,
    **dict.fromkeys(("pval_edges", "pval_competitive"), np.nan),
}


@dataclass
class Run:
    adata: AnnData
    index: GeneIndex
    annotation: Annotation
    rules: Rules
    checkpoint: Checkpoint
    notes: Notes
    has_counts: bool = True
    n_resumed: int = 0
    _rows: Rows = field(default_factory=list)
    _warned: set[str] = field(default_factory=set)
    _confounded: ConfoundedError | None = None
    _bar: Any = None

    @property
    def _names(self) -> list[str]:
        """The reference, and what is compared with it."""
        trait = self.annotation.options.trait
        return self.annotation.groups if trait is None else trait_ends(trait)

    def table(self, sets: dict[str, list[int]], splits: dict[str, Array], workers: Workers) -> pd.DataFrame:
        """`sets` hold columns of the matrix, and `splits` rows."""
        columns = self.index.in_name_order(column for own in sets.values() for column in own)
        slots = np.zeros(len(self.index.names), np.int64)
        slots[columns] = np.arange(len(columns))
        members = {name: np.unique(slots[np.array(own, int)]) for name, own in sets.items()}
        n_rows = len(sets) * len(splits) * (len(self._names) - 1)
        self._bar = progress_bar("Scanning", total=n_rows, unit=" comparisons")
        with self._bar, single_threaded_blas(), workers:
            for name, rows in splits.items():
                mask = np.zeros(self.adata.n_obs, bool)
                mask[rows] = True
                self._scan_split(name, mask, columns, members, workers)

        table = pd.DataFrame(self._rows, columns=list(BLANK_ROW))
        if self._confounded is not None and not (table["status"] == OK).any():
            raise self._confounded
        return ranked(table, self.rules.fdr)

    def _scan_split(self, name: str, mask: Array, columns: Array, members: dict[str, Array], workers: Workers) -> None:
        reasons = absent_groups(self.annotation, mask)
        groups, split = [group for group in self.annotation.groups if group not in reasons], None
        if len(groups) > 1 or self.annotation.trait is not None:
            names = groups if self.annotation.trait is None else [self._names[1]] * 2
            try:
                split = self._read(name, replace(self.annotation, groups=groups), mask, columns)
                for group, refusal in split.refused.items():
                    reasons[names[group]] = str(refusal)
                    self._confounded = refusal if isinstance(refusal, ConfoundedError) else self._confounded
            except TooLittleDataError as error:
                reasons |= dict.fromkeys(names[1:], str(error))
        for gene_set in members:
            self._add(name, gene_set, [{"group": group, "status": why} for group, why in reasons.items()])
        if split is None or not split.contrasts:
            return

        fingerprint = "" if self.checkpoint.folder is None else split.fingerprint()
        self.checkpoint.claim_split(name, fingerprint)
        if split.is_adjusted and self.checkpoint.format_version == 1:
            self.notes.warn(f"{name}: the checkpoint's results ignored the donors' covariates, and are computed again.")
            fingerprint += " with covariates"
        by_size = defaultdict(list)
        for gene_set, own in members.items():
            by_size[split.n_usable(own)].append(gene_set)
        for size, gene_sets in sorted(by_size.items(), reverse=True):  # short tasks fill the gaps at the end
            try:
                self.rules.check_size(size)
            except TooLittleDataError as error:
                rows = failed_rows([own.names[1] for own in split.contrasts.values()], error)
                for gene_set in gene_sets:
                    self._add(name, gene_set, [row | {"n_genes": size} for row in rows])
                continue
            step = split.batch_size(size)
            for batch in (gene_sets[start : start + step] for start in range(0, len(gene_sets), step)):
                # A batch is resumed whole or not at all, so that even its rounding is that of an unbroken scan.
                if not self._resume(name, batch, fingerprint):
                    finish = partial(self._finish, name, batch, fingerprint)
                    workers.submit([split.task(members[gene_set]) for gene_set in batch], finish)

    def _read(self, name: str, annotation: Annotation, mask: Array, columns: Array) -> Split:
        own = Notes(quiet=True)
        data, *_ = read_cells(self.adata, self.index, annotation.roster(mask), columns, own)
        split = Split(data, self.index, self.rules, own)
        self.has_counts &= data.has_counts
        for decision in own.decisions:
            if decision not in self.notes.decisions:
                self.notes.decide(decision)
        for caveat in own.caveats:
            if caveat not in self._warned:
                self._warned.add(caveat)
                (self.notes.warn if caveat in own.warnings else self.notes.caution)(f"{name}: {caveat}")
        return split

    def _resume(self, split: str, batch: list[str], fingerprint: str) -> bool:
        stored = {name: rows for name in batch if (rows := self.checkpoint.load(split, name, fingerprint))}
        if len(stored) < len(batch):
            return False
        for gene_set, rows in stored.items():
            self.n_resumed += len(rows)
            self._add(split, gene_set, rows)
        return True

    def _finish(self, split: str, batch: list[str], fingerprint: str, results: list[Rows]) -> None:
        for gene_set, rows in zip(batch, results, strict=True):
            self.checkpoint.save(split, gene_set, fingerprint, rows)
            self._add(split, gene_set, rows)

    def _add(self, split: str, gene_set: str, rows: Rows) -> None:
        names = {"gene_set": gene_set, "split": split, "reference": self._names[0]}
        self._rows += [BLANK_ROW | row | names for row in rows]
        self._bar.update(len(rows))
