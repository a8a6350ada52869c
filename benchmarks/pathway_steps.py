"""What each step of the whole-network test buys: its level and power with that step switched off."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from unittest import mock

import anndata as ad
import numpy as np

from sc_eqvar._compare import evaluate, network_test
from tests.trials.coupling import WITHOUT, scanned
from tests.trials.studies import study, uneven_study

from .common import Context, print_table, replicated
from .pathway_level import UNEVEN

STUDIES: dict[str, Callable[[int], ad.AnnData]] = {
    "null: uneven": uneven_study,
    "null: 30 to 3,000 cells": partial(uneven_study, **list(UNEVEN.values())[-1]),
    "jitter": partial(study, change="jitter"),
    "sparse": partial(study, change="sparse"),
    "jitter, with an odd donor": partial(study, change="jitter", odd_donor=True),
}


def pvalues(seed: int, simulate: Callable[[int], ad.AnnData]) -> list[float]:
    """With every step, and without each."""
    with mock.patch.object(evaluate, "network_tests", wraps=network_test.network_tests) as compare:
        scanned(simulate(seed))
    pvals = []
    for switched_off in (nullcontext, *WITHOUT.values()):
        with switched_off():
            pvals.append(network_test.network_tests(*compare.call_args_list[0].args)[0].pval)
    return pvals


def run(context: Context) -> None:
    columns = []
    for name, simulate in STUDIES.items():
        is_null = name.startswith("null")
        pvals = replicated(pvalues, context.seeds(2000 if is_null else 500), simulate).T
        columns.append([f"{np.mean(p < 0.05):.1%}" + f" ({np.sum(p < 0.001)})" * is_null for p in pvals])
    title = "Runs with p < 0.05, of 2,000 nulls (with the number below 0.001) and of 500 changes"
    print_table(title, ["left out", *STUDIES], zip(["nothing", *WITHOUT], *columns, strict=True))
