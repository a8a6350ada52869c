"""What the tests of wiring and of level find."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from tests.trials.confounded import Halves, Tissue
from tests.trials.studies import BACKGROUND, study
from tests.trials.wiring import scanned

from .common import KANG, Context, print_table, replicated
from .states_level import tissues

PATHWAY = "HALLMARK_TNFA_SIGNALING_VIA_NFKB"


def rewired(seed: int, tissue: Tissue, sets: dict[str, list[str]]) -> list[bool]:
    (halves := Halves(tissue, seed, 1)).rewire(sets[PATHWAY])
    row = scanned(halves.study(), sets, mask_obs="tested").set_index("gene_set").loc[PATHWAY]
    return [row["pval_adj"] <= 0.05, row["pval_wiring_adj"] <= 0.05]


def with_states(adata: ad.AnnData, seed: int, n_genes: int = 600) -> ad.AnnData:
    """Adds other genes, among which two states of 60 genes each can be learned."""
    random, sizes = np.random.default_rng(seed), adata.obs[["total_counts"]].to_numpy() / BACKGROUND
    loadings = 0.5 * (np.arange(n_genes) // 60 == np.arange(2)[:, None])
    levels = np.exp(random.standard_normal((adata.n_obs, 2)) @ loadings) * 0.3 * 10 ** random.random(n_genes)
    counts = sparse.hstack([adata.X, random.poisson(levels * sizes)], format="csr", dtype=np.float32)
    var = pd.DataFrame(index=[*adata.var_names, *(f"B{number}" for number in range(n_genes))])
    return ad.AnnData(counts, adata.obs.assign(total_counts=adata.obs["total_counts"] + counts.sum(axis=1).A1), var)


def simulated(seed: int, change: str) -> list[bool]:
    genes = (adata := study(seed, change)).var_names
    return (scanned(with_states(adata, seed), {"set": genes})[["pval", "pval_wiring"]].iloc[0] < 0.05).tolist()


def run(context: Context) -> None:
    sets, kang = context.gene_sets(), context.cells("kang2018_ifnb.h5ad")
    monocytes = Tissue(kang[kang.obs["condition"] == "stim"].copy(), "CD14+ Monocytes", "CD16+ Monocytes")
    cases = {"treated CD14+ monocytes": monocytes} | tissues(context)
    rows: Any = (
        [
            name,
            np.sum(one.cells.obs["cell_type"] == one.cell_type),
            *replicated(rewired, context.seeds(20), one, sets).sum(axis=0),
        ]
        for name, one in cases.items()
    )
    print_table("Four rewired pairs, found in 20 scans", ["", "cells", "by pval", "by pval_wiring"], rows)
    changes = "none", "depth", "diffuse", "jitter", "sparse"
    powers = np.array([replicated(simulated, context.seeds(100), change).mean(axis=0) for change in changes]).T
    rows = ([name, *(f"{share:.2f}" for share in of)] for name, of in zip(("pval", "pval_wiring"), powers, strict=True))
    print_table("Simulated studies among 600 other genes: runs with p < 0.05", ["", *changes], rows)
    table = scanned(kang, sets, **{name: KANG[name] for name in ("splitby", "sample_key")})
    interferon = table[table["gene_set"] == "HALLMARK_INTERFERON_ALPHA_RESPONSE"].sort_values("split")
    print_table(
        "Interferon alpha",
        ["", "level_change", "pval_level_adj"],
        interferon[["split", "level_change", "pval_level_adj"]].to_numpy(),
    )
