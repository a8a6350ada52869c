"""Whether the links that remain beyond cell states belong to the pathway."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq
from tests.trials.confounded import Halves, Tissue
from tests.trials.wiring import pathway_and_random

from .common import Context, print_table, replicated, timed

N_OTHER_GENES, STATE_SD = 600, 0.4


def among_states(seed: int, state_sd: float) -> ad.AnnData:
    """A network of 40 genes among 600 others. Each of two states moves a third of all genes."""
    network, random = eq.datasets.simulate_case_control(2000, 40, n_removed=0, rng=seed), np.random.default_rng(seed)
    loadings = state_sd * (random.random((2, 40 + N_OTHER_GENES)) < 1 / 3)
    factors = np.exp(random.standard_normal((network.n_obs, 2)) @ loadings)
    # Thinning puts the states into the network's counts, which stay Poisson.
    kept = random.binomial(network.X.toarray().astype(int), np.minimum(factors[:, :40] / 3, 1))
    sizes = network.obs[["total_counts"]].to_numpy() / network.obs["total_counts"].mean()
    others = random.poisson(factors[:, 40:] * sizes * 0.3 * 10 ** random.random(N_OTHER_GENES))
    var = pd.DataFrame(index=[*network.var_names, *(f"B{number}" for number in range(N_OTHER_GENES))])
    obs = network.obs.assign(total_counts=network.obs["total_counts"] + others.sum(axis=1))
    return ad.AnnData(sparse.csr_matrix(np.hstack([kept, others]), dtype=np.float32), obs, var, network.uns)


def accuracy(seed: int, state_sd: float, n_states: int | str) -> list[float]:
    """The share of the links found that are true, and the share of the true ones that are found."""
    adata = among_states(seed, state_sd)
    eq.tl.eqvar_dag(adata, adata.var_names[:40], "condition", n_states=n_states, rng=seed, n_jobs=1)
    true, found = (
        set(map(frozenset, table[["source", "target"]].to_numpy()))
        for table in (adata.uns["true_edges"], eq.get.edges(adata, "control", directed=False))
    )
    return [len(true & found) / len(found), len(true & found) / len(true)]


def calls_a_pair(seed: int, tissue: Tissue, genes: list[str], change: Any) -> list[bool]:
    change(halves := Halves(tissue, seed, 1))
    adata, calls = halves.study(), []
    for n_states in (0, "auto"):
        settings = {"mask_obs": "tested", "sample_key": "donor", "n_iter": 200, "n_chains": 2, "n_jobs": 1, "rng": seed}
        eq.tl.eqvar_dag(adata, genes, "condition", n_states=n_states, **settings)
        eq.tl.differential_edges(adata, test="edges", rng=seed, n_jobs=1)
        calls.append(eq.get.differential_summary(adata)["n_significant"].item() > 0)
    return calls


def run(context: Context) -> None:
    sets, monocytes = context.gene_sets(), context.monocytes()
    microglia, kang = context.cells("trem2ko_microglia.h5ad"), context.cells("kang2018_ifnb.h5ad")
    dendritic, other = (kang[kang.obs["cell_type"] == name].copy() for name in ("DC", "CD16+ Monocytes"))
    cases = {
        "Kang's CD14+ monocytes": (monocytes, ["TNF", "interferon gamma", "complement"]),
        "Kang's CD16+ monocytes": (other, ["TNF", "interferon gamma"]),
        "Kang's dendritic cells": (dendritic, ["interferon gamma"]),
        "Trem2, microglia": (microglia, ["TNF"]),
    }
    rows: Any = (
        [name, query, *replicated(pathway_and_random, context.seeds(4), adata, genes).mean(axis=0).round(1)]
        for name, (adata, queries) in cases.items()
        for query in queries
        for genes in [sets[eq.io.find_gene_set(sets, "tnfa" if query == "TNF" else query)]]
    )
    headers = ["", "pathway", "genes", "default", "default, random", "beyond states", "beyond states, random"]
    print_table("Links in a group, as the mean of four seeds", headers, rows)

    designs = {"no states": (0, 0), "two states, default": (STATE_SD, 0), "two states, beyond": (STATE_SD, "auto")}
    shares = {name: replicated(accuracy, context.seeds(20), *one).mean(axis=0) for name, one in designs.items()}
    rows = ([name, *(f"{share:.0%}" for share in of_design)] for name, of_design in shares.items())
    print_table("Simulated counts", ["", "links that are true", "true links found"], rows)

    tissue = Tissue(kang[kang.obs["condition"] == "stim"].copy(), "CD14+ Monocytes", "CD16+ Monocytes")
    changes = Halves.nothing, Halves.shallow, Halves.subtype
    rows = (
        [
            change.__name__,
            *replicated(calls_a_pair, context.seeds(40), tissue, context.interferon(), change).sum(axis=0),
        ]
        for change in changes
    )
    print_table("Runs, of 40, that call a pair", ["", "default", "beyond states"], rows)

    def timed_call(n_states: int | str, seed: int) -> list[float]:
        call = monocytes, context.interferon(), "condition"
        seconds = timed(eq.tl.eqvar_dag, *call, sample_key="donor", n_states=n_states, rng=seed)[0]
        return [seconds, eq.get.diagnostics(monocytes)["converged"].all()]

    runs = {n_states: np.array([timed_call(n_states, seed) for seed in context.seeds(5)]) for n_states in (0, "auto")}
    rows = ([str(n_states), np.median(of[:, 0]), of[:, 1].sum()] for n_states, of in runs.items())
    print_table("Interferon gamma in Kang's CD14+ monocytes", ["n_states", "seconds", "converged, of 5"], rows)
