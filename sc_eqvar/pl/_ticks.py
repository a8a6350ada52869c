"""Names along an axis, whole and apart."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase

CHARACTER, LINE = 0.6, 1.2  # width and height, in units of the font's size
MAX_LINES = 3
UPRIGHT_LENGTH = 18  # characters in a line of a name that is turned upright


def on_lines(name: str, length: int, max_lines: int | None = MAX_LINES) -> str:
    return textwrap.fill(name, length, break_long_words=False, max_lines=max_lines, placeholder=" …")


def n_lines(names: Sequence[str]) -> int:
    return max((name.count("\n") + 1 for name in names), default=1)


def longest_line(names: Sequence[str]) -> int:
    return max((len(line) for name in names for line in name.splitlines()), default=0)


def side_by_side(names: Sequence[str], room: float) -> tuple[list[str], int]:
    """The names and their rotation, where each has `room` times the font's size. They are wrapped, or else turned."""
    length = max(int(0.85 * room / CHARACTER), 1)
    wrapped = [on_lines(name, length, None) for name in names]
    if longest_line(wrapped) <= length and n_lines(wrapped) <= MAX_LINES:
        return wrapped, 0
    wrapped = [on_lines(name, UPRIGHT_LENGTH, None) for name in names]
    return (wrapped if n_lines(wrapped) * LINE <= 0.85 * room else list(names)), 90


class TicksApart(Artist):
    """Shrinks names that would still touch. Only when a figure is drawn do its axes have their final size."""

    def __init__(self, ax: Axes, axis: str, font: float) -> None:
        super().__init__()
        self._along, self._font = "xy".index(axis), font
        self._axis: Any = (ax.xaxis, ax.yaxis)[self._along]
        self.set(zorder=-1, in_layout=False)  # drawn before the axis

    def draw(self, renderer: RendererBase) -> None:
        if len(labels := self._axis.get_ticklabels()) < 2:
            return
        first, second = self._axis.axes.transData.transform([(0, 0), (1, 1)])[:, self._along]
        # Of each label at the full size, since the figure may have grown since it was last drawn.
        sizes = [one.get_window_extent(renderer).size[self._along] * self._font / one.get_fontsize() for one in labels]
        needed = max(one + other for one, other in pairwise(sizes)) / 2
        for label in labels:
            label.set_fontsize(self._font * min(1, 0.95 * abs(second - first) / max(needed, 1e-9)))
