"""Runs of the test of pairs."""

from typing import Any

import anndata as ad
import numpy as np

import sc_eqvar as eq
from sc_eqvar.dag._simulation import propagate
from sc_eqvar.datasets._simulate import rewired_pair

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


def _pairs(table: Any) -> set[frozenset[str]]:
    return {frozenset(pair) for pair in zip(table["source"], table["target"], strict=True)}


def _calls(adata: ad.AnnData) -> set[frozenset[str]]:
    return _pairs(eq.get.differential_edges(adata, significant_only=True))


def _ours(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    adata, found = ad.AnnData(np.vstack([one, other])), np.zeros((40, 40), bool)
    adata.obs["group"] = np.repeat([0, 1], len(one))
    for source, target in _calls(with_test(adata, None, "group", normalize=False)):
        found[int(source), int(target)] = True
    return found


def gaussian(seed: int, test: Any = _ours, n_changed: int = 5) -> tuple[int, int, int]:
    """True calls, all calls, and rewired pairs."""
    random = np.random.default_rng(seed)
    weights = rewired_pair(random, 40, n_changed, n_changed)
    found = test(*(propagate(random.standard_normal((1000, 40)), own) for own in weights))
    found, truth = (np.triu(pairs | pairs.T) for pairs in (found, weights[0] != weights[1]))
    return np.sum(found & truth), found.sum(), truth.sum()


def counts(seed: int, settings: dict[str, Any], method: str = "eqvar") -> tuple[int, int, int, int]:
    """As `gaussian`, and the false calls that share no gene with a rewired edge."""
    adata = eq.datasets.simulate_case_control(rng=seed, **settings)
    found = _calls(with_test(adata, None, "condition", "donor" if "donor" in adata.obs else None, method=method))
    truth = _pairs(adata.uns["true_edges"].query("rewired"))
    return len(found & truth), len(found), len(truth), sum(not pair & set().union(*truth) for pair in found)


def most_detected(adata: ad.AnnData, count: int = 73) -> list[str]:
    return list(adata.var_names[np.argsort(-np.ravel((adata.X > 0).sum(axis=0)), kind="stable")[:count]])
