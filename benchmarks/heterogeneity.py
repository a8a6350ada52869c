"""The paper's box plots: accuracy as the error variances spread."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

from sc_eqvar import dag

from .common import PAPER_CHAIN, Context, print_table, replicated
from .tables import ESTIMATORS, scores, simulated

SPREADS = np.arange(10) / 10


def run(context: Context) -> None:
    methods = ESTIMATORS | {"MINIMAP": lambda X: dag.sample(X, **PAPER_CHAIN, method="minimal_imap").edge_probabilities}
    distances = np.array(
        [
            replicated(scores, context.seeds(30), partial(simulated, 5, f"n=500 b={b}"), list(methods.values()))
            for b in SPREADS
        ]
    )[..., 0]
    figure, ax = plt.subplots(figsize=(10, 3.6), layout="constrained")
    for k, (name, color) in enumerate(zip(methods, ("#0072B2", "#E69F00", "#009E73", "#CC79A7"), strict=True)):
        style = {"boxprops": {"facecolor": color}, "medianprops": {"color": "black"}, "flierprops": {"markersize": 2}}
        ax.boxplot(
            distances[:, :, k].T,
            positions=np.arange(10) + (k - 1.5) / 5,
            widths=0.17,
            patch_artist=True,
            label=name,
            **style,
        )
    ax.set_xticks(range(10), [f"{b:g}" for b in SPREADS])
    ax.set(xlabel="b: error variances are uniform from 1 - b to 1 + b", ylabel="Hamming distance")
    ax.legend(frameon=False, ncols=4, loc="upper left")
    context.save(figure, "heterogeneity")
    rows = [[name, *(f"{mean:.1f}" for mean in distances[:, :, k].mean(axis=1))] for k, name in enumerate(methods)]
    print_table("Mean Hamming distance", ["b", *(f"{b:g}" for b in SPREADS)], rows)
