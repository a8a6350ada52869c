"""Tail probabilities that go on smoothly where permutations would run out. Leading axes hold separate tests."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr
from scipy.stats import false_discovery_control

from .._runtime.jit import kernel
from .._types import Array

SIGNIFICANCE = 0.05  # of an unadjusted test, and so of a 95% interval
GENES_DF = 30  # for the spread of genes' changes, whose tails are heavy

SMALLEST = 1e-300
TIE = 1e-12  # relative to the range of the eigenvalues
# Hill's expansion is within 2 parts in 10,000 from this many degrees of freedom on, while t squared is below that
# multiple of them.
HILL_MIN_DF, HILL_MAX_RATIO = 4, 4


def t_pvalue(estimate: Array, variance: Array | float, df: Array | float) -> Array:
    """Two-sided, and 1 where t is not a number."""
    with np.errstate(all="ignore"):
        squares = np.ascontiguousarray(estimate**2 / variance)
    dfs, pvals = np.empty(squares.shape), np.empty(squares.shape)
    dfs[...] = df
    _t_tails(squares.reshape(-1), dfs.reshape(-1), pvals.reshape(-1))
    far = pvals < 0
    pvals[far] = 2 * stdtr(dfs[far], -np.sqrt(squares[far]))
    return pvals


@kernel
def _t_tails(squares: Array, dfs: Array, pvals: Array) -> None:
    """By the normalizing expansion of Hill (1970), in a fifth of SciPy's time. Where it is not accurate, -1."""
    for k in range(len(pvals)):
        square, df = squares[k], dfs[k]
        if np.isnan(square) or np.isnan(df):
            pvals[k] = 1
        elif df < HILL_MIN_DF or not 0 <= square < HILL_MAX_RATIO * df:
            pvals[k] = -1
        else:
            y, b = (df - 0.5) * np.log(1 + square / df), 48 * (df - 0.5) ** 2
            correction = (y + 3 - (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)) / b
            pvals[k] = math.erfc((1 + correction) * np.sqrt(y / 2))


def rotation_pvalue(eigenvalues: Array, observed: Array) -> Array:
    """The chance that a random unit vector u has sum(eigenvalues * u**2) of at least `observed`. Eigenvalues rise.

    That is the chance that a sum of chi-squares, weighted by the eigenvalues less the observed value, is positive.
    It is found by the saddlepoint approximation, whose relative error stays small far into the tail.
    """
    spread = eigenvalues[..., -1] - eigenvalues[..., 0]
    is_flat = spread <= TIE * np.abs(eigenvalues[..., -1])
    weights = (eigenvalues - observed[..., None]) / np.where(is_flat, 1, spread)[..., None]
    weights[..., 0], weights[..., -1] = np.minimum(weights[..., 0], -TIE), np.maximum(weights[..., -1], TIE)
    saddle = np.empty(spread.shape)
    _find_saddlepoints(np.ascontiguousarray(weights).reshape(saddle.size, -1), saddle.reshape(-1))
    tilted = 1 - 2 * saddle[..., None] * weights
    signed_root = np.copysign(np.sqrt(np.maximum(np.log(tilted).sum(axis=-1), 0)), saddle)
    standardized = saddle * np.sqrt(2 * np.sum((weights / tilted) ** 2, axis=-1))
    with np.errstate(all="ignore"):  # at the mean the formula is 0 / 0, and its limit is taken instead
        z = signed_root + np.log(standardized / signed_root) / signed_root
    at_mean = np.sum(weights**3, axis=-1) / np.sum(weights**2, axis=-1) ** 1.5 * np.sqrt(2) / 3
    return np.where(is_flat, 1, np.maximum(ndtr(-np.where(np.abs(signed_root) < 1e-4, at_mean, z)), SMALLEST))


@kernel
def _find_saddlepoints(weights: Array, saddles: Array) -> None:
    """By bisection between the two poles, for each row of rising weights."""
    for row in range(len(weights)):
        low, high = (1 - 1e-9) / (2 * weights[row, 0]), (1 - 1e-9) / (2 * weights[row, -1])
        middle = (low + high) / 2
        while low < middle < high:
            slope = 0.0
            for weight in weights[row]:
                slope += weight / (1 - 2 * middle * weight)
            low, high = (middle, high) if slope < 0 else (low, middle)
            middle = (low + high) / 2
        saddles[row] = middle


def cauchy_combination(pvals: Array, weights: Array) -> Array:
    """One p-value from dependent ones (Liu and Xie 2020). It is exact if they are independent or the same.

    The weighted mean of cot(pi p) over the last axis is referred to the Cauchy distribution.
    """
    quantiles = 1 / np.tan(np.pi * np.clip(pvals, SMALLEST, 1 - 1e-3))  # a p-value of 1 would cancel all others
    return np.arctan2(1, np.vecdot(quantiles, weights) / weights.sum(axis=-1)) / np.pi


def benjamini_hochberg(pvals: ArrayLike) -> Array:
    """P-values that are adjusted for the false discovery rate, over those that are not NaN."""
    values = np.asarray(pvals, float).copy()  # before pandas 2.3, np.array does not copy a column
    values[~np.isnan(values)] = false_discovery_control(values[~np.isnan(values)])
    return values


def with_gene_variance(between_donors: Array, df: Array, between_genes: Array | float) -> tuple[Array, Array]:
    """The variance of a set's change where it is also taken as a sample of genes, and Satterthwaite's (1946) df."""
    variance = between_donors + between_genes
    return variance, variance**2 / np.maximum(between_donors**2 / df + between_genes**2 / GENES_DF, SMALLEST)
