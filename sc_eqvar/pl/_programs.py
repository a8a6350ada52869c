"""The latent model's hidden programs."""

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._store.records import Networks
from .._store.uns import NETWORKS_KEY, load
from ._style import (
    DIVERGING,
    INK,
    Look,
    shown_name,
    with_style_keywords,
)

SURE_LOADING = 0.95


@with_style_keywords
def programs(
    adata: AnnData,
    *,
    max_genes: int | None = 25,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw the loadings of each group's programs, for the genes with the largest. A dot marks a sure sign."""
    check_integer("max_genes", max_genes, 1, optional=True)
    look, table = Look.of(adata, key, ax, width, fontsize), get.programs(adata, key=key)
    if table.empty:
        (panel,) = look.panels(1, 1, (4.6, 1.5))
        is_latent = load(adata, key, Networks).params["method"] == "latent"
        look.say(panel, "No hidden program was found." if is_latent else "Only the latent model has programs.")
        panel.set_axis_off()
        return look.finish(panel, show)
    wide = table.sort_values("program", kind="stable").pivot(
        index="gene", columns=["program", "group"], values=["loading", "probability"]
    )
    sizes = wide["loading"].abs()
    top = sizes.loc[(sizes / sizes.max()).max(axis=1).nlargest(look.n_rows(max_genes) or len(sizes)).index]
    genes = top.index[np.lexsort([-top.max(axis=1), top.to_numpy().argmax(axis=1)])]
    loadings = wide["loading"].loc[genes]
    (panel,) = look.panels(1, 1, (2.6 + 0.3 * loadings.shape[1], 1.3 + look.font / 50 * len(genes)))
    image = panel.imshow(loadings, cmap=DIVERGING, vmin=-top.max(axis=None), vmax=top.max(axis=None), aspect="auto")
    row, column = np.nonzero(wide["probability"].loc[genes].to_numpy() >= SURE_LOADING)
    panel.scatter(column, row, s=3, color=INK)
    look.colorbar(image, "Loading (dot: sure of its sign)", ax=panel, shrink=0.6)
    look.name_ticks(panel, "y", [shown_name(gene) for gene in genes])
    look.name_ticks(panel, "x", [f"{number}: {name}" for number, name in loadings])
    look.name_axes(panel, "Hidden programs", "Program and group")
    return look.finish(panel, show)
