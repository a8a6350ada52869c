"""Pathways against cell types."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .. import get
from .._arguments.checks import check_integer, check_number
from .._arguments.labels import find_group
from .._store.uns import SCAN_KEY
from ._style import FONT, GREY, INK, SMALL_FONT, finish, legend, name_axes, name_ticks, panels

MAX_NAME = 56


def pathway_scan(
    adata: AnnData,
    group: Any = None,
    *,
    max_sets: int | None = 20,
    fdr: float = 0.05,
    key: str = SCAN_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw a dot for each gene set and cell type: its colour is the evidence, and its size the pairs that differ.

    Parameters
    ----------
    group
        The group compared with the reference; the first by name by default.
    max_sets
        Show so many gene sets, by their smallest p-value.
    fdr
        Dots with an adjusted p-value up to this get a ring.
    """
    check_integer("max_sets", max_sets, 1, optional=True)
    check_number("fdr", fdr, 0, 1)
    table = get.pathway_scan(adata, key=key)
    groups = sorted(set(table["group"]))
    name = groups[0 if group is None else find_group(groups, group)]
    table = table[table["group"] == name]
    n_sets, splits = table["gene_set"].nunique(), sorted(set(table["split"]))
    sets = list(table["gene_set"].unique()[:max_sets])
    table = table[table["gene_set"].isin(sets)]
    x, y = table["split"].map(splits.index).to_numpy(), table["gene_set"].map(sets.index).to_numpy()
    ran, significant = table["pval"].notna().to_numpy(), (table["pval_adj"] <= fdr).to_numpy()
    names = [_shortened(text) for text in sets]

    width = 2.4 + 0.075 * max(map(len, names)) + 0.34 * max(len(splits), 4)
    (panel,) = panels(ax, 1, 1, (width, 1 + 0.07 * max(map(len, splits)) + 0.25 * max(len(sets), 10)))
    evidence = -np.log10(np.maximum(table["pval_adj"].to_numpy()[ran], 1e-300))
    most = max(int(table["n_significant"].max()), 5)
    dots = panel.scatter(
        x[ran],
        y[ran],
        s=_area(table["n_significant"].to_numpy()[ran], most),
        c=evidence,
        cmap="YlOrBr",
        vmin=0,
        vmax=np.clip(evidence.max(initial=0), 2, 10),
        edgecolors=np.where(significant[ran], INK, "#BBBBBB").tolist(),
        linewidths=np.where(significant[ran], 1.5, 0.5).tolist(),
    )
    panel.scatter(x[~ran], y[~ran], marker="x", s=10, color=GREY, linewidths=0.7)
    panel.set(xlim=(-0.7, len(splits) - 0.3), ylim=(len(sets) - 0.3, -0.7))
    name_ticks(panel, "x", splits, rotation=90)
    name_ticks(panel, "y", names)
    verdict = "" if significant.any() else "\nNone differs significantly"
    name_axes(panel, f"{name} against {table['reference'].iloc[0]}: {len(sets)} of {n_sets} sets{verdict}")

    bar = panel.figure.colorbar(dots, cax=panel.inset_axes((1.12, 0.0, 0.05, 0.35)), extend="max")
    bar.set_label("\N{MINUS SIGN}log10 adjusted p", fontsize=FONT)
    bar.ax.tick_params(labelsize=SMALL_FONT)
    marks: dict[str, dict[str, Any]] = {
        f"{n} pair{'s differ' if n != 1 else ' differs'}": {"markersize": _area(n, most) ** 0.5, "markeredgewidth": 0.5}
        for n in (0, most)
    }
    marks |= {
        f"adjusted p ≤ {fdr:g}": {"markeredgewidth": 1.5, "color": INK},
        "not tested": {"marker": "x", "markersize": 4},
    }
    base: dict[str, Any] = {"marker": "o", "linestyle": "", "color": GREY, "markerfacecolor": "white"}
    handles = [Line2D([], [], **base | style) for style in marks.values()]
    legend(panel, handles, list(marks), loc="upper left", bbox_to_anchor=(1.02, 1), labelspacing=1)
    return finish(panel, show, ax)


def _area(n_edges: Any, most: int) -> Any:
    return 14 + 150 * n_edges / most


def _shortened(name: str) -> str:
    name = name.split("%WikiPathways")[0]
    return name if len(name) <= MAX_NAME else f"{name[: MAX_NAME - 16]}…{name[-15:]}"
