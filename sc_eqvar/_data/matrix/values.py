"""What kind of values a matrix holds, decided from the values themselves."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..._types import Array
from .reading import Reading

COUNTS, FRACTIONAL = "counts", "fractional counts"
NORMALIZED, LOGGED, SIGNED = "depth-normalized values", "log-transformed values", "values of both signs"
ROOTED = "square roots of normalized values"
NORMALIZE_AND_LOG, LOG, AS_IS = "normalized by depth and logged", "logged", "used as they are"
SQUARE_AND_LOG = "squared and logged"
LARGEST_LOG = 20  # log2 of a million
# To tell how values were scaled, multiples of a cell's smallest value are judged up to here, beyond which rounding
# blurs them, and may miss a whole number by so much.
LARGEST_MULTIPLE, MULTIPLE_TOLERANCE = 10.5, 0.03
SHARE_OF_ONES, MIN_VALUES = 0.2, 50  # of a cell's values, for its smallest to be surely one count
TYPICAL_SQUARE_RATIO = 1.5  # a gene's mean squared expression over its squared mean, without counting noise


class Scale(NamedTuple):
    kind: str
    name: str
    undo: Callable[[Array], Array]
    base: float | None = None  # of the logarithm

    def undone(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Without stored zeros."""
        if not rows.data.all():
            rows = rows.copy()
            rows.eliminate_zeros()
        return sparse.csr_array((self.undo(rows.data), rows.indices, rows.indptr), shape=rows.shape)


def _unlogging(base: float) -> Callable[[Array], Array]:
    return lambda values: np.expm1(np.minimum(values * math.log(base), 2 * LARGEST_LOG))


SCALES = (
    Scale(NORMALIZED, "not logged", lambda values: values),
    Scale(LOGGED, "logged in base e", _unlogging(np.e), np.e),
    Scale(LOGGED, "logged in base 2", _unlogging(2), 2),
    Scale(LOGGED, "logged in base 10", _unlogging(10), 10),
    Scale(ROOTED, "square roots", np.square),
)


class Normalization(NamedTuple):
    """What was done to counts, where it can still be read from the values."""

    scale: Scale
    total: float  # of the median cell, with the scale undone
    has_equal_totals: bool
    share_on_lattice: float
    is_repeated: bool  # on values that were logged before

    @property
    def description(self) -> str:
        return "normalized twice" if self.is_repeated else self.scale.name


@dataclass(frozen=True)
class Values:
    kind: str
    certain: bool = True
    normalization: Normalization | None = None
    recovered_depth: Array | None = None  # where normalization left each cell's total counts legible
    noise_factor: float = 1.0


def classify(reading: Reading) -> Values:
    cells = reading.cells
    if cells["low"].min() < 0:
        return Values(SIGNED)
    if cells["whole"].all():
        return Values(COUNTS, noise_factor=_noise_factor(reading.probe))
    if (found := find_normalization(reading.probe)) is not None:
        is_legible = found.has_equal_totals and found.share_on_lattice > 0.9  # a cell's smallest value is one count
        depth = found.total / found.scale.undo(cells["low"]) if is_legible else None
        return Values(found.scale.kind, True, found, depth)
    # A few large values say nothing: the logarithms of the most abundant genes can pass 20 too.
    if np.mean(cells["high"][~cells["whole"]] > 2 * LARGEST_LOG) > 0.05:
        return Values(FRACTIONAL)
    if _varies_like_counts(reading.probe):
        return Values(FRACTIONAL, certain=bool(cells["high"].max() > LARGEST_LOG))
    return Values(FRACTIONAL if np.mean(reading.probe.data > LARGEST_LOG) > 0.02 else LOGGED, certain=False)


def find_normalization(probe: sparse.csr_array) -> Normalization | None:
    rows = probe[np.unique(_cell_of_entries(probe)[probe.data % 1 != 0])]
    for scale in SCALES if rows.shape[0] else ():
        linear = scale.undone(rows)
        totals = linear.sum(axis=1)
        total, on_lattice = float(np.median(totals)), _share_on_lattice(linear)
        has_equal_totals = bool(len(totals) > 2 and np.mean(np.abs(totals / total - 1) < 2e-3) > 0.9)
        could_be_logs = np.median(np.maximum.reduceat(rows.data, rows.indptr[:-1])) < 2 * LARGEST_LOG
        if (has_equal_totals or on_lattice > 0.5) and (scale.kind != LOGGED or could_be_logs):
            return Normalization(scale, total, has_equal_totals, on_lattice, on_lattice <= 0.5 and _was_logged(linear))
    return None


def _was_logged(linear: sparse.csr_array) -> bool:
    """Many genes of a cell have one count, and so one value. After a logarithm, two counts are less than twice that."""
    cell = _cell_of_entries(linear)
    multiples, n_values = linear.data / smallest_values(linear)[cell], np.maximum(np.diff(linear.indptr), 1)
    has_ones = np.bincount(cell, multiples < 1.001, len(n_values)) / n_values > SHARE_OF_ONES
    has_less_than_two = np.bincount(cell, (multiples >= 1.001) & (multiples < 1.95), len(n_values)) > 0
    return bool(np.mean(has_ones & has_less_than_two & (n_values >= MIN_VALUES)) > 0.5)


def _share_on_lattice(linear: sparse.csr_array) -> float:
    """How many cells hold only whole multiples of their smallest value, as rescaled counts do."""
    smallest, small = smallest_values(linear), linear.copy()
    multiples = linear.data / smallest[_cell_of_entries(linear)]
    small.data *= (multiples > 1.001) & (multiples < LARGEST_MULTIPLE)
    small.eliminate_zeros()
    passed = are_scaled_counts(small, smallest, MULTIPLE_TOLERANCE, 0)[np.diff(small.indptr) > 0]
    return float(passed.mean()) if len(passed) else 0.0


@np.errstate(all="ignore")
def are_scaled_counts(
    linear: sparse.csr_array, one_count: Array, tolerance: float, relative_tolerance: float, counts: Array | None = None
) -> Array:
    """[cell]: whether all its values are whole multiples of its `one_count`. `counts` may say which multiples."""
    multiples = linear.data / np.repeat(one_count.astype(linear.dtype), np.diff(linear.indptr))
    misses = np.abs(multiples - (np.rint(multiples) if counts is None else counts))
    is_whole, fits = (misses <= tolerance + relative_tolerance * multiples) & (multiples > 0.5), one_count > 0
    fits[np.searchsorted(linear.indptr, np.flatnonzero(~is_whole), side="right") - 1] = False
    return fits


def smallest_values(linear: sparse.csr_array) -> Array:
    """Of each cell's stored values, and 1 for an empty cell."""
    smallest, has_values = np.ones(linear.shape[0]), np.diff(linear.indptr) > 0
    smallest[has_values] = np.minimum.reduceat(linear.data, linear.indptr[:-1][has_values])
    return smallest


def _cell_of_entries(rows: sparse.csr_array) -> Array:
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))


def _varies_like_counts(probe: sparse.csr_array) -> bool:
    """Counting noise gives an abundant gene a variance of at least its mean. A logarithm leaves far less."""
    mean = probe.mean(axis=0)
    variance, abundant = probe.power(2).mean(axis=0) - mean**2, mean >= max(2, 0.7 * mean.max())
    return bool(abundant.any() and np.median(variance[abundant] / mean[abundant]) > 0.8)


def _noise_factor(probe: sparse.csr_array) -> float:
    """1 for counts of molecules. For counts of reads, the variance of counting over the mean.

    Where a gene is often missed, a count of molecules is often 1. Amplification turns most of those into many reads.
    """
    n_cells, detected = probe.shape[0], (probe != 0).sum(axis=0)
    usable = np.flatnonzero((detected >= 5) & (detected <= 0.9 * n_cells))
    if len(usable) < 3 or n_cells < 50:
        return 1.0
    rare = probe[:, usable[np.argsort(detected[usable], kind="stable")[: max(3, len(usable) // 3)]]]
    missed = 1 - (rare != 0).mean(axis=0)
    ones_over_poisson = (rare == 1).mean(axis=0) / (-missed * np.log(missed))
    # Variation between cells lowers that ratio too, and more so in abundant genes.
    if np.median(ones_over_poisson / (0.15 + 0.45 * missed)) >= 1:
        return 1.0
    mean = rare.mean(axis=0)
    return float(max(1, np.median(rare.power(2).mean(axis=0) / mean - TYPICAL_SQUARE_RATIO * mean)))


def declared_log_base(adata: AnnData) -> float:
    """As scanpy records it. It serves where the values themselves do not tell."""
    record = adata.uns.get("log1p")
    return float((record.get("base") if isinstance(record, Mapping) else None) or np.e)


def choose_transform(values: Values, normalize: bool | str) -> str:
    if normalize != "auto":
        return NORMALIZE_AND_LOG if normalize else AS_IS
    return {NORMALIZED: LOG, LOGGED: AS_IS, ROOTED: SQUARE_AND_LOG}.get(values.kind, NORMALIZE_AND_LOG)
