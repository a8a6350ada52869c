"""Given pooled DAGs: each pair's slopes in the two groups, and the test of their difference."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from .._types import Array
from .donors import Design, moderate
from .slopes import LeaveOut, Side

N_BLOCKS = 200
BATCH_VALUES = 2**20
CONFIRMATION_LEVEL = 0.05


class Estimates(NamedTuple):
    """Each field has an entry for each pair."""

    source: Array
    target: Array
    reference: Array
    group: Array
    reference_error: Array
    group_error: Array
    error: Array  # of the difference
    df: Array
    pval: Array


class WithinGroup(NamedTuple):
    """One group's slopes and their variances between cells, as [version, network, pair]."""

    slopes: Array
    variances: Array
    df: int


class PooledDags(NamedTuple):
    """Several DAGs, and last their common skeleton, in which a gene has all its neighbours as parents."""

    parents: Array  # [network, child, gene]
    source: Array  # [network, pair]
    target: Array

    def of_pairs(self, values: Array) -> Array:
        return values[..., np.arange(len(self.parents))[:, None], self.target, self.source]


@np.errstate(all="ignore")
def within_group(
    side: Side, networks: PooledDags, seed: np.random.SeedSequence, check_in: Callable[[], None]
) -> WithinGroup:
    n_blocks, parents = min(N_BLOCKS, len(side.rows)), networks.parents
    blocks = LeaveOut(side, parents, np.random.default_rng(seed).permutation(len(side.rows)) % n_blocks, n_blocks)
    squares = sum(_sum_of_squares(blocks.deviations(batch)) for batch in _batches(n_blocks, blocks, check_in))
    # Two sparse genes that never meet in a cell have a jackknife variance near 0, by chance alone.
    variances = np.maximum(squares * (1 - 1 / n_blocks), side.textbook_variances(parents))
    return WithinGroup(networks.of_pairs(blocks.slopes), networks.of_pairs(variances), n_blocks - 1)


@np.errstate(all="ignore")  # a slope that cannot be estimated gets the p-value 1
def estimate(
    sides: list[Side],
    within: list[WithinGroup],
    networks: PooledDags,
    design: Design | None,
    check_in: Callable[[], None],
) -> Estimates:
    slopes, variances, dfs = zip(*within, strict=True)
    difference, variance = slopes[1] - slopes[0], variances[0] + variances[1]
    df = variance**2 / (variances[0] ** 2 / dfs[0] + variances[1] ** 2 / dfs[1])
    if design is not None:
        ratios = networks.of_pairs(_between_donors(sides, networks.parents, design, check_in)) / variance
        inflation, df = moderate(ratios, design.degrees_of_freedom, networks.of_pairs(networks.parents))
        variance *= inflation

    # An edge that differs is an edge in at least one group. Each such condition can only raise the p-value.
    is_edge = 2 * np.minimum(*map(_two_sided, slopes, variances, dfs))
    pvals = np.minimum(np.maximum(_two_sided(difference, variance, df), is_edge), 1)
    # A change leaks to nearby pairs through counting noise, and through a parent that the DAG took for a
    # child. So it must still show with the noise taken off, and given all of the target's neighbours.
    confirmation = np.maximum(
        np.where(difference[0] * difference[-1] > 0, pvals[-1], 1),
        np.where(difference[0] * difference[0, -1] > 0, pvals[0, -1], 1),
    )
    pval = np.where(confirmation < CONFIRMATION_LEVEL, pvals[0], np.maximum(pvals[0], confirmation))
    errors = np.sqrt([variances[0][0], variances[1][0], variance[0]])
    fields = networks.source, networks.target, slopes[0][0], slopes[1][0], *errors, df[0], pval

    # The DAGs fit about equally well, so each pair is reported under that of its median p-value.
    deciding = np.argsort(pval[:-1], axis=0, kind="stable")[len(pval[:-1]) // 2]
    return Estimates(*(field[deciding, np.arange(len(deciding))] for field in fields))


def _between_donors(sides: list[Side], parents: Array, design: Design, check_in: Callable[[], None]) -> Array:
    """The jackknife variance of the difference. A donor leaves both groups at once, which keeps any pairing."""
    n_donors = design.sizes.shape[1]
    first, second = (LeaveOut(side, parents, own, n_donors) for side, own in zip(sides, design.donor, strict=True))
    scales, total = np.sqrt(1 - 1 / design.n_donors), np.zeros(first.slopes.shape)
    for batch in _batches(n_donors, first, check_in):
        total += _sum_of_squares(scales[1] * second.deviations(batch) - scales[0] * first.deviations(batch))
    return total


def _sum_of_squares(deviations: Array) -> Array:
    return np.einsum("i...,i...->...", deviations, deviations)


def _batches(n_blocks: int, blocks: LeaveOut, check_in: Callable[[], None]) -> Iterator[slice]:
    step = max(1, BATCH_VALUES // blocks.slopes.size)
    for start in range(0, n_blocks, step):
        check_in()
        yield slice(start, min(start + step, n_blocks))


def _two_sided(value: Array, variance: Array, df: Array | float) -> Array:
    return np.nan_to_num(2 * stdtr(df, -np.abs(value) / np.sqrt(variance)), nan=1.0)
