"""Both models against known answers: SERGIO's graph, Sachs' network, and Papalexi's knockouts."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import average_precision_score

import sc_eqvar as eq

from .common import Context, print_table


def knockout_effects(adata: ad.AnnData) -> pd.DataFrame:
    """Knockouts that change another measured gene, at p < 0.001, where the reverse is not seen."""
    logs = pd.DataFrame(
        np.log1p(adata.X.toarray() * 1e4 / adata.obs[["total_counts"]].to_numpy()), columns=adata.var_names
    )
    target = adata.obs["target"].to_numpy()
    effects = {
        (gene, other)
        for gene in sorted(set(target) & set(adata.var_names))
        for other in adata.var_names[
            stats.ttest_ind(logs[target == gene], logs[target == "control"], equal_var=False).pvalue < 0.001
        ]
    }
    return pd.DataFrame([edge for edge in sorted(effects) if edge[::-1] not in effects], columns=["source", "target"])


def _row(adata: ad.AnnData, truth: pd.DataFrame, method: str, **settings: Any) -> list[Any]:
    eq.tl.eqvar_dag(adata, adata.var_names, method=method, **settings)
    table, edges = eq.get.edge_probabilities(adata), set(map(tuple, truth.to_numpy()[:, :2]))
    true = np.array([[(one, other) in edges for other in table] for one in table])
    upper, found = np.triu_indices(len(table), 1), eq.get.edges(adata, directed=False)
    area = average_precision_score((true | true.T)[upper], (table.to_numpy() + table.to_numpy().T)[upper])
    sure = set(map(tuple, found.query("direction_probability > 0.95")[["source", "target"]].to_numpy()))
    right, wrong = len(sure & edges), len({edge[::-1] for edge in sure} & edges)
    return [method, len(found), f"{area:.2f}", len(sure), right, wrong, eq.get.diagnostics(adata)["converged"].item()]


def run(context: Context) -> None:
    sergio, sachs, screen = (
        context.cells(f"{name}.h5ad") for name in ("sergio_ds7", "sachs2005_obs853", "papalexi2021")
    )
    sergio.obs["depth"], sachs.X = 10_000, np.log(sachs.X)  # SERGIO's cells all have one depth
    effects = knockout_effects(screen)
    controls = screen[screen.obs["target"] == "control", screen.var_names.isin(effects.to_numpy().ravel())].copy()
    cases = {
        "SERGIO": (sergio, sergio.uns["true_edges"], {"depth_key": "depth", "max_iter": 100 * 1500}),
        "Sachs, logged": (sachs, pd.read_csv(context.data / "sachs2005_edges.csv"), {"normalize": False}),
        "Papalexi, control cells": (controls, effects, {"covariates": "batch"}),
    }
    rows = (
        [name, *_row(adata, truth, method, **own)]
        for name, (adata, truth, own) in cases.items()
        for method in ("eqvar", "latent")
    )
    print_table(
        "Known answers",
        [
            "",
            "method",
            "links",
            "area under precision-recall",
            "sure edges",
            "known right",
            "known reversed",
            "converged",
        ],
        rows,
    )
