"""The visual language that all plots share. Colours are Okabe and Ito's, and never the only cue."""

import inspect
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from .._arguments.checks import check_number
from .._arguments.labels import as_list, label
from .._data.genes.spelling import symbol_of
from .._data.matrix.source import column
from .._data.obs.cells import Crossing
from .._findings.phrases import in_type
from .._findings.planning import why_no_links
from .._messages import listing
from .._store.records import CellStates, Networks, Scan
from .._store.uns import STATES_KEY, has, load, load_states
from ._ticks import CHARACTER, LINE, TicksApart, side_by_side

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INK, GREY, FAINT, PALE = "#222222", "#777777", "#BBBBBB", "#E4E4E4"
COLORS = BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK
DIVERGING = "RdBu_r"
NARROW = 4.5  # inches, below which a figure is one column of a page

Palette: TypeAlias = Mapping[Any, Any] | Sequence[Any] | str | None
Drawn = TypeVar("Drawn", Axes, list[Axes])
Plot = TypeVar("Plot", bound=Callable[..., Any])

_KEYWORDS = {
    "layout": '``"compact"``, ``"flow"`` (sources on the left), ``"circle"``, or a dict from genes to (x, y).',
    "states": "Also draw the strongest of the cell states that ``n_states`` took out, joined to their leading genes.",
    "directed": "Draw arrowheads. By default they are left out where the directions are only assumed, as on real "
    "cells.",
    "highlight": "Genes to mark.",
    "palette": "The groups' colours: a dict, a list or a colour map's name. By default ``uns[\"<groupby>_colors\"]``.",
    "fontsize": "Of names, in points: 8, or 6.5 in a narrow figure.",
    "width": "Of a new figure, in inches. Where room is short, less is drawn, so that names stay legible.",
    "key": "Where the result is stored.",
    "ax": "Axes to draw on.",
    "show": "Show the figure, or return the axes. It is shown unless ``ax`` is given or scanpy's ``autoshow`` is off.",
}


def with_style_keywords(plot: Plot) -> Plot:
    """Add those of the shared keywords that a plot takes to its docstring."""
    text, taken = inspect.cleandoc(plot.__doc__ or ""), inspect.signature(plot).parameters
    text += "" if "Parameters\n" in text else "\n\nParameters\n----------"
    plot.__doc__ = text + "".join(f"\n{name}\n    {meaning}" for name, meaning in _KEYWORDS.items() if name in taken)
    return plot


class _EditableFigure(Figure):
    """Keeps text as text in PDF and SVG, without changing the user's own settings."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with plt.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **kwargs)


@dataclass(frozen=True)
class Look:
    given: Any  # the user's axes, or None
    width: float | None  # theirs, or that of the new figure if the user chose it
    font: float
    groups: list[str]
    colors: list[Any]
    subject: str  # the gene set and the cell type, where they are known
    params: Mapping[str, Any]  # of the result

    @classmethod
    def of(
        cls, adata: AnnData, key: str, ax: Any, width: float | None, fontsize: float | None, palette: Palette = None
    ) -> "Look":
        if ax is not None and all(isinstance(own, Axes) for own in np.ravel(ax)):
            width = inches(np.ravel(ax)[0])[0]
        elif width is not None:
            check_number("width", width, 2)
        if fontsize is not None:
            check_number("fontsize", fontsize, 0, above=True)
        groups, params, subject = _described(adata, key)
        font = fontsize or (6.5 if width is not None and width < NARROW else 8)
        return cls(ax, width, font, groups, _colors(adata, params.get("groupby"), groups, palette), subject, params)

    @property
    def is_narrow(self) -> bool:
        return self.width is not None and self.width < NARROW

    def mark(self, name: str, otherwise: int = 0) -> dict[str, Any]:
        """A group's colour and marker. `otherwise` places a name that is no group, such as the end of a trait."""
        if name not in self.groups:
            return {"color": COLORS[otherwise % len(COLORS)], "marker": "oDs^vP"[otherwise % 6]}
        return {"color": self.colors[self.groups.index(name)], "marker": "oDs^vP"[self.groups.index(name) % 6]}

    def figure(self, size: tuple[float, float], layout: str = "constrained") -> Figure:
        return plt.figure(figsize=size, layout=layout, FigureClass=_EditableFigure)

    def panels(self, n_rows: int, n_columns: int, size: tuple[float, float]) -> list[Axes]:
        """The user's axes, or new ones in a figure of `size`, unless the user chose its width."""
        if self.given is not None:
            return self.styled(self.given, n_rows * n_columns)
        figure = self.figure((self.width or size[0], size[1]))
        return self.styled(figure.subplots(n_rows, n_columns), n_rows * n_columns)

    def styled(self, given: Any, n_axes: int) -> list[Axes]:
        axes = list(np.ravel(given))
        if len(axes) != n_axes or not all(isinstance(ax, Axes) for ax in axes):
            raise ValueError(f"`ax` must be {n_axes} matplotlib axes for this plot, or None.")
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.tick_params(labelsize=self.font)
            ax.grid(False)
        return axes

    def n_rows(self, wanted: int | None, n_lines: int = 1, foot: float = 0) -> int | None:
        """At most as many rows of names, of so many lines, as the user's axes can hold. None is all, however small.

        `foot` is the inches of labels below the axes, which a figure that lays itself out takes from them.
        """
        if self.given is None or wanted is None:
            return wanted
        ax = np.ravel(self.given)[0]
        room = inches(ax)[1] - foot * (ax.get_figure(root=True).get_layout_engine() is not None)
        return min(wanted, max(1, int(72 * room / ((0.2 + LINE * n_lines) * self.font))))

    def wrapped(self, text: str, width: float) -> str:
        return "\n".join(
            textwrap.fill(line, max(16, int(width * 72 / (CHARACTER * self.font)))) for line in text.split("\n")
        )

    def name_axes(self, ax: Axes, title: str, x: str = "", y: str = "", room: float | None = None) -> None:
        room = room or inches(ax)[0]
        ax.set_title(self.wrapped(title, 0.9 * room), fontsize=self.font + 1, loc="left")
        ax.set_xlabel(self.wrapped(x, room), fontsize=self.font)
        ax.set_ylabel(self.wrapped(y, inches(ax)[1]), fontsize=self.font)

    def about(self, title: str) -> str:
        return f"{self.subject}\n{title}" if self.subject else title

    def name_panel(self, ax: Axes, title: str, n_across: int) -> None:
        """For one of several, which are not yet laid out. In a narrow figure three or more lie above each other."""
        n_across = 1 if self.is_narrow and n_across == 3 else n_across
        room = inches(ax)[0] if self.given is not None else ax.figure.bbox.width / ax.figure.dpi / n_across - 0.3
        ax.set_title(self.wrapped(title, room), fontsize=self.font, loc="left")

    def name_figure(self, ax: Axes, title: str) -> None:
        """Unless it is the user's."""
        if self.given is None and title:
            text = self.wrapped(title, 0.9 * ax.figure.bbox.width / ax.figure.dpi)
            ax.figure.suptitle(text, fontsize=self.font + 1, x=0.01, ha="left", parse_math=False)

    def name_ticks(self, ax: Axes, axis: str, names: Sequence[str], room: float | None = None) -> None:
        """Label 0, 1, ... Along x they are wrapped or turned to fit `room`, the axis's length in inches."""
        step = 72 * (room or inches(ax)["xy".index(axis)]) / max(len(names), 1)
        names, rotation = side_by_side(names, step / self.font) if axis == "x" else (list(names), 0)
        size = min(self.font, 0.8 * step)
        (ax.xaxis if axis == "x" else ax.yaxis).set_ticks(range(len(names)), names, fontsize=size, rotation=rotation)
        ax.add_artist(TicksApart(ax, axis, size))

    def legend(self, ax: Axes, entries: Sequence[tuple[Artist, str]], **placing: Any) -> None:
        """By default at the foot of a new figure, and below the user's axes."""
        parent: Any = ax
        for text in ax.findobj(Text):
            text.set_parse_math(False)  # before anything is measured
        if not placing and self.given is None:
            parent, placing = ax.figure, {"loc": "outside lower left", "ncols": 2 if self.is_narrow else 3}
        elif not placing:
            below = ax.transAxes + ScaledTranslation(0, -_room_below(ax), ax.figure.dpi_scale_trans)
            placing = {"loc": "upper right", "bbox_to_anchor": (1, 0), "bbox_transform": below}
            placing["ncols"] = 2 if inches(ax)[0] >= 2 else 1  # or it is wider than the axes
        # matplotlib passes over labels that start with an underscore, so the text goes in afterwards.
        box = parent.legend(
            [one for one, _ in entries], ["x"] * len(entries), frameon=False, fontsize=self.font, **placing
        )
        for text, (_, content) in zip(box.get_texts(), entries, strict=True):
            text.set_text(content)

    def colorbar(self, image: Any, title: str, **placing: Any) -> None:
        bar = (placing.get("cax") or placing["ax"]).figure.colorbar(image, **placing)
        bar.set_label(title, fontsize=self.font)
        bar.ax.tick_params(labelsize=self.font)

    def say(self, ax: Axes, message: str) -> None:
        """Put a message in place of the data."""
        text = self.wrapped(message, 0.9 * min(inches(ax)[0], 4.5))
        ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=self.font, color=INK)

    def finish(self, drawn: Drawn, show: bool | None) -> Drawn | None:
        axes = drawn if isinstance(drawn, list) else [drawn]
        for part in axes if self.given is not None else [axes[0].figure]:
            for text in part.findobj(Text):
                text.set_parse_math(False)  # a name with dollar signs is not a formula
        if show is None:
            scanpy = sys.modules.get("scanpy")
            show = self.given is None and (scanpy is None or scanpy.settings.autoshow)
        if not show:
            return drawn
        plt.show()
        return None


def _described(adata: AnnData, key: str) -> tuple[list[str], Mapping[str, Any], str]:
    """A result's groups with the reference first, its settings, and its subject."""
    if has(adata, key, Networks):
        networks = load(adata, key, Networks)
        row = networks.preprocessing.get("scan_row")
        return networks.groups, networks.params, "" if row is None else in_type(*row)
    if key == STATES_KEY or has(adata, key, Scan) or has(adata, key, CellStates):
        result = load_states(adata, key)
        table = result.table if isinstance(result, Scan) else result.states
        crossed = [name for one in result.params.get("crossings") or [] for name in Crossing(*one).groups]
        groups = list(dict.fromkeys(crossed or [*table["reference"].unique(), *sorted(set(table["group"]))]))
        return groups, result.params, ""
    return [], {}, ""


def no_links(adata: AnnData, key: str, groups: Sequence[str], cutoff: float = 0.5) -> str:
    """What to say in place of an empty network."""
    networks = load(adata, key, Networks)
    empty = [name for name in groups if name not in networks.groups_with_links]
    missing = f" {why_no_links(networks, empty)}" if empty and networks.programs.empty else ""
    return f"No link has a probability above {cutoff:g}.{missing}"


def _room_below(ax: Axes) -> float:
    """What the ticks and label take, in inches."""
    taken, box = ax.xaxis.get_tightbbox(), ax.get_window_extent()
    return 0 if taken is None else max(box.y0 - taken.y0, 0) / ax.figure.dpi


def inches(ax: Axes) -> tuple[float, float]:
    width, height = np.divide(ax.get_window_extent().size, ax.figure.dpi)
    return float(width), float(height)


def _colors(adata: AnnData, groupby: str | None, groups: list[str], palette: Palette) -> list[Any]:
    if palette is None and groupby in adata.obs.columns and (stored := f"{groupby}_colors") in adata.uns:
        labels = column(adata.obs, groupby, "groupby")
        if isinstance(labels.dtype, pd.CategoricalDtype):
            palette = dict(zip(labels.cat.categories, np.asarray(adata.uns[stored]).tolist(), strict=False))
    if isinstance(palette, str):
        scale = plt.get_cmap(palette)
        palette = [scale(k if scale.N <= 20 else (k + 0.5) / len(groups)) for k in range(len(groups))]
    if palette is None or isinstance(palette, Mapping):
        chosen = {label(name): color for name, color in (palette or {}).items()}
        return [chosen.get(name, COLORS[k % len(COLORS)]) for k, name in enumerate(groups)]
    if len(palette) < len(groups):
        raise ValueError(f"`palette` has {len(palette)} colours for the groups {listing(groups)}. Give one for each.")
    return list(palette)


def shown_name(gene: str) -> str:
    """Without the Ensembl ID that some data sets append, and by its symbol where it has only that."""
    return symbol_of(gene) if "ENS" in gene else gene


def chosen_genes(genes: Any, known: Sequence[str]) -> list[str]:
    spelling = {name.casefold(): gene for gene in known for name in (shown_name(gene), gene)} | {
        gene: gene for gene in known
    }
    wanted = [str(gene).strip() for gene in as_list(genes)]
    found = [spelling.get(gene, spelling.get(gene.casefold(), "")) for gene in wanted]
    if unknown := [gene for gene, match in zip(wanted, found, strict=True) if not match]:
        raise ValueError(f"The network does not have {listing(unknown)}. get.genes(adata) says why.")
    if not found:
        raise ValueError("`genes` is empty. Name some, or leave it as None.")
    return list(dict.fromkeys(found))
