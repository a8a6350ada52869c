"""Where genes go. Each gets a cell of a grid to itself, so names cannot overlap. Units are inches."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._types import Array
from ._style import SMALL_FONT

BOX_HEIGHT, BOX_PADDING = 0.19, 0.1
MAX_ROWS = 22
MIN_SIZE = 4.6, 2.0


@dataclass(frozen=True)
class Layout:
    genes: list[str]
    centres: Array
    widths: Array
    size: tuple[float, float]


def _graph(edges: pd.DataFrame) -> nx.Graph:
    return nx.Graph(zip(edges["source"], edges["target"], strict=True))


def _widths(genes: list[str]) -> Array:
    font = FontProperties(size=SMALL_FONT)
    points = [text_to_path.get_text_width_height_descent(gene, font, ismath=False)[0] for gene in genes]
    return np.array(points) / 72 * 1.05 + BOX_PADDING


def _framed(genes: list[str], centres: Array, widths: Array) -> Layout:
    if not genes:
        return Layout([], np.empty((0, 2)), widths, MIN_SIZE)
    size = np.maximum(np.ptp(centres, axis=0) + np.array([widths.max() + 0.2, 0.6]), MIN_SIZE)
    middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
    return Layout(genes, centres - middle + size / 2, widths, (size[0], size[1]))


def compact(edges: pd.DataFrame) -> Layout:
    """Linked genes close together."""
    graph = _graph(edges)
    genes, widths = list(graph), _widths(list(graph))
    if not genes:
        return _framed([], np.empty(0), widths)
    hops = dict(nx.shortest_path_length(graph))
    apart = min(max(max(own.values()) for own in hops.values()) + 1, 4)
    distances = {gene: {other: hops[gene].get(other, apart) for other in genes} for gene in genes}
    placed = nx.kamada_kawai_layout(graph, dist=distances)
    wanted = np.array([placed[gene] for gene in genes])

    step = np.array([widths.max() + 0.4, 0.5])
    n_columns = max(2, round(np.sqrt(1.9 * len(genes) * step[1] / step[0] * 1.2)))
    row, column = np.indices((int(np.ceil(1.9 * len(genes) / n_columns)), n_columns)).reshape(2, -1)
    cells = np.column_stack([column + row % 2 / 2, row]) * step  # staggered, so that fewer edges cross a name
    wanted = (wanted - wanted.min(axis=0)) / np.maximum(np.ptp(wanted, axis=0), 1e-9) * cells.max(axis=0)
    return _framed(genes, cells[linear_sum_assignment(cdist(wanted, cells, "sqeuclidean"))[1]], widths)


def layered(edges: pd.DataFrame, position: pd.Series) -> Layout:
    """Columns from upstream to downstream: a gene stands right of its neighbours that come before it."""
    graph = _graph(edges)
    genes = sorted(graph, key=lambda gene: position[gene])
    widths, adjacent = _widths(genes), nx.to_numpy_array(graph, genes) > 0
    if not genes:
        return _framed([], np.empty(0), widths)
    layer = np.full(len(genes), -1)
    for k in range(len(genes)):
        layer[k] = layer[adjacent[k]].max() + 1
    for k in reversed(range(len(genes))):  # a gene with more children than parents moves up to them
        if adjacent[k, k:].sum() > adjacent[k, :k].sum():
            layer[k] = layer[k:][adjacent[k, k:]].min() - 1
    columns = [
        part
        for level in np.unique(layer)
        for part in np.array_split(np.flatnonzero(layer == level), -(-np.sum(layer == level) // MAX_ROWS))
    ]
    n_rows = max(max(map(len, columns)) + 2, min(len(genes) // 3, 12))
    height = np.random.default_rng(0).uniform(0, n_rows, len(genes))
    for _ in range(12):  # each column in turn moves its genes toward their neighbours
        for number, members in enumerate(columns):
            wanted, rows = (
                adjacent[members] @ height / adjacent[members].sum(axis=1),
                np.arange(n_rows) + number % 2 / 2,
            )
            wanted = n_rows / 2 + 1.25 * (wanted - n_rows / 2)
            height[members] = rows[linear_sum_assignment((wanted[:, None] - rows) ** 2)[1]]
    centres, left = np.column_stack([np.zeros(len(genes)), height * 0.38]), 0.0
    for members in columns:
        centres[members, 0] = left + widths[members].max() / 2
        left += widths[members].max() + np.clip(5 / len(columns), 0.35, 1.1)
    return _framed(genes, centres, widths)
