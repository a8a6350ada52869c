"""Choosing what fits on a page, and drawing a network there."""

import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path

from .. import get
from .._arguments.checks import check_flags, check_integer
from .._messages import counted
from .._store.records import Networks
from .._store.uns import load
from .._types import Array
from ._layout import ROOMY, TIGHT, Layout, arrange, boxes_of, grid, size_for
from ._style import GREEN, GREY, INK, YELLOW, Look, chosen_genes, inches, shown_name

N_STATES, N_GENES = 3, 4  # that are drawn, and for each
STATE_LINE = 12  # characters

MARGIN, TALLEST = 0.08, 1.25  # inches, and a panel's height over its width
LIKELY_DIRECTION, SURE_DIRECTION = 0.75, 0.95  # for a hollow arrowhead, and a solid one
OF_STATE: dict[str, Any] = {"color": GREEN, "linewidth": 0.7, "linestyle": (0, (1, 1))}
SOLID_HEAD = {"color": GREY, "marker": ">", "markersize": 5, "linestyle": ""}


def touching(edges: pd.DataFrame, genes: Any, known: Sequence[str]) -> pd.DataFrame:
    if genes is None:
        return edges
    chosen = chosen_genes(genes, known)
    return edges[edges["source"].isin(chosen) | edges["target"].isin(chosen)]


def counted_of(n_drawn: int, n_all: int, noun: str = "link") -> str:
    return (f"{n_drawn} of " if n_drawn < n_all else "") + counted(n_all, noun)


class Arrowheads(NamedTuple):
    are_drawn: bool
    are_assumed: bool

    @classmethod
    def of(cls, networks: Networks, groups: Collection[str], directed: bool | None) -> "Arrowheads":
        """By default they are drawn unless they rest on equal variances that the cells contradict."""
        are_assumed = bool(networks.directions_assumed[np.isin(networks.groups, list(groups))].any())
        check_flags(directed=directed is None or directed)
        return cls(not are_assumed if directed is None else directed, are_assumed)

    def style(self, direction_probability: float) -> dict[str, Any]:
        is_hollow = self.are_assumed or direction_probability < SURE_DIRECTION
        return {"heads": int(self.are_drawn and direction_probability >= LIKELY_DIRECTION), "hollow": is_hollow}

    def entries(self) -> dict[str, dict[str, Any]]:
        hollow = SOLID_HEAD | {"markerfacecolor": "white"}
        if self.are_assumed or not self.are_drawn:
            return {"direction only assumed": hollow} if self.are_drawn else {}
        return {
            f"direction probability ≥ {LIKELY_DIRECTION}": hollow,
            f"direction probability ≥ {SURE_DIRECTION}": SOLID_HEAD,
        }


class Canvas:
    """Panels on which an inch of the layout is an inch, with as many of the first `edges` as stay legible."""

    def __init__(
        self,
        look: Look,
        edges: pd.DataFrame,
        max_edges: int | None,
        layout: str | Mapping[str, Any],
        *,
        n_panels: int = 1,
        n_legend_entries: int = 6,
        labels: Callable[[str], str] = shown_name,
        growth: float = 1,
        whole: bool = False,
        states: pd.DataFrame | None = None,
        modules: Mapping[str, int] | None = None,
    ) -> None:
        """`growth` leaves room for larger names. With `whole`, all edges among the genes drawn count as drawn.

        `states` are from `state_lines`, and are drawn whatever else fits. The genes of `modules` are kept together.
        """
        check_integer("max_edges", max_edges, 1, optional=True)
        self.look, self._n_columns = look, 1 if look.is_narrow else min(n_panels, 2)
        given = None if look.given is None else look.styled(look.given, n_panels)
        room = None if given is None else np.array(inches(given[0]))
        width = None if look.width is None else look.width / self._n_columns - 2 * MARGIN
        self.font, n_edges = look.font, len(edges.iloc[:max_edges])
        self._states = pd.DataFrame(columns=["group", "state", "source", "target"]) if states is None else states
        joins = list(zip(self._states["source"], self._states["target"], strict=True))
        names = list(dict.fromkeys([*chain(*joins), *edges[["source", "target"]].to_numpy()[:n_edges].ravel()]))
        self._labels = {
            node: _state_label(state) for node, state in zip(self._states["source"], self._states["state"], strict=True)
        }
        sizes = boxes_of([self._labels.get(gene) or labels(gene) for gene in names], self.font) * growth
        while True:
            self.edges = edges.iloc[:n_edges]
            graph = nx.DiGraph([*joins, *zip(self.edges["source"], self.edges["target"], strict=True)])
            if whole:
                self.edges = edges[edges["source"].isin(graph) & edges["target"].isin(graph)]
                graph.add_edges_from(zip(self.edges["source"], self.edges["target"], strict=True))
            boxes = sizes[: len(graph)]
            for spacing in (ROOMY, TIGHT):
                size = size_for(boxes, width, spacing) if room is None else room
                is_roomy = not len(graph) or len(grid(boxes, size, spacing)) >= spacing.cells_per_gene * len(graph)
                if is_roomy := is_roomy and (width is None or room is not None or size[1] <= TALLEST * max(width, 3)):
                    break
            if max_edges is None or n_edges <= 1 or (is_roomy and len(self.edges) <= max_edges):
                break
            n_edges -= 1
        while graph and len(graph) > len(grid(boxes, size, spacing)):  # the user asked for all, in small axes
            boxes, self.font = 0.9 * boxes, 0.9 * self.font
        nx.set_node_attributes(graph, modules or {}, "module")
        self.layout = arrange(graph, boxes, size, layout, spacing) if len(graph) else Layout([], boxes, boxes, size)
        self._growth, self._legend_columns = growth, 3 if size[0] * self._n_columns > 6 else 2
        n_legend_entries += bool(joins)
        self.axes = given or self._new_axes(n_panels, n_legend_entries * bool(len(graph)))
        for ax in self.axes:
            ax.set(xlim=(0, size[0]), ylim=(0, size[1]))
            ax.set_axis_off()

    def _new_axes(self, n_panels: int, n_legend_entries: int) -> list[Axes]:
        line, size = self.look.font / 72, self.layout.size
        foot, n_rows = (1 + 1.6 * -(-n_legend_entries // self._legend_columns)) * line, -(-n_panels // self._n_columns)
        n_subject_lines = len(self.look.wrapped(self.look.subject, 0.9 * size[0]).splitlines())
        step = size + np.array([2 * MARGIN, ((5.2 if self.look.is_narrow else 4.2) + 1.35 * n_subject_lines) * line])
        canvas = np.array([self._n_columns * step[0], n_rows * step[1] + foot])
        figure, axes = self.look.figure((canvas[0], canvas[1]), "none"), []
        for row, column in (divmod(k, self._n_columns) for k in range(n_panels)):
            corner = MARGIN + column * step[0], foot + (n_rows - 1 - row) * step[1]
            axes.append(figure.add_axes(tuple(np.array([*corner, *size]) / np.tile(canvas, 2))))
        return axes

    def name(
        self,
        ax: Axes,
        gene: str,
        text: str | None = None,
        *,
        scale: float = 1,
        marked: Collection[str] = (),
        **box: Any,
    ) -> None:
        index = self.layout.genes.index(gene)
        centre, (width, height) = self.layout.centres[index], self.layout.boxes[index]
        style: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "linewidth": 0.6, "zorder": 3} | box
        if gene in self._labels:
            style |= {"edgecolor": GREEN, "linewidth": 1.3}
        if gene in marked:
            style |= {"edgecolor": INK, "linewidth": 1.5} | ({} if "facecolor" in box else {"facecolor": YELLOW})
        corner = centre[0] - width / 2, centre[1] - height / 2
        ax.add_patch(FancyBboxPatch(corner, width, height, "round,pad=0,rounding_size=0.04", **style))
        ax.text(
            centre[0],
            centre[1],
            self._labels.get(gene) or text or shown_name(gene),
            ha="center",
            va="center" if gene in self._labels else "center_baseline",
            linespacing=1,
            fontsize=self.font * scale,
            color=INK,
            zorder=4,
        )

    def join_states(self, ax: Axes, groups: Collection[str]) -> None:
        lines = self._states[self._states["group"].isin(groups)].drop_duplicates(["source", "target"])
        for source, target in zip(lines["source"], lines["target"], strict=True):
            self.link(ax, source, target, **OF_STATE)

    def shrink(self, scales: Mapping[str, float]) -> None:
        """Give each gene its own share of the room that `growth` left."""
        self.layout.boxes[:] *= np.array([scales.get(gene, 1) for gene in self.layout.genes])[:, None] / self._growth

    def link(self, ax: Axes, source: str, target: str, *, heads: int = 0, hollow: bool = False, **style: Any) -> None:
        """One head is at the target, and a second at the source."""
        points, color = self.layout.path(source, target), style.pop("color")
        ax.add_patch(
            PathPatch(
                Path(points), fill=False, edgecolor=color, capstyle="butt", joinstyle="round", **{"zorder": 2} | style
            )
        )
        for own in (points, points[::-1])[:heads]:
            outline = _arrowhead(own, 0.65 * self.font / 72)
            ax.add_patch(
                Polygon(outline, facecolor="white" if hollow else color, edgecolor=color, linewidth=0.6, zorder=2.5)
            )

    def legend(self, entries: dict[str, dict[str, Any]], most_columns: int = 3) -> None:
        ax = self.axes[(len(self.axes) - 1) // self._n_columns * self._n_columns]
        placing = {
            "loc": "upper left",
            "bbox_to_anchor": (0, 0),
            "ncols": min(self._legend_columns, most_columns),
            "borderaxespad": 0,
            "columnspacing": 1,
        }
        entries |= {"follows a cell state": OF_STATE} if len(self._states) else {}
        self.look.legend(ax, [(Line2D([], [], **style), text) for text, style in entries.items()], **placing)


def _state_label(state: str) -> str:
    """On up to three lines, so that it is hardly wider than a gene's name."""
    return textwrap.fill(state, STATE_LINE, max_lines=3, placeholder=" …", break_long_words=False)


def _arrowhead(points: Array, length: float) -> Array:
    tip = points[-1]
    back = points[np.argmin(np.abs(np.linalg.norm(points - tip, axis=1) - length))] - tip
    back *= length / max(float(np.linalg.norm(back)), 1e-9)
    side = 0.42 * np.array([back[1], -back[0]])
    return np.array([tip, tip + back + side, tip + back - side])


def state_lines(adata: AnnData, key: str, groups: Collection[str], states: bool) -> pd.DataFrame:
    """A row for each `group` in which a `target` gene follows a `state`, whose node is the `source`."""
    check_flags(states=states)
    if states and not load(adata, key, Networks).params.get("n_states"):
        raise ValueError("These networks were fitted without cell states. Run tl.eqvar_dag with n_states='auto'.")
    links = get.state_links(adata, key=key)
    links = links[links["group"].isin(groups) & states]
    strength = links["correlation"].astype(float).pow(2).groupby(links["state"]).sum()
    nodes = {name: f"state: {name}" for name in strength.nlargest(N_STATES).index}
    top = links[links["state"].isin(list(nodes))].drop_duplicates(["state", "gene"]).groupby("state").head(N_GENES)
    links = links.merge(top[["state", "gene"]])
    return links.assign(source=links["state"].map(nodes), target=links["gene"]).sort_values("source", kind="stable")
