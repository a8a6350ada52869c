"""All edge probabilities of a group."""

from collections.abc import Iterable
from typing import Any

from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._store.uns import NETWORKS_KEY
from ..get._groups import one_group
from ._style import FONT, NO_LIKELY_EDGES, SMALL_FONT, chosen_genes, finish, name_axes, name_ticks, panels, say


def heatmap(
    adata: AnnData,
    group: Any = None,
    *,
    genes: Iterable[str] | None = None,
    max_genes: int | None = 40,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw a group's edge probabilities, with genes from upstream to downstream.

    A pair that is shaded on both sides of the diagonal has an uncertain direction.

    Parameters
    ----------
    genes
        The genes to show. By default the ``max_genes`` with the most edges.
    """
    check_integer("max_genes", max_genes, 2, optional=True)
    position = get.positions(adata, key=key)
    name = position.columns[one_group(list(position.columns), group)]
    table = get.edge_probabilities(adata, name, key=key)
    degree = (table.sum(axis=0) + table.sum(axis=1)).sort_values(ascending=False, kind="stable")
    shown = degree.index[:max_genes] if genes is None else chosen_genes(genes, list(table.index))
    order = list(position[name][shown].sort_values(kind="stable").index)

    side = max(3.4, 1.8 + 0.17 * len(order))
    (panel,) = panels(ax, 1, 1, (side + 0.8, side))
    values = table.loc[order, order].to_numpy()
    image = panel.imshow(values, vmin=0, vmax=1, cmap="Blues", interpolation="nearest")
    panel.axline((0, 0), slope=1, color="0.8", linewidth=0.6)
    bar = panel.figure.colorbar(image, ax=panel, shrink=0.5)
    bar.set_label("Edge probability", fontsize=FONT)
    bar.ax.tick_params(labelsize=SMALL_FONT)
    name_ticks(panel, "x", order, rotation=90)
    name_ticks(panel, "y", order)
    part = f": {len(order)} of {len(table)} genes" if len(order) < len(table) else ""
    name_axes(panel, f"{name}{part}", "Target", "Source")
    if (values + values.T).max() <= 0.5:
        say(panel, NO_LIKELY_EDGES)
    return finish(panel, show, ax)
