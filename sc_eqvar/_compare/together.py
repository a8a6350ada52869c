"""The shared fluctuation: whether all of a set's genes, rare ones too, rise and fall together more in one group.

In shallow cells no single pair is clearly coupled, so the test of a whole network has no pattern to look along. This
test names the pattern in advance. A unit's *shared variance* is the mean covariance of the genes' relative expression.

All genes are dealt into *bundles*. In bundle a, d_a is the weighted sum of the set's scores, less the same total weight
W_a of the other genes' scores. That cancels whatever moves all genes alike, such as an error in depth. With the twins u
and v of the states, and the slopes b on them, the shared variance is

    sum over a != c of mean (d_a - b_a u)(d_c - b_c v)  /  sum over a != c of W_a W_c.

Bundles have no gene in common, so their products are free of counting noise. The model between donors compares it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from .._data.matrix.columns import compiled_parts, membership, picked_columns
from .._data.units import group_sums, stretches
from .._runtime.jit import kernel, single_dot, single_sum
from .._states.learning import MIN_GENES
from .._states.scoring import ScoredStates
from .._stats.linear_model import with_donor_variance
from .._stats.tails import SIGNIFICANCE, t_pvalue
from .._types import Array
from .comparison import Comparison
from .contrast import Contrast
from .wiring import group_slopes

N_BUNDLES = 16  # the pairs within a bundle are lost, which is one in so many
OVERDISPERSION = 2  # a gene's weight is m / (1 + this times m), for a mean count m, so that no gene speaks for the set
LEAST_MEAN = 0.002  # counts a cell. Rarer genes would add time and no weight
MIN_BUNDLES = 4  # that hold genes of the set
MIN_PAIRS_OF_COUNTS = 5  # in the average unit, from different bundles of one cell. Fewer give no usable variance
MAX_RELATIVE_DEPTH = 1.5  # a cell counts by the square of its depth, up to this many times its unit's average
N_CELLS, MIN_UNIT_CELLS = 20_000, 100  # more cells than both allow are subsampled
BATCH_VALUES = 2**18  # cells times the variables of the sets that are handled together, in the processor's cache
MAX_SCORES = 2**24  # those of the sets' genes that are held at a time
# The columns that a plan needs of the test.
PILOT_COLUMNS = ["variance", "between_cells", "counting_share", "df"]


class SharedVariance(NamedTuple):
    """Of one set, with an entry for each unit."""

    values: Array
    errors: Array  # their sampling variances, as the unit's own cells show them
    # Sampling variances predicted from depth, up to a factor. They weight the units, because the observed ones are
    # correlated with `values`.
    expected_errors: Array
    counting_share: float  # of the variance of a cell's sum over the set
    columns: Array  # [gene]
    parts: Array  # [contrast, gene]: roughly each gene's part in the change


def compare_shared_variances(sets: list[SharedVariance], contrast: Contrast) -> dict[str, Array]:
    """The columns of the table, with an entry for each set."""
    *of_units, counting_share = map(np.array, zip(*(one[:4] for one in sets), strict=True))
    (values, errors, expected), model = (one[:, contrast.units].T for one in of_units), contrast.model
    fit, rows = model.fit(with_donor_variance(model.row_variances(expected).T)), model.rows(values).T[..., None]
    change, variance, df = fit.estimate(rows)[:, 0], fit.variance(rows)[:, 0], fit.df[:, 0]
    margin = stdtrit(df, 1 - SIGNIFICANCE / 2) * np.sqrt(variance)
    span = contrast.span  # a plan must not depend on a trait's unit
    return {
        "pval_together": t_pvalue(change, variance, df),
        "together_effect": signed_root(change),
        "together_low": signed_root(change - margin),
        "together_high": signed_root(change + margin),
        "variance": variance * span**2,
        "between_cells": np.vecdot(fit.coefficients**2, model.row_variances(errors).T) * span**2,
        "counting_share": counting_share,
        "df": df,
    }


def signed_root(variance: Array) -> Array:
    """The standard deviation of the factor that one group's genes share beyond the other's, with that group's sign."""
    return np.sign(variance) * np.sqrt(np.abs(variance))


def shared_variances(
    comparison: Comparison, scored: ScoredStates, sets: list[Array], by_name: Array, seed: int
) -> list[SharedVariance | None]:
    """None for a set with too few counts. `sets` hold columns of a matrix of counts, and `by_name` all genes'."""
    bundles = Bundles(comparison, scored, by_name, seed)
    is_in = membership(sets, comparison.totals.shape[1])[:, bundles.columns]
    inside = (is_in @ bundles.weights).toarray()  # [set, bundle]: W
    pair_weights = inside.sum(axis=1) ** 2 - np.sum(inside**2, axis=1)
    has_weight = bundles.weights.sum(axis=1) > 0
    is_usable = (np.count_nonzero(inside, axis=1) >= MIN_BUNDLES) & (has_weight.sum() - is_in @ has_weight >= MIN_GENES)
    is_usable &= pair_weights / 2 * bundles.n_cells.mean() >= MIN_PAIRS_OF_COUNTS
    usable, found = np.flatnonzero(is_usable), dict[int, SharedVariance]()
    if len(usable):
        n_scores = (
            len(bundles.cells) * comparison.detection.mean(axis=0)[bundles.columns] @ (is_in[usable].sum(axis=0) > 0)
        )
        for part in np.array_split(usable, min(int(n_scores // MAX_SCORES) + 1, len(usable))):
            found |= dict(
                zip(part, bundles.shared_variances(is_in[part], inside[part], pair_weights[part]), strict=True)
            )
    return [found.get(number) for number in range(len(sets))]


class Bundles:
    """The genes that enter the test, with their weights, and the cells that do. All sets of a cell type share them."""

    def __init__(self, comparison: Comparison, scored: ScoredStates, by_name: Array, seed: int) -> None:
        data, units, states, self._scores = comparison.cells, comparison.units, scored.states, comparison.scores
        depth, scale = comparison.depth, comparison.scores.scale
        assert depth is not None
        assert scale is not None
        # The lowest, since a gene that is nearly off in one group would be all noise there.
        of_groups, sizes = group_sums(comparison.totals, units.group), np.bincount(units.group, units.n_cells)
        means = np.min(of_groups[sizes > 0] / sizes[sizes > 0, None], axis=0) / data.noise_factor
        means *= means >= LEAST_MEAN
        # They are dealt by falling mean, so that the bundles are alike. Ties go by name, and not by the file's order.
        columns = by_name[(means[by_name] > 0) | np.isin(by_name, states.columns)]
        self.columns = columns = columns[np.argsort(-means[columns], kind="stable")]
        weights, genes = means[columns] / (1 + OVERDISPERSION * means[columns]), np.arange(len(columns))
        self.weights = sparse.csr_array((weights, (genes, genes % N_BUNDLES)), (len(genes), N_BUNDLES))
        # [gene, variable]: the bundles and then the twins. A score rises by exp(-t) with relative expression.
        to_bundles = self.weights.multiply(np.exp(scale.saturation[columns, None]))
        self._gene_weights = to_bundles.sum(axis=1)
        to_twins = sparse.csr_array(np.hstack(list(states.weights_of(columns))))
        self._to_variables = sparse.hstack([to_bundles, to_twins], format="csr", dtype=np.float32)

        self._is_drawn = comparison.drawn(max(N_CELLS, MIN_UNIT_CELLS * len(units.group)), seed)
        self.cells = units.cells[self._is_drawn[units.cells]]
        self._units = units.with_cells(self.cells)
        self.n_cells, self._groups = self._units.n_cells, list(stretches(data.group[self.cells]))
        by_depth = np.minimum(self._units.relative(depth[self.cells]), MAX_RELATIVE_DEPTH) ** 2
        self._cell_weights = self._units.relative(by_depth * scored.balance[self.cells]) * self._units.centring_factor
        # A count with the mean m adds 1 / m to the variance of relative expression.
        inverse_depth = data.noise_factor * self._units.sums(self._cell_weights / depth[self.cells]) / self.n_cells
        self._counting_noise = weights[:, None] ** 2 / scale.rates.T[columns] * inverse_depth  # [gene, unit]
        self._coefficients = np.zeros((len(comparison.contrasts), len(units.group)))  # [contrast, unit]
        for of_units, contrast in zip(self._coefficients, comparison.contrasts, strict=True):
            of_units[contrast.units] = contrast.model.unit_coefficients(contrast.fit_by_cells(units.n_cells))
        self._regressors = self._scores.regressors(self._is_drawn).astype(np.float32, order="C")

    def shared_variances(self, is_in: sparse.csr_array, inside: Array, pair_weights: Array) -> list[SharedVariance]:
        """`is_in` is [set, gene], and `inside` has the set's weight in each bundle."""
        genes, n_cells = np.unique(is_in.indices), self.n_cells
        of_all_genes, scores = self._read(genes)
        ratios = (inside / np.maximum(self.weights.sum(axis=0) - inside, 1e-9)).astype(np.float32)
        members, to_variables = is_in[:, genes], self._to_variables[genes]
        stored = *compiled_parts(scores), *compiled_parts(to_variables)
        step, moments = max(1, BATCH_VALUES // of_all_genes.size), np.empty((len(ratios), 4, len(n_cells)))
        parts = []
        for first in range(0, len(ratios), step):
            batch = slice(first, first + step)
            variables = np.zeros((len(ratios[batch]), *of_all_genes.shape), np.float32)
            _add_genes(members.indptr[first:].astype(np.int64), members.indices.astype(np.int64), *stored, variables)
            self._adjust(variables)
            _against_other_genes(variables, of_all_genes, ratios[batch])
            moments[batch] = self._moments(variables)
            bounds = members.indptr[first : first + step + 1]
            of_genes = members.indices[bounds[0] : bounds[-1]].astype(np.int64)
            parts.append(self._gene_parts(variables, bounds - bounds[0], of_genes, genes[of_genes], scores))

        products, squared_products, weighted_products, squares = moments.transpose(1, 0, 2)
        values, squared_weights = products / (n_cells - 1), self._units.sums(self._cell_weights**2)
        errors = (squared_products - 2 * values * weighted_products + values**2 * squared_weights) / (n_cells - 1) ** 2
        counting = is_in @ self._counting_noise
        of_counting, total = np.array([counting @ n_cells, squares.sum(axis=1)]) / np.sum(n_cells - 1)
        variances = counting + np.maximum(total - of_counting, 0)[:, None] + 1e-300
        expected = (variances / variances.mean(axis=1, keepdims=True)) ** 2 * squared_weights / (n_cells - 1) ** 2
        shares = np.minimum(of_counting / np.maximum(total, 1e-300), 1)
        columns, of_genes = (
            np.split(one, members.indptr[1:-1], axis=-1) for one in (self.columns[is_in.indices], np.hstack(parts))
        )
        values, errors = values / pair_weights[:, None], errors / pair_weights[:, None] ** 2
        return list(map(SharedVariance, values, errors, expected, shares, columns, of_genes))

    def _gene_parts(self, others: Array, bounds: Array, places: Array, genes: Array, scores: sparse.csc_array) -> Array:
        """[contrast, gene]. `others` are as `_add_moments` leaves them, and `places` are the genes' in `scores`."""
        products, roots = np.zeros((len(genes), len(self.n_cells))), np.sqrt(self._cell_weights, dtype=np.float32)
        of_genes = bounds.astype(np.int64), places, genes.astype(np.int64) % N_BUNDLES
        _add_gene_products(*of_genes, *compiled_parts(scores), self._units.of_cell, roots, others, products)
        return self._coefficients / (self.n_cells - 1) @ products.T * self._gene_weights[genes]

    def _read(self, genes: Array) -> tuple[Array, sparse.csc_array]:
        """The [variable, cell] sums over all genes, adjusted, and the [cell, gene] scores of some."""
        to_variables = np.zeros((self._scores.by_unit.totals.shape[1], self._to_variables.shape[1]), np.float32)
        to_variables[self.columns] = self._to_variables.toarray()
        of_bands = [
            (band @ to_variables, picked_columns(band, self.columns[genes]))
            for _, band in self._scores.stored(self._is_drawn)
        ]
        self._adjust(sums := np.vstack([of_band for of_band, _ in of_bands]).T.copy())
        return sums, sparse.vstack([kept for _, kept in of_bands], format="csr").tocsc()

    def _adjust(self, variables: Array) -> None:
        roots = np.sqrt(self._cell_weights, dtype=np.float32)
        bounds = np.append(0, np.cumsum(np.bincount(self._units.libraries)))
        _adjust_and_weight(variables.reshape(-1, len(roots)), bounds, self._regressors, roots)

    def _moments(self, variables: Array) -> Array:
        """[set, 4, unit], from [set, variable, cell]. See `_add_moments`."""
        bundles = variables[:, :N_BUNDLES]
        twins = variables[:, N_BUNDLES:].reshape(
            len(variables), 2, (variables.shape[1] - N_BUNDLES) // 2, len(self.cells)
        )
        sums = []
        for cells in self._groups:
            own, first, second = bundles[..., cells], twins[:, 0, :, cells], twins[:, 1, :, cells]
            mean, between = (first + second) / 2, first @ second.mT
            sums.append([own @ mean.mT, (between + between.mT) / 2, mean @ mean.mT, np.vecdot(own, own) / own.shape[2]])
        slopes = group_slopes(*(np.stack(one, axis=1, dtype=float) for one in zip(*sums, strict=True)))
        fitted = np.empty((len(variables), 2, *bundles.shape[1:]), np.float32)
        for group, cells in enumerate(self._groups):
            np.matmul(slopes[:, group, None].astype(np.float32), twins[..., cells], out=fitted[..., cells])
        moments = np.zeros((len(variables), 4, len(self.n_cells)))
        _add_moments(
            variables,
            fitted,
            self._cell_weights,
            self._units.bounds,
            np.empty((3, bundles.shape[2]), np.float32),
            moments,
        )
        return moments


@kernel
def _add_genes(
    set_bounds: Array,
    genes: Array,
    scores: Array,
    cells: Array,
    score_bounds: Array,
    weights: Array,
    variables: Array,
    weight_bounds: Array,
    sums: Array,
) -> None:
    """Add each set's genes to its [set, variable, cell] `sums`. Three sparse matrices give each set's `genes`, each
    gene's `scores` in its `cells`, and each gene's `weights` in its `variables`."""
    for number in range(len(sums)):
        for gene in genes[set_bounds[number] : set_bounds[number + 1]]:
            for place in range(weight_bounds[gene], weight_bounds[gene + 1]):
                of_cells, weight = sums[number, variables[place]], weights[place]
                for entry in range(score_bounds[gene], score_bounds[gene + 1]):
                    of_cells[cells[entry]] += weight * scores[entry]


@kernel
def _adjust_and_weight(variables: Array, unit_bounds: Array, regressors: Array, root_weights: Array) -> None:
    """Centre each [variable, cell] row within units, take off the orthonormal `regressors`, and weight its cells."""
    # Rows are taken by index, since those that iteration gives are not known to be contiguous, and would be slow.
    for variable in range(len(variables)):
        row = variables[variable]
        for unit in range(len(unit_bounds) - 1):
            of_unit = row[unit_bounds[unit] : unit_bounds[unit + 1]]
            mean = single_sum(of_unit) / np.float32(len(of_unit))
            for cell in range(len(of_unit)):
                of_unit[cell] -= mean
        for term in range(len(regressors)):
            regressor = regressors[term]
            slope = single_dot(row, regressor)
            for cell in range(len(row)):
                row[cell] -= slope * regressor[cell]
        for cell in range(len(row)):
            row[cell] *= root_weights[cell]


@kernel
def _against_other_genes(variables: Array, of_all_genes: Array, ratios: Array) -> None:
    """From the set's own sums to the d of each bundle, and to the twins of the other genes.

    `ratios` are [set, bundle]: the weight of the set's genes over that of the others.
    """
    for number in range(len(variables)):
        for variable in range(variables.shape[1]):
            own, whole = variables[number, variable], of_all_genes[variable]
            of_own, of_others = np.float32(0), np.float32(1)
            if variable < N_BUNDLES:
                of_own, of_others = np.float32(1), -ratios[number, variable]
            for cell in range(len(own)):
                own[cell] = of_own * own[cell] + of_others * (whole[cell] - own[cell])


@kernel
def _add_moments(
    variables: Array, fitted: Array, weights: Array, unit_bounds: Array, scratch: Array, moments: Array
) -> None:
    """`fitted` is [set, twin, bundle, cell]. A cell's P is its sum of products of different bundles' residuals.

    Each unit gets its sums of P, of P squared, of P times the cell's weight, and of the squared sum of the residuals.
    Each bundle's variable is left as the sum of the other bundles' residuals.
    """
    first, second, same_bundle = scratch[0], scratch[1], scratch[2]
    for number in range(len(variables)):
        for cell in range(len(first)):
            first[cell] = second[cell] = same_bundle[cell] = 0
        for bundle in range(N_BUNDLES):
            own, by_first, by_second = variables[number, bundle], fitted[number, 0, bundle], fitted[number, 1, bundle]
            for cell in range(len(first)):
                one, other = own[cell] - by_first[cell], own[cell] - by_second[cell]
                first[cell] += one
                second[cell] += other
                same_bundle[cell] += one * other
                own[cell] = (one + other) / 2
        for bundle in range(N_BUNDLES):
            own = variables[number, bundle]
            for cell in range(len(first)):
                own[cell] = (first[cell] + second[cell]) / 2 - own[cell]
        for unit in range(len(unit_bounds) - 1):
            products = squared = weighted = squares = 0.0
            for cell in range(np.uint64(unit_bounds[unit]), np.uint64(unit_bounds[unit + 1])):
                product = np.float64(first[cell] * second[cell] - same_bundle[cell])
                products, squared, weighted = (
                    products + product,
                    squared + product**2,
                    weighted + product * weights[cell],
                )
                squares += (first[cell] + second[cell]) ** 2 / 4
            of_set = moments[number]
            of_set[0, unit], of_set[1, unit], of_set[2, unit], of_set[3, unit] = products, squared, weighted, squares


@kernel
def _add_gene_products(
    set_bounds: Array,
    genes: Array,
    bundles: Array,
    scores: Array,
    cells: Array,
    score_bounds: Array,
    unit: Array,
    root_weights: Array,
    others: Array,
    products: Array,
) -> None:
    """[member, unit]: of the scores of each set's genes with the [set, bundle, cell] residuals of the other bundles."""
    for number in range(len(others)):
        for member in range(set_bounds[number], set_bounds[number + 1]):
            of_cells, of_units = others[number, bundles[member]], products[member]
            for entry in range(score_bounds[genes[member]], score_bounds[genes[member] + 1]):
                cell = cells[entry]
                of_units[unit[cell]] += scores[entry] * root_weights[cell] * of_cells[cell]
