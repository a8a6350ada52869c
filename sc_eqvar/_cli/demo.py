"""The demo's real cells, and its simulated study, in which the answer is known: one change of each kind."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import datasets, get, tl
from .._findings.finding import LEVEL, STATE, WIRING
from .._messages import counted
from .._report.findings import of_networks
from .._store.uns import NETWORKS_KEY, SCAN_KEY
from .output import Folder

N_OTHER_GENES, N_STATE_GENES = 400, 80
STATE_SD, WIDER_STATE_SD = 0.25, 0.45


def report_on_real_cells(folder: Folder, rng: int, n_jobs: int | None) -> tuple[AnnData, str]:
    """With the sentence for a results section."""
    adata = datasets.pbmc_myeloid()
    tl.compare_networks(adata, None, "cell_type", rng=rng, n_jobs=n_jobs)
    folder.write_results(adata, [NETWORKS_KEY], ["scanpy's pbmc68k_reduced"])
    return adata, of_networks(adata, NETWORKS_KEY)[0]


def report_on_a_simulated_study(folder: Folder, rng: int, n_jobs: int | None) -> pd.DataFrame:
    adata, sets = _study(rng)
    tl.pathway_scan(adata, sets, "condition", splitby="cell_type", sample_key="donor", rng=rng, n_jobs=n_jobs)
    tl.pathway_networks(adata, "pathway1", "type1", joint=True, n_jobs=n_jobs)
    planted = _planted_and_found(adata)
    subject = ["SIMULATED DATA", "10 cases and 10 controls", "3 cell types", "6 pathways"]
    folder.write_results(adata, [SCAN_KEY, NETWORKS_KEY], subject, planted=planted)
    return planted


def _study(seed: int) -> tuple[AnnData, dict[str, pd.Index]]:
    """Six networks of 24 genes, among other genes. A state moves some of those, and all of the third network."""
    networks = datasets.simulate_case_control(
        4500, 24, n_removed=5, n_pathways=6, gene_means=(4, 40), n_donors=10, donor_sd=0.05, n_cell_types=3, rng=seed
    )
    obs, random, counts = networks.obs, np.random.default_rng(seed), networks.X.toarray().astype(int)
    in_cases_of = {name: ((obs["condition"] == "case") & (obs["cell_type"] == name)) for name in ("type2", "type3")}
    spread = np.where(in_cases_of["type3"], WIDER_STATE_SD, STATE_SD)
    state = np.exp(spread * random.standard_normal(len(obs)) - spread**2 / 2)[:, None]
    kept = np.full(counts.shape, 1 / 3)  # thinning leaves room to raise a gene
    kept[np.ix_(in_cases_of["type2"], networks.var["pathway"] == "pathway2")] *= 2
    kept[:, networks.var["pathway"] == "pathway3"] *= state
    rates = np.outer(obs["total_counts"] / obs["total_counts"].mean(), 0.5 * 10 ** random.random(N_OTHER_GENES))
    rates[:, :N_STATE_GENES] *= state
    counts = np.hstack([random.binomial(counts, np.minimum(kept, 1)), random.poisson(rates)])
    var = pd.DataFrame(index=[*networks.var_names, *(f"X{number + 1}" for number in range(N_OTHER_GENES))])
    adata = AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs, var, networks.uns)
    return adata, networks.var.groupby("pathway", observed=True).groups


def _planted_and_found(adata: AnnData) -> pd.DataFrame:
    findings = get.findings(adata)
    planted = {
        "pathway1 is rewired in type1": (WIRING, "type1", "pathway1"),
        "pathway2 is doubled in type2": (LEVEL, "type2", "pathway2"),
        "a state of pathway3 and 80 other genes is wider in type3": (STATE, "type3", "pathway3"),
    }
    rows, is_planted = {}, np.zeros(len(findings), bool)
    for change, (kind, split, name) in planted.items():
        is_there = (findings["split"] == split) & (findings["name"] + findings["gene_sets"]).str.contains(name)
        is_it = is_there & (findings["kind"] == kind)
        rows[change] = f"as {kind}, adjusted p = {findings['pval_adj'][is_it].min():.1g}" if is_it.any() else "missed"
        is_planted |= is_there.to_numpy(bool)
    removed, called = (
        set(map(frozenset, pairs[["source", "target"]].to_numpy()))
        for pairs in (adata.uns["true_edges"].query("rewired"), get.differential_edges(adata, significant_only=True))
    )
    n_true, n_others = len(removed & called), len(called - removed)
    rows[f"pathway1 loses {len(removed)} links"] = f"{n_true} of them called, and {n_others} other pairs"
    rows["nothing else changes"] = counted(int(np.sum(~is_planted)), "other finding")
    return pd.DataFrame(rows.items(), columns=["planted", "found"])
