"""Whether default runs with different seeds give the same network, and which moves get them there."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import sc_eqvar as eq
from sc_eqvar.dag import _schedule
from tests.trials.pairs import most_detected

from .common import SINGLE_CELL, Context, print_table, timed


def _on_cells(adata: Any, genes: Any, **settings: Any) -> tuple[np.ndarray, bool]:
    eq.tl.eqvar_dag(adata, genes, "condition", **settings)
    return adata.uns["eqvar_dag"]["edge_probabilities"], eq.get.diagnostics(adata)["converged"].all()


def _on_array(X: np.ndarray, **settings: Any) -> tuple[np.ndarray, bool]:
    posterior = eq.dag.sample(X, SINGLE_CELL, **settings)
    return posterior.edge_probabilities, posterior.converged


def _row(name: str, fit: Any, seeds: range, **settings: Any) -> list[Any]:
    seconds, results = zip(*(timed(fit, rng=seed, **settings) for seed in seeds), strict=True)
    probabilities, converged = zip(*results, strict=True)
    spread = f"{min(seconds):.1f} to {max(seconds):.1f}"
    return [
        name,
        probabilities[0].shape[-1],
        spread,
        f"{sum(converged)} of {len(seeds)}",
        f"{np.ptp(probabilities, axis=0).max():.2f}",
    ]


def run(context: Context) -> None:
    monocytes, microglia, seeds = context.monocytes(), context.microglia(), context.seeds(4)
    respiration = context.gene_sets()["HALLMARK_OXIDATIVE_PHOSPHORYLATION"]
    interferon = partial(_on_cells, monocytes, context.interferon())
    cases = {
        "Kang monocytes, interferon gamma": interferon,
        "Kang, the hard case (one group)": partial(_on_array, context.kang73()),
        "Velmeshev microglia, most detected": partial(_on_cells, microglia, most_detected(microglia)),
        "Trem2 microglia, oxidative phosphorylation": partial(
            _on_cells, context.cells("trem2ko_microglia.h5ad"), respiration
        ),
    }
    interferon(n_iter=4)
    headers = ["", "genes", "seconds", "converged", "largest gap between seeds"]
    print_table("Default runs", headers, (_row(name, fit, seeds) for name, fit in cases.items()))

    rows = [_row("the paper's 200,000 adjacent swaps", interferon, seeds, n_iter=200_000, proposal="adjacent")]
    for proposal, cap in (("adjacent", 20_000_000), ("transposition", 1_000_000), ("shuffle", 1_000_000)):
        rows.append(_row(f"{proposal}, up to {cap:,} steps", interferon, seeds[:2], proposal=proposal, max_iter=cap))
    with mock.patch.object(_schedule, "LADDERS", ()):
        rows.append(_row("re-insertion alone", interferon, seeds[:2]))
    print_table("Other moves, on the first case", headers, rows)
