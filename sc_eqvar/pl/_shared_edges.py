"""Two groups' networks in one."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.labels import compared_groups
from .._store.uns import NETWORKS_KEY
from ..get._comparison import GROUP_ONLY, REFERENCE_ONLY, REVERSED, SHARED
from ._canvas import Canvas, counted_of, head_for, head_legend, state_lines, touching
from ._differential_network import CHANGES
from ._style import GREY, PURPLE, Look, Palette, chosen_genes, no_links, with_style_keywords

HALO: dict[str, Any] = {"linewidth": 5.5, "alpha": 0.4}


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
) -> Axes | None:
    """Draw one network that sets apart shared, reversed and group-specific links.

    A link in one group alone is often chance. After :func:`sc_eqvar.tl.differential_edges`, those that differ
    significantly have a halo for their kind of change, and come first among the ``max_edges``. They have no
    arrowhead, since the test says nothing of direction. :func:`differential_network` draws them alone.
    ``group`` is the first after the reference by default. The other arguments are those of :func:`network`.
    """
    look, known = Look.of(adata, key, ax, width, fontsize, palette), list(get.positions(adata, key=key).index)
    one, (other, *_) = compared_groups(look.groups, group, reference)
    first, second = look.groups[one], look.groups[other]
    table = get.shared_edges(adata, second, reference=first, cutoff=cutoff, key=key)
    own = get.edges(adata, cutoff=cutoff, directed=False, key=key).query("group in [@first, @second]")
    own = own.assign(size=own["link_probability"] * own["weight"].abs())
    best = own.groupby(["source", "target"], as_index=False)[["size", "direction_probability"]].max()
    table = (
        table.merge(best.astype({"source": object, "target": object}), on=["source", "target"])
        if len(table)
        else table.assign(size=0)
    )
    table = table.sort_values(["significant", "size"], ascending=False, kind="stable")
    changes = _changes(adata, key, first, second) if table["significant"].any() else {}
    canvas = Canvas(
        look,
        touching(table, genes, known),
        max_edges,
        layout,
        n_legend_entries=6 + len(set(changes.values())),
        states=state_lines(adata, key, [first, second], states),
    )
    (panel,), drawn, is_tested = canvas.axes, canvas.edges, table["pval_adj"].notna().any()
    verdict = "Only links with a halo differ significantly" if changes else "No link differs significantly"
    verdict = verdict if is_tested else "Not tested: a link in one group alone may be chance"
    title = f"{second} against {first}: {counted_of(len(drawn), len(table))}" + f"\n{verdict}" * (len(drawn) > 0)
    look.name_axes(panel, look.about(title))
    canvas.join_states(panel, [first, second])
    if not canvas.layout.genes:
        look.say(panel, no_links(adata, key, [first, second], cutoff))
        return look.finish(panel, show)

    kinds: dict[str, tuple[str, dict[str, Any]]] = {
        SHARED: ("shared", {"color": GREY, "linewidth": 0.9}),
        REVERSED: ("shared, reversed", {"color": PURPLE, "linewidth": 1.1}),
        REFERENCE_ONLY: (f"only in {first}", {"color": look.colors[one], "linewidth": 1, "linestyle": (0, (3, 1.5))}),
        GROUP_ONLY: (f"only in {second}", {"color": look.colors[other], "linewidth": 1.3, "linestyle": (0, (1, 0.8))}),
    }
    is_assumed, halos = get.diagnostics(adata, key=key)["directions_assumed"][[first, second]].any(), []
    for row in drawn.to_dict("records"):
        ends, (has_head, hollow) = (row["source"], row["target"]), head_for(row["direction_probability"], is_assumed)
        heads = (1 + (row["kind"] == REVERSED)) * has_head
        if row["significant"]:
            halos.append(changes[frozenset(ends)])
            canvas.link(panel, ends[0], ends[1], zorder=1, color=CHANGES[halos[-1]]["color"], **HALO)
        canvas.link(panel, *ends, heads=heads * (not row["significant"]), hollow=hollow, **kinds[row["kind"]][1])
    for gene in canvas.layout.genes:
        canvas.name(panel, gene, marked=[] if highlight is None else chosen_genes(highlight, known))
    entries = {f"{text} ({np.sum(drawn['kind'] == kind)})": style for kind, (text, style) in kinds.items()}
    entries |= {
        f"{change} ({halos.count(change)})": {"color": CHANGES[change]["color"], **HALO}
        for change in CHANGES
        if change in halos
    }
    canvas.legend(entries | head_legend(is_assumed))
    return look.finish(panel, show)


def _changes(adata: AnnData, key: str, first: str, second: str) -> dict[frozenset[str], str]:
    """As seen from `first`, which need not be the test's reference."""
    calls = get.differential_edges(adata, significant_only=True, key=key).query("group in [@first, @second]")
    opposite = {"gained": "lost", "lost": "gained", "stronger": "weaker", "weaker": "stronger"}
    return {
        frozenset((row.source, row.target)): row.change if row.group == second else opposite.get(row.change, row.change)
        for row in calls.itertuples()
    }
