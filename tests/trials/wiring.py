"""Runs of the tests of state and wiring, and of networks beyond states."""

from collections.abc import Callable
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq
from tests.trials.confounded import STRESS, Halves, Tissue

ADJUSTED = ["pval_adj", "pval_wiring_adj", "pval_level_adj"]


N_RANDOM_SETS = 200


def scanned(adata: ad.AnnData, sets: Any, **settings: Any) -> pd.DataFrame:
    settings = {"sample_key": "donor", "pair_tests": "none", "n_jobs": 1} | settings
    eq.tl.pathway_scan(adata, sets, "condition", **settings)
    return eq.get.pathway_scan(adata)


def outcome(seed: int, tissue: Tissue, change: Callable[[Halves], None], strength: float, sets: Any) -> list[float]:
    """The calls of `pval`, of wiring, of level and of states, and whether a finding names the cause."""
    change(halves := Halves(tissue, seed, strength))
    table = scanned(adata := halves.study(), sets, mask_obs="tested")
    findings = eq.get.findings(adata)
    n_states = np.sum(findings["kind"] == "state")
    if change is Halves.stress:
        shares = [pd.Series(genes.split(", ")).str.fullmatch(STRESS).mean() for genes in findings["top_genes"]]
        is_named = findings["name"].str.startswith("stress").any() or max(shares, default=0) > 0.5
    else:
        is_named = findings["name"].str.startswith(f"markers of {tissue.relative * (change is Halves.subtype)}").any()
    return [*(table[ADJUSTED] <= 0.05).sum(), n_states, is_named]


def random_sets(seed: int, adata: ad.AnnData, settings: dict[str, Any]) -> list[float]:
    """The shares of sets of 40 well-detected genes with a p-value below 0.05."""
    groups = adata.obs.groupby("condition", observed=True).indices.values()
    detected = adata.var_names[np.min([np.ravel((adata.X[cells] > 0).mean(axis=0)) for cells in groups], axis=0) > 0.1]
    random = np.random.default_rng(seed)
    sets = {str(k): random.choice(detected, 40, replace=False).tolist() for k in range(N_RANDOM_SETS)}
    return (scanned(adata, sets, rng=seed, **settings)[["pval", "pval_wiring", "pval_level"]] < 0.05).mean().tolist()


COLUMNS = ["pval", "pval_wiring"]


def shuffled(nuclei: ad.AnnData, random: np.random.Generator) -> tuple[ad.AnnData, np.ndarray]:
    is_case = nuclei.obs["donor"].isin(random.permutation(np.unique(nuclei.obs["donor"]))[::2]).to_numpy()
    obs = nuclei.obs.assign(condition=np.where(is_case, "b", "a"))
    return ad.AnnData(sparse.csr_matrix(nuclei.X, copy=True), obs, nuclei.var), is_case


def plant(adata: ad.AnnData, genes: list[str], shares: np.ndarray, spread: float, random: np.random.Generator) -> None:
    """Thin each count of the genes by a lognormal factor. In the cells that `shares` marks, all genes get the same."""
    entries = np.flatnonzero(adata.var_names.isin(genes)[adata.X.indices])
    cells = np.searchsorted(adata.X.indptr, entries, "right") - 1
    z = np.where(shares[cells], random.standard_normal(adata.n_obs)[cells], random.standard_normal(len(cells)))
    adata.X.data[entries] = random.binomial(
        adata.X.data[entries].astype(int), np.minimum(np.exp(spread * (z - 1.5)), 1)
    )


def planted(seed: int, nuclei: ad.AnnData, sets: dict[str, list[str]], spread: float) -> list[bool]:
    random, genes = np.random.default_rng(seed), list(sets.values())[seed % len(sets)]
    adata, is_case = shuffled(nuclei, random)
    plant(adata, genes, is_case, spread, random)
    return (scanned(adata, {"set": genes}, rng=seed)[COLUMNS].iloc[0] < 0.05).tolist()


def null(seed: int, nuclei: ad.AnnData, sets: dict[str, list[str]], depth: float) -> list[float]:
    adata, is_case = shuffled(nuclei, random := np.random.default_rng(seed))
    adata.X.data[:] = random.binomial(adata.X.data.astype(int), np.repeat(depth**is_case, np.diff(adata.X.indptr)))
    table = scanned(adata, sets, rng=seed)
    return [(table["pval_wiring"].dropna() < 0.05).mean(), (table["pval_wiring_adj"] <= 0.05).any()]


def like_genes(adata: ad.AnnData, genes: list[str], avoided: list[str], seed: int) -> list[str]:
    """For each gene, a random one of the 20 that are nearest to it in detection."""
    groups = adata.obs.groupby("condition", observed=True).indices.values()
    lowest = np.min([np.ravel((adata.X[cells] > 0).mean(axis=0)) for cells in groups], axis=0)
    detection, random = pd.Series(lowest, adata.var_names), np.random.default_rng(seed)
    free, chosen = detection[(detection >= 0.1) & ~detection.index.isin(avoided)], []
    for gene in genes:
        chosen.append(random.choice((free - detection[gene]).abs().nsmallest(20).index))
        free = free.drop(chosen[-1])
    return chosen


def n_links(adata: ad.AnnData, genes: list[str], n_states: int | str, seed: int) -> float:
    """The mean over the groups."""
    donors = "donor" if "donor" in adata.obs else None
    eq.tl.eqvar_dag(adata, genes, "condition", sample_key=donors, n_states=n_states, rng=seed, n_jobs=1)
    return eq.get.diagnostics(adata)["n_links"].mean()


def pathway_and_random(seed: int, adata: ad.AnnData, pathway: list[str]) -> list[float]:
    plain = n_links(adata, pathway, 0, seed)
    random = like_genes(adata, used := list(adata.uns["eqvar_dag"]["genes"]), pathway, seed)
    beyond = [n_links(adata, genes, "auto", seed) for genes in (used, random)]
    return [len(used), plain, n_links(adata, random, 0, seed), *beyond]
