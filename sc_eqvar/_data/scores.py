"""Each cell's score for each gene, whose covariances depend neither on depth nor on the gene's mean.

A count y with the mean m x, where x is the cell's relative expression, has E[(1 - t / m)^y] = exp(-t x) whatever
m is. So the score (1 - (1 - t / m)^y) / t stands for a gently saturating function of x alone, and two genes'
scores have a covariance that is free of counting noise.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from .._runtime.jit import inlined, kernel, whole_power
from .._types import Array
from .by_unit import CellsByUnit
from .matrix.columns import compiled_parts, picked_columns
from .units import Units, group_sums

SATURATION = 0.5  # t for abundant genes. It tames the long tail of expression, much as a logarithm does
SHALLOW_CELL, LOW_UNIT = 0.02, 0.1  # t may not pass m, so for a rare gene it is the m at these quantiles
PRIOR_COUNTS = 10  # pulls the mean of a unit with few counts toward that of the group
MAX_CELL_WEIGHT = 2  # deeper cells show more, but a doublet must not speak for many
MAX_KEPT_SCORES = 2**24  # values. More are worked out twice, for the regression and for its residuals


class CountScale(NamedTuple):
    """m is a cell's depth times its unit's rate."""

    rates: Array  # [unit, gene]
    saturation: Array  # [gene]: t

    @classmethod
    def of(cls, totals: Array, depth: Array, units: Units, noise_factor: float) -> "CountScale":
        """`totals` are [unit, gene]."""
        exposure, prior = units.sums(depth)[:, None], PRIOR_COUNTS * noise_factor
        prior_rate = ((group_sums(totals, units.group) + 0.5) / np.maximum(group_sums(exposure, units.group), 1))[
            units.group
        ]
        rates = (totals + prior) / (exposure + prior / prior_rate)
        shallow = pd.Series(depth).groupby(units.of_cell).quantile(SHALLOW_CELL).to_numpy()[:, None]
        saturation = np.minimum(SATURATION, np.quantile(rates * shallow, LOW_UNIT, axis=0) / noise_factor)
        return cls(np.ascontiguousarray(rates), saturation)

    def sparse_scores(self, counts: sparse.csr_array, unit: Array, depth: Array) -> sparse.csr_array:
        """[cell, gene]. A count of 0 has the score 0."""
        scores = np.empty(counts.nnz, np.float32)
        _fill_scores(*compiled_parts(counts), unit, depth, self, scores)
        return sparse.csr_array((scores, counts.indices, counts.indptr), counts.shape)


@inlined
def count_score(count: float, mean: float, saturation: float) -> float:
    t = min(saturation, mean)
    return (1 - whole_power(1 - t / mean, int(count))) / t


@kernel
def _fill_scores(
    counts: Array, genes: Array, indptr: Array, unit: Array, depth: Array, scale: CountScale, scores: Array
) -> None:
    for cell in range(len(unit)):
        rates = scale.rates[unit[cell]]
        for entry in range(indptr[cell], indptr[cell + 1]):
            gene = genes[entry]
            scores[entry] = count_score(counts[entry], rates[gene] * depth[cell], scale.saturation[gene])


class Scores:
    """Of all genes, in cells that lie unit by unit. Values that are not counts are taken as they are.

    States and all tests of gene sets read their cells through it, so a small cell type is scored only once.
    """

    def __init__(self, by_unit: CellsByUnit) -> None:
        self.by_unit, self._depth = by_unit, by_unit.depth
        self._data, self._units = data, units = by_unit.cells, by_unit.units
        self.scale, self.weights = None, np.ones(len(data.group))
        if by_unit.depths is not None and self._depth is not None:
            self.scale = CountScale.of(by_unit.totals, self._depth, units, data.noise_factor)
            # Only depth within a unit counts, so that all units are weighted alike.
            self.weights = units.relative(np.minimum(units.relative(self._depth), MAX_CELL_WEIGHT))
        self.weights = self.weights * units.centring_factor
        self.groups = [units.cells_of(group) for group in np.unique(units.group)]
        self.adjustments = list(map(by_unit.adjustment, self.groups))
        is_small = len(data.group) * by_unit.detection.mean(axis=0).sum() <= MAX_KEPT_SCORES / 2  # with their columns
        self._kept = [list(self._bands(cells)) for cells in self.groups] if is_small else []

    def stored(self, is_chosen: Array) -> Iterator[tuple[Array, sparse.csr_array]]:
        """Some of the chosen cells, with their [cell, column] scores."""
        for number, cells in enumerate(self.groups):
            chosen = cells[is_chosen[cells]]
            bands = self._kept[number] if self._kept and len(chosen) == len(cells) else self._bands(chosen)
            yield from ((chosen[part], scores) for part, scores in bands)

    def regressors(self, is_chosen: Array) -> Array:
        """[term, chosen cell]: an orthonormal basis of what is regressed out once the units are centred."""
        adjustments = self.adjustments
        if not is_chosen.all():
            adjustments = [self.by_unit.adjustment(cells[is_chosen[cells]]) for cells in self.groups]
        return linalg.block_diag(*(adjustment.within_samples().T for adjustment in adjustments))

    def of_columns(self, group: int, columns: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
        """For each slice of a group's cells, their [cell, gene] scores."""
        if self._kept:
            return ((part, picked_columns(scores, columns)) for part, scores in self._kept[group])
        return self._bands(self.groups[group], columns)

    def _bands(self, cells: Array, columns: Array | None = None) -> Iterator[tuple[slice, sparse.csr_array]]:
        scale = self.scale
        if scale is not None and columns is not None:
            scale = CountScale(scale.rates.take(columns, axis=1), scale.saturation[columns])
        for part, band in self._data.bands(cells):
            band, members = band if columns is None else picked_columns(band, columns), cells[part]
            if scale is None or self._depth is None:
                yield part, self._data.transformed(band, members)
            else:
                yield part, scale.sparse_scores(band, self._units.of_cell[members], self._depth[members])


class ScoreResiduals:
    """Of some genes: centred within units, regressed and weighted. It gives some cells at a time, with theirs."""

    def __init__(self, scores: Scores, columns: Array) -> None:
        self.scores, self.columns = scores, columns
        self.means = np.zeros(len(columns))  # of the scores. They are known after the first pass
        self._kept = list(self._bands()) if len(scores.weights) * len(columns) <= MAX_KEPT_SCORES else None

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        return iter(self._kept or self._bands())

    def step(self, genes: Array, ratios: Array) -> Array:
        """How far the scores of some of the genes move when their expression is multiplied by `ratios`."""
        if self.scores.scale is None:
            return self.means[genes] * (ratios - 1)
        t = self.scores.scale.saturation[self.columns[genes]]
        return (np.exp(-t) - np.exp(-t * ratios)) / t

    def _bands(self) -> Iterator[tuple[Array, Array]]:
        weights, self.means = self.scores.weights, np.zeros(len(self.columns))
        for group, (cells, adjustment) in enumerate(zip(self.scores.groups, self.scores.adjustments, strict=True)):
            bands = partial(self.scores.of_columns, group, self.columns)
            kept = list(bands()) if len(cells) * len(self.columns) <= MAX_KEPT_SCORES else None
            coefficients = adjustment.coefficients(kept or bands())
            for part, band in kept or bands():
                values = band.toarray()
                self.means += values.sum(axis=0) / len(weights)
                values -= adjustment.fitted(part, coefficients.astype(values.dtype))
                values *= np.sqrt(weights[cells[part], None]).astype(values.dtype)
                yield cells[part], values
