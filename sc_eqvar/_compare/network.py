"""The test of a whole network, in the numbered steps of docs/pathway_test.md.

Gene sets of one size are tested side by side, so the first axis of every array is the set. A number for each set
is kept as [set, 1].
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtr, stdtrit, zeta

from .._types import Array
from .coupling import Couplings
from .donors import moderate
from .study import Study
from .tails import cauchy_combination, rotation_pvalue

# How the three statistics share the level: many small changes, a change in overall strength, and a few large ones.
SHARES = np.array([0.3, 0.25, 0.45])
LARGEST_PART = 0.9  # a p-value near 1 would cancel a small one
LEVEL, POWER = 0.05, 0.8  # of `detectable_effect`
CLEARLY_COUPLED = 4  # standard errors
N_REWEIGHTINGS = 2
MAD_TO_SD = 1.48


class Pooled(NamedTuple):
    """Each pair's covariance over all units, as [set, pair]."""

    error: Array
    z: Array


class NetworkTest(NamedTuple):
    """Of one set."""

    pval: float
    effect: float
    effect_low: float
    effect_high: float
    detectable_effect: float
    direction: Array  # [dimension]: that of the tested term
    rotated: Array  # [dimension, pair], standardized and weighted
    pair_pvals: Array
    focus: Array

    def gene_pvals(self, n_genes: int) -> Array:
        """The first and third statistics again, on each gene's own pairs."""
        pair = np.zeros((n_genes, n_genes), int)
        pair[np.triu_indices(n_genes, 1)] = np.arange(len(self.focus))
        own = (pair + pair.T)[~np.eye(n_genes, dtype=bool)].reshape(n_genes, -1)  # [gene, partner]
        rotated = self.rotated.T[own]
        many = rotation_pvalue(rotated.mT @ rotated, self.direction)
        few = cauchy_combination(self.pair_pvals[own], self.focus[own])
        return cauchy_combination(np.column_stack([many, few]), np.ones(2))


def compare_networks(couplings: Couplings, study: Study) -> list[NetworkTest]:
    # 2. Focus on the pairs that are coupled in all units together.
    pooled = _pooled(couplings)
    focus = np.maximum(pooled.z**2 - 2, 0) / (pooled.z**2 + 8) + 1e-4
    # 3. Weight the donors.
    rows, noise = study.to_rows @ couplings.covariances, study.row_variances(couplings.noise)  # [set, row, pair]
    row_variances, pair_variances = _variances(rows, noise, focus, study)
    standardized = rows * np.sqrt(focus / pair_variances)[:, None]
    row_variances = _with_odd_rows_tamed(row_variances, standardized @ standardized.mT, study)
    fit = study.fit(row_variances)
    # 4. Three statistics.
    rotated = fit.rotated(standardized)
    many = rotation_pvalue(rotated @ rotated.mT, fit.direction)
    pattern, pooled_strength = _pattern(pooled, noise.mean(axis=1), study.middle @ couplings.covariances)
    strengths = rows @ pattern[..., None]  # [set, row, 1]
    strength = _robust_pvalue(strengths, row_variances, study)
    between_cells = np.vecmat(fit.coefficients**2, noise)
    ratios = np.maximum(fit.variance(rows) / between_cells, 1e-12)
    shrunk, df = moderate(ratios, fit.df, np.abs(pooled.z) > CLEARLY_COUPLED)
    ratios = np.maximum(shrunk, ratios / 2)  # a pair that varies much between donors may well be an exception
    pair_pvals = 2 * stdtr(df, -np.abs(fit.estimate(rows)) / np.sqrt(between_cells * ratios))
    few = cauchy_combination(pair_pvals, focus)
    # 5. Combine them, and give the change in strength as the effect.
    pval = cauchy_combination(np.minimum(np.column_stack([many, strength, few]), LARGEST_PART), SHARES)
    effect, error = fit.estimate(strengths) / pooled_strength, np.sqrt(fit.variance(strengths)) / pooled_strength
    margin = stdtrit(fit.df, 0.975) * error
    # Such a change must pass within its own statistic's share of the level. From few donors the error is more
    # often too small than too large, so it is first made unbiased in the median.
    median_error = error * np.sqrt(fit.df / chdtri(fit.df, 0.5))
    detectable = (stdtrit(fit.df, 1 - LEVEL * SHARES[1] / 2) + stdtrit(fit.df, POWER)) * median_error
    detectable[np.isnan(pooled_strength)] = np.inf
    numbers = np.column_stack([pval, effect, effect - margin, effect + margin, detectable]).T.tolist()
    return list(map(NetworkTest, *numbers, fit.direction, rotated, pair_pvals, focus))


def _pooled(couplings: Couplings) -> Pooled:
    """A random-effects mean. With each pair's own precisions as weights, it is independent of any difference."""
    covariances, precision = couplings.covariances, 1 / couplings.noise  # [set, unit, pair]
    total, df = precision.sum(axis=1), covariances.shape[1] - 1
    misfit = precision * (covariances - (np.sum(precision * covariances, axis=1) / total)[:, None]) ** 2
    of_units = misfit.mean(axis=2, keepdims=True) + 1e-300
    oddness = np.maximum(of_units / (1.5 * np.median(of_units, axis=1, keepdims=True)), 1)
    excess = np.maximum(np.sum(misfit / oddness, axis=1) - df - np.sqrt(2 * df), 0)
    between_units = excess / (total - np.sum(precision**2, axis=1) / total)  # as DerSimonian and Laird's
    weights = 1 / (couplings.noise + between_units[:, None]) / oddness
    error = 1 / np.sqrt(weights.sum(axis=1))
    return Pooled(error, np.sum(weights * covariances, axis=1) * error)


def _variances(rows: Array, noise: Array, focus: Array, study: Study) -> tuple[Array, Array]:
    """Of each row and of each pair, up to a factor: the sampling of cells, plus what donors add to it."""
    of_pairs, shares = noise.mean(axis=1), focus / focus.sum(axis=1, keepdims=True)
    of_rows = np.matvec(noise, shares / of_pairs)
    ratios = np.mean(study.fit(of_rows).rotated(rows) ** 2, axis=1) / of_pairs
    inflation = np.maximum(_dot(ratios, shares), 1)
    return of_rows + (inflation - 1) / np.mean(1 / of_rows, axis=1, keepdims=True), of_pairs * (inflation + ratios)


def _with_odd_rows_tamed(row_variances: Array, products: Array, study: Study) -> Array:
    """Raise the variance of rows that are odd over many pairs, but only by as much as chance cannot explain."""
    free, n_dimensions = study.free_rows, study.residual_df + 1
    n_products = max(n_dimensions * (n_dimensions + 1) - 2 * free.sum(), 2)
    for _ in range(N_REWEIGHTINGS):
        fit = study.fit(row_variances)
        basis = fit.basis[:, free]
        expected, observed = basis @ basis.mT, basis @ fit.rotated(fit.rotated(products).mT) @ basis.mT
        floor = 1e-6 * np.linalg.trace(observed)[:, None] + 1e-100
        sizes = np.maximum(np.linalg.diagonal(observed) / np.linalg.diagonal(expected), floor)
        # Rows are alike by chance where the pairs move together, and their sizes then vary more by chance too.
        excess = observed / np.sqrt(sizes[:, :, None] * sizes[:, None, :]) - expected
        likeness = np.sum(excess**2, axis=(1, 2))[:, None] / n_products
        by_chance, logs = zeta(2, 0.5 / np.clip(likeness, 1e-9, 1)), _centred(np.log(sizes))
        # A trend with the rows' parts in the estimate would bias the test, so it is taken off first.
        parts = _centred(fit.loadings[:, free] ** 2 / np.linalg.diagonal(expected))
        parts /= np.sqrt(_dot(parts, parts)) + 1e-6
        slope = _dot(parts, logs)
        trend = parts * slope * np.maximum(0, 1 - 0.5 * by_chance / (slope**2 + 1e-12))
        scatter = np.var(logs - trend, axis=1, ddof=1, keepdims=True)
        beyond_chance = np.maximum(0, 1 - np.sqrt(0.5 * by_chance / (scatter + 1e-12)))
        row_variances = row_variances.copy()
        row_variances[:, free] *= np.exp(trend + beyond_chance * (logs - trend))
    return row_variances


def _pattern(pooled: Pooled, noise: Array, middle: Array) -> tuple[Array, Array]:
    """Weights that sum covariances along the pooled ones, and that sum for the groups' `middle`: NaN if unclear."""
    z, scale = pooled.z, pooled.error**2 / noise
    shrunk, slope = z * z**2 / (z**2 + 2), z**2 * (z**2 + 6) / (z**2 + 2) ** 2
    # Stein's lemma takes off what the noise adds by agreeing with itself.
    strength = _dot(scale, shrunk * middle / pooled.error - slope)
    is_clear = strength > 3 * np.linalg.norm(scale * shrunk, axis=1, keepdims=True)
    return shrunk * pooled.error / noise, np.where(is_clear, strength, np.nan)


def _robust_pvalue(values: Array, row_variances: Array, study: Study) -> Array:
    """A t test with Huber's weights, so that one far donor cannot hide a difference."""
    distances = np.abs(study.fit(row_variances).null_residuals(values)[..., 0])
    spread = MAD_TO_SD * np.median(distances, axis=1) + 1e-3 * distances.max(axis=1) + 1e-300
    fit = study.fit(row_variances * np.maximum(distances / spread[:, None], 1))
    return 2 * stdtr(fit.df, -np.abs(fit.estimate(values)) / np.sqrt(fit.variance(values) + 1e-300))


def _dot(one: Array, other: Array) -> Array:
    return np.vecdot(one, other)[:, None]


def _centred(values: Array) -> Array:
    return values - values.mean(axis=1, keepdims=True)
