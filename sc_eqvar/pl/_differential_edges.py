"""The pairs that differ between two groups."""

from collections.abc import Iterable
from typing import Any

from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._store.uns import NETWORKS_KEY
from ._canvas import focus
from ._dumbbells import dumbbells
from ._style import GREY, INK, finish, name_axes, say


def differential_edges(
    adata: AnnData,
    group: Any = None,
    *,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 30,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot both groups' weights for each pair that differs significantly, with its class and adjusted p-value.

    ``group`` is the first after the reference by default. ``max_edges`` keeps the smallest p-values. The
    other arguments are those of :func:`network`.
    """
    pairs, position = get.differential_edges(adata, group, key=key), get.positions(adata, key=key)
    first, second = pairs["reference"].iloc[0], pairs["group"].iloc[0]
    summary = get.differential_summary(adata, key=key).query("group == @second").iloc[0]
    calls = pairs[(pairs["group"] == second) & pairs["significant"]]
    shown, caption = focus(calls, genes, list(position.index), max_edges, "pair")

    weights = shown[["weight_reference", "weight_group"]].set_axis([first, second], axis=1)
    panel = dumbbells(ax, weights.set_axis(shown["source"] + " \N{EN DASH} " + shown["target"]), list(position), 6.4)
    unit = "these cells only" if summary["design"] == "cells" else f"{summary['design']} donors"
    title = f"{second} against {first}: {caption}\nWhole network p = {summary['pval']:.2g} ({unit})\n"
    name_axes(panel, title, "Weight")
    if shown.empty:
        say(panel, "No pair differs significantly" + ("." if calls.empty else " at these genes."))
        panel.set_xticks([])
        return finish(panel, show, ax)
    panel.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    size = panel.get_yticklabels()[0].get_fontsize()
    for row, (change, adjusted) in enumerate(zip(shown["change"], shown["pval_adj"], strict=True)):
        text = f"{change}, adj. p {adjusted:.1g}"
        panel.text(1.02, row, text, transform=panel.get_yaxis_transform(), va="center", fontsize=size, color=INK)
    return finish(panel, show, ax)
