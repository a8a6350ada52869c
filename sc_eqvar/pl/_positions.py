"""Where genes stand in each group's order."""

from collections.abc import Iterable

from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._store.uns import NETWORKS_KEY
from ._dumbbells import dumbbells
from ._style import NO_LIKELY_EDGES, chosen_genes, finish, name_axes, say


def positions(
    adata: AnnData,
    *,
    genes: Iterable[str] | None = None,
    max_genes: int | None = 35,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Compare each gene's mean position in the order between groups.

    A gene without edges is free to go anywhere, and so averages to the middle.

    Parameters
    ----------
    genes
        The genes to show. By default the ``max_genes`` with the most edges.
    """
    check_integer("max_genes", max_genes, 1, optional=True)
    table, edges = get.positions(adata, key=key), get.edges(adata, directed=False, key=key)
    linked = edges[["source", "target"]].melt()["value"].value_counts().index
    shown = table.loc[linked[:max_genes] if genes is None else chosen_genes(genes, list(table.index))]
    panel = dumbbells(ax, shown.iloc[shown.mean(axis=1).argsort(kind="stable")], list(table.columns), 5)
    panel.set_xlim(-0.03 * len(table), 1.03 * (len(table) - 1))
    name_axes(panel, f"{len(shown)} of {len(table)} genes\n", "Mean position, from upstream to downstream")
    if shown.empty:
        say(panel, NO_LIKELY_EDGES)
    return finish(panel, show, ax)
