"""The whole converged posterior against one point estimate of other tools."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from sc_eqvar import dag

from .common import SINGLE_CELL, Context, mean_and_error, print_table
from .other_tools import structure_learners


def run(context: Context) -> None:
    tools = {"sc_eqvar": lambda X: dag.sample(X, SINGLE_CELL, n_jobs=1).edge_probabilities} | structure_learners()
    truths = [dag.simulate(2300, 73, edge_probability=200 / (73 * 36), rng=seed) for seed in context.seeds(5)]
    rows = []
    for name, tool in tools.items():
        tool(dag.simulate(100, 5).X)  # imports and compilation are not timed
        results = []
        for truth in truths:
            with threadpool_limits(1):  # idle BLAS threads would count as CPU time
                started = time.process_time()
                found = dag.accuracy(truth.adjacency, tool(truth.X))
                results.append((time.process_time() - started, found.hamming, found.skeleton))
        rows.append([name, *(mean_and_error(column, 2) for column in np.transpose(results))])
    print_table("73 genes, 2,300 cells, about 200 edges", ["", "CPU seconds", "Hamming", "skeleton"], rows)
