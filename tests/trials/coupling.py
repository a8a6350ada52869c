"""Runs of the test of a whole network."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd

import sc_eqvar as eq
from sc_eqvar._compare import network_test
from tests.trials.studies import study, uneven_study

SIMULATED: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "8 against 8 donors": ({}, {}),
    "cases at half the depth, a third of genes at a quarter": ({"change": "depth"}, {}),
    "3 against 3 donors": ({"n_donors": (3, 3)}, {}),
    "3 against 9 donors": ({"n_donors": (3, 9)}, {}),
    "one donor with another network": ({"odd_donor": True}, {}),
    "a batch that changes the network, 5:1 against 1:5": (
        {"n_donors": (6, 6), "batch": [0] * 5 + [1] * 6 + [0]},
        {"covariates": "batch"},
    ),
}


def scanned(adata: ad.AnnData, sets: Any = None, groupby: str | None = "condition", **settings: Any) -> pd.DataFrame:
    """The whole-network test alone, in the order of `sets`. The random sets of the competitive test are spared."""
    sets = sets or {"all": adata.var_names}
    settings = {"sample_key": "donor", "pair_tests": "none", "n_jobs": 1, "n_states": 0} | settings
    with mock.patch("sc_eqvar._scan.rounds.backgrounds", return_value=[]):
        eq.tl.pathway_scan(adata, sets, groupby, **settings)
    return eq.get.pathway_scan(adata).set_index("gene_set").loc[list(sets)]


def simulated(seed: int, design: dict[str, Any], settings: dict[str, Any]) -> list[float]:
    return list(scanned(study(seed, **design), **settings)["pval"])


def uneven(seed: int, design: dict[str, Any], pair_tests: str = "none") -> list[float]:
    """The whole network's p-value, whether its interval leaves out 0, and the best pair's p-value."""
    row = scanned(uneven_study(seed, **design), pair_tests=pair_tests).iloc[0]
    return [row["pval"], row["effect_low"] * row["effect_high"] > 0, row["pval_edges"]]


_in_network = partial(mock.patch.object, network_test)


# Each gives a context in which the test lacks that step.
WITHOUT: dict[str, Callable[[], Any]] = {
    "focus": lambda: _in_network("_focus", lambda z: (np.ones(len(z)), np.zeros(len(z)))),
    "limit on large donors' weights": lambda: mock.patch("sc_eqvar._stats.linear_model.DONOR_VARIANCE", 0),
    "weights for odd donors": lambda: _in_network("N_REWEIGHTINGS", 0),
    "sandwich check of rotations": lambda: _in_network("_supported_shares", lambda *_: 1),
    "allowance for uneven variances": lambda: mock.patch("sc_eqvar._stats.linear_model.UNEVEN_VARIANCE", 1),
    "moderation": lambda: _in_network("moderate", lambda ratios, df, family: (ratios, df[family])),
    "two families in moderation": lambda: _in_network("CLEARLY_COUPLED", np.inf),
}


def competitive_rank(seed: int, state_sd: tuple[float, float] = (0.1, 0.3)) -> tuple[bool, bool, int, int]:
    adata = eq.datasets.simulate_case_control(
        1600, 30, n_removed=8, n_pathways=12, n_donors=8, state_sd=state_sd, rng=seed
    )
    sets = adata.var.groupby("pathway", observed=True).groups
    eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor", pair_tests="none", n_jobs=1)
    table = eq.get.pathway_scan(adata).set_index("gene_set")
    first = [table[column].idxmin() == "pathway1" for column in ("pval", "pval_competitive")]
    return *first, *np.sum(table.drop("pathway1")[["pval", "pval_competitive"]].to_numpy() < 0.05, axis=0)
