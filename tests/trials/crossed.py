"""Studies of two conditions in two genotypes."""

import anndata as ad
import numpy as np
from scipy import sparse

from tests.trials.three_kinds import study


def crossed_study(
    seed: int, in_knockout: tuple, in_wild_type: tuple, pairing: str = "none", *, odd: bool = False
) -> ad.AnnData:
    """The changes are those of `three_kinds.study`. `pairing` is what varies within a donor.

    If `odd`, the knockout has half the depth, and a baseline of its own for every gene.
    """
    parts = {
        "WT": study(*in_wild_type, seed=2 * seed, genes_seed=seed),
        "KO": study(*in_knockout, seed=2 * seed + 1, genes_seed=seed),
    }
    if odd:
        random, knockout = np.random.default_rng(seed), parts["KO"]
        counts = random.binomial(knockout.X.toarray().astype(int), random.uniform(0.1, 0.9, knockout.n_vars))
        knockout.X, knockout.obs["total_counts"] = (
            sparse.csr_matrix(counts, dtype="f4"),
            knockout.obs["total_counts"] // 2,
        )
    adata = ad.concat(parts, label="genotype", index_unique="-")
    obs = adata.obs.astype({"genotype": str})
    obs["donor"] = obs["donor"] % (6 if pairing in ("condition", "both") else 12)
    obs["donor"] += 12 * (obs["genotype"] == "KO") * (pairing not in ("genotype", "both"))
    adata.obs = obs
    return adata
