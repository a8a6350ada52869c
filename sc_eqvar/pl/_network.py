"""Groups' own networks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.labels import as_list, find_group, one_group
from .._networks.verdicts import modules_of
from .._store.records import Networks
from .._store.uns import NETWORKS_KEY, load
from ._canvas import Arrowheads, Canvas, counted_of, state_lines, touching
from ._style import FAINT, GREY, INK, VERMILION, Look, chosen_genes, no_links, shown_name, with_style_keywords

POSITIVE, NEGATIVE = {"color": INK, "linestyle": "-"}, {"color": VERMILION, "linestyle": (0, (3, 1.5))}
NOT_CONFIRMED = {"color": FAINT, "linestyle": "-"}


@with_style_keywords
def network(
    adata: AnnData,
    group: Any = None,
    *,
    cutoff: float = 0.5,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 50,
    layout: str | Mapping[str, Any] = "flow",
    highlight: Iterable[str] | None = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
    states: bool = False,
    directed: bool | None = None,
) -> Axes | None:
    """Draw one group's network.

    Width shows the probability of a link. It has a hollow arrowhead if its direction has a probability of at least
    0.75, and a solid one from 0.95. Those that rest on equal variances that the cells contradict are always hollow.
    A link of a joint fit that this group's cells do not confirm is pale.

    Parameters
    ----------
    group
        May be left out if there is only one.
    cutoff
        The probability that a link must exceed.
    genes
        Draw only the links that touch these.
    max_edges
        Draw at most so many, by probability times absolute weight. None draws all, however small the names get.
    """
    look, result = Look.of(adata, key, ax, width, fontsize), load(adata, key, Networks)
    name = look.groups[one_group(look.groups, group)]
    edges, heads = _ranked_edges(adata, name, cutoff, key), Arrowheads.of(result, [name], directed)
    canvas = Canvas(
        look, touching(edges, genes, result.genes), max_edges, layout, states=state_lines(adata, key, [name], states)
    )
    (panel,) = canvas.axes
    _draw(canvas, panel, name, canvas.edges, len(edges), heads, no_links(adata, key, [name], cutoff))
    for gene in canvas.layout.genes:
        canvas.name(panel, gene, marked=[] if highlight is None else chosen_genes(highlight, result.genes))
    if canvas.layout.genes:
        canvas.legend(_entries(heads, canvas.edges))
    return look.finish(panel, show)


@with_style_keywords
def networks(
    adata: AnnData,
    groups: Iterable[Any] | None = None,
    *,
    cutoff: float = 0.5,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 50,
    layout: str | Mapping[str, Any] = "compact",
    highlight: Iterable[str] | None = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
    states: bool = False,
    directed: bool | None = None,
) -> list[Axes] | None:
    """Draw the groups' networks side by side, with each gene in the same place.

    Every link among the genes drawn is drawn in each panel that has it, and a gene's links to the other genes are
    counted beside its name. ``max_edges`` counts pairs over all panels, and ``ax`` has one axes for each group. The
    other arguments are those of :func:`network`.
    """
    look, result = Look.of(adata, key, ax, width, fontsize), load(adata, key, Networks)
    names = [look.groups[find_group(look.groups, group, "groups")] for group in as_list(groups)] or look.groups
    edges = _ranked_edges(adata, None, cutoff, key).query("group in @names")
    pairs = edges[~pd.Series(map(frozenset, edges[["source", "target"]].to_numpy()), edges.index, object).duplicated()]
    chosen = touching(pairs, genes, result.genes)
    heads = Arrowheads.of(result, names, directed)
    is_cut = max_edges is not None or genes is not None
    canvas = Canvas(
        look,
        chosen,
        max_edges,
        layout,
        n_panels=len(names),
        labels=lambda gene: shown_name(gene) + " +0" * is_cut,
        whole=True,
        states=state_lines(adata, key, names, states),
        modules=modules_of(result, cutoff),
    )
    for panel, name in zip(canvas.axes, names, strict=True):
        own = edges[edges["group"] == name]
        is_drawn = own["source"].isin(canvas.layout.genes) & own["target"].isin(canvas.layout.genes)
        message = no_links(adata, key, [name], cutoff)
        _draw(canvas, panel, name, own[is_drawn], len(own), heads, message)
        hidden = own.loc[~is_drawn, ["source", "target"]].melt()["value"].value_counts()
        for gene in canvas.layout.genes:
            text = shown_name(gene) + (f" +{hidden[gene]}" if gene in hidden else "")
            canvas.name(panel, gene, text, marked=[] if highlight is None else chosen_genes(highlight, result.genes))
    if canvas.layout.genes:
        more = {"+n: links not drawn": {"linestyle": ""}} if len(canvas.edges) < len(pairs) else {}
        canvas.legend(_entries(heads, edges) | more)
    return look.finish(canvas.axes, show)


def _ranked_edges(adata: AnnData, group: Any, cutoff: float, key: str) -> pd.DataFrame:
    edges = get.edges(adata, group, cutoff=cutoff, directed=False, key=key)
    edges["is_pale"] = ~edges["confirmed"] & load(adata, key, Networks).is_joint
    return edges.iloc[(-edges["link_probability"] * edges["weight"].abs()).argsort(kind="stable")]


def _width(probability: float) -> float:
    return 0.2 + 0.9 * probability**2


def _draw(
    canvas: Canvas, ax: Axes, group: str, edges: pd.DataFrame, n_all: int, heads: Arrowheads, if_empty: str
) -> None:
    canvas.look.name_axes(ax, canvas.look.about(f"{group}: {counted_of(len(edges), n_all)}"))
    if not canvas.layout.genes:
        canvas.look.say(ax, if_empty)
    canvas.join_states(ax, [group])
    for edge in edges.to_dict("records"):
        style: dict[str, Any] = NOT_CONFIRMED if edge["is_pale"] else POSITIVE if edge["weight"] > 0 else NEGATIVE
        style = style | heads.style(edge["direction_probability"])
        canvas.link(ax, edge["source"], edge["target"], linewidth=_width(edge["link_probability"]), **style)


def _entries(heads: Arrowheads, edges: pd.DataFrame) -> dict[str, dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = {"positive weight": POSITIVE, "negative weight": NEGATIVE}
    entries |= {"not confirmed in this group": NOT_CONFIRMED} if edges["is_pale"].any() else {}
    entries |= {f"link probability {level:g}": {"color": GREY, "linewidth": _width(level)} for level in (1, 0.5)}
    return entries | heads.entries()
