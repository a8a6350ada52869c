"""One cohort's effects against the other's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .. import get
from .._replication.table import CONTRADICTED, NOT_FOUND, REPLICATED, UNTESTABLE
from .._store.uns import only_result
from ._style import BLUE, GREY, PALE, VERMILION, Look, with_style_keywords

MARKS = {REPLICATED: (BLUE, "o", BLUE), NOT_FOUND: (GREY, "o", "white"), CONTRADICTED: (VERMILION, "X", VERMILION)}


@with_style_keywords
def replication(
    adata: AnnData,
    *,
    fontsize: float | None = None,
    width: float | None = None,
    key: str | None = None,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Draw each effect in the second cohort, with its 95% interval, against that in the first.

    There is a panel for each ``measure`` that :func:`sc_eqvar.get.replication` has sizes of, and ``ax`` has as many.
    Effects that were picked for being large tend to be smaller in the second cohort.
    """
    table, look = get.replication(adata, key=key), Look.of(adata, only_result(adata, key), ax, width, fontsize)
    sized = table[np.isfinite(table[["effect", "other_effect"]]).all(axis=1)]
    n_panels = max(sized["measure"].nunique(), 1)
    n_across = 1 if look.is_narrow else n_panels if n_panels < 4 else 2 if n_panels == 4 else 3
    n_down = -(-n_panels // n_across)
    axes = look.panels(
        *((1, n_panels) if ax is not None else (n_down, n_across)), (1 + 2.8 * n_across, 0.7 + 2.7 * n_down)
    )
    for spare in axes[n_panels:]:
        spare.remove()
    if sized.empty:
        look.say(axes[0], "Nothing has a size in both cohorts. get.replication says why.")
        axes[0].set_axis_off()
    for panel, (measure, rows) in zip(axes, sized.groupby("measure", sort=False), strict=False):
        _draw(panel, rows)
        n_replicated = np.sum(rows["status"] == REPLICATED)
        look.name_axes(panel, "", "First cohort", "Second cohort")
        look.name_panel(
            panel, f"{rows['kind'].iloc[0].title()}: {measure}\n{n_replicated} of {len(rows)} replicated", n_across
        )
    counts = table["status"].value_counts()
    entries = [
        (
            Line2D([], [], color=color, marker=marker, mfc=fill, linestyle="", markersize=4),
            f"{status} ({counts[status]})",
        )
        for status, (color, marker, fill) in MARKS.items()
        if status in counts
    ]
    if UNTESTABLE in counts:
        entries.append((Line2D([], [], linestyle=""), f"untestable, not drawn ({counts[UNTESTABLE]})"))
    if entries:
        look.legend(axes[n_panels - 1], entries)
    look.name_figure(axes[0], look.about("Replication in a second cohort"))
    return look.finish(axes[:n_panels], show)


def _draw(ax: Axes, rows: pd.DataFrame) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.axline((0, 0), slope=1, color=PALE, linewidth=1, zorder=0)
    reach = 2 * rows[["effect", "other_effect"]].abs().max(axis=None)  # an interval can be unbounded
    for status, own in rows.groupby("status"):
        color, marker, fill = MARKS[str(status)]
        ax.vlines(
            own["effect"],
            *own[["other_low", "other_high"]].clip(-reach, reach).to_numpy().T,
            color=color,
            linewidth=0.5,
        )
        ax.scatter(
            own["effect"],
            own["other_effect"],
            14,
            marker=marker,
            facecolors=fill,
            edgecolors=color,
            linewidths=0.7,
            zorder=3,
        )
