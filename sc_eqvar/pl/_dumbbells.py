"""A row for each item, with a marker for each group."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ._style import PALE, group_color, group_marker, legend, name_ticks, panels


def dumbbells(given: Any, table: pd.DataFrame, all_groups: list[str], width: float) -> Axes:
    """`table` has a column for each group."""
    (ax,) = panels(given, 1, 1, (width, 1.5 + 0.19 * max(len(table), 5)))
    rows, handles = np.arange(len(table)), []
    ax.hlines(rows, table.min(axis=1), table.max(axis=1), color=PALE, linewidth=3, zorder=1)
    for name in table:
        index = all_groups.index(name)
        handles.append(
            ax.scatter(table[name], rows, s=22, color=group_color(index), marker=group_marker(index), zorder=2)
        )
    ax.set_ylim(max(len(table), 1) - 0.3, -0.7)
    name_ticks(ax, "y", list(table.index))
    if len(table):
        legend(ax, handles, list(table.columns), loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)
    return ax
