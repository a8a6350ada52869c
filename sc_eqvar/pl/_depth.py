"""What the depth filter did."""

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from .. import get
from .._data.obs.cells import KEPT
from .._store.uns import NETWORKS_KEY
from ._style import (
    Look,
    Palette,
    with_style_keywords,
)


@with_style_keywords
def depth(
    adata: AnnData,
    *,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each group's depths before the filter, as an outline, and after it, filled."""
    look = Look.of(adata, key, ax, width, fontsize, palette)
    cells, names = get.cells(adata, key=key), list(get.positions(adata, key=key))
    cells = cells[cells["depth"] > 0]
    (panel,) = look.panels(1, 1, (6.4, 3.0))
    look.name_axes(panel, "Depth before and after filtering", "Depth", "Cells")
    if cells.empty:
        look.say(panel, "Depth is not known for these values.")
        return look.finish(panel, show)
    low, high = cells["depth"].min() / 1.02, cells["depth"].max() * 1.02
    bins, handles, labels = np.geomspace(low, high, 50), [], []
    for k, name in enumerate(names):
        own = cells[cells["group"] == name]
        kept, color = own["depth"][own["status"] == KEPT], look.colors[k]
        before, after = np.histogram(own["depth"], bins)[0], np.histogram(kept, bins)[0]
        handles.append(panel.stairs(before, bins, color=color, linestyle=("-", "--", ":")[k % 3], linewidth=1.3))
        handles.append(panel.stairs(after, bins, color=color, fill=True, alpha=0.35))
        labels += [f"{name}: {len(own):,} cells", f"{name}: {len(kept):,} kept"]
    panel.set_xscale("log")
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.xaxis.set_minor_formatter(NullFormatter())
    look.legend(panel, list(zip(handles, labels, strict=True)))
    return look.finish(panel, show)
