"""How the states of each cell type changed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._arguments.checks import check_integer
from .._arguments.labels import find_group
from .._findings.phrases import against, in_type
from .._states.labels import CELL_TYPE, TECHNICAL_STATE
from .._store.uns import STATES_KEY, load_states
from ._style import BLUE, GREY, ORANGE, Look, with_style_keywords
from ._ticks import LINE, n_lines, on_lines

WIDEST = 3  # in log2 of the ratio. Intervals that pass it run off the axis
LINE_LENGTH = 44  # characters of a state's name


@with_style_keywords
def cell_states(
    adata: AnnData,
    group: Any = None,
    *,
    split: Any = None,
    max_states: int | None = 20,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = STATES_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Draw the change in each state's spread and in its mean, with 95% intervals, for the states that changed most.

    ``group`` chooses one of the compared groups, ``split`` one cell type, and ``ax`` has two axes.
    """
    check_integer("max_states", max_states, 1, optional=True)
    look, result = Look.of(adata, key, ax, width, fontsize), load_states(adata, key)
    table, fdr = result.states, result.params.get("fdr", 0.05)
    for name, wanted in (("split", split), ("group", group)):
        known = sorted(set(table[name]))
        if known and wanted is not None:
            table = table[table[name] == known[find_group(known, wanted, name)]]
    names = _names(table, LINE_LENGTH // 2 if look.is_narrow else LINE_LENGTH)[:max_states]
    shown = table.head(len(names := names[: look.n_rows(max_states, n_lines(names))]))
    row_height = (0.4 + LINE * n_lines(names)) * look.font / 72
    spread, mean = look.panels(1, 2, (7.5, 1.6 + row_height * max(len(shown), 2)))
    if shown.empty:
        look.say(spread, "No cell state was found. That takes all genes, and some hundreds of cells.")
        for panel in (spread, mean):
            panel.set_axis_off()
        return look.finish([spread, mean], show)

    with np.errstate(divide="ignore"):
        ratios = np.log2(shown[["spread_ratio", "spread_low", "spread_high"]].to_numpy()).clip(-WIDEST, WIDEST)
    _draw(spread, shown, ratios, shown["pval_adj"] <= fdr)
    _draw(mean, shown, shown[["mean_change", "mean_low", "mean_high"]].to_numpy(), shown["pval_mean_adj"] <= fdr)
    spread.xaxis.set_major_locator(MaxNLocator(2 if look.is_narrow else 5, steps=[1, 2, 5, 10]))
    spread.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{2**value:.2g}"))
    look.name_ticks(spread, "y", names)
    mean.set_yticks([])
    look.name_axes(spread, "Spread", "Ratio")
    look.name_axes(mean, "Mean", "Change, in SD")
    entries = [(BLUE, "o", BLUE, f"Differs at an FDR of {fdr:g}"), (BLUE, "o", "white", "Does not")]
    entries += [(ORANGE, "s", ORANGE, "Technical, or another type's")]
    marks = [(Line2D([], [], color=c, marker=m, mfc=fill, ls="", ms=4), text) for c, m, fill, text in entries]
    look.legend(mean, marks)
    counted = f"The {len(shown)} cell states that changed most" if len(shown) < len(table) else "Cell states"
    place = in_type(counted, shown["split"].iloc[0]) if table["split"].nunique() == 1 else counted
    row = shown.iloc[0].to_dict() | ({"group": "each group"} if table["group"].nunique() > 1 else {})
    look.name_figure(spread, f"{place}, {against(result.params, row)}" if row["reference"] else place)
    return look.finish([spread, mean], show)


def _names(table: pd.DataFrame, length: int) -> list[str]:
    """With the group and the cell type, where the table has several."""
    parts = [name for name in ("group", "split") if table[name].nunique() > 1]
    return [on_lines(": ".join(row), length, None) for row in table[[*parts, "state"]].to_numpy()]


def _draw(ax: Axes, states: pd.DataFrame, values: np.ndarray, differs: pd.Series) -> None:
    """`values` are [state, 3]: the estimate, and the ends of its interval."""
    ax.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    is_check = states["label_kind"].isin([TECHNICAL_STATE, CELL_TYPE]).to_numpy()
    for chosen, color, marker in ((~is_check, BLUE, "o"), (is_check, ORANGE, "s")):
        place, (estimate, low, high) = np.flatnonzero(chosen), values[chosen].T
        ax.hlines(place, low, high, color=color, linewidth=1)
        fills = np.where(differs[chosen], color, "white").tolist()
        ax.scatter(estimate, place, s=16, marker=marker, facecolors=fills, edgecolors=color, linewidths=1, zorder=3)
    ax.set_ylim(len(states) - 0.5, -0.5)
