"""The pathway scan: its cost, its null, and what it ranks first."""

from typing import Any

import numpy as np
import pandas as pd

import sc_eqvar as eq

from .common import Context, in_new_process, peak_megabytes, print_table, replicated, timed

KANG: dict[str, Any] = {"groupby": "condition", "splitby": "cell_type", "sample_key": "donor"}


def _scan(context: Context, prefix: str, step: int, n_jobs: int) -> tuple[float, float, pd.DataFrame]:
    adata, sets = context.cells("kang2018_ifnb.h5ad"), context.gene_sets(prefix)
    eq.tl.pathway_scan(adata, {"warm-up": context.interferon()[:40]}, "condition", sample_key="donor")
    sets = dict(list(sets.items())[:: step * (10 if context.quick else 1)])
    seconds, _ = timed(eq.tl.pathway_scan, adata, sets, **KANG, n_jobs=n_jobs)
    return seconds, peak_megabytes(), eq.get.pathway_scan(adata)


def _permuted(seed: int, context: Context) -> int:
    adata, random = context.cells("kang2018_ifnb.h5ad"), np.random.default_rng(seed)
    labels = adata.obs["condition"].astype(str).groupby(adata.obs["donor"].to_numpy())
    adata.obs["condition"] = labels.transform(lambda own: random.permutation(own.to_numpy()))
    eq.tl.pathway_scan(adata, dict(list(context.gene_sets().items())[:: 10 if context.quick else 1]), **KANG, n_jobs=1)
    return int(np.sum(eq.get.pathway_scan(adata)["pval_adj"] <= 0.05))


def _rank_of_rewired(seed: int) -> tuple[bool, int]:
    adata = eq.datasets.simulate_case_control(1000, 20, n_removed=3, n_pathways=50, rng=seed)
    eq.tl.pathway_scan(adata, adata.var.groupby("pathway", observed=True).groups, "condition", n_jobs=1)
    table = eq.get.pathway_scan(adata)
    return table["gene_set"][0] == "pathway1", int(np.sum(table["pval_adj"][table["gene_set"] != "pathway1"] <= 0.05))


def run(context: Context) -> None:
    # One and two threads alternate, so that a drift in the machine's speed falls on both.
    runs = [[in_new_process(_scan, context, "h.all", 1, n_jobs) for n_jobs in (1, 2)] for _ in context.seeds(2)]
    one, two = np.median([[seconds for seconds, *_ in pair] for pair in runs], axis=0)
    _, megabytes, table = runs[0][1]
    headers = ["comparisons run", "one thread, s", "two threads, s", "speed-up", "peak MB"]
    print_table(
        "Hallmark sets in Kang's cell types", headers, [(table["pval"].count(), one, two, one / two, megabytes)]
    )
    top = table[["gene_set", "split", "pval_adj"]].head(7).to_numpy()
    print_table("The top rows", ["gene set", "cell type", "adjusted p"], [(*row[:2], f"{row[2]:.1g}") for row in top])

    rows = []
    for step in (8, 4, 1):
        seconds, megabytes, table = in_new_process(_scan, context, "c2.cp.wikipathways", step, 2)
        n_run = table["pval"].count()
        rows.append((table["gene_set"].nunique(), n_run, seconds, 1e3 * seconds / n_run, megabytes))
    print_table("WikiPathways", ["sets", "comparisons run", "seconds", "ms each", "peak MB"], rows)

    calls, ranks = replicated(_permuted, context.seeds(10), context), replicated(_rank_of_rewired, context.seeds(10))
    rows = [
        ("Kang, labels permuted within donor: no call", f"{np.sum(calls == 0)} of {len(calls)}"),
        ("Simulated, one of 50 pathways rewired: it ranks first", f"{ranks[:, 0].sum()} of {len(ranks)}"),
        ("The same: no other pathway is called", f"{np.sum(ranks[:, 1] == 0)} of {len(ranks)}"),
    ]
    print_table("Error control", ["", "scans"], rows)
