"""Two groups' networks in one."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.labels import compared_groups
from .._networks.links import LINKED
from .._networks.verdicts import (
    BOTH,
    DIFFERS,
    GENE_OFF,
    REVERSED,
    SIDES,
    UNDECIDED,
    modules_of,
)
from .._store.records import Networks
from .._store.uns import NETWORKS_KEY, load
from ._canvas import Arrowheads, Canvas, counted_of, state_lines, touching
from ._differential_network import CHANGES
from ._style import FAINT, GREY, INK, Look, Palette, chosen_genes, no_links, with_style_keywords

HALO: dict[str, Any] = {"linewidth": 5.5, "alpha": 0.5}
# Each verdict has its own width too, so that colour is not the only cue. A gene that is off has a dashed outline.
LINES: dict[str, dict[str, Any]] = {
    BOTH: {"color": INK, "linewidth": 1.5},
    DIFFERS: {"color": INK, "linewidth": 0.8},
    GENE_OFF: {"linewidth": 1.0},
    UNDECIDED: {"color": FAINT, "linewidth": 0.7},
}
NEGATIVE, OFF = (0, (2.5, 1.2)), (0, (2, 1))


@with_style_keywords
def shared_edges(
    adata: AnnData,
    group: Any = None,
    *,
    reference: Any = None,
    cutoff: float = 0.5,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 60,
    layout: str | Mapping[str, Any] = "compact",
    highlight: Iterable[str] | None = None,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
    states: bool = False,
    directed: bool | None = None,
) -> Axes | None:
    """Draw a comparison as one network, with the verdict on each link. Modules are kept together.

    A black link is confirmed in both groups, and a pale one is undecided. One with a halo differs between them. A link
    in a group's colour involves a gene that is off in the other group. Dashes are negative weights.

    ``group`` is the first after the reference by default. Pairs that differ come first among the ``max_edges``, and
    undecided links last. The other arguments are those of :func:`network`.
    """
    look, result = Look.of(adata, key, ax, width, fontsize, palette), load(adata, key, Networks)
    one, (other, *_) = compared_groups(look.groups, group, reference)
    first, second = names = look.groups[one], look.groups[other]
    table = marked_links(get.shared_edges(adata, second, reference=first, cutoff=cutoff, key=key), result)
    heads, is_tested = Arrowheads.of(result, names, directed), table["pval_adj"].notna().any()
    entries = _entries(look, table, table, heads)
    canvas = Canvas(
        look,
        touching(table, genes, result.genes),
        max_edges,
        layout,
        n_legend_entries=len(entries),
        states=state_lines(adata, key, names, states),
        modules=modules_of(result, cutoff),
    )
    (panel,), drawn = canvas.axes, canvas.edges
    remark = (
        ""
        if table["significant"].any()
        else "\nNo link was found to differ"
        if is_tested
        else "\nDifferences were not tested"
    )
    look.name_axes(
        panel, look.about(f"{second} against {first}: {counted_of(len(drawn), len(table))}{remark * bool(len(drawn))}")
    )
    canvas.join_states(panel, names)
    if not canvas.layout.genes:
        look.say(panel, no_links(adata, key, names, cutoff))
        return look.finish(panel, show)

    for row in drawn.itertuples():
        style = mark_of(look, row)[1]
        if row.verdict == DIFFERS:  # it gets no arrowhead, since the test says nothing of direction
            canvas.link(panel, row.source, row.target, zorder=1, **style)
            style = LINES[DIFFERS]
        else:
            style = style | heads.style(row.direction_probability)
            style["heads"] *= 1 + (row.kind == REVERSED and not heads.are_assumed)
        canvas.link(panel, row.source, row.target, linestyle=NEGATIVE if row.weight < 0 else "-", **style)
    for gene in canvas.layout.genes:
        is_on = result.expressed[[one, other], result.genes.index(gene)] if gene in result.genes else [True, True]
        box = (
            {}
            if all(is_on)
            else {"edgecolor": look.mark(names[int(is_on[1])])["color"], "linestyle": OFF, "linewidth": 0.9}
        )
        canvas.name(panel, gene, marked=[] if highlight is None else chosen_genes(highlight, result.genes), **box)
    canvas.legend(_entries(look, drawn, table, heads))
    return look.finish(panel, show)


def marked_links(table: pd.DataFrame, networks: Networks) -> pd.DataFrame:
    """The rows of `get.shared_edges`, with what their marks show, and the most important first."""
    groups = [pd.Index(networks.groups).get_indexer(table[side]) for side in SIDES]
    source, target = (pd.Index(networks.genes).get_indexer(table[end]) for end in ("source", "target"))
    weights = table[["weight_reference", "weight_group"]].fillna(0).to_numpy(float)
    forward = np.array([networks.edge_probabilities[k, source, target] for k in groups])
    linked = table[["link_probability_reference", "link_probability_group"]].to_numpy(float).T
    table = table.assign(
        weight=weights[np.arange(len(table)), np.abs(weights).argmax(axis=1)],
        direction_probability=np.where(linked[0] > LINKED, *(forward / np.maximum(linked, 1e-300))),
        expressed_in=np.where(
            networks.expressed[groups[0], source] & networks.expressed[groups[0], target],
            table["reference"],
            table["group"],
        ),
    )
    rank = table["verdict"].map({DIFFERS: 0, BOTH: 1, GENE_OFF: 1, UNDECIDED: 2}).to_numpy(float)
    return table.iloc[np.lexsort([-linked.max(axis=0) * table["weight"].abs(), rank])]


def mark_of(look: Look, link: Any) -> tuple[str, dict[str, Any]]:
    """The words of the key for a row of `marked_links`, and its line or halo."""
    if link.verdict == DIFFERS:
        return f"differs: {link.change}", HALO | {"color": CHANGES[link.change]["color"]}
    if link.verdict == GENE_OFF:
        off_in = link.group if link.expressed_in == link.reference else link.reference
        return f"gene off in {off_in}", LINES[GENE_OFF] | {"color": look.mark(link.expressed_in)["color"]}
    return "in both" if link.verdict == BOTH else UNDECIDED, LINES[link.verdict]


def _entries(look: Look, links: pd.DataFrame, of_all: pd.DataFrame, heads: Arrowheads) -> dict[str, dict[str, Any]]:
    marks, entries = [mark_of(look, link) for link in of_all.itertuples()], {}
    n_drawn = Counter(mark_of(look, link)[0] for link in links.itertuples())
    for text, count in Counter(text for text, _ in marks).items():
        entries[f"{text} ({f'{n_drawn[text]} of ' * (n_drawn[text] < count)}{count})"] = dict(marks)[text]
    if (links["weight"] < 0).any():
        entries["negative weight"] = {"color": GREY, "linewidth": 1, "linestyle": NEGATIVE}
    if heads.are_drawn and not heads.are_assumed and (links["kind"] == REVERSED).any():
        entries["two heads: reversed"] = {"linestyle": ""}
    return entries | heads.entries()
