"""The test of a set's level: whether its genes are expressed more or less, against the rest of the transcriptome.

It needs only each unit's totals, so genes that too few cells detect for a network count as well. With y as a unit's
total of a gene, and m as the mean of y over the units, the set's level in that unit is

    log2( sum over the set of y / (m + 10)  /  sum over all other genes of y / (m + 10) ).

The model between donors compares it. As in a competitive test of gene sets (Goeman and Buehlmann 2007), the set is also
taken as a sample of genes: the variance of all genes' changes, over the set's effective size, is added to the variance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from .._data.matrix.columns import membership
from .._data.matrix.values import AS_IS, COUNTS, FRACTIONAL, LOGGED, ROOTED, SIGNED
from .._data.prepared import Prepared
from .._data.units import cells_at_ends
from .._stats.tails import t_pvalue
from .._types import Array
from .comparison import Comparison
from .contrast import Contrast

# A gene's counts are divided by its mean count in a unit plus this. So well-measured genes count alike, and a gene
# with this many, whose counting noise is about as large as donors' differences, counts half.
HALF_WEIGHT_COUNT = 10
MIN_SET_COUNT = 5  # in the average unit. The logarithm of fewer would depend on depth
MIN_REST_GENES = 200  # with fewer other genes, the rest is all other counts of the cells
MAX_SPREAD_GENES = 2000  # from which the spread of genes' changes is taken
GENES_DF = 30  # for that spread, whose tails are heavy
N_TOP_GENES = 5


class Levels(NamedTuple):
    """Of some gene sets, in one cell type."""

    of_units: Array  # [unit, set]: log2 of the set's expression over the rest's, or NaN
    members: sparse.csr_array  # [set, column]: each gene's share of the set's level
    relative: Array  # [unit, column]: each gene's expression over its mean
    weights: Array  # [column]: how much each counts

    @classmethod
    def of(cls, comparison: Comparison, sets: list[Array], is_gene: Array) -> "Levels | None":
        """`sets` hold columns of the matrix. None if that holds no counts."""
        if comparison.cells.kind not in (COUNTS, FRACTIONAL):
            return None
        totals, means = comparison.totals, comparison.totals.mean(axis=0)
        per_count, is_in = 1 / (means + HALF_WEIGHT_COUNT), membership(sets, len(means))
        weights, of_sets = means * per_count, totals @ is_in.multiply(per_count).T
        size = totals @ (per_count * is_gene)
        rest = size[:, None] - totals @ is_in.multiply(per_count * is_gene).T
        is_panel = np.sum(is_gene & (means > 0)) - is_in @ (means > 0) < MIN_REST_GENES
        if is_panel.any() and (depth := comparison.cells.depth) is not None:
            size = comparison.units.sums(depth)
            rest[:, is_panel] = size[:, None] - (is_in[is_panel] @ totals.T).T
        with np.errstate(all="ignore"):
            # Half a count of an average gene of the set keeps a unit with none finite.
            levels = np.log2((of_sets + 0.5 * of_sets.mean(axis=0) / (is_in @ means)) / rest)
            levels[:, (is_in @ means < MIN_SET_COUNT) | (rest <= 1e-6 * size[:, None]).any(axis=0)] = np.nan
            relative = _over_their_means(totals, size)
            members = sparse.diags_array(1 / np.maximum(is_in @ weights, 1e-300)) @ is_in.multiply(weights)
        return cls(levels - levels.mean(axis=0), sparse.csr_array(members), relative, weights * is_gene)

    def compare(self, comparison: Comparison, contrast: Contrast, names: Array) -> dict[str, Array]:
        """The columns of the table, with an entry for each set. `names` are those of the matrix's columns."""
        model, fit = contrast.model, contrast.fit_by_cells(comparison.units)
        rows = model.rows(self.of_units[contrast.units])
        change, between_donors = fit.estimate(rows), fit.variance(rows)
        # Where many genes change, any set's mean change is not 0. So the set is also taken as a sample of genes.
        rest, between_genes = np.flatnonzero(self.weights > 0.5), np.zeros(len(change))
        if len(rest) >= MIN_REST_GENES:
            of_genes = model.rows(self.relative[np.ix_(contrast.units, rest[:: -(-len(rest) // MAX_SPREAD_GENES)])])
            spread = max(np.var(fit.estimate(of_genes)) - np.mean(fit.variance(of_genes)), 0) / np.log(2) ** 2
            between_genes = spread * self.members.power(2).sum(axis=1)
        variance = between_donors + between_genes
        df = variance**2 / np.maximum(between_donors**2 / fit.df + between_genes**2 / GENES_DF, 1e-300)
        margin = stdtrit(df, 0.975) * np.sqrt(variance)
        of_units = np.bincount(contrast.units, model.unit_coefficients(fit), len(self.relative))
        parts = self.members.multiply(of_units.astype(np.float32) @ self.relative).tocsr()
        top_genes = []
        for number, direction in enumerate(np.sign(change)):
            of_set = slice(parts.indptr[number], parts.indptr[number + 1])
            top = np.argsort(-direction * parts.data[of_set], kind="stable")[:N_TOP_GENES]
            top_genes.append("" if np.isnan(direction) else ", ".join(names[parts.indices[of_set][top]]))
        return {
            "level_change": change,
            "level_low": change - margin,
            "level_high": change + margin,
            "pval_level": np.where(np.isnan(change), np.nan, t_pvalue(change, variance, df)),
            "level_genes": np.array(top_genes, object),
            "unit_levels": self.of_units[contrast.units].T,
        }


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
