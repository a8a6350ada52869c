"""The visual language that all plots share. Colours are Okabe and Ito's, and never the only cue."""

import sys
import textwrap
from collections.abc import Sequence
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

from .._arguments.labels import as_list
from .._messages import listing

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INK, GREY, PALE = "#222222", "#777777", "#E4E4E4"
FONT, SMALL_FONT, TITLE_FONT = 9, 8, 10
NO_EDGES = "No links above the cutoff. get.notes(adata) says what to try."
NO_LIKELY_EDGES = NO_EDGES.replace("the cutoff", "0.5")  # for plots that take no cutoff

Drawn = TypeVar("Drawn", Axes, list[Axes])


def group_color(index: int) -> str:
    return (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK)[index % 7]


def group_marker(index: int) -> str:
    return "oDs^vP"[index % 6]


def panels(given: Any, n_rows: int, n_columns: int, size: tuple[float, float]) -> list[Axes]:
    """The user's axes, or new ones of `size` inches each."""
    if given is None:
        figsize = size[0] * n_columns, size[1] * n_rows
        axes = plt.subplots(n_rows, n_columns, figsize=figsize, layout="constrained", squeeze=False)[1].ravel()
    else:
        axes = np.ravel(given)
        if len(axes) != n_rows * n_columns or not all(isinstance(ax, Axes) for ax in axes):
            raise ValueError(f"`ax` must be {n_rows * n_columns} matplotlib axes for this plot, or None.")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL_FONT)
        ax.grid(False)
    return list(axes)


def name_axes(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    ax.set_title(title, fontsize=TITLE_FONT, loc="left")
    ax.set_xlabel(x, fontsize=FONT)
    ax.set_ylabel(y, fontsize=FONT)


def name_ticks(ax: Axes, axis: str, names: Sequence[str], **style: Any) -> None:
    """Label 0, 1, ... with text small enough that neighbours cannot touch, even in the user's small axes."""
    inches = ax.get_window_extent().size["xy".index(axis)] / ax.figure.dpi
    size = min(SMALL_FONT, 0.62 * 72 * inches / max(len(names), 1))
    (ax.xaxis if axis == "x" else ax.yaxis).set_ticks(range(len(names)), list(names), fontsize=size, **style)


def legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str], **placing: Any) -> None:
    # matplotlib passes over labels that start with an underscore, so the text goes in afterwards.
    box = ax.legend(handles, ["x"] * len(labels), frameon=False, fontsize=SMALL_FONT, **placing)
    for text, content in zip(box.get_texts(), labels, strict=True):
        text.set_text(content)


def say(ax: Axes, message: str) -> None:
    """Put a message in place of the data."""
    text = textwrap.fill(message, 42)
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=FONT, color=INK)


def chosen_genes(genes: Any, known: Sequence[str]) -> list[str]:
    spelling = {gene.casefold(): gene for gene in known} | {gene: gene for gene in known}
    wanted = [str(gene).strip() for gene in as_list(genes)]
    found = [spelling.get(gene, spelling.get(gene.casefold(), "")) for gene in wanted]
    if unknown := [gene for gene, match in zip(wanted, found, strict=True) if not match]:
        raise ValueError(f"The network does not have {listing(unknown)}. get.genes(adata) says why.")
    if not found:
        raise ValueError("`genes` is empty. Name some, or leave it as None.")
    return list(dict.fromkeys(found))


def finish(drawn: Drawn, show: bool | None, given: Any) -> Drawn | None:
    for ax in drawn if isinstance(drawn, list) else [drawn]:
        for text in ax.findobj(Text):
            text.set_parse_math(False)  # a name with dollar signs is not a formula
    if show is None:
        scanpy = sys.modules.get("scanpy")
        show = given is None and (scanpy is None or scanpy.settings.autoshow)
    if not show:
        return drawn
    plt.show()
    return None
