"""Whether the whole-network test holds its level, on real cells and on simulated donors."""

from functools import partial
from typing import Any

import anndata as ad
import numpy as np

from tests.trials.coupling import SIMULATED, scanned, simulated, uneven
from tests.trials.pairs import NULLS, most_detected, null_split

from .common import Context, print_table, replicated

UNEVEN: dict[str, dict[str, Any]] = {
    "12 against 4 donors, whose strength varies 3.5 times as much": {},
    "the same, but gene by gene": {"by_gene": True},
    "8 against 8 donors, likewise uneven": {"n_donors": (8, 8)},
    "6 against 6 donors, of 30 to 3,000 cells": {"n_donors": (6, 6), "spreads": (0.35, 0.35), "n_cells": (30, 3000)},
}


def of_real_cells(seed: int, adata: ad.AnnData, sets: dict[str, list[str]], null: str) -> list[float]:
    sample_key = "donor" if null == "donors split" else False
    return list(scanned(null_split(adata, null, seed), sets, "half", sample_key=sample_key, rng=seed)["pval"])


def of_shuffled_trait(seed: int, adata: ad.AnnData, sets: dict[str, list[str]]) -> list[float]:
    donor = adata.obs["donor"].cat.codes.to_numpy()
    adata = ad.AnnData(
        adata.X, adata.obs.assign(stage=np.random.default_rng(seed).permutation(donor.max() + 1)[donor] % 7), adata.var
    )
    return list(scanned(adata, sets, None, trait="stage")["pval"])


def run(context: Context) -> None:
    kang, autism, seeds = context.monocytes(), context.microglia(), context.seeds(500)
    kang, controls = kang[kang.obs["condition"] == "ctrl"].copy(), autism[autism.obs["condition"] == "Control"].copy()
    of_kang = {"Kang, interferon gamma": context.interferon(), "Kang, most detected": most_detected(kang)}
    of_controls = {"Velmeshev, most detected": most_detected(controls)}
    cases: list[tuple[list[str], Any]] = [
        ([f"simulated: {name}"], partial(simulated, design=design, settings=settings))
        for name, (design, settings) in SIMULATED.items()
    ]
    for adata, sets in ((kang, of_kang), (controls, of_controls)):
        cases += [
            ([f"{name}: {null}" for name in sets], partial(of_real_cells, adata=adata, sets=sets, null=null))
            for null in NULLS
        ]
    cases += [
        (["all 23 autism donors, shuffled"], partial(of_real_cells, adata=autism, sets=of_controls, null=NULLS[3])),
        (["the same, with a shuffled trait"], partial(of_shuffled_trait, adata=autism, sets=of_controls)),
    ]
    pooled = []

    def rows() -> Any:
        for names, function in cases:
            for name, pvals in zip(names, replicated(function, seeds).T, strict=True):
                pooled.extend(pvals)
                yield [name, f"{np.mean(pvals < 0.05):.1%}", np.sum(pvals < 0.001)]
        yield [f"all {len(pooled):,} runs", f"{np.mean(np.array(pooled) < 0.05):.1%}", np.sum(np.array(pooled) < 0.001)]

    print_table(f"Of {len(seeds)} runs each", ["null", "p < 0.05", "runs with p < 0.001"], rows())

    seeds, of_uneven = context.seeds(1000), []
    for name, design in UNEVEN.items():
        pvals, misses, of_pairs = replicated(uneven, seeds, design, "all").T
        shares = (f"{share:.1%}" for share in (misses.mean(), np.mean(of_pairs < 0.05)))
        of_uneven.append([name, f"{np.mean(pvals < 0.05):.1%}", np.sum(pvals < 0.001), *shares])
    headers = ["null", "p < 0.05", "runs with p < 0.001", "intervals that leave out 0", "runs that call a pair"]
    print_table(f"Uneven donors, {len(seeds):,} runs each", headers, of_uneven)
