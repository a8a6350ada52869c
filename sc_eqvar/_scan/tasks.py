"""Some gene sets in one cell type: what a worker is sent, and what it sends back."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from dataclasses import dataclass, replace
from typing import Any

from .._compare.contrast import Contrast
from .._compare.evaluate import Evaluation
from .._compare.moments import SetMoments
from .._compare.pairs.sides import MatchedSide, sides_of
from .._compare.pairs.steps import PairSettings, compare_pairs, fit_pairs
from .._data.genes.priors import Priors, require_parents
from .._data.obs.cells import TooLittleDataError
from .._runtime.threads import Monitor, single_threaded_blas
from .._types import Array
from ..dag import Model
from .table import NOT_ASKED, OK, Rows, status_of, without_pairs

TESTS = NETWORK, _ = "network", "edges"
PAIR_TESTS = ALL_PAIRS, _, NO_PAIRS = "all", "passing", "none"


@dataclass(frozen=True)
class ScanSettings:
    """See `tl.pathway_scan`."""

    model: Model
    priors: Priors
    scale: bool
    thin: bool
    fdr: float
    min_genes: int
    max_genes: int
    min_detection: float
    rng: int
    test: str
    pair_tests: str
    tests_wiring: bool

    def fits(self, n_genes: int) -> bool:
        return self.min_genes <= n_genes <= self.max_genes

    def check_size(self, n_genes: int) -> None:
        if n_genes < self.min_genes:
            raise TooLittleDataError(f"Too few genes: {n_genes} can be used, and `min_genes` is {self.min_genes}.")
        if n_genes > self.max_genes:
            raise TooLittleDataError(f"Too many genes: {n_genes} can be used, and `max_genes` is {self.max_genes}.")


@dataclass(frozen=True)
class Task:
    """It holds its own sets' genes alone."""

    sets: list[SetMoments]
    sides: dict[
        str, list[list[MatchedSide] | str]
    ]  # for each set's test of pairs: each contrast's, or why there are none
    contrasts: list[Contrast]
    is_thinned: bool
    evaluate: Callable[[list[SetMoments]], list[list[Evaluation]]]
    settings: ScanSettings


def run_task(task: Task, monitor: Monitor | None = None) -> dict[str, Rows]:
    """For each set, a row for each contrast."""
    try:
        with single_threaded_blas():
            return _rows(task, monitor or Monitor())
    except CancelledError:
        raise
    except Exception as error:  # one pathway must not end the scan, or take others with it
        if len(task.sets) == 1:
            return failed(task, error)
        return {one.name: run_task(replace(task, sets=[one]), monitor)[one.name] for one in task.sets}


def failed(task: Task, error: BaseException) -> dict[str, Rows]:
    rows = [{"group": contrast.names[1], "status": status_of(error)} for contrast in task.contrasts]
    return {one.name: rows for one in task.sets}


def _rows(task: Task, monitor: Monitor) -> dict[str, Rows]:
    settings, results = task.settings, defaultdict(list)
    for k, (contrast, evaluations) in enumerate(zip(task.contrasts, task.evaluate(task.sets), strict=True)):
        asked = [
            (
                one.genes,
                task.sides[one.name][k]
                if settings.pair_tests == ALL_PAIRS or row["pval"] <= settings.fdr
                else NOT_ASKED,
            )
            for one, (row, _) in zip(task.sets, evaluations, strict=True)
        ]
        description = contrast.description() | {"status": OK, "thinned": task.is_thinned}
        for one, (row, _), pairs in zip(
            task.sets, evaluations, _pairs(asked, contrast, settings, monitor), strict=True
        ):
            if "pval" in row or pairs["pair_status"] == OK:
                used = {"n_genes": len(one.genes), "genes": ", ".join(one.genes)}
                results[one.name].append(description | used | pairs | row)
            else:
                results[one.name].append({"group": contrast.names[1], "status": pairs["pair_status"]})
    return dict(results)


def _pairs(
    sets: list[tuple[Array, list[MatchedSide] | str]], contrast: Contrast, settings: ScanSettings, monitor: Monitor
) -> list[dict[str, Any]]:
    """Each set has its genes, and its sides or why there are none. The whole network's test stands whatever fails."""
    columns = {k: without_pairs(sides) for k, (_, sides) in enumerate(sets) if isinstance(sides, str)}
    try:
        fitted = {}
        for k, (genes, sides) in enumerate(sets):
            if not isinstance(sides, str):
                require_parents(forbidden := settings.priors.forbidden(genes))
                of_pairs = PairSettings(settings.model, forbidden, settings.rng)
                fitted[k] = fit_pairs(sides_of(sides, scale=settings.scale), of_pairs, monitor)
        for k, tests in zip(fitted, compare_pairs(list(fitted.values()), contrast) if fitted else [], strict=True):
            columns[k] = tests.summary(settings.fdr) | {
                "top_edges": tests.top_edges(sets[k][0], settings.fdr),
                "pair_status": OK,
            }
    except CancelledError:
        raise
    except Exception as error:
        if len(sets) == 1:
            return [without_pairs(status_of(error))]
        return [_pairs([gene_set], contrast, settings, monitor)[0] for gene_set in sets]
    return [columns[k] for k in range(len(sets))]


def on_cluster(
    client: Any, tasks: list[Task], receive: Callable[[dict[str, Rows]], None], monitor: Monitor
) -> Callable[[], None]:
    """Send tasks to a Dask cluster. Returns the work of waiting for their rows."""
    cluster = client.get_executor(pure=False)
    with warnings.catch_warnings():
        # The data travels inside the task on purpose: scattered data would die with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        pending = {cluster.submit(run_task, task): task for task in tasks}

    def collect() -> None:
        try:
            while pending:
                monitor.check_in()
                for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                    task, error = pending.pop(future), future.exception()
                    # There is an error only if the task killed every worker that tried it.
                    receive(future.result() if error is None else failed(task, error))
        finally:
            cluster.shutdown(wait=False)  # which cancels the rest

    return collect
