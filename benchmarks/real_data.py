"""The paper's real-data study, on the Kang data and a scREAD pair, since its own cells are not available."""

import matplotlib.pyplot as plt
import numpy as np

import sc_eqvar as eq
from tests.trials.pairs import most_detected

from .common import Context, print_table


def run(context: Context) -> None:
    pair, monocytes = context.scread(), context.monocytes()
    oligodendrocytes = pair[pair.obs["cell_type"] == "Oligodendrocytes"].copy()
    # The paper's 50% detection leaves almost none of its BDNF pathway in this pair, so it has the most detected genes.
    cases = {
        "Kang": (monocytes, most_detected(monocytes), 0.5),
        "scREAD": (oligodendrocytes, most_detected(oligodendrocytes), 0.1),
    }
    figure, axes = plt.subplots(2, 2, figsize=(12, 6), layout="constrained")
    rows = []
    for (name, (adata, genes, detection)), panels in zip(cases.items(), axes, strict=True):
        for method, ax in zip(("eqvar", "minimal_imap"), panels, strict=True):
            settings = dict(eq.PAPER_SETTINGS, min_detection=detection, method=method)
            eq.tl.eqvar_dag(adata, genes, "condition", **settings, n_chains=len(context.seeds(30)))
            eq.pl.cutoff_curve(adata, ax=ax)
            ax.set_title(f"{name}, {method}", loc="left", fontsize=10)
            counts = eq.get.cutoff_curve(adata, cutoffs=[0.5]).iloc[0]
            rhat = adata.uns["eqvar_dag"]["rhat"]
            rhat = rhat[:, ~np.eye(rhat.shape[-1], dtype=bool)]
            shares = f"{counts['n_same_direction'] / counts['n_group']:.0%}", f"{np.mean(rhat < 1.1):.1%}"
            sizes = f"{counts['n_reference']}, {counts['n_group']}", counts["n_shared"]
            rows.append([name, method, *sizes, *shares, np.isinf(rhat).sum()])
    context.save(figure, "real_data")
    headers = ["", "method", "edges", "shared", "case edges shared with direction", "R-hat below 1.1", "infinite R-hat"]
    print_table("At a cutoff of 0.5", headers, rows)
