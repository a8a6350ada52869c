"""The latent model on counts from known networks: its accuracy beside other methods, and its calibration."""

from typing import Any

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np

import sc_eqvar as eq
from tests.trials.studies import counted_network

from . import other_tools
from .common import Context, print_table, replicated

DESIGNS: dict[str, dict[str, Any]] = {
    "gene means 1 to 20": {},
    "means 0.7 to 3": {"means": (0.7, 3)},
    "means 0.1 to 1": {"means": (0.1, 1)},
    "variance spread 0.7": {"spread": 0.7},
    "spread 0.5, 400 cells": {"spread": 0.5, "n_cells": 400},
    "spread 0.5, and noise that the model lacks": {"spread": 0.5, "extra_cv": 0.25},
    "spread 0.5, two programs": {"spread": 0.5, "n_programs": 2},
}
SURE = 0.95
BINS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001])


def fitted(seed: int, design: dict[str, Any], method: str) -> np.ndarray:
    """The edge probabilities, the true edges, and the number of programs."""
    counts, depth, weights = counted_network(seed, **design)
    if method == "flopsearch":
        found = other_tools.flop(np.log1p(counts * np.median(depth) / depth[:, None]))
    elif method == "pyPLNmodels":
        found = other_tools.pln_network(counts, depth)
    else:
        adata = ad.AnnData(counts.astype(np.float32), {"total_counts": depth})
        eq.tl.eqvar_dag(adata, min_detection=0, method=method, max_iter=40 * 3000, n_jobs=1)
        return np.stack(
            [
                eq.get.edge_probabilities(adata),
                weights != 0,
                np.full(weights.shape, eq.get.diagnostics(adata)["n_programs"].item()),
            ]
        )
    return np.stack([found * 1.0, weights != 0, 0 * weights])


def _measures(runs: np.ndarray, method: str) -> str:
    forward, truth = runs[:, 0], runs[:, 1] > 0
    backward, is_link = forward.transpose(0, 2, 1), truth | truth.transpose(0, 2, 1)
    found = (forward + backward > 0.5) & ((forward > backward) | np.triu(forward == backward))
    sure = found & is_link & (forward > SURE * (forward + backward))
    shares = [
        np.sum(found & is_link) / truth.sum(),
        is_link[found].mean(),
        truth[found & is_link].mean(),
        truth[sure].mean(),
    ]
    return ", ".join(f"{100 * share:.0f}" for share in shares[: {"pyPLNmodels": 2, "flopsearch": 3}.get(method, 4)])


def _calibration(runs: np.ndarray) -> dict[str, np.ndarray]:
    """For links, and for the directions of true links that were found: [bin, (claimed, true, count)]."""
    upper = np.triu_indices(runs.shape[-1], 1)
    (forward, is_forward), (backward, is_backward) = (
        own[:2, :, *upper] for own in (runs.transpose(1, 0, 2, 3), runs.transpose(1, 0, 3, 2))
    )
    link, is_link = forward + backward, is_forward + is_backward
    found = (link > 0.5) & (is_link > 0)
    tables = {}
    for name, (claimed, true) in {
        "links": (link, is_link),
        "directions": (forward[found] / link[found], is_forward[found]),
    }.items():
        bins = np.digitize(claimed, BINS).ravel() - 1
        sizes = np.maximum(np.bincount(bins, minlength=len(BINS) - 1), 1)
        tables[name] = np.column_stack(
            [*(np.bincount(bins, own.ravel(), len(sizes)) / sizes for own in (claimed, true)), sizes]
        )
    return tables


def run(context: Context) -> None:
    methods = {"latent": 8, "eqvar": 8} | {
        name: 2 for name in ("flopsearch", "pyPLNmodels") if other_tools.is_installed(name)
    }
    runs = {
        method: [replicated(fitted, context.seeds(n), design, method) for design in DESIGNS.values()]
        for method, n in methods.items()
    }
    rows = [
        [name, *(_measures(runs[method][k], method) for method in methods), f"{runs['latent'][k][:, 2].mean():.1f}"]
        for k, name in enumerate(DESIGNS)
    ]
    print_table("Found, true, right way, right if sure", ["", *methods, "programs chosen"], rows)

    figure, axes = plt.subplots(1, 2, figsize=(6.4, 3), layout="constrained", sharey=True)
    rows = []
    for method, marker in (("latent", "o"), ("eqvar", "s")):
        for ax, (name, table) in zip(axes, _calibration(np.concatenate(runs[method])).items(), strict=True):
            errors = np.sqrt(table[:, 1] * (1 - table[:, 1]) / table[:, 2])
            ax.errorbar(table[:, 0], table[:, 1], errors, marker=marker, label=method)
            ax.set(title=name.capitalize(), xlabel="Probability given")
            ax.axline((0, 0), slope=1, color="0.7", linewidth=0.6)
            rows.append([method, name, *(f"{true - claimed:+.2f} ({size:,.0f})" for claimed, true, size in table)])
    axes[0].set_ylabel("Share that is true")
    axes[0].legend(frameon=False)
    context.save(figure, "calibration")
    print_table("True share less probability (pairs)", ["", "", *(f"from {low:g}" for low in BINS[:-1])], rows)
