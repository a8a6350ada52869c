"""One gene set in one cell type: what a worker is sent, and what it sends back."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._compare.competitive import competitive_pvalue, pair_changes
from .._compare.contrast import Contrast
from .._compare.pairs import PairSettings
from .._compare.units import Scores, couplings_of
from .._compare.whole import network_tests, summary_of
from .._prepare.adjustment import Adjustment
from .._prepare.cells import KEPT, TooLittleDataError
from .._prepare.genes import adjusted_moments
from .._prepare.prepared import Prepared
from .._prepare.priors import Priors, require_parents
from .._runtime.threads import Monitor, single_threaded_blas
from .._types import Array
from ..dag import Model

OK, FAILED = "ok", "Failed"
TESTS = NETWORK, EDGES = "network", "edges"
PAIR_TESTS = ALL_PAIRS, _, NO_PAIRS = "all", "passing", "none"
N_TOP_EDGES = 3
Rows = list[dict[str, Any]]
Summaries = dict[int, dict[str, Any]]  # by group


@dataclass(frozen=True)
class Rules:
    """The settings that all tasks share."""

    model: Model
    priors: Priors
    scale: bool
    thin: bool
    fdr: float
    min_genes: int
    max_genes: int
    min_detection: float
    seed: int
    test: str
    pair_tests: str

    def check_size(self, n_genes: int) -> None:
        if n_genes < self.min_genes:
            raise TooLittleDataError(f"Too few genes: {n_genes} can be used, and `min_genes` is {self.min_genes}.")
        if n_genes > self.max_genes:
            raise TooLittleDataError(f"Too many genes: {n_genes} can be used, and `max_genes` is {self.max_genes}.")


@dataclass(frozen=True)
class Task:
    """It holds this set's columns alone."""

    genes: Array
    contrasts: dict[int, Contrast]  # by group
    rules: Rules
    # For the whole-network test:
    scores: Scores | None = None
    competitive_nulls: dict[int, tuple[float, float] | None] = field(default_factory=dict)
    # For the test of pairs, which judges genes on the `filtered` cells, as tl.eqvar_dag does:
    filtered: Prepared | None = None
    adjustments: list[Adjustment] = field(default_factory=list)
    tested: Prepared | None = None


def run_tasks(tasks: list[Task], monitor: Monitor | None = None) -> list[Rows]:
    """For sets of one size in one cell type: a row for each contrast."""
    try:
        with single_threaded_blas():
            wholes = _whole_networks(tasks)
            return [_rows(task, own, monitor or Monitor()) for task, own in zip(tasks, wholes, strict=True)]
    except CancelledError:
        raise
    except Exception as error:  # one pathway must not end the scan, or take others with it
        if len(tasks) > 1:
            return [run_tasks([task], monitor)[0] for task in tasks]
        return [failed_rows(tasks[0].contrasts, error)]


def failed_rows(contrasts: dict[int, Contrast], error: BaseException) -> Rows:
    status = str(error) if isinstance(error, TooLittleDataError) else f"{FAILED}: {type(error).__name__}: {error}"
    return [{"group": contrast.names[1], "status": status} for contrast in contrasts.values()]


def _rows(task: Task, wholes: Summaries, monitor: Monitor) -> Rows:
    rules, rows = task.rules, []
    require_parents(rules.priors.forbidden(task.genes))
    for group, contrast in task.contrasts.items():
        whole = wholes.get(group, {})
        row = contrast.description(len(task.genes)) | {"status": OK, "genes": ", ".join(task.genes)}
        if rules.pair_tests == ALL_PAIRS or (rules.pair_tests != NO_PAIRS and whole["pval"] <= rules.fdr):
            row |= _pairs(task, contrast, monitor)
        rows.append(row | whole)
    return rows


def _whole_networks(tasks: list[Task]) -> list[Summaries]:
    summaries: list[Summaries] = [{} for _ in tasks]
    if not (sets := [task.scores for task in tasks if task.scores is not None]):
        return summaries
    couplings, units = couplings_of(sets), sets[0].units
    tests, pval_any = network_tests(couplings, units)
    for group, of_sets in tests.items():
        plan = units.plans[0, group]
        changes = pair_changes(couplings.of_units(plan.units), plan.study)
        for k, (task, test) in enumerate(zip(tasks, of_sets, strict=True)):
            competitive = competitive_pvalue(changes[k], task.competitive_nulls.get(group), test.pval)
            summaries[k][group] = summary_of(test, pval_any[k], task.genes) | {"pval_competitive": competitive}
    return summaries


def _pairs(task: Task, contrast: Contrast, monitor: Monitor) -> dict[str, Any]:
    assert task.filtered is not None
    assert task.tested is not None
    rules = task.rules
    data = task.tested.with_genes(np.flatnonzero(adjusted_moments(task.filtered, task.adjustments)[1] == KEPT))
    rules.check_size(len(data.genes))
    require_parents(forbidden := rules.priors.forbidden(data.genes))
    pairs, summary = contrast.compare(data, PairSettings(rules.model, forbidden, rules.fdr, rules.seed), monitor)
    n_top = min(summary["n_significant"], N_TOP_EDGES)
    top = zip(pairs["source"][:n_top], pairs["target"][:n_top], pairs["change"][:n_top], strict=True)
    edges = "; ".join(f"{source} → {target} ({change})" for source, target, change in top)
    return summary | {"top_edges": edges, "genes": ", ".join(data.genes)}
