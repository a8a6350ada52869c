"""The single-cell defaults in the six settings of the paper's Table 1, beside other tools."""

from functools import partial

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
    papers = published().query("table == 1 and method == 'Proposed' and metric == 'hamming'")
    hamming, skeleton = [], []
    for figure in papers.itertuples():
        results = replicated(scores, context.seeds(30), partial(simulated, 1, figure.setting), list(tools.values()))
        hamming.append([figure.setting, f"{figure.mean} ± {figure.error}", *map(mean_and_error, results[:, :, 0].T)])
        skeleton.append([figure.setting, *map(mean_and_error, results[:, :, 1].T)])
    print_table("Hamming distance", ["setting", "published", *tools], hamming)
    print_table("Skeleton distance", ["setting", *tools], skeleton)
