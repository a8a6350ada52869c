"""Second cohorts, real and simulated."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq
from tests.trials.three_kinds import scan, study


def shuffled_genes(adata: ad.AnnData, genes: list[str], seed: int) -> ad.AnnData:
    """Each of these genes is shuffled among the cells of each donor."""
    random, counts, columns = (
        np.random.default_rng(seed),
        adata.X.toarray(),
        np.flatnonzero(adata.var_names.isin(genes)),
    )
    for cells in adata.obs.groupby("donor", observed=True).indices.values():
        counts[np.ix_(cells, columns)] = random.permuted(counts[np.ix_(cells, columns)], axis=0)
    return ad.AnnData(sparse.csr_matrix(counts), adata.obs, adata.var)


def link_statuses(seed: int, first: ad.AnnData, second: ad.AnnData, genes: list[str]) -> pd.DataFrame:
    """Of the links beyond states: in the second cohort as it is, and with these genes shuffled."""
    eq.tl.compare_networks(first, genes, "condition", sample_key="donor", rng=seed)
    statuses = {}
    for name, other in {"as it is": second, "shuffled": shuffled_genes(second, genes, seed)}.items():
        eq.tl.replicate(first, other, key="eqvar_dag", rng=seed)
        statuses[name] = eq.get.replication(first).query("measure == 'weight'")["status"]
    return pd.DataFrame(statuses)


def state_replicates(seed: int, *in_second: str) -> float:
    """Whether a wider state does. NaN if the first cohort does not find it."""
    scan(first := study("spread", seed=2 * seed, genes_seed=seed), n_jobs=1)
    eq.tl.replicate(first, study(*in_second, seed=2 * seed + 1, genes_seed=seed), n_jobs=1)
    statuses = eq.get.replication(first).query("kind == 'state'")["status"]
    return float(statuses.iloc[0] == "replicated") if len(statuses) else np.nan
