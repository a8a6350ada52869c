"""The test of pairs on latent slopes: its power, its calls beside the rewired edges, and its nulls."""

import numpy as np

import sc_eqvar as eq

from . import nulls, power
from .common import Context, print_table, replicated


def _null(seed: int, *case: object) -> tuple[bool, bool]:
    adata, genes, null = case
    sample_key = "donor" if null == "donors split" else None
    adata = nulls.with_test(
        nulls.null_split(adata, null, seed), genes, "half", sample_key, method="latent", n_programs=3
    )
    return eq.get.differential_edges(adata)["significant"].any(), eq.get.differential_programs(adata)[
        "significant"
    ].any()


def run(context: Context) -> None:
    rows = (
        [name, *power.rates(replicated(power.counts, context.seeds(15), settings, "latent"))]
        for name, settings in power.COUNTS.items()
    )
    print_table("Counts", ["", "power", "calls not rewired"], rows)
    kang = context.monocytes()
    controls = kang[kang.obs["condition"] == "ctrl"].copy()
    runs = ((null, replicated(_null, context.seeds(10), controls, context.interferon(), null)) for null in nulls.NULLS)
    rows = ([null, *(f"{n} of {len(own)}" for n in np.sum(own, axis=0))] for null, own in runs)
    print_table(
        "Kang, interferon gamma, 3 programs", ["null", "runs that call a pair", "runs that call a program"], rows
    )
