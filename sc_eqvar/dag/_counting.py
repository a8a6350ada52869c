"""From counts to what the latent model needs: S, the covariance of noisy latent expression, and D, that noise."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.optimize import minimize
from scipy.special import factorial, softmax

from .._types import Array

GRID = np.linspace(-5, 5.5, 106)  # of standardized latent expression
LOG_DENSITY = np.log(softmax(-(GRID**2) / 2))
POWERS = np.arange(1, 5)
HERMITE = hermevander(GRID, POWERS[-1])[:, 1:] / np.sqrt(factorial(POWERS))
# Cells that are this close in log expected count, and in count, are worked out once.
OFFSET_STEP, EXACT_COUNTS = 0.08, 20
LOG_SD_RANGE = np.log(0.1), np.log(3.5)


class GeneScores(NamedTuple):
    scores: Array  # [cell]: latent log expression plus a noise that is independent of it
    noise: float  # that noise's variance
    sd: float  # of latent expression
    curvature: Array  # [power]: the Hermite coefficients of the mean score, given standardized expression


def gene_scores(counts: Array, expected: Array) -> GeneScores:
    """Fit a Poisson-lognormal, and give each cell its posterior mean over the gene's reliability."""
    offset = np.round(np.log(expected) / OFFSET_STEP).astype(np.int64)
    level = np.where(counts > EXACT_COUNTS, EXACT_COUNTS * (1 + np.log(np.maximum(counts, 1) / EXACT_COUNTS)), counts)
    key = np.ceil(level).astype(np.int64) * (np.ptp(offset) + 1) + offset - offset.min()
    sizes = np.bincount(key)
    present, kind = sizes > 0, (np.cumsum(sizes > 0) - 1)[key]
    count, log_mean = ((np.bincount(key, own)[present] / sizes[present])[:, None] for own in (counts, np.log(expected)))
    shares = sizes[present] / len(counts)

    def posterior(parameters: Array) -> tuple[float, Array, Array]:
        shift, sd = parameters[0], np.exp(parameters[1])
        means = np.exp(log_mean) * np.exp(shift + sd * GRID)
        logs = count * (log_mean + shift + sd * GRID) - means + LOG_DENSITY
        top = logs.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(logs - top, -60))
        totals = chances.sum(axis=1, keepdims=True)
        chances /= totals
        slopes = shares @ (chances * (count - means))
        return -shares @ (np.log(totals) + top)[:, 0], -np.array([slopes.sum(), sd * slopes @ GRID]), chances

    excess = np.sum((counts - expected) ** 2 - counts) / np.sum(expected**2)
    variance = np.clip(np.log1p(max(excess, 0)), 0.05, 2)
    start, bounds = [-variance / 2, np.log(variance) / 2], [(-12, 3), LOG_SD_RANGE]
    fitted = minimize(lambda own: posterior(own)[:2], start, jac=True, bounds=bounds, options={"ftol": 1e-10}).x
    chances, sd = posterior(fitted)[2], float(np.exp(fitted[1]))
    means = chances @ GRID
    means -= shares @ means
    coefficients = (shares * means) @ chances @ HERMITE
    reliability = max(float(coefficients[0]), 1e-4)
    noise = max(float(shares @ means**2) / reliability**2 - 1, 1e-3) * sd**2
    return GeneScores((sd * means / reliability)[kind], noise, sd, coefficients / reliability)


def straightened(covariance: Array, noise: Array, sds: Array, curvature: Array, n_cells: int) -> Array:
    """S, from the covariance of the scores. Those are curved in expression, which Mehler's formula undoes."""
    measured = covariance / np.outer(sds, sds)
    terms = [np.outer(own, own) for own in curvature.T]
    correlation = np.clip(measured, -1, 1)
    for _ in range(10):  # Newton's method
        value = sum(term * correlation**power for power, term in zip(POWERS, terms, strict=True))
        slope = sum(power * term * correlation ** (power - 1) for power, term in zip(POWERS, terms, strict=True))
        correlation = np.clip(correlation - (value - measured) / np.maximum(slope, 0.5), -1, 1)
    # Beyond a correlation of 1 there is only noise, which is left as it is.
    curved = sum(term * correlation**power for power, term in zip(POWERS[1:], terms[1:], strict=True))
    result = (measured - curved) * np.outer(sds, sds)
    np.fill_diagonal(result, np.diag(covariance))
    # No direction can vary much less than the noise alone would.
    scale = np.sqrt(np.outer(noise, noise))
    strengths, directions = np.linalg.eigh(result / scale)
    floor = min(0.5, (1 - np.sqrt(min(len(noise) / n_cells, 0.8))) ** 2)
    return (directions * np.maximum(strengths, floor)) @ directions.T * scale
