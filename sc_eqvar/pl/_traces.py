"""Whether the chains agree."""

from collections.abc import Sequence

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from .. import get
from .._store.records import Networks
from .._store.uns import NETWORKS_KEY, load
from ._style import (
    COLORS,
    GREY,
    PALE,
    Look,
    Palette,
    with_style_keywords,
)


@with_style_keywords
def traces(
    adata: AnnData,
    *,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Plot each chain's score by step, and its edge probabilities against those of all chains.

    Chains that agree have traces that overlap after the shaded burn-in, and points near the diagonal.
    ``ax`` has two axes for each group.
    """
    look = Look.of(adata, key, ax, width, fontsize, palette)
    runs, scores = get.diagnostics(adata, key=key), get.traces(adata, key=key)
    by_chain = load(adata, key, Networks).chain_probabilities
    axes = look.panels(len(runs), 2, (7.2, 2.3 * len(runs)))
    for k, (name, run) in enumerate(runs.iterrows()):
        left, right, own = axes[2 * k], axes[2 * k + 1], scores[scores["group"] == name]
        overall = by_chain[k].mean(axis=0)
        matters = by_chain[k].max(axis=0) > 0.02
        for chain, probabilities in enumerate(by_chain[k]):
            trace, color = own[own["chain"] == chain], COLORS[chain % len(COLORS)]
            left.plot(trace["step"], trace["score"] - run["best_score"], color=color, linewidth=0.6, alpha=0.8)
            right.scatter(
                overall[matters], probabilities[matters], s=7, color=color, marker="oDs^vP"[chain % 6], alpha=0.7
            )
        left.axvspan(0, run["burn_in"], color=PALE, zorder=0)
        kept = own["score"][own["step"] >= run["burn_in"]].to_numpy() - run["best_score"]
        lowest = np.min(kept, initial=-1.0)
        left.set(xlim=(0, run["n_iter"]), ylim=(1.8 * lowest, -0.08 * lowest))
        left.xaxis.set_major_formatter(EngFormatter(sep=""))
        look.name_axes(
            left, f"{name}: {'converged' if run['converged'] else 'NOT converged'}", "Step", "Score, less the best"
        )
        right.axline((0, 0), slope=1, color=GREY, linewidth=0.6, zorder=0)
        right.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        look.name_axes(right, f"Largest R-hat {run['max_rhat']:.2f}", "Edge probability, all chains", "One chain")
    return look.finish(axes, show)
