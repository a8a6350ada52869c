"""What the whole-network test finds: against other tests, for a planted effect, and in the public data."""

from typing import Any

import anndata as ad
import numpy as np

import sc_eqvar as eq
from tests.trials.coupling import competitive_rank, scanned
from tests.trials.studies import study

from .common import Context, print_table, replicated, timed

CHANGES = ("none", "depth", "diffuse", "jitter", "sparse")


def _permuted_correlations(adata: ad.AnnData) -> float:
    """The summed squared differences of the donors' mean Fisher's z, against 2,000 permutations of the donors."""
    logs = np.log1p(adata.X.toarray() * (np.median(adata.obs["total_counts"]) / adata.obs[["total_counts"]].to_numpy()))
    donors, upper = adata.obs.groupby("donor", observed=True), np.triu_indices(adata.n_vars, 1)
    z = np.array(
        [np.arctanh(0.999 * np.nan_to_num(np.corrcoef(logs[own].T)[upper])) for own in donors.indices.values()]
    )
    signs = np.array([1 if adata.obs["condition"].iloc[own[0]] == "control" else -1 for own in donors.indices.values()])
    labels = np.vstack([signs, np.random.default_rng(0).permuted(np.tile(signs, (2000, 1)), axis=1)])
    statistics = np.sum((labels @ z) ** 2, axis=1)
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))


TESTS = {
    "whole network": lambda adata: scanned(adata)["pval"].item(),
    'best pair (test="edges")': lambda adata: scanned(adata, test="edges", pair_tests="all")["pval"].item(),
    "permuted correlations of logs": _permuted_correlations,
}


def outcome(seed: int, test: str, change: str) -> tuple[float, float]:
    return timed(TESTS[test], study(seed, change))


def planted(seed: int, design: dict[str, Any]) -> tuple[float, bool]:
    """Loosen every covariance by the effect that the unchanged study said it could detect."""
    effect = min(scanned(study(seed, **design))["detectable_effect"].item(), 2)
    return effect, scanned(study(seed, coupling=(2 - effect) / (2 + effect), **design))["pval"].item() < 0.05


def _found(adata: ad.AnnData, sets: Any, **settings: Any) -> list[Any]:
    eq.tl.pathway_scan(adata, sets, "condition", **settings)
    table = eq.get.pathway_scan(adata).query("status == 'ok'")
    hits = table[table["pval_adj"] <= 0.05]
    eq.tl.pathway_scan(adata, sets, "condition", test="edges", **settings)
    by_best_pair = np.sum(eq.get.pathway_scan(adata)["pval_adj"] <= 0.05)
    top = "; ".join(f"{row.gene_set.removeprefix('HALLMARK_')} in {row.split}" for row in hits.head(2).itertuples())
    counts = len(hits), len(hits.query("gene_set == same_genes_as")), np.sum(hits["pval_competitive"] < 0.05)
    return [len(table), by_best_pair, *counts, f"{np.median(table['detectable_effect']):.2f}", top or "none"]


def run(context: Context) -> None:
    rows = []
    for test in TESTS:
        runs = np.array(
            [
                replicated(
                    outcome,
                    context.seeds(200 if test == "whole network" else 100),
                    test,
                    change,
                )
                for change in CHANGES
            ]
        )
        rows.append(
            [test, *(f"{share:.2f}" for share in np.mean(runs[..., 1] < 0.05, axis=1)), np.median(runs[..., 0])]
        )
    print_table("Share of runs with p < 0.05", ["test", *CHANGES, "seconds"], rows)

    designs: dict[str, Any] = {
        "8 against 8 donors": {},
        "4 against 4, of 300 cells": {"n_donors": (4, 4), "n_cells": 300},
    }
    unseen = [seed + 200 for seed in context.seeds(200)]  # the formula was corrected with the first 200 in view
    rows = [[name, *np.mean(replicated(planted, unseen, design), axis=0)] for name, design in designs.items()]
    print_table("The detectable effect, planted", ["study", "mean effect", "power"], rows)

    rows = []
    for spreads in ((0.1, 0.3), (0.2, 0.5)):
        ranks = replicated(competitive_rank, context.seeds(50), spreads).mean(axis=0) / [1, 1, 11, 11]
        rows.append(["{} and {}".format(*spreads), *(f"{share:.0%}" for share in ranks)])
    headers = [
        "state_sd",
        "first by pval",
        "first by pval_competitive",
        "others: pval < 0.05",
        "pval_competitive < 0.05",
    ]
    print_table("A cell state shifts all pathways", headers, rows)

    sets, donors = context.gene_sets(), {"splitby": "cell_type", "sample_key": "donor"}
    rows = [
        ["Kang, paired donors", *_found(context.cells("kang2018_ifnb.h5ad"), sets, **donors)],
        ["Trem2, cells", *_found(context.cells("trem2ko_microglia.h5ad"), sets)],
        ["scREAD, cells", *_found(context.scread(), sets, splitby="cell_type")],
        ["autism, donors", *_found(context.cells("velmeshev2019_asd_pfc.h5ad"), sets, **donors)],
    ]
    headers = [
        "",
        "tested",
        "by best pair",
        "by whole network",
        "on distinct genes",
        "competitive",
        "median detectable effect",
        "first",
    ]
    print_table("Hallmark sets at an FDR of 5%", headers, rows)
