"""A summary of each cell over all its genes."""

from typing import Any

import numpy as np

from ..._runtime.jit import inlined, kernel, subroutine
from ..._types import Array

N_BANDS = 3
MIN_DETECTED, MIN_ABUNDANT = (
    20,
    12,
)  # cells with fewer genes, or fewer above one count in a band, can be equal by chance
# Each field is over a cell's non-zero values. For its signatures, see `sign`.
CELL = np.dtype(
    [
        *((name, "f8") for name in ("total", "median", "low", "high")),
        *(("signatures", "u4", N_BANDS + 1), ("n_detected", "i4"), ("whole", "?")),
    ],
    align=True,
)


@subroutine
def _select(values: Array, size: int, rank: int) -> float:
    """Hoare's selection of the value with a given rank. It reorders `values`."""
    left, right = 0, size - 1
    while left < right:
        pivot, low, high = values[rank], left, right
        while low <= high:
            while values[low] < pivot:
                low += 1
            while values[high] > pivot:
                high -= 1
            if low <= high:
                values[low], values[high] = values[high], values[low]
                low, high = low + 1, high - 1
        left, right = (low if high < rank else left), (high if rank < low else right)
    return values[rank]


@inlined
def _median(row: Array, scratch: Array) -> float:
    size = 0
    for value in row:
        scratch[size] = value
        size += value != 0
    return (_select(scratch, size, (size - 1) // 2) + _select(scratch, size, size // 2)) / 2


@kernel
def summarize(data: Array, indptr: Array, cells: Array, scratch: Array) -> None:
    for index in range(len(cells)):
        row, cell = data[indptr[index] : indptr[index + 1]], cells[index]
        # Whole numbers alone are added up in this loop, so the compiler may run it on vectors.
        n_detected = n_ones = n_twos = n_other = total = high = 0
        for k in range(len(row)):
            is_count = (row[k] >= 0) & (row[k] < 2**31)
            count: Any = np.int32(row[k]) if is_count else np.int32(0)
            n_other += count != row[k]
            n_detected += row[k] != 0
            n_ones += count == 1
            n_twos += count == 2
            total += count
            high = max(high, count)
        cell.n_detected, cell.whole = n_detected, n_other == 0
        cell.total, cell.low, cell.high, cell.median = total, 1, high, 0
        if n_other or not n_ones:
            exact, low, highest = 0.0, np.inf, -np.inf
            for value in row:
                if value != 0:
                    exact, low, highest = exact + value, min(low, value), max(highest, value)
            cell.total, cell.low, cell.high = exact, low, highest
        if cell.whole and 2 * n_ones > n_detected:
            cell.median = 1
        elif cell.whole and 2 * n_ones < n_detected < 2 * (n_ones + n_twos):
            cell.median = 2
        elif n_detected and np.isfinite(cell.total):
            cell.median = _median(row, scratch)


@kernel
def sign(data: Array, columns: Array, indptr: Array, weights: Array, cells: Array) -> None:
    """Sums with random weights, which only a copy shares, or 0 where they would tell too little.

    The last is of all of a cell's values. The others are of its counts above 1 in a band of columns. So a copy is known
    even if it has lost its rare genes, or some abundant ones such as the mitochondrial.
    """
    for index in range(len(cells)):
        cell, entry, whole = cells[index], indptr[index], 0.0
        for band in range(N_BANDS):
            end, n_abundant, abundant = len(weights) * (band + 1) // N_BANDS, 0, 0.0
            while entry < indptr[index + 1] and columns[entry] < end:
                term, is_abundant = weights[columns[entry]] * data[entry], data[entry] > 1
                whole, abundant, n_abundant = whole + term, abundant + term * is_abundant, n_abundant + is_abundant
                entry += 1
            cell.signatures[band] = abundant % 1 * 2**32 if cell.whole and n_abundant >= MIN_ABUNDANT else 0
        cell.signatures[N_BANDS] = whole % 1 * 2**32 if cell.n_detected >= MIN_DETECTED and np.isfinite(whole) else 0
