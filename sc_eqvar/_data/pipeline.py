"""The steps of preparation, in the order of docs/method.md. Each takes values and returns new ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._messages import Notes
from .._types import Array
from .adjustment import GroupGrams
from .checks.labels import check_labels
from .checks.matrix import MatrixRead
from .checks.values import check_values
from .genes.choice import candidate_genes, kept_columns, located_genes, most_variable
from .genes.filters import describe_genes, keep_detected, keep_distinct
from .genes.names import GeneIndex
from .matrix.reading import Reading, read
from .matrix.source import Source
from .matrix.values import COUNTS, FRACTIONAL, NORMALIZE_AND_LOG, choose_transform, classify, declared_log_base
from .obs.cells import MIN_CELLS, Annotation, CellSelection, resolve_mask
from .obs.depth import UNKNOWN, filter_by_depth, find_depth
from .options import Options
from .prepared import Prepared

FEW_CELLS = 100
CHECK_SELECTION = "Check `mask_obs` and `groupby`, or choose the groups to compare with `groups=`."


@dataclass(frozen=True)
class FilterRecord:
    """What became of each cell and gene, and how the values are treated. It is stored with the result."""

    cells: CellSelection
    genes: pd.DataFrame
    treatment: dict[str, Any]


def prepare(
    adata: AnnData, index: GeneIndex, genes: Any, mask_obs: Any, options: Options, notes: Notes
) -> tuple[Prepared, FilterRecord]:
    """Steps 1 to 3, for the genes of one network."""
    annotation, mask = Annotation.of(adata, options, notes), resolve_mask(adata, mask_obs)
    check_labels(adata, annotation, mask, notes)
    index.note_exclusions(notes)
    table = candidate_genes(genes, index, adata.var_names, notes)
    must_rank = genes is None and options.n_top_genes is not None and options.n_top_genes < index.source.n_genes
    columns = np.empty(0, np.int64) if must_rank else kept_columns(table)
    # 1 and 2. What the values are, and which cells are kept.
    data, selection, treatment = read_cells(adata, index, annotation.selection(mask), columns, notes)
    _describe_cells(selection, notes)
    # 3. Which genes are kept.
    if must_rank:
        table = most_variable(data.filtered_by_depth(), table, index, options, notes)
        columns = kept_columns(table)
        data = Prepared.of(selection, read(index.source, data.rows, columns, index.names), index, columns, treatment)
    data, table = keep_detected(data.filtered_by_depth(), table, options, notes)
    return data, FilterRecord(selection, table, treatment)


def adjust(data: Prepared, filters: FilterRecord, notes: Notes) -> tuple[Prepared, GroupGrams, FilterRecord]:
    """Steps 4 and 5: transform and adjust, which can leave a gene with nothing of its own."""
    data, table, grams = keep_distinct(data, filters.genes, filters.cells.annotation.options.min_detection)
    describe_genes(data, table, notes)
    return data, grams, FilterRecord(filters.cells, table, filters.treatment | {"fingerprint": data.fingerprint()})


def read_whole_rows(
    adata: AnnData, source: Source, selection: CellSelection, genes: pd.DataFrame, notes: Notes
) -> tuple[Prepared, GeneIndex]:
    """Cells with all their genes. `genes` is a `FilterRecord`'s, which may be of another matrix of the object."""
    index, rows = GeneIndex(source, selection.annotation.options.gene_symbols), selection.rows[selection.kept]
    columns = located_genes(index, genes)
    reading = read(source, rows, columns, index.names, selection.annotation.batches(rows).codes, whole_rows=True)
    return read_cells(adata, index, selection, columns, notes, reading, thins=True)[0], index


def read_cells(
    adata: AnnData,
    index: GeneIndex,
    selection: CellSelection,
    columns: Array,
    notes: Notes,
    reading: Reading | None = None,
    *,
    thins: bool = False,
) -> tuple[Prepared, CellSelection, dict[str, Any]]:
    """Read some columns, unless that has been done. Decide how to treat the values, and filter the cells by depth.

    A joint fit does without a shared range of depth if there is none, and so does a caller that `thins` counts.
    """
    source, annotation, options = index.source, selection.annotation, selection.annotation.options
    selection.require_cells(CHECK_SELECTION)
    rows, group = selection.rows[selection.kept], selection.group[selection.kept]
    batch = annotation.batches(rows)
    reading = reading or read(source, rows, columns, index.names, batch.codes)

    values = classify(reading)
    check_values(MatrixRead(adata, source, rows, reading, values, batch, group, index.names[columns], options), notes)
    transform = choose_transform(values, options.normalize)
    depth = find_depth(adata, source, rows, reading, values, transform, options, notes)
    held = f"{source.description}, which" if source.recovery else f"{source.name} holds {values.kind}, which"
    notes.decide(
        f"Values: {held} are {transform}. "
        + ("Depth is unknown, and is not allowed for." if depth.origin == UNKNOWN else f"Depth is {depth.origin}.")
    )

    # Taking off ambient RNA lowers a count of 1 by an amount that differs between samples.
    is_rounded = values.kind == FRACTIONAL and options.conventions.rounds_up_median_counts
    medians = np.ceil(reading.cells["median"]) if is_rounded else reading.cells["median"]
    unfiltered, is_normalized = selection.with_depth(depth.totals), transform == NORMALIZE_AND_LOG
    selection = unfiltered.without(filter_by_depth(depth, medians, group, options.depth_filter))
    can_do_without = options.joint or (thins and values.kind == COUNTS and is_normalized)
    if options.depth_filter is True and can_do_without and selection.sizes().min() < MIN_CELLS:
        selection = unfiltered.without(filter_by_depth(depth, medians, group, False))
        notes.caution("The groups have hardly any depth in common, so cells of all depths are used.")
    selection.require_cells("The depth filter left too few: pass depth_filter=False, or a wider (low, high).")
    treatment = {
        "matrix": source.name,
        "values": values.kind,
        "transform": transform,
        "depth": depth.origin,
        "target_sum": float(options.target_sum or np.median(selection.depth[selection.kept]))
        if is_normalized
        else None,
        "has_counts": values.kind == COUNTS and is_normalized,
        "noise_factor": values.noise_factor,
        "log_base": (values.normalization and values.normalization.scale.base) or declared_log_base(adata),
    }
    return Prepared.of(selection, reading, index, columns, treatment), selection, treatment


def _describe_cells(selection: CellSelection, notes: Notes) -> None:
    before = np.bincount(selection.group[selection.kept_at_any_depth])
    groups, sizes, losses = selection.annotation.groups, selection.sizes(), selection.losses()
    kept = ", ".join(f"{size:,} in {name!r}" for name, size in zip(groups, sizes, strict=True))
    reference = f" The reference is {groups[0]!r}." if len(groups) > 1 else ""
    notes.decide(f"Cells: {kept}.{reference}{f' Left out: {losses}.' if losses else ''}")
    for name, size, n_before in zip(groups, sizes, before, strict=True):
        if size < n_before / 2:
            notes.warn(
                f"The depth filter kept only {size:,} of the {n_before:,} cells of {name!r}, which may not be "
                "typical of it. See pl.depth, or pass depth_filter=False."
            )
        if size < FEW_CELLS:
            notes.caution(f"Group {name!r} has only {size} cells, so only very strong edges can be found.")
