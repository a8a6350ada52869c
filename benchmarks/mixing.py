"""The paper's mixing study: 30 chains from random orders, for each proposal and for minimal I-MAP."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from sc_eqvar import dag

from .common import FIRST_SEED, Context, print_table

# Each sampler's settings. The steps are the paper's, which make the same number of node refits.
SAMPLERS: dict[str, dict[str, Any]] = {
    "adjacent": {"proposal": "adjacent", "n_iter": 5000},
    "transposition": {"proposal": "transposition", "n_iter": 1500},
    "shuffle": {"proposal": "shuffle", "n_iter": 1500},
    "minimal I-MAP": {"proposal": "adjacent", "n_iter": 10_000, "method": "minimal_imap"},
    "re-insertion": {"proposal": "reinsert", "n_iter": 1500},
}
STUDIES: dict[str, tuple[int, str]] = {
    "n = 1,000": (1000, "equal"),
    "n = 100": (100, "equal"),
    "unequal variances": (1000, "uniform"),
}


def _chains(study: str, seed: int, settings: dict[str, Any], n_chains: int) -> tuple[list[dag.SampledPosterior], float]:
    n_cells, variances = STUDIES[study]
    truth = dag.simulate(
        n_cells, 20, edge_probability=0.1, weights=(0.5, 1), variances=variances, heterogeneity=0.5, rng=seed
    )
    target = dag.select_dag(truth.X, truth.order, method=settings.get("method", "eqvar")).score
    return [
        dag.sample(truth.X, **settings, init="random", n_chains=1, rng=k, n_jobs=1) for k in range(n_chains)
    ], target


def _n_reached(chains: list[dag.SampledPosterior], target: float) -> int:
    return sum(chain.best.score >= target - 1e-6 for chain in chains)


def run(context: Context) -> None:
    figure, axes = plt.subplots(3, 4, figsize=(11, 6.5), sharey="row", layout="constrained")
    n_chains, rows = len(context.seeds(30)), []
    for study, panels in zip(STUDIES, axes, strict=True):
        runs = {name: _chains(study, FIRST_SEED, settings, n_chains) for name, settings in SAMPLERS.items()}
        rows.append([f"{study}, of {n_chains}", *(_n_reached(*run) for run in runs.values())])
        for ax, (name, (chains, target)) in zip(panels, runs.items(), strict=False):
            for chain in chains:
                ax.plot(chain.trace_steps, chain.trace_scores[0] - target, color="0.3", linewidth=0.4)
            ax.axhline(0, color="#D55E00", linewidth=1)
            ax.set_title(f"{name}, {study}", fontsize=9)
    figure.supxlabel("Step", fontsize=10)
    figure.supylabel("Score, less that of the true order", fontsize=10)
    context.save(figure, "mixing")
    others = context.seeds(11)[1:]
    counts = np.sum(
        [[_n_reached(*_chains("n = 1,000", seed, own, n_chains)) for own in SAMPLERS.values()] for seed in others], 0
    )
    rows.append([f"n = 1,000 on {len(others)} more DAGs, of {n_chains * len(others)}", *counts])
    print_table("Runs that reach the true order's score", ["", *SAMPLERS], rows)
