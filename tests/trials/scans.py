"""A small simulated scan, which a test can also run in another process."""

import numpy as np

import sc_eqvar as eq


def scan_data():
    adata = eq.datasets.simulate_case_control(1200, 12, n_removed=4, n_pathways=12, rng=1)
    adata.obs["cell_type"] = np.where(np.arange(2400) < 30, "rare", np.tile(["T", "B/1"], 1200))
    sets = {name: list(genes) for name, genes in adata.var.groupby("pathway", observed=True).groups.items()}
    return adata, sets | {"tiny": ["G1", "G2", "ABSENT"], "empty": []}


def scan(adata=None, sets=None, **settings):
    default, default_sets = scan_data()
    adata = default if adata is None else adata
    if settings.get("splitby", "") is None:
        del adata.obs["cell_type"]
    eq.tl.pathway_scan(adata, sets or default_sets, "condition", **{"splitby": "cell_type"} | settings)
    return eq.get.pathway_scan(adata)
