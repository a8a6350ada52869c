"""Counts from values that were normalized, and perhaps logged.

With the logarithm undone, a cell's values are whole multiples of what one count became. Nothing is recovered unless
that holds for every value of every cell.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._types import Array
from .source import Recovery, Source
from .values import SCALES, Scale, are_scaled_counts, smallest_values

# A value may miss a whole number by this much, plus this share of itself: enough for three decimals of a logarithm.
TOLERANCE, RELATIVE_TOLERANCE = 0.02, 0.003
SMALL_COUNT = 20  # beyond it the tolerance grows lax, so only smaller multiples are evidence
MAX_SMALLEST_COUNT = 6  # of a cell whose depth is not known
EQUAL_TOTALS = 0.005
MIN_DETECTED = 30  # in fewer genes, all of a cell's counts may share a factor, which no check could see


def recovered(source: Source, probed: Array, rows: Array, depths: list[Array]) -> Source | None:
    """`probed` are a few of the `rows`. `depths` are columns of obs by which the cells may have been divided."""
    probe = source.rows(probed)
    if not probe.nnz or probe.data.min() < 0:
        return None
    for scale in SCALES:
        for one_count in _steps(source, scale.undone(probe), probed, rows, depths, scale):
            return replace(source, recovery=Recovery(scale.undo, one_count, scale.name))
    return None


def _steps(
    source: Source, linear: sparse.csr_array, probed: Array, rows: Array, depths: list[Array], scale: Scale
) -> Iterator[Array]:
    """Values of one count in each row that fit every cell. Only those that fit the probed ones are tried on all."""
    for depth in (depth for depth in depths if (depth[rows] > 0).all()):
        target = np.min(linear.data * np.repeat(depth[probed], np.diff(linear.indptr)))  # some count is 1
        from_depth = target / np.where(depth > 0, depth, 1)
        if (
            target > 0
            and _is_evident(linear, from_depth[probed])
            and _holds_throughout(source, rows, scale, from_depth)
        ):
            yield from_depth
    # Equal totals show that these are all of a cell's genes. Most cells of a panel then have a count of 1 too.
    totals = linear.sum(axis=1)[np.diff(linear.indptr) > 0]
    has_enough = np.median(np.diff(linear.indptr)) >= MIN_DETECTED or np.ptp(totals) < EQUAL_TOTALS * totals.mean()
    is_likely = has_enough and _is_evident(linear, smallest_values(linear), share=0.9)
    if is_likely and (from_smallest := _from_smallest(source, rows, scale)) is not None:
        yield from_smallest


def _is_evident(linear: sparse.csr_array, one_count: Array, share: float = 1.0) -> bool:
    """Values that are all 1, or all large, would fit on any scale."""
    multiples = linear.data / np.repeat(one_count, np.diff(linear.indptr))
    n_telling = np.sum((multiples > 1.5) & (multiples < SMALL_COUNT))
    return bool(n_telling >= max(20, 0.01 * linear.nnz) and _fits(linear, one_count).mean() >= share)


def _holds_throughout(source: Source, rows: Array, scale: Scale, one_count: Array) -> bool:
    return all(_fits(scale.undone(chunk), one_count[rows[part]]).all() for part, chunk in source.chunks(rows))


def _from_smallest(source: Source, rows: Array, scale: Scale) -> Array | None:
    """A cell's smallest count is nearly always 1. Where that does not fit, the next few are tried."""
    one_count = np.ones(source.matrix.shape[0])
    for part, chunk in source.chunks(rows):
        linear, cells = scale.undone(chunk), rows[part]
        for count in range(1, MAX_SMALLEST_COUNT + 1):
            one_count[cells] = smallest_values(linear) / count
            misfits = np.flatnonzero(~_fits(linear, one_count[cells]))
            linear, cells = linear[misfits], cells[misfits]
        if len(cells):
            return None
    return one_count


def _fits(linear: sparse.csr_array, one_count: Array) -> Array:
    return are_scaled_counts(linear, one_count, TOLERANCE, RELATIVE_TOLERANCE)
