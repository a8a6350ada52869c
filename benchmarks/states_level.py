"""How often the tests of level, state and wiring make a call where no pathway is rewired."""

from typing import Any

import numpy as np
import pandas as pd

from tests.trials.confounded import CHANGES, Halves, Tissue
from tests.trials.wiring import ADJUSTED, N_RANDOM_SETS, outcome, random_sets, scanned

from .common import Context, print_table, replicated


def tissues(context: Context) -> dict[str, Tissue]:
    """The test of wiring was developed on other cells: Kang's controls. The test of spread has seen these too."""
    kang, autism = context.cells("kang2018_ifnb.h5ad"), context.cells("velmeshev2019_asd_pfc.h5ad")
    treated, cases = kang[kang.obs["condition"] == "stim"].copy(), autism[autism.obs["condition"] == "ASD"].copy()
    return {
        "B cells": Tissue(treated, "B", "DC"),
        "CD16+ monocytes": Tissue(treated, "CD16+ Monocytes", "CD14+ Monocytes"),
        "astrocytes": Tissue(cases, "AST-FB", "Microglia"),
    }


def run(context: Context) -> None:
    sets, of_tissues = context.gene_sets(), tissues(context)
    kang, seed = context.cells("kang2018_ifnb.h5ad"), context.first_seed
    cases = {f"Kang, {name}": (kang[cells].copy(), {}) for name, cells in kang.obs.groupby("cell_type").indices.items()}
    cases["Trem2, microglia"] = context.cells("trem2ko_microglia.h5ad"), {"sample_key": False}
    rows: Any = ([name, *(f"{share:.1%}" for share in random_sets(seed, *case))] for name, case in cases.items())
    print_table(f"Of {N_RANDOM_SETS} random sets, p < 0.05", ["", "pval", "pval_wiring", "pval_level"], rows)

    def of_all(n_seeds: int, change: Any, strength: float) -> np.ndarray:
        runs = [replicated(outcome, context.seeds(n_seeds), one, change, strength, sets) for one in of_tissues.values()]
        return np.vstack(runs)

    nulls = ((change.__name__, of_all(67, change, 1)) for change in (Halves.nothing, Halves.shallow))
    rows = ([name, len(runs), *(f"{share:.1%}" for share in (runs[:, :4] > 0).mean(axis=0))] for name, runs in nulls)
    print_table("Scans with any call", ["", "scans", "pval", "wiring", "level", "state"], rows)

    def row(name: str, strength: float) -> list[Any]:
        runs = of_all(8, CHANGES[name], strength)
        named = f"{runs[runs[:, 0] > 0, 4].sum():.0f} of {np.sum(runs[:, 0] > 0)}"
        is_nameable = name not in ("ambient", "shallow")
        return [name, strength, *(f"{calls:.2f}" for calls in runs[:, :2].mean(axis=0)), named * is_nameable]

    headers = ["cases have more", "strength", "calls of pval", "calls of wiring", "cause named"]
    print_table("Calls a scan", headers, (row(name, strength) for name in CHANGES for strength in (1, 1.5)))

    tian = context.cells("tian2019_plates.h5ad")
    tian.obs["condition"] = pd.Categorical(tian.obs["demuxlet"], ["SNG", "DBL"])
    calls = (scanned(tian, sets)[ADJUSTED[:2]] <= 0.05).sum()
    print_table("Tian's doublets against singlets", ["calls of pval", "calls of wiring"], [calls.tolist()])
