"""Runs of the joint fit: on simulated counts whose links are known, and on real donors who are dealt at random."""

import anndata as ad
import numpy as np
import pandas as pd

import sc_eqvar as eq
from tests.helpers import pairs_of
from tests.trials.studies import BACKGROUND, ERROR_SD


def two_networks(
    seed: int, n_cells: tuple[int, int], means: tuple[float, float], depth: float = 1
) -> tuple[ad.AnnData, list[set]]:
    """40 genes with about 1.2 links each, of which each group lacks four. Also each group's true links.

    The genes' error variances differ a little. The second group has `depth` times the counts.
    """
    random, n_genes = np.random.default_rng(seed), 40
    names, shape = random.permutation([f"G{k}" for k in range(n_genes)]), (n_genes, n_genes)
    weights = np.triu(random.uniform(0.3, 1, shape) * random.choice([-1, 1], shape) * (random.random(shape) < 0.06), 1)
    edges = random.permutation(np.argwhere(weights))
    rates, error_sd = (
        means[0] * (means[1] / means[0]) ** random.random(n_genes),
        random.lognormal(np.log(ERROR_SD), 0.2, n_genes),
    )
    groups, truths = {}, []
    for name, size, scale, lacking in zip("ab", n_cells, (1, depth), (edges[:4], edges[4:8]), strict=True):
        own, logs = weights.copy(), random.normal(0, error_sd, (size, n_genes))
        own[*lacking.T] = 0
        for gene in range(n_genes):
            logs[:, gene] += logs @ own[:, gene]
        sizes = scale * random.lognormal(0, 0.3, size)
        counts = random.poisson(np.exp(logs - logs.var(axis=0) / 2) * np.outer(sizes, rates))
        obs = pd.DataFrame({"total_counts": counts.sum(axis=1) + random.poisson(BACKGROUND * sizes)}).rename(index=str)
        groups[name] = ad.AnnData(counts.astype(np.float32), obs, pd.DataFrame(index=names))
        truths.append({frozenset(names[edge]) for edge in np.argwhere(own)})
    return ad.concat(groups, label="condition", index_unique="-"), truths


def scored(adata: ad.AnnData, truths: list[set], *, joint: bool = True) -> dict[str, tuple[int, int]]:
    """For each measure, a count and what it is out of."""
    eq.tl.eqvar_dag(adata, adata.var_names, "condition", depth_filter=False, joint=joint, n_jobs=1)
    table, (first, second) = eq.get.shared_edges(adata), truths
    found, both, direct = (
        pairs_of(table[rows]) for rows in (slice(None), table["verdict"] == "both", table["is_direct"])
    )
    shared, one_sided, true = first & second, first ^ second, first | second
    return {
        "shared links in both networks": (
            len(pairs_of(table[table["kind"].isin(["shared", "reversed", "joint"])]) & shared),
            len(shared),
        ),
        "shared links that are `both`": (len(both & shared), len(shared)),
        "one-sided links that are `both`": (len(both & one_sided), len(found & one_sided)),
        "links that are true": (len(found & true), len(found)),
        "direct links that are true": (len(direct & true), len(direct)),
        "true links that are direct": (len(direct & true), len(found & true)),
    }


def donors_dealt(adata: ad.AnnData, seed: int, share: float = 0.5) -> ad.AnnData:
    """This share of the donors become the group "b". Nothing differs."""
    donors, adata = np.random.default_rng(seed).permutation(sorted(set(adata.obs["donor"]))), adata.copy()
    adata.obs["condition"] = np.where(adata.obs["donor"].isin(donors[: round(share * len(donors))]), "b", "a")
    return adata


def null_verdicts(
    seed: int, adata: ad.AnnData, genes: list[str], n_states: int | str, share: float = 0.5, depth: float = 1
) -> list[int]:
    """Links that separate fits share and do not share; then the joint fit's links, those `both`, those that differ."""
    adata = donors_dealt(adata, seed, share)
    keep = np.repeat(np.where(adata.obs["condition"] == "b", depth, 1), np.diff(adata.X.indptr))
    adata.X.data = np.random.default_rng(seed).binomial(adata.X.data.astype(int), keep).astype(np.float32)
    settings = {"sample_key": "donor", "n_states": n_states, "rng": seed, "n_jobs": 1}
    eq.tl.eqvar_dag(adata, genes, "condition", **settings)
    is_shared = eq.get.shared_edges(adata)["kind"].isin(["shared", "reversed"])
    eq.tl.compare_networks(adata, genes, "condition", **settings)
    table = eq.get.shared_edges(adata)
    verdicts = table["verdict"]
    return [
        is_shared.sum(),
        np.sum(~is_shared),
        np.sum(table["kind"] == "joint"),
        np.sum(verdicts == "both"),
        np.sum(verdicts == "differs"),
    ]


# Each is a source, a target, and its slope in each group.
LINKS = [
    ("A", "B", 0.8, 0.8),
    ("B", "C", -0.8, -0.8),
    ("A", "D", 0.7, 0.7),
    ("E", "F", 0.9, 0.0),
    ("F", "G", 0.7, 0.7),
    ("H", "I", 0.6, -0.6),
    ("J", "K", 0.9, 0.9),
]


GENES = list("ABCDEFGHIJKL")


def planted(n_cells=120, seed=2, groups=("control", "case")):
    """Six donors a group. J and K are off in controls."""
    random, parts = np.random.default_rng(seed), {}
    for number, group in enumerate(groups):
        logs = pd.DataFrame(random.normal(0, 0.5, (6 * n_cells, len(GENES))), columns=GENES)
        for source, target, *slopes in LINKS:
            logs[target] += slopes[min(number, 1)] * logs[source]
        sizes = random.lognormal(0, 0.2, len(logs))
        rates = 12 * np.exp(logs - logs.var() / 2).mul(sizes, axis=0)
        rates[["J", "K"]] *= 1 if number else 1e-3
        counts = random.poisson(rates)
        obs = {
            "donor": np.repeat([f"{group}{k}" for k in range(6)], n_cells),
            "total_counts": counts.sum(axis=1) + random.poisson(20_000 * sizes),
        }
        parts[group] = ad.AnnData(counts.astype("f4"), pd.DataFrame(obs).rename(index=str), pd.DataFrame(index=GENES))
    return ad.concat(parts, label="condition", index_unique="-")
