"""The compiled part of thinning."""

import numpy as np

from ..._runtime.jit import inlined, kernel, whole_power
from ..._types import Array

# Above this mean, a thinned count is narrow enough for a Taylor series. Below it, TABLE_SIZE terms suffice.
SERIES_FROM = 30
TABLE_SIZE = 96


@inlined
def _by_series(mean: float, variance: float, scale: float) -> tuple[float, float, float]:
    slope = scale / (1 + mean * scale)
    step = np.log1p(scale / (1 + (mean - 1) * scale))
    return np.log1p(mean * scale) - variance * slope**2 / 2, variance * slope**2, mean * step**2


@inlined
def _by_summing(count: float, keep: float, logs: Array) -> tuple[float, float, float]:
    first = second = noise = 0.0
    chance, odds = whole_power(1 - keep, int(count)), keep / (1 - keep)
    for k in range(1, min(int(count) + 1, TABLE_SIZE)):
        chance *= odds * (count - k + 1) / k
        first += chance * logs[k]
        second += chance * logs[k] ** 2
        noise += chance * k * (logs[k] - logs[k - 1]) ** 2
    return first, max(second - first**2, 0.0), noise


@kernel
def thinned_moments(
    counts: Array, cell_keep: Array, unit: Array, gene_keep: Array, scales: Array, logs: Array, moments: Array
) -> None:
    """Average log1p(scale * X) over every binomial thinning X of each count.

    `moments` starts at 0 and receives, as [kind, cell, gene]: its mean, its variance between
    thinnings, and an estimate of its variance from counting noise, thinning included.
    """
    for cell in range(len(counts)):
        n_logs = 0
        for gene in range(counts.shape[1]):
            if counts[cell, gene] == 0:
                continue
            count, keep = np.float64(counts[cell, gene]), min(cell_keep[cell] * gene_keep[unit[cell], gene], 1 - 1e-9)
            if count * keep > SERIES_FROM:
                mean, spread, noise = _by_series(count * keep, count * keep * (1 - keep), scales[cell])
            else:
                while n_logs <= min(count, TABLE_SIZE - 1):
                    logs[n_logs] = np.log1p(n_logs * scales[cell])
                    n_logs += 1
                mean, spread, noise = _by_summing(count, keep, logs)
            moments[0, cell, gene], moments[1, cell, gene], moments[2, cell, gene] = mean, spread, noise
