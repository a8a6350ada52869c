"""The single-cell defaults in the six settings of the paper's Table 1, beside other tools."""

from functools import partial
from typing import Any

import numpy as np

from sc_eqvar import dag

from .common import SINGLE_CELL, Context, mean_and_error, print_table, replicated
from .other_tools import structure_learners
from .tables import published, scores, simulated


def _probabilities(X: np.ndarray) -> np.ndarray:
    return dag.sample(X, SINGLE_CELL, n_jobs=1).edge_probabilities


def run(context: Context) -> None:
    tools = {"defaults, cutoff 0.5": lambda X: _probabilities(X) > 0.5, "defaults, probabilities": _probabilities}
    tools |= structure_learners()
    slow = (
        {"defaults, cutoff 0.5": tools["defaults, cutoff 0.5"], "DAGMA": tools.pop("DAGMA")} if "DAGMA" in tools else {}
    )
    papers = published().query("table == 1 and method == 'Proposed' and metric == 'hamming'")

    def row(figure: Any, estimators: list[Any], n_replicates: int) -> list[str]:
        results = replicated(scores, context.seeds(n_replicates), partial(simulated, 1, figure.setting), estimators)
        cells = [f"{mean_and_error(own[:, 0])} ({own[:, 1].mean():.1f})" for own in results.transpose(1, 0, 2)]
        return [figure.setting, f"{figure.mean} ± {figure.error}", *cells]

    for chosen, n_replicates in ((tools, 30), (slow, 10))[: 1 + bool(slow)]:
        rows = (row(figure, list(chosen.values()), n_replicates) for figure in papers.itertuples())
        print_table(
            f"Hamming (and skeleton) distance, {n_replicates} replicates", ["setting", "published", *chosen], rows
        )
