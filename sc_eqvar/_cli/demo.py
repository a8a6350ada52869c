"""The demo's simulated study, in which the answer is known."""

import pandas as pd
from anndata import AnnData

from .. import datasets, get, tl
from .._store.uns import NETWORKS_KEY, SCAN_KEY
from .output import Folder


def report_on_a_simulated_study(folder: Folder, seed: int, n_jobs: int | None) -> pd.DataFrame:
    adata = datasets.simulate_case_control(
        4500,
        24,
        n_removed=5,
        n_pathways=6,
        n_donors=10,
        donor_sd=0.05,
        n_cell_types=3,
        age_effect=-0.15,
        state_sd=(0.15, 0.15),
        rng=seed,
    )
    sets = adata.var.groupby("pathway", observed=True).groups
    tl.pathway_scan(
        adata, sets, "condition", splitby="cell_type", sample_key="donor", covariates="age", rng=seed, n_jobs=n_jobs
    )
    tl.pathway_networks(adata, get.pathway_scan(adata).iloc[0], n_jobs=n_jobs)
    planted = _planted_and_found(adata)
    subject = ["SIMULATED DATA", "10 cases and 10 controls", "3 cell types", "6 pathways"]
    folder.write_results(adata, [SCAN_KEY, NETWORKS_KEY], subject, planted=planted)
    return planted


def _planted_and_found(adata: AnnData) -> pd.DataFrame:
    table = get.pathway_scan(adata).set_index(["gene_set", "split"])
    is_called, is_aged = table["pval_adj"] <= 0.05, table.index.get_level_values("gene_set") == "pathway2"
    is_rewired = table.index.isin([("pathway1", "type1")])
    removed, called = (
        set(map(frozenset, pairs[["source", "target"]].to_numpy()))
        for pairs in (adata.uns["true_edges"].query("rewired"), get.differential_edges(adata, significant_only=True))
    )

    def n_called(rows: pd.Series) -> str:
        return f"{rows.sum()} of {len(rows)} called"

    adjusted, n_others = table["pval_adj"][is_rewired].item(), len(called - removed)
    rows = {
        "pathway1 is rewired in type1": f"rank {is_rewired.argmax() + 1} of {len(table)}, adjusted p = {adjusted:.1g}",
        f"it loses {len(removed)} links": f"{len(removed & called)} of them called, and {n_others} other pairs",
        "pathway2 loosens with age, and cases are older": n_called(is_called[is_aged]),
        "the rest share a cell state, and do not change": n_called(is_called[~is_aged & ~is_rewired]),
    }
    return pd.DataFrame(rows.items(), columns=["planted", "found"])
