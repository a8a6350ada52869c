"""Drawing a network on a layout."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from .._arguments.checks import check_integer
from ._layout import BOX_HEIGHT, Layout
from ._style import GREY, INK, PALE, SMALL_FONT, chosen_genes, legend, panels

TITLE_HEIGHT, LEGEND_HEIGHT, MARGIN = 0.5, 0.65, 0.1
BENDS = (0, 0.1, -0.1, 0.2, -0.2, 0.3, -0.3, 0.42, -0.42, 0.55, -0.55)


def focus(
    edges: pd.DataFrame, genes: Any, known: Sequence[str], max_edges: int | None, noun: str = "link"
) -> tuple[pd.DataFrame, str]:
    """The first edges that touch the chosen genes, and a caption if that is not all of them."""
    check_integer("max_edges", max_edges, 1, optional=True)
    shown, which = edges, "the top "
    if genes is not None:
        chosen = chosen_genes(genes, known)
        shown, which = edges[edges["source"].isin(chosen) | edges["target"].isin(chosen)], ""
    shown = shown.iloc[:max_edges]
    noun += "s" * (len(edges) != 1)
    return shown, f"{len(edges)} {noun}" if len(shown) == len(edges) else f"{which}{len(shown)} of {len(edges)} {noun}"


def network_panels(given: Any, n_panels: int, layout: Layout) -> list[Axes]:
    """Axes in which an inch of the layout is an inch of the page."""
    if given is None:
        n_columns = min(n_panels, 2)
        n_rows = -(-n_panels // n_columns)
        (width, height), step = layout.size, (layout.size[0] + 2 * MARGIN, layout.size[1] + TITLE_HEIGHT)
        page = np.array([n_columns * step[0], n_rows * step[1] + LEGEND_HEIGHT])
        figure, given = plt.figure(figsize=tuple(page), layout="none"), []
        for row, column in (divmod(k, n_columns) for k in range(n_panels)):
            corner = MARGIN + column * step[0], LEGEND_HEIGHT + (n_rows - 1 - row) * step[1]
            given.append(figure.add_axes(tuple(np.array([*corner, width, height]) / np.tile(page, 2))))
    axes = panels(given, 1, n_panels, layout.size)
    for ax in axes:
        ax.set(xlim=(0, layout.size[0]), ylim=(0, layout.size[1]))
        ax.set_axis_off()
    return axes


class Canvas:
    def __init__(self, ax: Axes, layout: Layout, faint: Sequence[str] = ()) -> None:
        self._ax, self._layout = ax, layout
        self._scale = min(1.3, *np.divide(ax.get_window_extent().size, layout.size) / ax.figure.dpi)
        self._boxes = []
        for gene, (x, y), width in zip(layout.genes, layout.centres, layout.widths, strict=True):
            corner, outline = (x - width / 2, y - BOX_HEIGHT / 2), PALE if gene in faint else GREY
            box = FancyBboxPatch(corner, width, BOX_HEIGHT, "round,pad=0,rounding_size=0.05", zorder=3)
            box.set(facecolor="white", edgecolor=outline, linewidth=0.6)
            self._boxes.append(ax.add_patch(box))
            size, color = SMALL_FONT * self._scale, GREY if gene in faint else INK
            ax.text(x, y, gene, ha="center", va="center_baseline", fontsize=size, color=color, zorder=4)

    def edge(self, source: str, target: str, *, heads: str, linewidth: float, zorder: float = 2, **style: Any) -> None:
        one, other = self._layout.genes.index(source), self._layout.genes.index(target)
        shape = {
            "posA": self._layout.centres[one],
            "posB": self._layout.centres[other],
            "patchA": self._boxes[one],
            "patchB": self._boxes[other],
            "connectionstyle": f"arc3,rad={self._bend(one, other)}",
            "mutation_scale": 13 * self._scale,
            "shrinkA": 0.5,
            "shrinkB": 0.5,
            "zorder": zorder,
            "clip_on": False,
        }
        line = FancyArrowPatch(**shape, arrowstyle="-", linewidth=linewidth * self._scale, **style)
        line.set_capstyle("butt")
        self._ax.add_patch(line)
        if heads != "-":  # apart from the line, whose dashes would break up a head
            self._ax.add_patch(FancyArrowPatch(**shape, arrowstyle=heads, linewidth=0, color=style["color"]))

    def _bend(self, one: int, other: int) -> float:
        """The slightest bend that is least hidden by other names, and stays on the page."""
        layout, along = self._layout, np.linspace(0, 1, 60)[:, None]
        start, end = layout.centres[one], layout.centres[other]
        reach = np.column_stack([layout.widths / 2, np.full(len(layout.widths), BOX_HEIGHT / 2)]) + 0.02

        def n_hidden(bend: float) -> int:
            control = (start + end) / 2 + bend * np.array([end[1] - start[1], start[0] - end[0]])
            points = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
            is_outside = (points < 0).any() or (points > layout.size).any()
            behind = (np.abs(points[:, None] - layout.centres) < reach).all(axis=2)
            behind[:, [one, other]] = False
            return int(behind.sum()) + 99 * is_outside

        return min(BENDS, key=n_hidden)


def line_legend(ax: Axes, entries: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], **style) for style in entries.values()]
    n_columns = 3 if ax.get_window_extent().width / ax.figure.dpi > 6 else 2
    legend(
        ax,
        handles,
        list(entries),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        ncols=n_columns,
        borderaxespad=0,
        handlelength=3,
    )
