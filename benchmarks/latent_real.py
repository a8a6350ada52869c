"""The latent model on real cells: shuffled genes, seeds, time and memory, held-out cells, thinning and halves."""

from typing import Any

import anndata as ad
import numpy as np
from scipy import sparse

import sc_eqvar as eq
from tests.trials.pairs import most_detected
from tests.trials.studies import counted_network

from .common import Context, in_new_process, peak_megabytes, print_table, replicated, timed


def cut(adata: ad.AnnData, genes: list[str], count: int | None = None) -> ad.AnnData:
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    adata = adata[:, adata.var_names.isin(genes)]
    return adata[:, most_detected(adata, count or adata.n_vars)].copy()


def links_after_shuffling(seed: int, adata: ad.AnnData) -> int:
    adata = adata.copy()
    adata.X = sparse.csr_matrix(np.random.default_rng(seed).permuted(adata.X.toarray(), axis=0))
    # The depths are no longer those of the counts, and would be a common cause of all genes.
    adata.obs["total_counts"] = adata.obs["total_counts"].median()
    eq.tl.eqvar_dag(adata, adata.var_names, method="latent", n_iter=300 * adata.n_vars, n_chains=2, n_jobs=1)
    return len(eq.get.edges(adata, directed=False))


def _probabilities(adata: ad.AnnData, method: str, **settings: Any) -> np.ndarray:
    eq.tl.eqvar_dag(adata := adata.copy(), adata.var_names, method=method, min_detection=0, **settings)
    return adata.uns["eqvar_dag"]["edge_probabilities"][0]


def _reversed(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of the sure edges of one, those that the other links the other way, and all."""
    sure = (one + one.T > 0.5) & (one > 0.95 * (one + one.T))
    return np.array([np.sum(sure & (other + other.T > 0.5) & (other < other.T)), sure.sum()])


def _robustness(adata: ad.AnnData, method: str, seed: int) -> list[str]:
    random, thinned = np.random.default_rng(seed), adata.copy()
    keep = np.where(random.permutation(adata.n_vars) % 2, 0.3, 1)
    thinned.X = sparse.csr_matrix(random.binomial(adata.X.toarray().astype(int), keep).astype(np.float32))
    is_first = random.permutation(adata.n_obs) % 2 == 0
    whole, shallow, one, other = (
        _probabilities(own, method) for own in (adata, thinned, adata[is_first], adata[~is_first])
    )
    again = np.concatenate(
        [(second + second.T)[np.triu(first + first.T > 0.8)] > 0.5 for first, second in ((one, other), (other, one))]
    )
    counts = _reversed(whole, shallow), _reversed(one, other) + _reversed(other, one), (again.sum(), len(again))
    return [f"{np.count_nonzero(whole + whole.T > 0.5) // 2}", *("{} of {}".format(*own) for own in counts)]


def _large(n_genes: int) -> tuple[float, float]:
    counts, depth, _ = counted_network(0, 2000, n_genes)
    return timed(eq.dag.sample_latent, counts, depth, n_iter=40 * n_genes, n_programs=2)[0], peak_megabytes()


def run(context: Context) -> None:
    kang, microglia, sets = context.monocytes(), context.microglia(), context.gene_sets()
    stim, ctrl = (kang[kang.obs["condition"] == name].copy() for name in ("stim", "ctrl"))
    parts = {
        "interferon gamma, stim": cut(stim, context.interferon(), 50),
        "TNF, ctrl": cut(ctrl, sets["HALLMARK_TNFA_SIGNALING_VIA_NFKB"], 50),
    }
    rows = [
        [
            name,
            f"{np.mean(replicated(links_after_shuffling, context.seeds(20), own) > 0):.0%}",
        ]
        for name, own in parts.items()
    ]
    print_table("Genes shuffled apart", ["", "of 20 runs, those with a link"], rows)
    rows = (
        [name, method, *_robustness(own, method, context.seeds(1)[0])]
        for name, own in parts.items()
        for method in ("eqvar", "latent")
    )
    print_table(
        "Kang, 50 genes",
        ["", "method", "links", "sure edges reversed by thinning", "between halves", "confident links found again"],
        rows,
    )

    cases = {
        "Kang monocytes, interferon gamma": (kang, context.interferon()),
        "Kang, the hard case (one group)": (ctrl, most_detected(ctrl)),
        "Velmeshev microglia, most detected": (microglia, most_detected(microglia)),
        "Trem2 microglia, oxidative phosphorylation": (
            context.cells("trem2ko_microglia.h5ad"),
            sets["HALLMARK_OXIDATIVE_PHOSPHORYLATION"],
        ),
    }

    def row(name: str, adata: ad.AnnData, genes: list[str]) -> list[Any]:
        default, runs = timed(eq.tl.eqvar_dag, adata, genes, "condition")[0], []
        for seed in context.seeds(2):
            seconds = timed(eq.tl.eqvar_dag, adata, genes, "condition", method="latent", rng=seed)[0]
            runs.append((seconds, adata.uns["eqvar_dag"]["edge_probabilities"], eq.get.diagnostics(adata)))
        seconds, probabilities, tables = zip(*runs, strict=True)
        listed = (
            ", ".join(f"{value:.2g}" for value in tables[0][column]) for column in ("n_programs", "power", "n_links")
        )
        converged = f"{sum(table['converged'].all() for table in tables)} of 2"
        return [
            name,
            *listed,
            converged,
            f"{np.ptp(probabilities, axis=0).max():.2f}",
            np.mean(seconds),
            np.mean(seconds) / default,
        ]

    headers = ["", "programs", "power", "links", "converged", "gap between seeds", "seconds", "times the default"]
    print_table("Default runs", headers, (row(name, *case) for name, case in cases.items()))
    print_table("300 genes, 40 sweeps", ["seconds", "peak MB"], [in_new_process(_large, 40 if context.quick else 300)])
