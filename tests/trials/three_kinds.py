"""A simulated study in which level, state or wiring differs."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq

SETS = {name: [f"G{k}" for k in range(20 * number, 20 * number + 20)] for number, name in enumerate("ABCDE")}


FOLLOWERS = np.r_[0:15, 100:160]  # of the first state. Of the sets, it moves only A


STRESS = ["FOS", "FOSB", "JUN", "JUNB", "EGR1", "ATF3", "DUSP1", "IER2", "HSPA1A", "HSPA1B"]


def study(*changes, seed=0, n_cells=100, genes_seed=None):
    """Six against six donors, 500 genes, and two states. `changes` name what differs in the cases.

    Studies with one `genes_seed` have the same mean of each gene.
    """
    random, donor = np.random.default_rng(seed), np.repeat(np.arange(12), n_cells)
    is_case, logs = donor >= 6, 0.2 * random.standard_normal((len(donor), 500))
    state = random.standard_normal(len(donor)) * np.where(is_case, 1.8 if "spread" in changes else 1, 1)
    logs[:, FOLLOWERS] += 0.35 * (state + is_case * ("mean" in changes))[:, None]
    logs[:, 200:260] += 0.4 * random.standard_normal((len(donor), 1))
    if "wiring" in changes:  # three pairs of B share a factor
        factors = 0.6 * random.standard_normal((len(donor), 6))
        factors[is_case, 3:] = factors[is_case, :3]
        logs[:, 20:26] += factors
    if "level" in changes:  # C doubles
        logs[is_case, 40:60] += np.log(2)
    means = np.where(np.arange(500) < 100, 4, 3 * 0.1 ** random.random(500))
    if genes_seed is not None:
        means[100:] = 3 * 0.1 ** np.random.default_rng(genes_seed).random(400)
    rates = np.exp(logs) * means * random.lognormal(0, 0.05, (12, 500))[donor]
    if "switch" in changes:  # D is nearly off in controls
        rates[~is_case, 60:80] /= 400
    if "stress" in changes:
        rates[is_case & (random.random(len(donor)) < 0.25), 490:] *= 6
    sizes = random.lognormal(0, 0.3, len(donor)) * np.where(is_case, 0.4 if "shallow" in changes else 1, 1)
    counts = random.poisson(rates * sizes[:, None])
    labels = {"condition": np.where(is_case, "disease", "control"), "donor": donor, "true_state": state}
    obs = pd.DataFrame(labels | {"total_counts": counts.sum(axis=1) + random.poisson(5000 * sizes)}).rename(index=str)
    var = pd.DataFrame(index=[*(f"G{k}" for k in range(490)), *STRESS])
    return ad.AnnData(sparse.csr_matrix(counts, dtype="f4"), obs, var)


def scan(adata, sets=SETS, groupby="condition", **settings):
    eq.tl.pathway_scan(adata, sets, groupby, **{"sample_key": "donor", "pair_tests": "none"} | settings)
    return eq.get.pathway_scan(adata).set_index("gene_set")
