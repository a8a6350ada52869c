"""The evidence for one pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from .. import get
from .._data.obs.covariates import trait_of
from .._data.units import Units, cells_at_ends, in_units
from .._store.records import Differences, Networks
from .._store.reload import reload
from .._store.uns import NETWORKS_KEY, load
from ._donors import draw_donors
from ._style import (
    GREY,
    INK,
    Look,
    Palette,
    chosen_genes,
    shown_name,
    with_style_keywords,
)

MAX_POINTS = 1500


@with_style_keywords
def edge(
    adata: AnnData,
    source: str,
    target: str,
    *,
    group: Any = None,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Show the evidence for one pair: the cells of each condition with their trends, and each donor's weight.

    The lines through the cells only guide the eye. The donors' weights are the slopes that were tested: given the
    target's other parents, and after any thinning. Paired donors are joined, and along a trait they stand at their
    values. The first panel needs the expression matrix. ``group`` is the first after the reference by default, and
    ``ax`` has two axes.
    """
    look, pairs = Look.of(adata, key, ax, width, fontsize, palette), get.differential_edges(adata, group, key=key)
    ends = chosen_genes([source, target], list(get.positions(adata, key=key).index))
    rows = pairs[pairs["source"].isin(ends) & pairs["target"].isin(ends) & (pairs["group"] == pairs["group"].iloc[0])]
    if rows.empty:
        raise ValueError(
            f"{source} and {target} were not tested as a pair. Name two genes that the priors let be linked."
        )
    pair = rows.iloc[0]
    cells, donors = look.panels(*((2, 1, (3.5, 5)) if look.is_narrow else (1, 2, (6.8, 3.1))))
    _draw_cells(look, cells, adata, key, pair)
    weights = get.donor_weights(adata, key=key)
    _draw_donors(
        look,
        donors,
        weights[(weights[["group", "source", "target"]] == pair[["group", "source", "target"]]).all(axis=1)],
        pair,
    )
    look.name_figure(cells, look.subject)
    return look.finish([cells, donors], show)


def _draw_cells(look: Look, ax: Axes, adata: AnnData, key: str, pair: pd.Series) -> None:
    params = load(adata, key, Differences).params
    try:
        data = reload(adata, load(adata, key, Networks), params.get("sample_key"))
        trait = None if params.get("trait") is None else trait_of(adata, params["trait"], data.sample, data.rows)
    except ValueError:
        look.say(
            ax,
            "The cells cannot be drawn: this object lacks the expression or the labels of the result.",
        )
        ax.set_axis_off()
        return
    data = data.with_genes(pd.Index(data.genes).get_indexer([pair["source"], pair["target"]]))
    data = data if trait is None else data.along(trait)
    data = data.with_cells(in_units(data))
    units, groups = Units.of(data, params["rng"]), [0]
    if trait is None:
        groups = [data.groups.index(pair[name]) for name in ("reference", "group")]
    residuals = np.empty((len(data.rows), 2))
    for number in groups:
        residuals[data.members(number)] = data.adjustment(number).residuals(data.values(data.members(number)))
    sides = [residuals[cells] for cells in cells_at_ends(data, units, groups)]
    entries: list[tuple[Artist, str]] = []
    for side, (name, values) in enumerate(zip(pair[["reference", "group"]], sides, strict=True)):
        color, (x, y) = look.mark(name, side)["color"], values.T
        step, slope, span = -(-len(x) // MAX_POINTS), x @ y / (x @ x), np.quantile(x, [0.005, 0.995])
        ax.scatter(x[::step], y[::step], s=3, color=color, alpha=0.25, linewidths=0, rasterized=True)
        outline = [withStroke(linewidth=3.2, foreground="white")]
        (line,) = ax.plot(
            span, slope * span, color=color, linewidth=1.8, linestyle=("-", "--")[side], zorder=3, path_effects=outline
        )
        entries.append((line, name))
    across, up = (f"{shown_name(pair[end])}, adjusted log" for end in ("source", "target"))
    look.name_axes(ax, "Cells, with a plain trend", across, up)
    look.legend(ax, entries, loc="best")


def _draw_donors(look: Look, ax: Axes, donors: pd.DataFrame, pair: pd.Series) -> None:
    names, weights = list(pair[["reference", "group"]]), pair[["weight_reference", "weight_group"]].to_numpy(float)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    across = draw_donors(look, ax, donors, "weight", names)
    if across:
        ax.plot([donors["trait"].min(), donors["trait"].max()], weights, color=INK)
    else:
        ax.hlines(weights, [-0.33, 0.67], [0.33, 1.33], color=INK, linewidth=1.5, zorder=4)
    if donors.empty:
        ax.vlines(1, weights[0] + pair["ci_low"], weights[0] + pair["ci_high"], color=INK, linewidth=0.8)
    title = f"{'Donors' if len(donors) else 'Groups'}: {pair['change']}\nadjusted p = {pair['pval_adj']:.1g}"
    look.name_axes(ax, title, across, "Slope as tested, with 95% interval")
