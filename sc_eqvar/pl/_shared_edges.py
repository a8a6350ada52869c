"""Two groups' networks in one."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._store.uns import NETWORKS_KEY
from ..get._comparison import GROUP_ONLY, REFERENCE_ONLY, REVERSED, SHARED
from ..get._groups import compared_groups
from ._canvas import Canvas, focus, line_legend, network_panels
from ._layout import compact
from ._style import GREY, NO_EDGES, PURPLE, YELLOW, finish, group_color, name_axes, say

HALO: dict[str, Any] = {"color": YELLOW, "linewidth": 6}


def shared_edges(
    adata: AnnData,
    group: Any = None,
    *,
    reference: Any = None,
    cutoff: float = 0.5,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 60,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw one network that sets apart shared, reversed and group-specific edges.

    A link in one group alone is often chance. After :func:`sc_eqvar.tl.differential_edges`, those that
    differ significantly are highlighted, and come first among the ``max_edges``; the rest go by weight.
    ``group`` is the first after the reference by default. The other arguments are those of :func:`network`.
    """
    position = get.positions(adata, key=key)
    names = list(position.columns)
    first, (second, *_) = compared_groups(names, group, reference)
    table = get.shared_edges(adata, names[second], reference=names[first], cutoff=cutoff, key=key)
    own = get.edges(adata, cutoff=cutoff, directed=False, key=key)
    own = own[own["group"].isin([names[first], names[second]])]
    strength = (own["link_probability"] * own["weight"].abs()).groupby([own["source"], own["target"]]).max()
    size = np.array([strength[edge] for edge in zip(table["source"], table["target"], strict=True)])
    edges, caption = focus(
        table.iloc[np.lexsort([-size, ~table["significant"]])], genes, list(position.index), max_edges
    )

    layout = compact(edges)
    (panel,) = network_panels(ax, 1, layout)
    is_tested = table["pval_adj"].notna().any()
    untested = "" if is_tested or edges.empty else "\nNot tested: a link in one group alone may be chance"
    name_axes(panel, f"{names[second]} against {names[first]}: {caption}{untested}")
    if edges.empty:
        say(panel, NO_EDGES)
        return finish(panel, show, ax)

    kinds: dict[str, tuple[str, dict[str, Any]]] = {
        SHARED: ("shared", {"color": GREY, "linewidth": 1.0}),
        REVERSED: ("shared, but reversed", {"color": PURPLE, "linewidth": 1.5}),
        REFERENCE_ONLY: (
            f"only in {names[first]}",
            {"color": group_color(first), "linewidth": 1.4, "linestyle": (0, (3, 1.5))},
        ),
        GROUP_ONLY: (
            f"only in {names[second]}",
            {"color": group_color(second), "linewidth": 1.7, "linestyle": (0, (1, 0.6))},
        ),
    }
    canvas = Canvas(panel, layout)
    for source, target, kind, significant in zip(
        *(edges[k] for k in ("source", "target", "kind", "significant")), strict=True
    ):
        if significant:
            canvas.edge(source, target, heads="-", zorder=1, **HALO)
        canvas.edge(source, target, heads="<|-|>" if kind == REVERSED else "-|>", **kinds[kind][1])
    entries = {f"{text} ({np.sum(table['kind'] == kind)})": style for kind, (text, style) in kinds.items()}
    if is_tested:
        entries[f"differs significantly ({table['significant'].sum()})"] = HALO
    line_legend(panel, entries)
    return finish(panel, show, ax)
