"""What kind of values a matrix holds, decided from the values themselves."""

from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from .._messages import Notes
from .._types import Array
from .reading import N_PROBED, Reading, read
from .source import Source, layer_names

COUNTS, FRACTIONAL = "counts", "fractional counts"
NORMALIZED, LOGGED, SIGNED = "depth-normalized values", "log-transformed values", "values of both signs"
NORMALIZE_AND_LOG, LOG, AS_IS = "normalized by depth and logged", "logged", "used as they are"
LARGEST_LOG = 20  # log2 of a million


@dataclass(frozen=True)
class Values:
    kind: str
    certain: bool = True
    recovered_depth: Array | None = None  # where normalization left each cell's total counts legible


def classify(reading: Reading) -> Values:
    cells = reading.cells
    if cells["low"].min() < 0:
        return Values(SIGNED)
    if cells["whole"].all():
        return Values(COUNTS)
    rows = [row[row != 0] for row in np.split(reading.probe.data, reading.probe.indptr[1:-1])]
    rows = [row for row in rows if (row % 1).any()]
    for kind, log_base in ((NORMALIZED, None), (LOGGED, 1.0), (LOGGED, np.log(2)), (LOGGED, np.log(10))):
        if not rows or (kind == LOGGED and max(row.max() for row in rows) > LARGEST_LOG):
            break
        linear = [_unlogged(row, log_base) for row in rows]
        totals = np.array([row.sum() for row in linear])
        equal_totals = len(rows) > 2 and np.mean(np.abs(totals / np.median(totals) - 1) < 2e-3) > 0.9
        on_lattice = _share_on_lattice(linear)
        if equal_totals and on_lattice > 0.9:  # each cell's smallest value is one count
            return Values(kind, True, np.median(totals) / _unlogged(cells["low"], log_base))
        if equal_totals or on_lattice > 0.5:
            return Values(kind)
    if cells["high"][~cells["whole"]].max() > LARGEST_LOG:
        return Values(FRACTIONAL)
    return Values(FRACTIONAL if _varies_like_counts(reading) else LOGGED, certain=False)


def _unlogged(values: Array, log_base: float | None) -> Array:
    return values if log_base is None else np.expm1(np.minimum(values, LARGEST_LOG) * log_base)


def _share_on_lattice(rows: list[Array]) -> float:
    """How many cells hold only whole multiples of their smallest value, as rescaled counts do."""
    passed = []
    for row in rows:
        multiples = row / row.min()
        small = multiples[(multiples > 1.001) & (multiples < 10.5)]  # rounding blurs the large ones
        if len(small):
            passed.append(np.abs(small - np.round(small)).max() < 0.03)
    return float(np.mean(passed)) if passed else 0.0


def _varies_like_counts(reading: Reading) -> bool:
    """Counting noise gives an abundant gene a variance of at least its mean. A logarithm leaves far less."""
    mean = reading.probe.mean(axis=0)
    variance, abundant = reading.probe.power(2).mean(axis=0) - mean**2, mean >= max(2, 0.7 * mean.max())
    return bool(abundant.any() and np.median(variance[abundant] / mean[abundant]) > 0.8)


def choose_transform(
    adata: AnnData, source: Source, reading: Reading, values: Values, normalize: bool | str, notes: Notes
) -> str:
    if normalize is False:
        if values.kind == COUNTS:
            notes.caution("normalize=False leaves these counts unlogged, so abundant genes will dominate.")
        return AS_IS
    if values.kind == SIGNED:
        raise ValueError(
            f"{source.name} has negative values, so it was probably scaled, and scaling erases the "
            f"differences in variance from which directions are inferred. {best_other_matrix(adata, source)[1]} "
            "If the values are not scaled expression, normalize=False uses them as they are."
        )
    if normalize is True:
        if values.kind == LOGGED and values.certain:
            notes.warn(f"{source.name} is already logged, and normalize=True logs it again. Use 'auto'.")
        return NORMALIZE_AND_LOG
    n_counted = np.sum(reading.cells["whole"] & (reading.cells["high"] > 1))
    if values.kind in (LOGGED, NORMALIZED) and n_counted > 0.02 * len(reading.cells):
        raise ValueError(
            f"{source.name} holds whole counts for {n_counted:,} cells and {values.kind} for the others, as "
            f"if data sets at different stages were joined. {best_other_matrix(adata, source)[1]} "
            "To overrule this check, set `normalize` to True or False."
        )
    if not values.certain and not (values.kind == LOGGED and "log1p" in adata.uns):
        notes.warn(
            f"The values of {source.name} could be logged or not, and were taken for {values.kind}. "
            "Set normalize=True if they are counts, or normalize=False if they are logged."
        )
    if values.kind not in (COUNTS, FRACTIONAL):
        kind, pointer = best_other_matrix(adata, source)
        if kind == COUNTS:
            notes.decide(f"Counts would give a better protected comparison. {pointer}")
    return {NORMALIZED: LOG, LOGGED: AS_IS}.get(values.kind, NORMALIZE_AND_LOG)


def best_other_matrix(adata: AnnData, source: Source) -> tuple[str | None, str]:
    """The kind of values in the object's most useful other matrix, and a sentence that points to it."""
    others = {f"layer={name!r}": Source.of(adata, name, False) for name in layer_names(adata)}
    if adata.raw is not None:
        others["use_raw=True"] = Source.of(adata, None, True)
    found: dict[str, str] = {}
    for argument, other in others.items():
        if other.name != source.name:
            rows, names = np.arange(min(N_PROBED, adata.n_obs)), np.arange(other.n_genes)
            try:
                found.setdefault(classify(read(other, rows, np.empty(0, int), names)).kind, argument)
            except ValueError:  # a layer with gaps would not serve
                continue
    for kind in (COUNTS, FRACTIONAL, NORMALIZED, LOGGED):
        if kind in found:
            return kind, f"Pass {found[kind]}, which holds {kind}."
    return None, "Put the raw counts in a layer, and name it with `layer=`."
