"""All edge probabilities of a group, or all differences."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._arguments.labels import one_group
from .._store.uns import NETWORKS_KEY
from ._style import DIVERGING, INK, Look, chosen_genes, no_links, shown_name, with_style_keywords


@with_style_keywords
def heatmap(
    adata: AnnData,
    group: Any = None,
    *,
    genes: Iterable[str] | None = None,
    max_genes: int | None = 40,
    difference: bool = False,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw a group's edge probabilities, with genes from upstream to downstream.

    A pair that is shaded on both sides of the diagonal has an uncertain direction.

    Parameters
    ----------
    genes
        The genes to show. By default the ``max_genes`` with the most edges, or the most changed.
    difference
        Draw instead each pair's weight in the group less that in the reference, with a dot where it is significant.
    """
    check_integer("max_genes", max_genes, 2, optional=True)
    look, position = Look.of(adata, key, ax, width, fontsize), get.positions(adata, key=key)
    if max_genes is not None and look.width is not None:
        max_genes = look.n_rows(
            min(max_genes, max(2, int((look.width - 1.5 * (ax is None)) * 72 / (1.45 * look.font))))
        )
    if difference:
        pairs = get.differential_edges(adata, group, key=key)
        first, name = pairs.iloc[0][["reference", "group"]]
        graph = nx.from_pandas_edgelist(pairs[pairs["group"] == name], edge_attr=["difference", "significant"])
        table, is_significant = (
            nx.to_pandas_adjacency(graph, weight=column) for column in ("difference", "significant")
        )
        ranked = pd.Index(get.differential_genes(adata, name, key=key)["gene"]).intersection(table.index, sort=False)
    else:
        name = look.groups[one_group(look.groups, group)]
        table = get.edge_probabilities(adata, name, key=key)
        ranked = (table.sum(axis=0) + table.sum(axis=1)).sort_values(ascending=False, kind="stable").index
    order = list(ranked[:max_genes] if genes is None else chosen_genes(genes, list(table.index)))
    order = order if difference else list(position[name][order].sort_values(kind="stable").index)
    side, values = 1.3 + look.font / 48 * max(len(order), 10), table.loc[order, order].to_numpy()
    (panel,) = look.panels(1, 1, (side + 0.8, side if look.width is None else look.width - 0.5))
    part = f": {len(order)} of {len(table)} genes" if len(order) < len(table) else ""
    if difference:
        limit = max(np.nanquantile(np.abs(values), 0.995), 1e-6)
        image = panel.imshow(values, vmin=-limit, vmax=limit, cmap=DIVERGING, interpolation="nearest")
        row, column = np.nonzero(is_significant.loc[order, order].to_numpy())
        panel.scatter(column, row, s=6, color="white", edgecolors=INK, linewidths=0.5)
        look.name_axes(panel, f"{name} less {first}{part}")
    else:
        image = panel.imshow(values, vmin=0, vmax=1, cmap="Blues", interpolation="nearest")
        is_assumed = get.diagnostics(adata, key=key)["directions_assumed"][name]
        look.name_axes(panel, f"{name}{part}", "Target" + " (direction only assumed)" * int(is_assumed), "Source")
        if (values + values.T).max() <= 0.5:
            look.say(panel, no_links(adata, key, look.groups))
    panel.axline((0, 0), slope=1, color="0.8", linewidth=0.6)
    look.name_ticks(panel, "x", [shown_name(gene) for gene in order])
    look.name_ticks(panel, "y", [shown_name(gene) for gene in order])
    look.colorbar(
        image, "Difference in weight (dot: significant)" if difference else "Edge probability", ax=panel, shrink=0.6
    )
    return look.finish(panel, show)
