"""The evidence for a gene set."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.set_names import scan_rows
from .._findings.phrases import against, in_type
from .._scan.table import KEYS
from .._store.uns import SCAN_KEY
from ._donors import COUPLING, LEVEL, draw_measure, rows_like, wiring_measure
from ._style import Look, Palette, with_style_keywords


@with_style_keywords
def donor_scores(
    adata: AnnData,
    gene_set: str | pd.Series,
    split: Any = None,
    *,
    group: Any = None,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = SCAN_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Draw a gene set's level, coupling and wiring in each donor of a scan. Paired donors are joined.

    Without donors each panel has the estimate with its interval. ``ax`` has three axes.

    Parameters
    ----------
    gene_set
        A row of :func:`sc_eqvar.get.pathway_scan`, or enough of a set's name to tell it from the others.
    split, group
        The cell type, unless there is only one; and the compared group, which is the first by default.
    """
    look = Look.of(adata, key, ax, width, fontsize, palette)
    rows = scan_rows(get.pathway_scan(adata, key=key), gene_set, split, group)
    row = rows.iloc[0]
    title = f"{in_type(row['gene_set'], row['split'])}, {against(look.params, row)}"
    return look.finish(draw_set(look, row, rows_like(get.donor_scores(adata, key=key), row, KEYS), title), show)


def draw_set(look: Look, row: pd.Series, donors: pd.DataFrame, title: str) -> list[Axes]:
    axes = look.panels(*((3, 1, (3.5, 6.4)) if look.is_narrow else (1, 3, (8.4, 3))))
    for panel, measure in zip(axes, (LEVEL, COUPLING, wiring_measure(row)), strict=True):
        if measure.title == "Wiring" and not row["beyond_states"]:
            look.say(panel, "Wiring was not told apart from cell states.")
            panel.set_axis_off()
        else:
            look.name_panel(panel, draw_measure(look, panel, measure, row, donors), 3)
    look.name_figure(axes[0], title)
    return axes
