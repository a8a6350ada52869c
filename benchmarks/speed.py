"""The paper's 200,000 adjacent swaps against a plain baseline, and where the time goes."""

import time
from functools import partial

import numpy as np

from sc_eqvar import dag
from tests.oracle import Oracle

from .common import Context, print_table, timed

N_STEPS = 200_000


def plain_step_seconds(X: np.ndarray, n_steps: int) -> float:
    """Refit both nodes at every step, with one linear solve for each candidate parent."""
    oracle, random, order = Oracle(X), np.random.default_rng(0), list(dag.iterative_top_down(X))
    fits = [oracle.fit_node(gene, order[: order.index(gene)]) for gene in range(len(order))]
    score, started = oracle.prune(fits)[1], time.perf_counter()
    for place in random.integers(len(order) - 1, size=n_steps):
        new_order, new_fits = [*order[:place], order[place + 1], order[place], *order[place + 2 :]], fits.copy()
        for moved in (place, place + 1):
            new_fits[new_order[moved]] = oracle.fit_node(new_order[moved], new_order[:moved])
        new_score = oracle.prune(new_fits)[1]
        if np.log(random.random()) < new_score - score:
            order, fits, score = new_order, new_fits, new_score
    return (time.perf_counter() - started) / n_steps


def swap_seconds(X: np.ndarray, **settings: object) -> float:
    settings = {"n_iter": N_STEPS, "n_chains": 1, "proposal": "adjacent", "n_jobs": 1} | settings
    return float(np.median([timed(dag.sample, X, rng=seed, **settings)[0] for seed in range(45)]))


def run(context: Context) -> None:
    X = context.kang73()
    start, seconds = dag.iterative_top_down(X), partial(swap_seconds, X)
    whole, plain = seconds(), plain_step_seconds(X, 50 if context.quick else 1000)
    rows = [
        ("plain baseline", plain * 1e6, plain * N_STEPS, 1),
        ("sc_eqvar", whole / N_STEPS * 1e6, whole, plain * N_STEPS / whole),
    ]
    print_table("Adjacent swaps", ["", "µs a step", "s for 200,000", "speed-up"], rows)

    fixed, with_start = seconds(n_iter=4, init=start), seconds(n_iter=4)
    no_draws = seconds(burn_in=N_STEPS - 2)
    parts = {"Gram matrix, first selection, Python": fixed, "iterative top-down": with_start - fixed}
    parts |= {"the swaps": no_draws - with_start, "edge probabilities": whole - no_draws}
    print_table("Where the time goes", ["", "ms"], [(name, round(1e3 * part)) for name, part in parts.items()])
