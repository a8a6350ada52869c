"""How a scan's time and memory grow with the number of donors."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from tests.trials.three_kinds import scan

from .common import Context, in_new_process, peak_megabytes, print_table, timed

N_GENES, N_STATES, CELLS_PER_DONOR = 700, 3, 6


def _study(n_donors: int) -> ad.AnnData:
    random, donor = np.random.default_rng(0), np.arange(CELLS_PER_DONOR * n_donors) % n_donors
    loadings = random.normal(0, 0.5, (N_STATES, N_GENES)) * (random.random((N_STATES, N_GENES)) < 0.1)
    rates = np.exp(random.normal(size=(len(donor), N_STATES)) @ loadings) * random.lognormal(0.5, 0.7, N_GENES)
    counts = random.poisson(rates * random.lognormal(0, 0.3, (len(donor), 1)))
    obs = pd.DataFrame({"donor": donor, "condition": np.where(donor % 2, "disease", "control")}).rename(index=str)
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs)


def _cost(n_donors: int, n_genes: int) -> tuple[float, float]:
    def seconds(n_donors: int, n_genes: int) -> float:
        adata = _study(n_donors)
        return timed(scan, adata, {"set": adata.var_names[:n_genes]}, n_jobs=1)[0]

    seconds(40, 10)  # loads the kernels
    return seconds(n_donors, n_genes), peak_megabytes()


def run(context: Context) -> None:
    sizes, rows = (20, 80) if context.quick else (500, 2000), []
    for n_genes in (30, 100, 450):
        few, many = (in_new_process(_cost, n_donors, n_genes) for n_donors in sizes)
        rows.append([n_genes, *few, *many, many[0] / few[0]])
    headers = ["genes", *(f"{n:,} donors, {unit}" for n in sizes for unit in ("s", "peak MB")), "ratio of times"]
    print_table("One set, with six cells a donor", headers, rows)
