"""What more donors, cells or depth would buy."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .._arguments.labels import find_group
from .._arguments.set_names import find_gene_set, scan_rows
from .._findings.phrases import in_type
from .._findings.planning import CELLS, DEPTH, DONORS
from ..get._plans import pilot_of
from ._style import BLUE, GREEN, GREY, ORANGE, Look, with_style_keywords

MULTIPLES = np.geomspace(1, 16, 41)
LINES = {DONORS: (BLUE, "-"), CELLS: (ORANGE, "--"), DEPTH: (GREEN, "-.")}


@with_style_keywords
def study_plan(
    adata: AnnData,
    gene_set: str | pd.Series | None = None,
    split: Any = None,
    *,
    group: Any = None,
    change: float | None = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot the smallest change that would show, against the donors, the cells or the depth of a larger study.

    ``change`` and ``key`` are those of :func:`sc_eqvar.get.study_plan`.

    Parameters
    ----------
    gene_set, split
        For a scan. By default the median over the sets, in the cell type where that is smallest.
    group
        By default the first compared group of a scan, or the smallest group of networks.
    """
    rows, pilot, change = pilot_of(adata, change, key)
    look, rows = Look.of(adata, key or "", ax, width, fontsize), rows.assign(size=pilot.detectable())
    if "gene_set" in rows:
        if split is None and not isinstance(gene_set, pd.Series):
            names = rows["gene_set"]
            of_set = rows if gene_set is None else rows[names == find_gene_set(names, gene_set)]
            split = of_set.groupby("split")["size"].median().idxmin()
        chosen = scan_rows(rows, gene_set, split, group)
        title = in_type(
            "A typical gene set" if gene_set is None else chosen["gene_set"].iloc[0], chosen["split"].iloc[0]
        )
    else:
        chosen = rows.iloc[[rows["size"].argmax() if group is None else find_group(list(rows["group"]), group)]]
        title = f"A link between two typical genes in {chosen['group'].item()}"
    (panel,) = look.panels(1, 1, (5, 3.4))
    entries: list[tuple[Artist, str]] = []
    for name, (color, dashes) in LINES.items():
        if name != DONORS or pilot.has_donors.any():
            sizes = [np.median(pilot.detectable(**{name: times})[chosen.index]) for times in MULTIPLES]
            entries.append((panel.plot(MULTIPLES, sizes, color=color, linestyle=dashes)[0], f"more {name}"))
    entries.append((panel.axhline(change, color=GREY, linewidth=0.8, linestyle=":"), f"a change of {change:.0%}"))
    panel.set(xscale="log", xlim=(1, MULTIPLES[-1]), ylim=(0, None))
    panel.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
    panel.minorticks_off()
    panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
    limit = pd.Series(pilot.limited_by[chosen.index]).mode()[0]
    axes_names = "Times as many as in this study", "Smallest change that would show"
    look.name_axes(panel, f"{title}\nThe main limit: {limit}", *axes_names)
    look.legend(panel, entries)
    return look.finish(panel, show)
