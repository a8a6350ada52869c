"""What the differential test finds where edges truly differ."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

import sc_eqvar as eq
from tests.trials.pairs import _calls, _ours, counts, gaussian, with_test

from . import other_tools
from .common import Context, print_table, replicated, timed

COUNTS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "with depth 0.4 times, and 30% of genes 0.2 times": {"depth_ratio": 0.4, "de_fraction": 0.3},
    "6 donors a group, as the unit": {"n_donors": 6},
    "weaker signal (error_sd 0.3)": {"error_sd": 0.3},
    "stronger signal (error_sd 1)": {"error_sd": 1.0},
}


def _correlations(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Fisher's z test of each pair's correlation, at an FDR of 5%."""
    upper, found = np.triu_indices(40, 1), np.zeros((40, 40), bool)
    z = (np.arctanh(np.corrcoef(one.T)[upper]) - np.arctanh(np.corrcoef(other.T)[upper])) / np.sqrt(2 / (len(one) - 3))
    found[upper] = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) <= 0.05
    return found


def rates(runs: np.ndarray) -> list[str]:
    n_true, n_calls, n_rewired = runs.sum(axis=0)[:3]
    return [f"{n_true / n_rewired:.3f}", f"{1 - n_true / n_calls:.3f}"]


def run(context: Context) -> None:
    tests = {"sc_eqvar": (_ours, 100), "differential correlation": (_correlations, 100)}
    if other_tools.is_installed("causaldag"):
        tests["DCI"] = other_tools.dci, 10
    rows = []
    for name, (test, n_runs) in tests.items():
        runs, nulls = (replicated(gaussian, context.seeds(n_runs), test, n_changed) for n_changed in (5, 0))
        rows.append([name, *rates(runs), f"{np.sum(nulls[:, 1] > 0)} of {len(nulls)}"])
    print_table("Gaussian data", ["", "power", "false share of calls", "null pairs with a call"], rows)

    results = {name: replicated(counts, context.seeds(100), settings) for name, settings in COUNTS.items()}
    rows = [[name, *rates(runs), f"{runs[:, 3].sum() / runs[:, 1].sum():.3f}"] for name, runs in results.items()]
    print_table("Counts", ["", "power", "calls not rewired", "calls touching no rewired gene"], rows)

    adata, rows = context.monocytes(), []
    eq.tl.differential_edges(with_test(adata, context.interferon(), "condition", "donor"))
    for unit, sample_key in (("donors", "donor"), ("cells", None)):
        networks, _ = timed(eq.tl.eqvar_dag, adata, context.interferon(), "condition", sample_key=sample_key)
        runs = [(timed(eq.tl.differential_edges, adata, rng=seed)[0], _calls(adata)) for seed in context.seeds(5)]
        seconds, calls = zip(*runs, strict=True)
        overlap = np.mean([len(one & other) / len(one | other) for one, other in combinations(calls, 2)])
        rows.append(
            [unit, f"{min(map(len, calls))} to {max(map(len, calls))}", f"{overlap:.2f}", np.median(seconds), networks]
        )
    print_table("Kang, stim against ctrl", ["unit", "calls", "overlap between seeds", "test, s", "networks, s"], rows)
