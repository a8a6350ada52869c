"""How often the differential test makes a call on real cells of one condition."""

from typing import Any

import anndata as ad
import numpy as np

import sc_eqvar as eq

from .common import Context, most_detected, print_table, replicated

NULLS = ("random halves", "one half at 0.4 times the depth", "30% of genes at 0.2 times", "donors split")


def null_split(adata: ad.AnnData, null: str, seed: int) -> ad.AnnData:
    """A copy with a column `half`, in which no edge truly differs."""
    random, adata = np.random.default_rng(seed), adata.copy()
    if null == "donors split":
        donors = np.unique(adata.obs["donor"].astype(str))
        half = adata.obs["donor"].astype(str).isin(random.permutation(donors)[: len(donors) // 2]).to_numpy()
    else:
        half = random.permutation(adata.n_obs) < adata.n_obs // 2
    keep = np.full(adata.n_vars, 0.4 if null == NULLS[1] else 1.0)
    keep[(random.random(adata.n_vars) < 0.3) & (null == NULLS[2])] = 0.2
    counts = adata.X.tocsr()
    chance = np.where(np.repeat(half, np.diff(counts.indptr)), keep[counts.indices], 1)
    counts.data = random.binomial(counts.data.astype(int), chance).astype(np.float32)
    adata.X, adata.obs["half"] = counts, half
    return adata


def with_test(
    adata: ad.AnnData, genes: Any, groupby: str, sample_key: str | None = None, **settings: Any
) -> ad.AnnData:
    """The test does not use the groups' own posteriors, so those are not waited for."""
    normalize = settings.pop("normalize", "auto")
    model = {
        "normalize": normalize,
        "method": settings.pop("method", "eqvar"),
        "n_programs": settings.pop("n_programs", "auto"),
    }
    eq.tl.eqvar_dag(adata, genes, groupby, sample_key=sample_key, n_iter=4, n_chains=1, n_jobs=1, **model)
    eq.tl.differential_edges(adata, n_jobs=1, **settings)
    return adata


def outcome(seed: int, adata: ad.AnnData, genes: list[str], null: str, settings: dict[str, Any]) -> tuple[int, float]:
    settings = {"sample_key": "donor" if null == "donors split" else None, "test": "edges"} | settings
    summary = eq.get.differential_summary(with_test(null_split(adata, null, seed), genes, "half", **settings))
    return summary["n_significant"][0], summary["pval"][0]


def run(context: Context) -> None:
    kang, velmeshev = context.monocytes(), context.microglia()
    kang, velmeshev = (
        kang[kang.obs["condition"] == "ctrl"].copy(),
        velmeshev[velmeshev.obs["condition"] == "Control"].copy(),
    )
    cases = {
        "Kang, interferon gamma": (kang, context.interferon()),
        "Kang, most detected": (kang, most_detected(kang)),
        "Velmeshev, most detected": (velmeshev, most_detected(velmeshev)),
    }

    def row(name: str, null: str, n_runs: int, **settings: Any) -> list[str]:
        runs = [replicated(outcome, context.seeds(n_runs), *case, null, settings) for case in cases.values()]
        return [name, *(f"{np.sum(own[:, 0] > 0)}, {np.sum(own[:, 1] < 0.05)} of {len(own)}" for own in runs)]

    title = "Runs with any call, and with pval_edges below 0.05"
    print_table(title, ["null", *cases], (row(null, null, 100) for null in NULLS))
    rows = [row(f"{null}, thin=False", null, 10, thin=False) for null in NULLS[1:3]]
    print_table(
        "Without the protections",
        ["null", *cases],
        [*rows, row("donors split, no sample_key", NULLS[3], 10, sample_key=None)],
    )
