"""Time and memory as the genes grow."""

from typing import Any

from sc_eqvar import dag

from .common import FIRST_SEED, PAPER_CHAIN, SINGLE_CELL, Context, in_new_process, peak_megabytes, print_table, timed
from .tables import high_dimensional


def _converge(n_genes: int) -> list[Any]:
    dag.sample(dag.simulate(50, 5).X)
    truth = dag.simulate(5000, n_genes, rng=FIRST_SEED)
    seconds, posterior = timed(dag.sample, truth.X, SINGLE_CELL)
    distance = dag.accuracy(truth.adjacency, posterior.edge_probabilities > 0.5).hamming
    return [n_genes, truth.adjacency.sum(), seconds, peak_megabytes(), posterior.converged, distance]


def run(context: Context) -> None:
    sizes = (25, 100) if context.quick else (25, 100, 250, 500, 1000)
    headers = ["genes", "true edges", "seconds", "peak MB", "converged", "wrong edges"]
    print_table("Default runs on 5,000 simulated cells", headers, (in_new_process(_converge, size) for size in sizes))
    dag.sample(dag.simulate(50, 5).X)
    seconds, _ = timed(dag.sample, high_dimensional(448, 240, FIRST_SEED).X, **PAPER_CHAIN)
    print_table("The paper's largest case", ["genes", "cells", "steps", "seconds"], [(448, 240, 3000, seconds)])
