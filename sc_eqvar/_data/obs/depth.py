"""Each cell's sequencing depth, and the filter on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._messages import Notes
from ..._types import Array
from ..genes.names import WHOLE_TRANSCRIPTOME
from ..matrix.reading import Reading
from ..matrix.source import Source, column
from ..matrix.values import AS_IS, COUNTS, FRACTIONAL, NORMALIZE_AND_LOG, SIGNED, Values
from ..options import Options
from .cells import OUTSIDE_SHARED_RANGE

DEPTH_COLUMNS = ("total_counts", "n_counts", "nCount_RNA")
ROW_SUMS, DETECTED, UNKNOWN = "each cell's total over all genes", "the number of genes detected", "unknown"
AFTER_NORMALIZING = "seems to have been summed after normalizing, and so does not tell the cells' depths"
FEW_GENES = 1000  # their sum is no measure of depth


@dataclass(frozen=True)
class Depth:
    totals: Array | None
    origin: str


def find_depth(
    adata: AnnData,
    source: Source,
    rows: Array,
    reading: Reading,
    values: Values,
    transform: str,
    options: Options,
    notes: Notes,
) -> Depth:
    sums = reading.cells["total"]
    counted = values.kind in (COUNTS, FRACTIONAL) or transform == NORMALIZE_AND_LOG
    if options.depth_key is not None:
        depth = _named_depth(adata, options.depth_key, rows)
        if counted and depth.totals is not None and _is_after_normalizing(depth.totals, sums, values):
            notes.warn(f"{depth.origin} {AFTER_NORMALIZING}. Name totals of the raw counts, or leave `depth_key` out.")
        return depth
    if values.kind == SIGNED:
        return Depth(None, UNKNOWN)
    # With all genes present, the counts outrank a column that may date from before some downsampling.
    if not counted or source.is_gene.sum() < WHOLE_TRANSCRIPTOME:
        for name in DEPTH_COLUMNS:
            totals = obs_totals(adata, name, rows)
            if totals is None or any(
                np.allclose(totals, plain, rtol=1e-3) for plain in (sums, sums + reading.other_totals)
            ):
                continue
            if not counted or (np.all(totals >= sums * 0.999) and sums.sum() < 0.9 * totals.sum()):
                sizes = sums if counted else reading.cells["n_detected"]
                if not (options.conventions.checks_depth_columns and _is_after_normalizing(totals, sizes, values)):
                    return Depth(totals, f"adata.obs[{name!r}]")
                notes.decide(f"adata.obs[{name!r}] {AFTER_NORMALIZING}. It is passed over.")
    if values.recovered_depth is not None and not counted:
        depth = Depth(np.round(values.recovered_depth), "the counts behind the normalized values")
    elif counted and (transform != AS_IS or not _is_cut(source)):
        depth = Depth(sums.copy(), ROW_SUMS)
    elif source.n_genes >= FEW_GENES and not counted:
        return Depth(reading.cells["n_detected"].astype(float), DETECTED)
    else:
        depth = Depth(None, UNKNOWN)
    is_needed = transform == NORMALIZE_AND_LOG or options.regress_depth or options.depth_filter
    if _is_cut(source) and is_needed and options.normalize is not False:
        effect = "their sum stands in for it" if depth.totals is not None else "it is not allowed for"
        notes.warn(
            f"{source.name} has only {source.is_gene.sum():,} genes, too few to tell each cell's sequencing depth, so "
            f"{effect}, which can create false edges. Pass the object with all its genes, or name the "
            "column of adata.obs that holds each cell's total counts with `depth_key=`."
        )
    return depth


def _is_after_normalizing(totals: Array, sizes: Array, values: Values) -> bool:
    """`sizes` rise with true depth. Cells that were downsampled alike have one total too, but then like sizes."""
    is_fractional = np.mean(np.abs(totals - np.rint(totals)) > 1e-3) > 0.5
    if np.ptp(totals) < 1e-3 * totals.mean():
        return bool(is_fractional or sizes.std() > 0.2 * sizes.mean() + 2 * np.sqrt(sizes.mean()))
    # Sums of logarithms. Totals of whole counts are whole, though a simulation may give expected ones.
    has_many_genes = np.median(sizes) > FEW_GENES / 10 and values.kind == COUNTS
    return bool(is_fractional and has_many_genes and np.log1p(totals).std() < 0.7 * np.log1p(sizes).std())


def depth_columns(adata: AnnData, depth_key: str | None) -> list[Array]:
    """The columns of obs that may hold each cell's total counts."""
    columns = (obs_totals(adata, name, np.arange(adata.n_obs)) for name in [depth_key, *DEPTH_COLUMNS] if name)
    return [totals for totals in columns if totals is not None]


def _is_cut(source: Source) -> bool:
    if "highly_variable" in source.var.columns and np.all(np.asarray(source.var["highly_variable"])):
        return True
    return bool(source.is_gene.sum() < FEW_GENES)


def obs_totals(adata: AnnData, name: str, rows: Array) -> Array | None:
    try:
        return _named_depth(adata, name, rows).totals
    except ValueError:
        return None


def _named_depth(adata: AnnData, name: str, rows: Array) -> Depth:
    numbers = pd.to_numeric(column(adata.obs, name, "depth_key").iloc[rows], errors="coerce")
    totals = numbers.to_numpy(dtype=float, na_value=np.nan)
    if n_bad := np.sum(~(np.isfinite(totals) & (totals >= 0))):
        raise ValueError(
            f"adata.obs[{name!r}] must hold each cell's total counts, but {n_bad:,} of its values are "
            "missing, negative or not numbers. Name another column, or leave those cells out with `mask_obs`."
        )
    if totals.max() < 20:
        raise ValueError(f"adata.obs[{name!r}] is at most {totals.max():.3g}. Name total counts, not logarithms.")
    return Depth(totals, f"adata.obs[{name!r}]")


def filter_by_depth(depth: Depth, medians: Array, group: Array, depth_filter: bool | list[float]) -> dict[str, Array]:
    """For each reason to leave cells out, the cells that it applies to."""
    if not isinstance(depth_filter, bool) and depth.origin in (UNKNOWN, DETECTED):
        raise ValueError("`depth_filter` is a range of total counts, which are not known. Give `depth_key=`.")
    if depth.totals is None:
        return {}
    empty = depth.totals == 0
    reasons = {"no counts": empty}
    if not isinstance(depth_filter, bool):
        low, high = depth_filter
        reasons[f"depth outside `depth_filter` ({low:g} to {high:g})"] = (depth.totals < low) | (depth.totals > high)
    elif depth_filter and not empty.all():
        measures = {"depth": depth.totals} | ({"median count": medians} if depth.origin == ROW_SUMS else {})
        for name, measure in measures.items():
            ranges = pd.Series(measure[~empty]).groupby(group[~empty])
            low, high = ranges.min().max(), ranges.max().min()
            shared = f"{low:g} to {high:g}" if low <= high else "none"
            reasons[f"{name} {OUTSIDE_SHARED_RANGE} ({shared})"] = (measure < low) | (measure > high)
    return reasons
