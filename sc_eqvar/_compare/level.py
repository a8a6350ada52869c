"""The test of a set's level: whether its genes are expressed more or less, against the rest of the transcriptome.

It needs only each unit's totals, so genes that too few cells detect for a network count as well. With y as a unit's
total of a gene, and m as the mean of y over the units, the set's level in that unit is

    log2( sum over the set of y / (m + 10)  /  sum over all other genes of y / (m + 10) ).

Where a regulator represses some of a set's genes, their level is taken apart and counts against that of the others.

The model between donors compares it, with no less variance than counting gives. As in a competitive test of gene sets
(Goeman and Buehlmann 2007), the set is also taken as a sample of genes: the variance of all genes' changes, over the
set's effective size, is added to the variance.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from .._data.matrix.values import AS_IS, COUNTS, FRACTIONAL, LOGGED, ROOTED, SIGNED
from .._data.prepared import Prepared
from .._data.units import cells_at_ends
from .._stats.tails import SIGNIFICANCE, t_pvalue, with_gene_variance
from .._types import Array
from .comparison import Comparison
from .contrast import Contrast
from .moments import NO_GENES

# A gene's counts are divided by its mean count in a unit plus this. So well-measured genes count alike, and a gene
# with this many, whose counting noise is about as large as donors' differences, counts half.
HALF_WEIGHT_COUNT = 10
MIN_SET_COUNT = 5  # in the average unit. The logarithm of fewer would depend on depth
MIN_REST_GENES = 200  # with fewer other genes, the rest is all other counts of the cells
MAX_SPREAD_GENES = 2000  # from which the spread of genes' changes is taken
N_TOP_GENES = 5


LEVEL_COLUMNS = ["level_change", "level_low", "level_high", "pval_level"]


class LevelTests(NamedTuple):
    """Each has an entry for each set, which is NaN where it has too few counts."""

    change: Array  # log2
    low: Array
    high: Array
    pval: Array
    n_effective: Array  # genes
    of_units: Array  # [set, unit of the contrast]: less their mean

    def row(self, number: int) -> dict[str, Any]:
        numbers = {name: float(values[number]) for name, values in zip(LEVEL_COLUMNS, self, strict=False)}
        return numbers | {"unit_levels": self.of_units[number].tolist()}


class Levels:
    """Of one cell type, in one contrast. Sets are [set, column] matrices of 1, and of -1 for repressed genes."""

    def __init__(self, comparison: Comparison, contrast: Contrast, is_gene: Array) -> None:
        self._model, self._fit = contrast.model, contrast.fit_by_cells(comparison.units.n_cells)
        self._is_gene, self._noise_factor = is_gene, comparison.cells.noise_factor
        self._means = comparison.totals.mean(axis=0)
        self._totals = np.ascontiguousarray(comparison.totals[contrast.units].T)  # [column, unit]
        self._per_count = 1 / (self._means + HALF_WEIGHT_COUNT)
        self._size = (self._per_count * is_gene) @ self._totals
        depth = comparison.cells.depth
        self._depth = None if depth is None else comparison.units.sums(depth)[contrast.units]
        self.weights = self._means * self._per_count

        is_panel = np.sum(is_gene & (self._means > 0)) < MIN_REST_GENES
        relative = _over_their_means(
            self._totals.T, self._depth if is_panel and self._depth is not None else self._size
        )
        # [column]: the change of each gene's expression, over its mean.
        self.gene_changes = self._model.unit_coefficients(self._fit).astype(np.float32) @ relative
        # Where many genes change, any set's mean change is not 0.
        self._gene_variance, measured = 0.0, np.flatnonzero(self.weights * is_gene > 0.5)
        if len(measured) >= MIN_REST_GENES:
            rows = self._model.rows(relative[:, measured[:: -(-len(measured) // MAX_SPREAD_GENES)]])
            beyond_noise = np.var(self._fit.estimate(rows)) - np.mean(self._fit.variance(rows))
            self._gene_variance = max(beyond_noise, 0) / np.log(2) ** 2

    @classmethod
    def of(cls, comparison: Comparison, is_gene: Array) -> "list[Levels]":
        """One for each contrast, or none if the matrix holds no counts."""
        has_counts = comparison.cells.kind in (COUNTS, FRACTIONAL)
        return [cls(comparison, contrast, is_gene) for contrast in comparison.contrasts if has_counts]

    def test(self, sets: sparse.csr_array, left_out: Array = NO_GENES) -> LevelTests:
        """The genes `left_out` are in no set, and do not count among the rest either."""
        is_in, is_rest = abs(sets), self._is_gene.copy()
        is_rest[left_out] = False
        size = self._size - (self._per_count * self._is_gene)[left_out] @ self._totals[left_out]
        rest = size - _scaled(is_in, self._per_count * is_rest) @ self._totals
        is_panel = np.sum(is_rest & (self._means > 0)) - is_in @ (self._means > 0) < MIN_REST_GENES
        if is_panel.any() and self._depth is not None:
            rest[is_panel] = self._depth - self._totals[left_out].sum(axis=0) - is_in[is_panel] @ self._totals
        levels, counting, total_weight = np.zeros(rest.shape), np.zeros(rest.shape), is_in @ self.weights
        with np.errstate(all="ignore"):
            for sign in (1, -1)[: 1 + (sets.data < 0).any()]:
                side = (sign * sets).maximum(0)
                weight, count = (side @ self.weights)[:, None], (side @ self._means)[:, None]
                # Half a count of an average gene of the set keeps a unit with none finite.
                sums = _scaled(side, self._per_count) @ self._totals + 0.5 * weight / count
                squares = _scaled(side, self._per_count**2) @ self._totals + 0.5 * (weight / count) ** 2
                share, is_used = weight / total_weight[:, None], count >= MIN_SET_COUNT
                levels += np.where(is_used, sign * share * np.log2(sums / rest), 0)
                counting += np.where(is_used, self._noise_factor * squares * (share / sums / np.log(2)) ** 2, 0)
            levels[(counting == 0).all(axis=1) | (rest <= 1e-6 * self._size).any(axis=1)] = np.nan
            n_effective = total_weight**2 / (is_in @ self.weights**2)
            rows, fit = self._model.rows(levels.T), self._fit
            least = fit.coefficients**2 @ self._model.row_variances(counting.T)
            between_donors = np.maximum(fit.variance(rows), least)
            variance, df = with_gene_variance(between_donors, fit.df, self._gene_variance / n_effective)
        change, margin = fit.estimate(rows), stdtrit(df, 1 - SIGNIFICANCE / 2) * np.sqrt(variance)
        pvals = np.where(np.isnan(change), np.nan, t_pvalue(change, variance, df))
        of_units = levels - levels.mean(axis=1, keepdims=True)
        return LevelTests(change, change - margin, change + margin, pvals, n_effective, of_units)

    def ranked_genes(self, sets: sparse.csr_array, number: int, change: float) -> tuple[Array, Array]:
        """One set's columns, and their parts in its `change`, the largest first."""
        entries = slice(sets.indptr[number], sets.indptr[number + 1])
        columns = sets.indices[entries]
        parts = np.sign(change) * sets.data[entries] * self.weights[columns] * self.gene_changes[columns]
        order = np.argsort(-parts, kind="stable")
        return columns[order], parts[order]

    def rows(self, sets: sparse.csr_array, names: Array) -> list[dict[str, Any]]:
        """For the scan's table. `names` are those of the matrix's columns."""
        tests, rows = self.test(sets), []
        for number, change in enumerate(tests.change):
            top = NO_GENES if np.isnan(change) else self.ranked_genes(sets, number, change)[0][:N_TOP_GENES]
            rows.append(tests.row(number) | {"level_genes": ", ".join(names[top])})
        return rows


def _scaled(sets: sparse.csr_array, of_columns: Array) -> sparse.csr_array:
    return sparse.csr_array((sets.data * of_columns[sets.indices], sets.indices, sets.indptr), sets.shape)


def relative_expression(comparison: Comparison, is_gene: Array, columns: Array) -> Array:
    """[unit, gene]: each gene's expression against all genes', over its mean."""
    totals = comparison.totals
    return _over_their_means(totals[:, columns], totals @ (is_gene / (totals.mean(axis=0) + HALF_WEIGHT_COUNT)))


def _over_their_means(totals: Array, sizes: Array) -> Array:
    relative = np.divide(totals, sizes[:, None], dtype=np.float32)
    return relative / np.maximum(relative.mean(axis=0), 1e-30)


def log2_fold_changes(comparison: Comparison, contrast: Contrast) -> Array:
    """As in scanpy: of the mean logged values, unlogged. Along a trait, its high donors against its low ones."""
    data = comparison.cells
    if data.kind == SIGNED:
        return np.full(len(data.genes), np.nan)
    means = [
        np.sum([values.sum(axis=0) for _, values in data.value_chunks(cells)], axis=0) / len(cells)
        for cells in cells_at_ends(data, comparison.units, contrast.groups)
    ]
    with np.errstate(all="ignore"):
        return np.log2(_unlogged(means[1], data) / _unlogged(means[0], data))


def _unlogged(values: Array, data: Prepared) -> Array:
    if data.transform != AS_IS:
        return np.expm1(values)
    if data.kind == LOGGED:
        return np.expm1(values * np.log(data.log_base))
    return values**2 if data.kind == ROOTED else values
