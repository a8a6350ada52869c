"""Pathways against cell types."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle

from .. import get
from .._arguments.checks import check_integer, check_number
from .._arguments.labels import find_group
from .._arguments.set_names import readable
from .._store.uns import SCAN_KEY
from ._canvas import counted
from ._style import DIVERGING, GREY, INK, Look, inches, with_style_keywords

LARGEST_EVIDENCE = 6


@with_style_keywords
def pathway_scan(
    adata: AnnData,
    group: Any = None,
    *,
    max_sets: int | None = 20,
    fdr: float = 0.05,
    detectable: float = 0.5,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = SCAN_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw a mark for each gene set and cell type. A dot's colour is the signed effect, and its size the evidence.

    Parameters
    ----------
    group
        The group compared with the reference; the first by name by default.
    max_sets
        Show so many gene sets, by their smallest p-value.
    fdr
        Sets with an adjusted p-value up to this are dots.
    detectable
        The others count as unchanged if their effect's interval lies within this size, and else as too few cells
        or donors to say. It does not apply along a trait.
    """
    check_integer("max_sets", max_sets, 1, optional=True)
    check_number("fdr", fdr, 0, 1)
    check_number("detectable", detectable, 0, above=True)
    look, table = Look.of(adata, key, ax, width, fontsize), get.pathway_scan(adata, key=key)
    groups = sorted(set(table["group"]))
    name = groups[0 if group is None else find_group(groups, group)]
    table = table[table["group"] == name]
    n_sets, splits = table["gene_set"].nunique(), sorted(set(table["split"]))
    sets = list(table["gene_set"].unique()[: look.n_rows(max_sets)])
    table = table[table["gene_set"].isin(sets)]
    x, y = table["split"].map(splits.index).to_numpy(), table["gene_set"].map(sets.index).to_numpy()
    ran, differs = table["pval"].notna().to_numpy(), (table["pval_adj"] <= fdr).to_numpy()
    has_bounds = table["detectable_effect"].notna().any() and not (table["design"] == "trait").any()
    is_bounded = (table[["effect_low", "effect_high"]].abs() <= detectable).all(axis=1).to_numpy() | (not has_bounds)

    names, line = [_shortened(readable(text), 27 if look.is_narrow else 50) for text in sets], look.font / 72
    wide = 1.2 + 0.58 * line * max(map(len, names)) + 2.6 * line * max(len(splits), 6)
    (panel,) = look.panels(1, 1, (max(wide, 4.8), line * (11 + 0.55 * max(map(len, splits)) + 1.9 * max(len(sets), 6))))
    effects = table["effect"].to_numpy()[differs]
    limit = np.nanmax(np.abs(effects), initial=1e-9)
    evidence = np.minimum(-np.log10(np.maximum(table["pval_adj"].to_numpy()[differs], 1e-300)), LARGEST_EVIDENCE)
    area, colors = (1.45 * look.font) ** 2, colormaps[DIVERGING].with_extremes(bad="#BBBBBB")
    sizes = area * (0.15 + 0.85 * evidence / LARGEST_EVIDENCE)
    dots = panel.scatter(
        x[differs],
        y[differs],
        sizes,
        effects,
        cmap=colors,
        vmin=-limit,
        vmax=limit,
        edgecolors=INK,
        linewidths=0.6,
        plotnonfinite=True,
    )
    entries: list[tuple[Artist, str]] = [
        (
            Line2D([], [], marker="o", linestyle="", color=INK, markerfacecolor="white"),
            f"adj. p ≤ {fdr:g}; larger is surer",
        )
    ]
    others = (
        (
            ran & ~differs & is_bounded,
            "_",
            f"unchanged, to within {detectable:.0%}" if has_bounds else "not significant",
        ),
        (ran & ~differs & ~is_bounded, MarkerStyle("$?$"), "too few cells to say"),
        (~ran, "x", "not tested"),
    )
    for chosen, marker, text in others:
        if chosen.any():
            entries.append(
                (
                    panel.scatter(
                        x[chosen],
                        y[chosen],
                        area / 5,
                        GREY,
                        marker=marker,
                        linewidths=0.8 if isinstance(marker, str) else 0.2,
                    ),
                    text,
                )
            )
    panel.set(xlim=(-0.7, len(splits) - 0.3), ylim=(len(sets) - 0.3, -0.7))
    look.name_ticks(panel, "x", splits, rotation=90)
    look.name_ticks(panel, "y", names)
    title = f"{name} against {table['reference'].iloc[0]}: {counted(len(sets), n_sets, 'set')}"
    look.name_axes(
        panel,
        title + "\nNone differs significantly" * (not differs.any()),
        room=(0.55 if look.is_narrow else 0.7) * inches(panel)[0],
    )
    if np.isfinite(effects).any():
        look.colorbar(dots, "Effect: looser \N{LEFT RIGHT ARROW} tighter", ax=panel, shrink=0.5, aspect=14)
    look.legend(panel, entries)
    return look.finish(panel, show)


def _shortened(name: str, length: int) -> str:
    return name if len(name) <= length else f"{name[: length - 9]}…{name[-8:]}"
