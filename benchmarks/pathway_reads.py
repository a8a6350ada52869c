"""What both tests do on counts of reads, made from real cells, where the groups differ in depth alone."""

import anndata as ad
import numpy as np

from tests.trials.coupling import scanned
from tests.trials.pairs import NULLS, most_detected, null_split

from .common import Context, print_table, replicated

READS_PER_MOLECULE = 10


def _outcome(seed: int, adata: ad.AnnData, genes: list[str]) -> tuple[bool, bool]:
    adata = null_split(adata, NULLS[1], seed)
    adata.X.eliminate_zeros()
    adata.X.data += np.random.default_rng(seed).negative_binomial(adata.X.data, 1 / READS_PER_MOLECULE)
    row = scanned(adata, {"set": genes}, "half", sample_key=False, pair_tests="all", rng=seed).iloc[0]
    return row["pval"] < 0.05, row["n_significant"] > 0


def run(context: Context) -> None:
    kang = context.monocytes()
    kang = kang[kang.obs["condition"] == "ctrl"].copy()
    runs = replicated(_outcome, context.seeds(100), kang, most_detected(kang))
    headers = ["runs", "whole-network p < 0.05", "any pair called"]
    print_table(f"{READS_PER_MOLECULE} reads a molecule, {NULLS[1]}", headers, [(len(runs), *runs.sum(axis=0))])
