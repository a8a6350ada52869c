"""The test of a whole network: from each unit's couplings to one p-value, and an effect with its interval.

A pair counts by its *focus*, which grows with its coupling in all units together. Three statistics are then combined by
the Cauchy method:

- *strength*, a t test of each unit's couplings summed along the pooled ones;
- *many small changes*, the pairs' summed squared differences, against random rotations of the donors (as in the ROAST
  test of Wu et al. 2010);
- *a few large changes*, the Cauchy combination of each pair's moderated t test.

The steps have the numbers of docs/pathway_test.md. Several gene sets are tested side by side. Arrays of pairs differ in
length, and are kept in a list of sets. All other arrays have the set as their first axis.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.special import chdtri, stdtrit

from .._stats.linear_model import LEAST_RESIDUAL, NEGLIGIBLE, DonorModel, Fit, residuals_on, with_donor_variance
from .._stats.moderation import moderate
from .._stats.tails import SIGNIFICANCE, cauchy_combination, rotation_pvalue, t_pvalue
from .._types import Array
from .couplings import MAX_KEPT_VALUES, Couplings, PairBlock
from .pair_sums import packed_places, pairs_of

# A pair's focus is 0 until its pooled z squared passes twice what chance gives, and is a half when it is 10 beyond.
FOCUS_FROM, FOCUS_HALFWAY = 2, 10
LEAST_FOCUS = 1e-4  # so that a set with no coupled pair is tested too
CLEARLY_COUPLED = 4  # the pooled z beyond which a pair's variance is moderated with the coupled ones
CLEAR_STRENGTH = 3  # standard errors by which the pooled strength must exceed 0, for an effect relative to it
ODDNESS_PRIOR_DF = 10  # a row's own scatter counts half when it rests on this many independent pairs
MOST_PAIRS = 10_000  # so that no row's variance can reach 0
N_REWEIGHTINGS = 2  # an odd row pulls the first fit toward itself
N_STATISTICS = 3  # they share the level equally
TINY = 1e-100  # keeps a set without any scatter from dividing 0 by 0
POWER = 0.8  # of `detectable_effect`
TIGHTER, LOOSER, A_FEW_PAIRS = "tighter", "looser", "a few pairs"


class FocusedPairs:
    """Step 2, for one set: how much each pair counts."""

    def __init__(self, couplings: Couplings, units: Array, model: DonorModel) -> None:
        self._couplings, self._units, self._model = couplings, units, model
        n_rows, n_pairs = len(model.tested), couplings.products.shape[1]
        # For each pair: its covariance over all units, in standard errors; its focus; and weights that sum
        # covariances along the pooled ones, which gives a *strength*.
        self.pooled_z, self.focus, self.pattern = np.empty((3, n_pairs))
        self.strengths = np.zeros(len(units))
        self.row_variances = np.zeros(n_rows)  # from the sampling of cells, up to a factor
        self._kept: list[PairBlock] = []
        weighted_rows, products, self_agreement, variance = [], 0, 0.0, 0.0
        for block in couplings.blocks(units):
            # With precisions as weights, the pooled covariance is independent of any difference between the units.
            precision = 1 / block.noise
            error = precision.sum(axis=0) ** -0.5
            z = np.einsum("ij,ij->j", precision, block.covariances) * error
            (focus, focus_slope), (_, rows, noise) = _focus(z), (of_rows := self._of_rows(block))
            mean_noise = noise.sum(axis=0) / n_rows
            weights = focus / mean_noise
            self.pooled_z[block.pairs], self.focus[block.pairs] = z, focus
            self.pattern[block.pairs] = pattern = weights * z * error
            self.strengths += block.covariances @ pattern
            self.row_variances += noise @ weights
            # By Stein's lemma, this is what the noise adds to the strength by agreeing with itself.
            self_agreement += (focus + z * focus_slope) @ (error**2 / mean_noise)
            variance += (pattern * error) @ (pattern * error)
            self._kept += [of_rows] * (n_rows * n_pairs <= MAX_KEPT_VALUES)
            weighted = rows * np.sqrt(weights)
            if n_pairs <= n_rows:
                weighted_rows.append(weighted)
            else:
                products += weighted @ weighted.T
        # [row, axis]: the standardized and focused rows, on no more axes than there are rows or pairs.
        self.rows = np.hstack(weighted_rows) if weighted_rows else _square_root(products)
        strength = model.middle @ self.strengths - self_agreement
        # Midway between the groups, or NaN if it is not clearly above 0.
        self.pooled_strength = strength if strength > CLEAR_STRENGTH * np.sqrt(variance) else np.nan

    def blocks(self) -> Iterable[PairBlock]:
        """With the rows of the model in place of the units."""
        return self._kept or map(self._of_rows, self._couplings.blocks(self._units))

    def changes(self, fit: Fit) -> Array:
        """[3, pair]: the change in its covariance, and the variance of that between donors and between cells."""
        changes = np.empty((3, len(self.focus)))
        for pairs, rows, noise in self.blocks():
            changes[:, pairs] = fit.coefficients @ rows, fit.variance(rows), fit.coefficients**2 @ noise
        return changes

    def _of_rows(self, block: PairBlock) -> PairBlock:
        return PairBlock(block.pairs, self._model.rows(block.covariances), self._model.row_variances(block.noise))


def _square_root(products: Any) -> Array:
    """F, for which F F' gives them. Cholesky's method with pivots also takes a singular matrix."""
    factor, order, rank, _ = lapack.dpstrf(products)
    root = np.zeros((len(products), max(rank, 1)))
    root[order - 1, :rank] = np.triu(factor[:rank]).T
    return root


def _focus(z: Array) -> tuple[Array, Array]:
    """And its derivative."""
    excess = np.maximum(z**2 - FOCUS_FROM, 0)
    slope = 2 * FOCUS_HALFWAY * z * (excess > 0) / (excess + FOCUS_HALFWAY) ** 2
    return excess / (excess + FOCUS_HALFWAY) + LEAST_FOCUS, slope


class NetworkTest(NamedTuple):
    """Of one set."""

    pval: float
    effect: float
    effect_low: float
    effect_high: float
    detectable_effect: float
    change: str  # the kind that shows most
    pairs: FocusedPairs
    pair_pvals: Array
    pair_changes: Array  # see `FocusedPairs.changes`
    fit: Fit

    @property
    def unit_couplings(self) -> Array:
        """[unit]: its strength over the pooled one, so that the groups' difference is about `effect`."""
        return (self.pairs.strengths - self.pairs.strengths.mean()) / self.pairs.pooled_strength + 1

    def gene_pvals(self, n_genes: int) -> Array:
        """Strength and the few large changes again, on each gene's own pairs."""
        strengths = np.zeros((n_genes, len(self.fit.scale)))
        for pairs, rows, _ in self.pairs.blocks():
            ends = np.column_stack([genes[pairs] for genes in pairs_of(n_genes)]).ravel()
            to_genes = np.repeat(self.pairs.pattern[pairs], 2), ends, np.arange(0, len(ends) + 1, 2)
            strengths += sparse.csc_array(to_genes, (n_genes, rows.shape[1])) @ rows.T
        of_gene = packed_places(n_genes)[~np.eye(n_genes, dtype=bool)].reshape(n_genes, -1)  # [gene, partner]
        few = cauchy_combination(self.pair_pvals[of_gene], self.pairs.focus[of_gene])
        return _combined(self.fit.pvalue(strengths.T), few)


def network_tests(couplings: list[Couplings], units: Array, model: DonorModel) -> list[NetworkTest]:
    """`model` is over these `units`."""
    # 2. Focus on the pairs that are coupled in all units together.
    sets = [FocusedPairs(of_set, units, model) for of_set in couplings]
    rows = np.zeros((len(sets), len(model.tested), max(pairs.rows.shape[1] for pairs in sets)))
    for of_set, pairs in zip(rows, sets, strict=True):
        of_set[:, : pairs.rows.shape[1]] = pairs.rows
    # 3. Weight the donors.
    row_variances = with_donor_variance(np.stack([pairs.row_variances for pairs in sets]))
    fit = model.fit(_with_odd_rows_weighted_down(row_variances, rows, model))
    # 4. Three statistics.
    many = _many_small_changes(rows, fit, model.residual_df)
    strengths = model.rows(np.column_stack([pairs.strengths for pairs in sets])).T[..., None]
    fits = [fit[number] for number in range(len(sets))]
    pair_changes = [pairs.changes(of_set) for pairs, of_set in zip(sets, fits, strict=True)]
    pair_pvals, few = _few_large_changes(sets, pair_changes, fit.df)
    # 5. Combine them, and give the change in strength as the effect.
    pvals = _combined(many, strength := fit.pvalue(strengths)[:, 0], few)
    effects = _effects(strengths, np.array([[pairs.pooled_strength] for pairs in sets]), fit)
    numbers = np.column_stack([pvals, *effects]).T.tolist()
    # A change in strength is also many small changes, and is the plainer thing to say.
    is_strength = (strength <= few) & (strength <= np.maximum(many, SIGNIFICANCE))
    of_strength = np.where(fit.estimate(strengths)[:, 0] > 0, TIGHTER, LOOSER)
    changes = np.where(is_strength, of_strength, np.where(few <= many, A_FEW_PAIRS, "many pairs")).tolist()
    return list(map(NetworkTest, *numbers, changes, sets, pair_pvals, pair_changes, fits))


def _with_odd_rows_weighted_down(row_variances: Array, rows: Array, model: DonorModel) -> Array:
    """Move each row's variance toward its own scatter over the pairs, as limma's array weights do over genes.

    Where a set's pairs all move together, that scatter rests on few independent pairs, and is trusted little.
    """
    n_dimensions = model.residual_df + 1
    for _ in range(N_REWEIGHTINGS):
        scale, nuisance = model.weighted_nuisance(row_variances)
        residuals, left = residuals_on(nuisance, rows * scale[..., None]), 1 - np.vecdot(nuisance, nuisance)
        squares, is_free = np.vecdot(residuals, residuals), left > LEAST_RESIDUAL  # a batch's only donor is not
        scatter = is_free * (squares + TINY) / np.maximum(left, LEAST_RESIDUAL)
        oddness = scatter * is_free.sum(axis=1, keepdims=True) / scatter.sum(axis=1, keepdims=True)
        # The number of independent pairs, from how unequal the eigenvalues of a Wishart matrix are expected to be.
        inequality = np.sum((residuals.mT @ residuals) ** 2, axis=(1, 2)) / (squares.sum(axis=1) ** 2 + TINY**2)
        n_pairs = (n_dimensions + 1 - 2 * inequality) / np.maximum(n_dimensions * inequality - 1, NEGLIGIBLE)
        trust = is_free / (1 + ODDNESS_PRIOR_DF / np.clip(n_pairs, 1, MOST_PAIRS))[:, None]
        row_variances = row_variances * (trust * oddness + 1 - trust)
    return row_variances


def _many_small_changes(rows: Array, fit: Fit, residual_df: int) -> Array:
    """The summed squared differences, against random rotations of the rows' residuals on the nuisance terms."""
    residuals = residuals_on(fit.basis[..., :-1], rows * fit.scale[..., None])
    eigenvalues, turn = np.linalg.eigh(residuals.mT @ residuals)
    of_all = np.pad(np.maximum(eigenvalues, 0), [(0, 0), (residual_df + 1, 0)])[:, -residual_df - 1 :]
    beyond_mean = np.maximum(eigenvalues - of_all.mean(axis=1, keepdims=True), 0)
    main = slice(-max(np.count_nonzero(beyond_mean, axis=1).max(), 1), None)
    axes = residuals @ turn[..., main] / np.sqrt(np.maximum(eigenvalues[:, None, main], TINY))  # [set, row, axis]
    shares = np.vecmat(fit.basis[..., -1], axes) ** 2  # of the tested direction on each of them
    unsupported = np.maximum(shares - _supported_shares(axes, fit, residual_df), 0)
    observed = np.sum(np.vecmat(fit.basis[..., -1], residuals) ** 2, axis=1)
    return rotation_pvalue(of_all, observed - np.vecdot(beyond_mean[:, main], unsupported))


def _supported_shares(axes: Array, fit: Fit, residual_df: int) -> Array:
    """Rotations take all rows to vary alike, which on the main axes of donors' differences they may not.

    So each axis is also tested with the sandwich variance. This is the share that would give that p-value.
    """
    t = stdtrit(residual_df, np.maximum(fit.pvalue(axes / fit.scale[..., None]), TINY) / 2)
    return t**2 / (t**2 + residual_df)


def _few_large_changes(sets: list[FocusedPairs], changes: list[Array], df: Array) -> tuple[list[Array], Array]:
    """A t test of each pair, and their combination. Coupled pairs vary more between donors, and are moderated apart."""
    estimates, between_donors, between_cells = np.hstack(changes)
    sizes = [len(pairs.focus) for pairs in sets]
    is_coupled = np.abs(np.concatenate([pairs.pooled_z for pairs in sets])) > CLEARLY_COUPLED
    family = 2 * np.repeat(np.arange(len(sets)), sizes) + is_coupled
    ratios, df = moderate(np.maximum(between_donors / between_cells, 1e-12), np.repeat(df, 2), family)
    pvals = np.split(t_pvalue(estimates, between_cells * ratios, df), np.cumsum(sizes[:-1], dtype=int))
    return pvals, np.array([cauchy_combination(own, pairs.focus) for own, pairs in zip(pvals, sets, strict=True)])


def _combined(*pvals: Array) -> Array:
    return cauchy_combination(np.column_stack(pvals), np.ones(len(pvals)))


def _effects(strengths: Array, pooled: Array, fit: Fit) -> list[Array]:
    """The relative change in strength, the ends of its interval, and the change that could have been detected."""
    effect, error = fit.estimate(strengths) / pooled, np.sqrt(fit.variance(strengths)) / pooled
    margin = stdtrit(fit.df, 1 - SIGNIFICANCE / 2) * error
    # Such a change must pass within its own statistic's share of the level. From few donors the error is more
    # often too small than too large, so it is first made unbiased in the median.
    median_error = error * np.sqrt(fit.df / chdtri(fit.df, 0.5))
    detectable = (stdtrit(fit.df, 1 - SIGNIFICANCE / N_STATISTICS / 2) + stdtrit(fit.df, POWER)) * median_error
    return [effect, effect - margin, effect + margin, np.where(np.isnan(pooled), np.inf, detectable)]
