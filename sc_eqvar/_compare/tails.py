"""Tail probabilities that go on smoothly where permutations would run out."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from .._types import Array

SMALLEST = 1e-300


def rotation_pvalue(kernel: Array, direction: Array) -> float:
    """The chance that a random unit vector u has u' kernel u at least as large as `direction` has.

    That is the chance that a sum of chi-squares, weighted by the eigenvalues less the observed value, is positive.
    It is found by the saddlepoint approximation, whose relative error stays small far into the tail.
    """
    eigenvalues = np.linalg.eigvalsh(kernel)
    if eigenvalues[-1] - eigenvalues[0] <= 1e-12 * abs(eigenvalues[-1]):
        return 1.0
    weights = (eigenvalues - direction @ kernel @ direction) / (eigenvalues[-1] - eigenvalues[0])
    weights[0], weights[-1] = min(weights[0], -1e-12), max(weights[-1], 1e-12)
    bounds = (1 - 1e-9) / (2 * weights[[0, -1]])
    saddle = brentq(lambda s: (weights / (1 - 2 * s * weights)).sum(), *bounds, rtol=1e-10)
    tilted = 1 - 2 * saddle * weights
    signed_root = math.copysign(math.sqrt(max(np.log(tilted).sum(), 0)), saddle)
    if abs(signed_root) < 1e-4:  # at the mean, where the formula is 0 / 0
        return float(ndtr(-np.sum(weights**3) / np.sum(weights**2) ** 1.5 * math.sqrt(2) / 3))
    standardized = saddle * math.sqrt(2 * np.sum((weights / tilted) ** 2))
    return max(float(ndtr(-signed_root - math.log(standardized / signed_root) / signed_root)), SMALLEST)


def cauchy_combination(pvals: Array, weights: Array) -> float:
    """One p-value from dependent ones (Liu and Xie 2020). It is exact if they are independent or the same."""
    quantiles = 1 / np.tan(np.pi * np.clip(pvals, SMALLEST, 1 - 1e-3))
    return math.atan2(1, quantiles @ weights / weights.sum()) / math.pi
