"""Groups' own networks."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.labels import as_list, find_group
from .._store.uns import NETWORKS_KEY
from ..get._groups import one_group
from ._canvas import Canvas, focus, line_legend, network_panels
from ._layout import Layout, compact, layered
from ._style import GREY, INK, NO_EDGES, VERMILION, finish, name_axes, say

SURE_DIRECTION = 0.75
POSITIVE, NEGATIVE = {"color": INK, "linestyle": "-"}, {"color": VERMILION, "linestyle": (0, (3, 1.5))}


def network(
    adata: AnnData,
    group: Any = None,
    *,
    cutoff: float = 0.5,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 50,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw one group's network in layers, from upstream genes on the left to downstream ones.

    Width shows the probability of a link. It has an arrowhead only if its direction has a probability of at
    least 0.75.

    Parameters
    ----------
    adata
        Holds the result of :func:`sc_eqvar.tl.eqvar_dag`.
    group
        May be left out if there is only one.
    cutoff
        The probability that a link must exceed.
    genes
        Draw only the edges that touch these.
    max_edges
        Draw only so many, by probability times absolute weight. None draws all.
    key
        Where the result is stored.
    ax
        Axes to draw on. Names shrink to fit them.
    show
        Show the figure, or else return the axes. By default it is shown unless ``ax`` is given or
        ``scanpy.settings.autoshow`` is off.
    """
    position = get.positions(adata, key=key)
    name = position.columns[one_group(list(position.columns), group)]
    edges, caption = focus(_ranked_edges(adata, name, cutoff, key), genes, list(position.index), max_edges)
    layout = layered(edges, position[name])
    (panel,) = network_panels(ax, 1, layout)
    _draw(panel, layout, edges, f"{name}: {caption}")
    if len(edges):
        _explain(panel)
    return finish(panel, show, ax)


def networks(
    adata: AnnData,
    groups: Iterable[Any] | None = None,
    *,
    cutoff: float = 0.5,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 50,
    key: str = NETWORKS_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Draw the groups' networks side by side, with each gene in the same place.

    ``max_edges`` counts pairs over all panels, so a pair is missing from one only if that group lacks it.
    ``ax`` has one axes for each group. The other arguments are those of :func:`network`.
    """
    position = get.positions(adata, key=key)
    known = list(position.columns)
    names = [known[find_group(known, group, "groups")] for group in as_list(groups)] or known
    edges = _ranked_edges(adata, None, cutoff, key)
    edges = edges[edges["group"].isin(names)]
    edges = edges.assign(pair=[frozenset(pair) for pair in zip(edges["source"], edges["target"], strict=True)])
    pairs, _ = focus(edges.drop_duplicates("pair"), genes, list(position.index), max_edges)
    layout = compact(pairs)
    axes = network_panels(ax, len(names), layout)
    for panel, name in zip(axes, names, strict=True):
        own = edges[edges["group"] == name]
        shown = own[own["pair"].isin(pairs["pair"])]
        _draw(panel, layout, shown, f"{name}: {len(shown)} of {len(own)} links")
    if len(pairs):
        _explain(axes[(len(axes) - 1) // 2 * 2])
    return finish(axes, show, ax)


def _ranked_edges(adata: AnnData, group: Any, cutoff: float, key: str) -> pd.DataFrame:
    edges = get.edges(adata, group, cutoff=cutoff, directed=False, key=key)
    return edges.iloc[(-edges["link_probability"] * edges["weight"].abs()).argsort(kind="stable")]


def _width(probability: float) -> float:
    return 0.3 + 1.0 * probability**2


def _draw(ax: Axes, layout: Layout, edges: pd.DataFrame, title: str) -> None:
    name_axes(ax, title)
    if edges.empty:
        say(ax, NO_EDGES)
        return
    canvas = Canvas(ax, layout, faint=list(set(layout.genes) - {*edges["source"], *edges["target"]}))
    for edge in edges.to_dict("records"):
        heads = "-|>" if edge["direction_probability"] >= SURE_DIRECTION else "-"
        style: dict[str, Any] = POSITIVE if edge["weight"] > 0 else NEGATIVE
        canvas.edge(edge["source"], edge["target"], heads=heads, linewidth=_width(edge["link_probability"]), **style)


def _explain(ax: Axes) -> None:
    entries: dict[str, dict[str, Any]] = {"positive weight": POSITIVE, "negative weight": NEGATIVE}
    entries |= {f"link probability {level:g}": {"color": GREY, "linewidth": _width(level)} for level in (1, 0.5)}
    entries["direction probability ≥ 0.75"] = {"color": GREY, "marker": ">", "markersize": 5, "linestyle": ""}
    line_legend(ax, entries)
