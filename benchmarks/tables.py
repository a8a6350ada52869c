"""Tables 1 to 6 of Chang, Cai and Zhou, with their figures (published.csv) beside ours."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sc_eqvar import dag

from .common import PAPER_CHAIN, Context, mean_and_error, print_table, replicated, standard_error

METRICS = ("hamming", "skeleton", "fnr", "fdr", "flip")
ESTIMATORS = {
    "Proposed": lambda X: dag.sample(X, **PAPER_CHAIN).edge_probabilities,
    "TD": dag.top_down,
    "LISTEN": dag.listen,
}
EXACT = {
    "Proposed": lambda X: dag.exact_posterior(X).edge_frequencies,
    "MINIMAP": lambda X: dag.exact_posterior(X, method="minimal_imap").edge_frequencies,
}


def published() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("published.csv"))


def high_dimensional(n_genes: int, n_cells: int, seed: int) -> dag.Simulation:
    density = 0.2 * np.sqrt(n_cells) / (n_genes - 1)
    return dag.simulate(n_cells, n_genes, edge_probability=density, weights=(0.5, 1), rng=seed)


def simulated(table: int, setting: str, seed: int) -> dag.Simulation:
    given = {name: float(value) for name, value in re.findall(r"(\w)=([\d.]+)", setting)}
    n_cells, spread = int(given.get("n", 1000)), given.get("b", 0.3)
    if table == 2:
        return high_dimensional(int(given["p"]), n_cells, seed)
    if table == 3:
        return dag.simulate(700, 7, variances="uniform" if given else "inverse_gamma", heterogeneity=spread, rng=seed)
    weights: Any = "gaussian" if table == 4 or "gaussian" in setting else (0.1 if "weak" in setting else 0.3, 1)
    variances = {5: "uniform", 6: "increasing"}.get(table, "equal")
    return dag.simulate(n_cells, 40, weights=weights, variances=variances, heterogeneity=spread, rng=seed)


def scores(seed: int, simulator: Any, estimators: list[Any]) -> list[list[float]]:
    """[estimator, metric]"""
    truth = simulator(seed)
    found = [dag.accuracy(truth.adjacency, estimator(truth.X)) for estimator in estimators]
    return [[getattr(one, metric) for metric in METRICS] for one in found]


def run(context: Context) -> None:
    worse = []
    for table, figures in published().groupby("table"):
        metrics, rows = list(figures["metric"].unique()), []
        for setting, own in figures.groupby("setting", sort=False):
            methods = list(own["method"].unique())
            estimators = [(EXACT if table == 3 else ESTIMATORS)[method] for method in methods]
            results = replicated(scores, context.seeds(30), partial(simulated, table, setting), estimators)
            for k, method in enumerate(methods):
                rows.append([setting, method])
                for figure in own[own["method"] == method].itertuples():
                    ours = results[:, k, METRICS.index(figure.metric)]
                    rows[-1].append(f"{mean_and_error(ours)} ({figure.mean:.1f} ± {figure.error:.1f})")
                    # A published error of 0.0 is anything below 0.05.
                    if ours.mean() - figure.mean > 3 * np.hypot(standard_error(ours), max(figure.error, 0.05)):
                        worse.append([table, setting, method, figure.metric, rows[-1][-1]])
        print_table(f"Table {table}: ours (published)", ["setting", "method", *metrics], rows)
    title = f"Worse than published by over three combined standard errors: {len(worse)} of {len(published())}"
    print_table(title, ["table", "setting", "method", "metric", "ours (published)"], worse)
