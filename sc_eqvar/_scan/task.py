"""One gene set in one cell type: what a worker is sent, and what it sends back."""

from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compare.contrast import Contrast
from .._compare.pairs import PairSettings
from .._prepare.adjustment import Adjustment
from .._prepare.cells import KEPT, TooLittleDataError
from .._prepare.genes import adjusted_moments
from .._prepare.prepared import Prepared
from .._prepare.priors import Priors, require_parents
from .._runtime.threads import Monitor, single_threaded_blas
from ..dag import Model

OK, FAILED = "ok", "Failed"
N_TOP_EDGES = 3
Rows = list[dict[str, Any]]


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
    seed: int

    def check_size(self, n_genes: int) -> None:
        if n_genes < self.min_genes:
            raise TooLittleDataError(f"Too few genes: {n_genes} can be used, and `min_genes` is {self.min_genes}.")
        if n_genes > self.max_genes:
            raise TooLittleDataError(f"Too many genes: {n_genes} can be used, and `max_genes` is {self.max_genes}.")


@dataclass(frozen=True)
class Task:
    """`filtered` and `tested` share one matrix, which holds this set's columns alone."""

    filtered: Prepared  # the cells on which genes are judged, as in tl.eqvar_dag
    adjustments: list[Adjustment]  # of those cells
    tested: Prepared
    contrasts: list[Contrast]
    rules: Rules


def run_task(task: Task, monitor: Monitor | None = None) -> Rows:
    """A row for each contrast."""
    with single_threaded_blas():
        return [{"group": one.names[1]} | _outcome(task, one, monitor or Monitor()) for one in task.contrasts]


def failure(error: BaseException) -> str:
    return str(error) if isinstance(error, TooLittleDataError) else f"{FAILED}: {type(error).__name__}: {error}"


def _outcome(task: Task, contrast: Contrast, monitor: Monitor) -> dict[str, Any]:
    rules = task.rules
    try:
        data = task.tested.with_genes(np.flatnonzero(adjusted_moments(task.filtered, task.adjustments)[1] == KEPT))
        rules.check_size(len(data.genes))
        require_parents(forbidden := rules.priors.forbidden(data.genes))
        pairs, summary = contrast.compare(data, PairSettings(rules.model, forbidden, rules.fdr, rules.seed), monitor)
    except CancelledError:
        raise
    except Exception as error:  # one pathway must not end the scan
        return {"status": failure(error)}
    n_top = min(summary["n_significant"], N_TOP_EDGES)
    top = zip(pairs["source"][:n_top], pairs["target"][:n_top], pairs["change"][:n_top], strict=True)
    edges = "; ".join(f"{source} → {target} ({change})" for source, target, change in top)
    return summary | {"status": OK, "top_edges": edges, "genes": ", ".join(data.genes)}
