"""The test of a whole network, in the numbered steps of docs/pathway_test.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtr, stdtrit, zeta

from .._types import Array
from .coupling import Couplings
from .donors import moderate
from .study import Fit, Study
from .tails import cauchy_combination, rotation_pvalue

# How the three statistics share the level: many small changes, a change in overall strength, and a few large ones.
SHARES = np.array([0.3, 0.25, 0.45])
LARGEST_PART = 0.9  # a p-value near 1 would cancel a small one
LEVEL, POWER = 0.05, 0.8  # of `detectable_effect`
CLEARLY_COUPLED = 4  # standard errors
N_REWEIGHTINGS = 2
MAD_TO_SD = 1.48


class Pooled(NamedTuple):
    """Each pair's covariance over all units."""

    error: Array
    z: Array


@dataclass(frozen=True)
class NetworkTest:
    pval: float
    effect: float
    effect_low: float
    effect_high: float
    detectable_effect: float
    fit: Fit
    rotated: Array  # [dimension, pair], standardized and weighted
    pair_pvals: Array
    focus: Array

    def gene_pvals(self, n_genes: int) -> Array:
        """The first and third statistics again, on each gene's own pairs."""
        pair = np.zeros((n_genes, n_genes), int)
        pair[np.triu_indices(n_genes, 1)] = np.arange(len(self.focus))
        pvals = np.empty(n_genes)
        for gene, own in enumerate((pair + pair.T)[~np.eye(n_genes, dtype=bool)].reshape(n_genes, -1)):
            many = rotation_pvalue(self.rotated[:, own] @ self.rotated[:, own].T, self.fit.direction)
            few = cauchy_combination(self.pair_pvals[own], self.focus[own])
            pvals[gene] = cauchy_combination(np.array([many, few]), np.ones(2))
        return pvals


def compare_networks(couplings: Couplings, study: Study) -> NetworkTest:
    # 2. Focus on the pairs that are coupled in all units together.
    pooled = _pooled(couplings)
    focus = np.maximum(pooled.z**2 - 2, 0) / (pooled.z**2 + 8) + 1e-4
    # 3. Weight the donors.
    rows, noise = study.to_rows @ couplings.covariances, study.row_variances(couplings.noise)
    row_variances, pair_variances = _variances(rows, noise, focus, study)
    standardized = rows * np.sqrt(focus / pair_variances)
    kernel = standardized @ standardized.T
    row_variances = _with_odd_rows_tamed(row_variances, kernel, study)
    fit = study.fit(row_variances)
    # 4. Three statistics.
    rotated = fit.rotated(standardized)
    many = rotation_pvalue(rotated @ rotated.T, fit.direction)
    pattern, pooled_strength = _pattern(pooled, noise.mean(axis=0), study.middle @ couplings.covariances)
    strengths = rows @ pattern
    strength = _robust_pvalue(strengths, row_variances, study)
    between_cells = fit.coefficients**2 @ noise
    ratios = np.maximum(fit.variance(rows) / between_cells, 1e-12)
    shrunk, df = moderate(ratios, fit.df, np.abs(pooled.z) > CLEARLY_COUPLED)
    ratios = np.maximum(shrunk, ratios / 2)  # a pair that varies much between donors may well be an exception
    pair_pvals = 2 * stdtr(df, -np.abs(fit.coefficients @ rows) / np.sqrt(between_cells * ratios))
    few = cauchy_combination(pair_pvals, focus)
    # 5. Combine them, and give the change in strength as the effect.
    pval = cauchy_combination(np.minimum([many, strength, few], LARGEST_PART), SHARES)
    if pooled_strength is None:
        return NetworkTest(pval, np.nan, np.nan, np.nan, np.inf, fit, rotated, pair_pvals, focus)
    effect, error = fit.coefficients @ strengths / pooled_strength, np.sqrt(fit.variance(strengths)) / pooled_strength
    margin = stdtrit(fit.df, 0.975) * error
    # Such a change must pass within its own statistic's share of the level. From few donors the error is more
    # often too small than too large, so it is first made unbiased in the median.
    median_error = error * np.sqrt(fit.df / chdtri(fit.df, 0.5))
    detectable = (stdtrit(fit.df, 1 - LEVEL * SHARES[1] / 2) + stdtrit(fit.df, POWER)) * median_error
    return NetworkTest(pval, effect, effect - margin, effect + margin, detectable, fit, rotated, pair_pvals, focus)


def _pooled(couplings: Couplings) -> Pooled:
    """A random-effects mean. With each pair's own precisions as weights, it is independent of any difference."""
    covariances, precision = couplings.covariances, 1 / couplings.noise
    total, df = precision.sum(axis=0), len(covariances) - 1
    misfit = precision * (covariances - np.sum(precision * covariances, axis=0) / total) ** 2
    of_units = misfit.mean(axis=1, keepdims=True) + 1e-300
    oddness = np.maximum(of_units / (1.5 * np.median(of_units)), 1)
    excess = np.maximum(np.sum(misfit / oddness, axis=0) - df - np.sqrt(2 * df), 0)
    between_units = excess / (total - np.sum(precision**2, axis=0) / total)  # as DerSimonian and Laird's
    weights = 1 / (couplings.noise + between_units) / oddness
    error = 1 / np.sqrt(weights.sum(axis=0))
    return Pooled(error, np.sum(weights * covariances, axis=0) * error)


def _variances(rows: Array, noise: Array, focus: Array, study: Study) -> tuple[Array, Array]:
    """Of each row and of each pair, up to a factor: the sampling of cells, plus what donors add to it."""
    of_pairs = noise.mean(axis=0)
    of_rows = (noise / of_pairs) @ focus / focus.sum()
    ratios = np.mean(study.fit(of_rows).rotated(rows) ** 2, axis=0) / of_pairs
    inflation = max(ratios @ focus / focus.sum(), 1)
    return of_rows + (inflation - 1) / np.mean(1 / of_rows), of_pairs * (inflation + ratios)


def _with_odd_rows_tamed(row_variances: Array, kernel: Array, study: Study) -> Array:
    """Raise the variance of rows that are odd over many pairs, but only by as much as chance cannot explain."""
    for _ in range(N_REWEIGHTINGS):
        fit = study.fit(row_variances)
        free = np.sum(fit.basis**2, axis=1) > 1e-6
        basis, n_dimensions = fit.basis[free], fit.basis.shape[1]
        expected, observed = basis @ basis.T, basis @ fit.rotated(fit.rotated(kernel).T) @ basis.T
        sizes = np.maximum(np.diag(observed) / np.diag(expected), 1e-6 * np.trace(observed) + 1e-100)
        # Rows are alike by chance where the pairs move together, and their sizes then vary more by chance too.
        n_products = max(n_dimensions * (n_dimensions + 1) - 2 * len(sizes), 2)
        likeness = np.sum((observed / np.sqrt(np.outer(sizes, sizes)) - expected) ** 2) / n_products
        by_chance, logs = zeta(2, 0.5 / np.clip(likeness, 1e-9, 1)), np.log(sizes)
        logs -= logs.mean()
        # A trend with the rows' parts in the estimate would bias the test, so it is taken off first.
        parts = fit.loadings[free] ** 2 / np.diag(expected)
        parts = (parts - parts.mean()) / (np.linalg.norm(parts - parts.mean()) + 1e-6)
        trend = parts * (parts @ logs) * max(0, 1 - 0.5 * by_chance / ((parts @ logs) ** 2 + 1e-12))
        beyond_chance = max(0, 1 - np.sqrt(0.5 * by_chance / ((logs - trend).var(ddof=1) + 1e-12)))
        row_variances = row_variances.copy()
        row_variances[free] *= np.exp(trend + beyond_chance * (logs - trend))
    return row_variances


def _pattern(pooled: Pooled, noise: Array, middle: Array) -> tuple[Array, float | None]:
    """Weights that sum covariances along the pooled ones, and that sum for the groups' `middle`, if it is clear."""
    z, scale = pooled.z, pooled.error**2 / noise
    shrunk, slope = z**3 / (z**2 + 2), z**2 * (z**2 + 6) / (z**2 + 2) ** 2
    # Stein's lemma takes off what the noise adds by agreeing with itself.
    strength = scale @ (shrunk * middle / pooled.error - slope)
    is_clear = strength > 3 * np.linalg.norm(scale * shrunk)
    return shrunk * pooled.error / noise, float(strength) if is_clear else None


def _robust_pvalue(values: Array, row_variances: Array, study: Study) -> float:
    """A t test with Huber's weights, so that one far donor cannot hide a difference."""
    fit = study.fit(row_variances)
    distances = np.abs(fit.null_residuals(values))
    spread = MAD_TO_SD * np.median(distances) + 1e-3 * distances.max() + 1e-300
    fit = study.fit(row_variances * np.maximum(distances / spread, 1))
    return float(2 * stdtr(fit.df, -abs(fit.coefficients @ values) / np.sqrt(fit.variance(values) + 1e-300)))
