"""When directions can be trusted: count depth, scaling and unequal variances."""

from typing import Any

import numpy as np
import pandas as pd

import sc_eqvar as eq

from .common import SINGLE_CELL, Context, print_table, replicated


def _oriented(found: pd.DataFrame, truth: pd.DataFrame) -> tuple[int, int, int, int]:
    """Links found the right way and in reverse, all found, and all true."""
    links, edges = (set(zip(table["source"], table["target"], strict=True)) for table in (found, truth))
    return len(links & edges), len({link[::-1] for link in links} & edges), len(links), len(edges)


def _from_counts(seed: int, means: tuple[float, float], settings: dict[str, Any]) -> tuple[int, int, int, int]:
    adata = eq.datasets.simulate_case_control(n_removed=0, gene_means=means, rng=seed)
    eq.tl.eqvar_dag(adata, None, "condition", groups=["control"], n_jobs=1, **settings)
    return _oriented(eq.get.edges(adata, directed=False), adata.uns["true_edges"])


def _from_gaussian(seed: int, spread: float) -> tuple[int, int, int, int]:
    truth = eq.dag.simulate(2000, 40, variances="uniform", heterogeneity=spread, rng=seed)
    found = eq.dag.sample(truth.X, SINGLE_CELL, n_jobs=1).edge_probabilities > 0.5
    return np.sum(found & truth.adjacency), np.sum(found.T & truth.adjacency), found.sum(), truth.adjacency.sum()


def _shares(runs: np.ndarray) -> list[str]:
    right, reverse, found, true = runs.sum(axis=0)
    return [f"{(right + reverse) / true:.0%}", f"{(right + reverse) / found:.0%}", f"{right / (right + reverse):.0%}"]


def run(context: Context) -> None:
    seeds, rows = context.seeds(20), []
    for spread in (0, 0.5, 0.9):
        rows.append([f"Gaussian, error variances 1 ± {spread}", *_shares(replicated(_from_gaussian, seeds, spread))])
    for means, scale in (((10, 100), False), ((1, 20), False), ((0.7, 3), False), ((0.1, 1), False), ((1, 20), True)):
        name = f"counts, gene means {means[0]} to {means[1]}" + ", scale=True" * scale
        rows.append([name, *_shares(replicated(_from_counts, seeds, means, {"scale": scale}))])
    print_table("Simulated data", ["", "true links found", "found links true", "of those, the right way"], rows)
