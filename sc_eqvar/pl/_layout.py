"""Where genes go, and the paths of their links. Each gene gets a cell of a grid to itself. Units are inches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._arguments.checks import check_choice
from .._messages import listing
from .._types import Array


class Spacing(NamedTuple):
    gaps: tuple[float, float]  # between names, across and down, in the height of one
    cells_per_gene: float


ROOMY, TIGHT = Spacing((1.15, 1.35), 1.5), Spacing((0.8, 0.8), 1.08)
FAR = 4  # steps. Genes of different modules are placed as if they were so far apart
CROSSING_COST, COHESION = 0.25, 0.3  # of two links, and of a gene's distance from its module, against an inch of link
BENDS = (0, 0.08, -0.08, 0.16, -0.16, 0.26, -0.26, 0.38, -0.38)
CLEARANCE = 0.03
MAX_SEARCHED_CELLS, SWAPS_PER_GENE = 160, 150


@dataclass(frozen=True)
class Layout:
    genes: list[str]
    centres: Array
    boxes: Array  # [gene, (width, height)]
    size: Array

    def path(self, source: str, target: str) -> Array:
        """From edge to edge of their boxes, and behind no other: straight, bent, or else around the corners."""
        ends = [self.genes.index(source), self.genes.index(target)]
        (start, end), along = self.centres[ends], np.linspace(0, 1, 150)[:, None]
        for bend in BENDS:
            control = (start + end) / 2 + bend * np.array([end[1] - start[1], start[0] - end[0]])
            points = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
            if self._is_clear(points, ends):
                break
        else:
            points = self._detour(ends, points)
        is_outside = ~self._within(points, 0.008)[:, ends].any(axis=1)
        return points[is_outside] if is_outside.sum() > 1 else self.centres[ends]

    def _within(self, points: Array, margin: float) -> Array:
        return np.all(np.abs(points[:, None] - self.centres) < self.boxes / 2 + margin, axis=2)

    def _is_clear(self, points: Array, ends: list[int]) -> bool:
        is_on_page = np.all((points >= 0) & (points <= self.size))
        return bool(is_on_page and not np.delete(self._within(points, CLEARANCE), ends, axis=1).any())

    def _detour(self, ends: list[int], otherwise: Array) -> Array:
        start, end = self.centres[ends]
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        corners = (self.centres[:, None] + signs * (self.boxes[:, None] / 2 + 1.6 * CLEARANCE)).reshape(-1, 2)
        stops = np.vstack([start, end, corners])
        distances, frontier, before = cdist(stops, stops), {0: 0.0}, {0: 0}
        done: set[int] = set()
        while frontier:  # A*, in which a step is checked only once it is the most promising
            here = min(frontier, key=lambda stop: frontier[stop] + distances[stop, 1])
            length = frontier.pop(here)
            if here == 1:
                route = [1]
                while route[-1]:
                    route.append(before[route[-1]])
                legs = zip(stops[route[:0:-1]], stops[route[-2::-1]], strict=True)
                return np.vstack([np.linspace(one, other, 60) for one, other in legs])
            done.add(here)
            others = np.delete(np.arange(len(self.genes)), ends)
            free = ~crossed(stops[here], stops, self.centres[others], self.boxes[others] / 2 + CLEARANCE).any(axis=1)
            for stop in set(np.flatnonzero(free).tolist()) - done:
                if length + distances[here, stop] + 0.05 < frontier.get(stop, np.inf):
                    frontier[stop], before[stop] = length + distances[here, stop] + 0.05, here
        return otherwise


def crossed(start: Array, ends: Array, centres: Array, reach: Array) -> Array:
    """[end, box]: whether the straight line from `start` passes through the box."""
    step = np.where(ends == start, 1e-9, ends - start)[:, None]
    one, other = (centres - reach - start) / step, (centres + reach - start) / step
    return np.maximum(np.minimum(one, other).max(axis=2), 0) < np.minimum(np.maximum(one, other).min(axis=2), 1)


def boxes_of(texts: Sequence[str], font: float) -> Array:
    def box(lines: list[str]) -> list[float]:
        properties = FontProperties(size=font)
        width = max(text_to_path.get_text_width_height_descent(line, properties, ismath=False)[0] for line in lines)
        return [1.05 * width + 0.8 * font, (0.5 + 1.1 * len(lines)) * font]

    return np.array([box(text.split("\n")) for text in texts]).reshape(-1, 2) / 72


def _step(boxes: Array, spacing: Spacing) -> Array:
    """A label of several lines may take up most of the gap below it."""
    (width, tallest), line = boxes.max(axis=0), boxes[:, 1].min()
    return np.maximum([width, line] + line * np.array(spacing.gaps), [0, tallest + 0.3 * line])


def grid(boxes: Array, size: Array, spacing: Spacing) -> Array:
    """The centres of the cells. Rows are staggered, so that fewer links meet a name."""
    n_columns, n_rows = np.maximum((size - boxes.max(axis=0) - 0.1) // _step(boxes, spacing), 0).astype(int) + 1
    row, column = np.indices((n_rows, n_columns)).reshape(2, -1)
    cells = np.column_stack([column + row % 2 / 2 * (n_columns > 1), row])
    cells = cells[cells[:, 0] <= n_columns - 1]
    span = size - boxes.max(axis=0) - 0.1
    return size / 2 + (cells - cells.max(axis=0) / 2) / np.maximum(cells.max(axis=0), 1) * span


def size_for(boxes: Array, width: float | None, spacing: Spacing = ROOMY) -> Array:
    """The smallest page, of that width if one is given, that has enough cells."""
    if not len(boxes):
        return np.array([width or 4.6, 1.6])
    step, fill = _step(boxes, spacing), spacing.cells_per_gene
    size = np.array([width or max(4.6, np.sqrt(1.3 * fill * len(boxes) * step.prod())), 1.6])
    while len(grid(boxes, size, spacing)) < fill * len(boxes):
        size[1] += step[1]
    return size


def arrange(
    graph: nx.DiGraph, boxes: Array, size: Array, layout: str | Mapping[str, Any], spacing: Spacing = ROOMY
) -> Layout:
    """`boxes` are in the order of the graph's nodes. Nodes with the same `module` are kept together."""
    genes, cells = list(graph), grid(boxes, size, spacing)
    if isinstance(layout, Mapping):
        if missing := [gene for gene in genes if gene not in layout]:
            raise ValueError(f"`layout` has no position for {listing(missing)}. Add them, or choose fewer `genes`.")
        return Layout(genes, _stretched(np.array([layout[gene] for gene in genes], float), size, boxes), boxes, size)
    check_choice("layout", layout, ("compact", "flow", "circle"))
    if layout == "circle":
        order = {gene: k for k, gene in enumerate(nx.dfs_preorder_nodes(graph.to_undirected()))}
        turns = np.array([order[gene] for gene in genes]) / len(genes)
        heights = 2 / np.pi * np.arcsin(np.sin(2 * np.pi * turns))  # evenly spaced, since names are wide and low
        wanted = np.column_stack([np.sign(np.cos(2 * np.pi * turns)) * np.sqrt(1 - heights**2), heights])
        return Layout(genes, _stretched(wanted, size, boxes), boxes, size)
    hops = dict(nx.shortest_path_length(graph.to_undirected()))
    module = np.array([graph.nodes[gene].get("module", -1 - k) for k, gene in enumerate(genes)])
    is_together = module[:, None] == module
    steps = np.array([[hops[gene].get(other, FAR) for other in genes] for gene in genes])
    steps = np.where(is_together, np.minimum(steps, FAR / 2), np.minimum(steps * (1 + (module.min() > 0) / 2), FAR))
    distances = {gene: dict(zip(genes, row, strict=True)) for gene, row in zip(genes, steps.tolist(), strict=True)}
    placed = nx.kamada_kawai_layout(graph, dist=distances)
    wanted = _stretched(np.array([placed[gene] for gene in genes]), size, boxes)
    place = linear_sum_assignment(cdist(wanted, cells, "sqeuclidean"))[1]
    if len(cells) <= MAX_SEARCHED_CELLS and graph.number_of_edges():
        ends = np.array([[genes.index(gene) for gene in edge] for edge in graph.edges])
        place = _improved(place, ends, is_together, cells, boxes.max(axis=0) / 2, layout == "flow")
    return Layout(genes, cells[place], boxes, size)


def _stretched(points: Array, size: Array, boxes: Array) -> Array:
    middle, span = (points.min(axis=0) + points.max(axis=0)) / 2, np.maximum(np.ptp(points, axis=0), 1e-9)
    return size / 2 + (points - middle) / span * (size - boxes.max(axis=0) - 0.1)


def _improved(place: Array, ends: Array, is_together: Array, cells: Array, reach: Array, flows: bool) -> Array:
    """Swap genes between nearby cells, for compact modules and short links that cross neither names nor each other.

    If they flow, they also point to the right.
    """
    blocked = np.array([crossed(cell, cells, cells, reach) for cell in cells], np.float32)  # [from, to, cell]
    offsets, distances = cells - cells[:, None], cdist(cells, cells)
    # [from, to, cell]: the side of the line that the cell is on.
    sides = np.sign(
        offsets[:, :, None, 0] * offsets[:, None, :, 1] - offsets[:, :, None, 1] * offsets[:, None, :, 0]
    ).astype(np.int8)
    costs, nearby = distances**1.5 + 0.7 * flows * (cells[:, None, 0] >= cells[:, 0]), np.argsort(distances, axis=1)
    mates, n_genes = np.nonzero(np.triu(is_together, 1)), len(place)
    pull = COHESION / is_together.sum(axis=1)[mates[0]]
    gene_of = np.append(np.arange(n_genes), np.full(len(cells) - n_genes, -1))[
        np.argsort([*place, *np.setdiff1d(np.arange(len(cells)), place)])
    ]

    def cost() -> float:
        one, other = place[ends.T]
        of_links = sides[one, other]
        straddles = of_links[:, one] * of_links[:, other] < 0
        of_lines = costs[one, other].sum() + CROSSING_COST * np.count_nonzero(straddles & straddles.T) / 2
        return (
            of_lines
            + 0.7 * blocked[one, other].sum(axis=0)[place].sum()
            + pull @ distances[place[mates[0]], place[mates[1]]]
        )

    def swap(one: int, other: int) -> None:
        gene_of[one], gene_of[other] = gene_of[other], gene_of[one]
        for cell in (one, other):
            if gene_of[cell] >= 0:
                place[gene_of[cell]] = cell

    random, current, n_swaps = np.random.default_rng(0), cost(), SWAPS_PER_GENE * n_genes
    genes, ranks = random.integers(n_genes, size=n_swaps), np.minimum(random.geometric(0.1, n_swaps), len(cells) - 1)
    slacks = np.geomspace(0.25, 0.01, n_swaps) * random.exponential(size=n_swaps)
    for gene, rank, slack in zip(genes, ranks, slacks, strict=True):
        swap(*(pair := (place[gene], nearby[place[gene], rank])))
        if (proposed := cost()) < current + slack:
            current = proposed
        else:
            swap(*pair)
    return place
