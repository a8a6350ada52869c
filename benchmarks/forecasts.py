"""Whether a plan from a part of a study foretells what the whole study gives, and whether its changes then show."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq
from tests.trials.wiring import scanned, shuffled

from .common import Context, print_table, replicated


def plan(adata: ad.AnnData, sets: dict[str, list[str]], seed: int, **times: float) -> pd.Series:
    scanned(adata, sets, splitby="cell_type", rng=seed)
    return eq.get.study_plan(adata, **times).set_index(["gene_set", "split"])["detectable"]


def forecast(seed: int, whole: ad.AnnData, sets: dict[str, list[str]], lacking: str, known: pd.Series) -> list[float]:
    random, obs, pilot = np.random.default_rng(seed), whole.obs, whole.copy()
    if lacking == "cells":
        pilot, times = whole[random.random(whole.n_obs) < 1 / 4].copy(), 4.0
    elif lacking == "donors":
        by_group = obs.groupby("condition", observed=True)["donor"].unique()
        kept = [donor for donors in by_group for donor in random.permutation(np.array(donors))[::2]]
        pilot, times = whole[obs["donor"].isin(kept)].copy(), obs["donor"].nunique() / len(kept)
    else:
        pilot.X.data[:], times = random.binomial(pilot.X.data.astype(int), 0.5), 2.0
    logs = np.log(plan(pilot, sets, seed, **{lacking: times}) / known).dropna()
    # The square is the variance of the shared factor, which is what the test estimates.
    return [len(logs), np.exp(logs.median()), *((power * logs.abs() <= np.log(1.5)).mean() for power in (1, 2))]


def with_counts(adata: ad.AnnData, genes: pd.Index, factors: np.ndarray, random: np.random.Generator) -> ad.AnnData:
    """The genes get new counts, at their own means times the [cell, 1] `factors`."""
    depth, is_chosen = np.asarray(adata.X.sum(axis=1)), adata.var_names.isin(genes)
    counts = random.poisson(factors * depth * np.asarray(adata.X[:, is_chosen].sum(axis=0)) / depth.sum())
    var = pd.concat([adata.var[is_chosen], adata.var[~is_chosen]])
    return ad.AnnData(sparse.hstack([counts, adata.X[:, ~is_chosen]], format="csr", dtype=np.float32), adata.obs, var)


def lognormal(spread: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[cell, 1], with a mean of 1 and the standard deviation `spread`."""
    log_variance = np.log1p(spread**2)
    return random.lognormal(-log_variance / 2, np.sqrt(log_variance))[:, None]


def set_shows(seed: int, nuclei: ad.AnnData, sets: dict[str, list[str]]) -> bool:
    random, genes = np.random.default_rng(seed), list(sets.values())[seed % len(sets)]
    adata, is_case = shuffled(nuclei, random)
    change = plan(with_counts(adata, genes, np.ones((adata.n_obs, 1)), random), {"set": genes}, seed).item()
    study = with_counts(adata, genes, lognormal(change * is_case, random), random)
    return scanned(study, {"set": genes}, rng=seed)["pval_wiring"].item() < 0.05


def link_shows(seed: int, nuclei: ad.AnnData) -> bool:
    random, settings = np.random.default_rng(seed), {"sample_key": "donor", "rng": seed, "n_jobs": 1}
    detection = pd.Series(np.ravel((nuclei.X > 0).mean(axis=0)), nuclei.var_names)
    genes = detection[detection > 0.12].sample(31, random_state=random).sort_values().index
    eq.tl.eqvar_dag(nuclei, genes, **settings)
    change, pair = eq.get.study_plan(nuclei, key="eqvar_dag")["detectable"].item(), genes[15:17]
    study = with_counts(nuclei, pair, lognormal(np.full(nuclei.n_obs, change), random), random)
    eq.tl.eqvar_dag(study, genes, **settings)
    return eq.get.edges(study, directed=False)[["source", "target"]].isin(list(pair)).all(axis=1).any()


def run(context: Context) -> None:
    sets, kang, autism = context.gene_sets(), *map(context.cells, ("kang2018_ifnb.h5ad", "velmeshev2019_asd_pfc.h5ad"))
    cases = {
        "a quarter of Kang's cells": (kang, "cells"),
        "half of Kang's depth": (kang, "depth"),
        "half of the autism donors": (autism, "donors"),
    }

    def row(whole: ad.AnnData, lacking: str) -> list[Any]:
        known = plan(whole, sets, context.first_seed)
        n_rows, ratio, *shares = replicated(forecast, context.seeds(6), whole, sets, lacking, known).mean(axis=0)
        return [round(n_rows), ratio, *(f"{share:.0%}" for share in shares)]

    headers = ["pilot", "rows", "median ratio", "within a factor of 1.5", "the same for its square"]
    print_table("Forecast over the whole study's", headers, ([name, *row(*case)] for name, case in cases.items()))
    nuclei = context.microglia()
    shares = replicated(set_shows, context.seeds(50), nuclei, sets), replicated(link_shows, context.seeds(50), nuclei)
    print_table("The detectable change shows, of 50 runs", ["in a set", "in a link"], [[one.sum() for one in shares]])
