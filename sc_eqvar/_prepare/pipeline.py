"""The steps of preparation, in order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._messages import Notes, listing
from .._types import Array
from ..dag._problem import check_gene_count
from . import genes as gene_filters
from .adjustment import Adjustment
from .cells import KEPT, Annotation, Roster, TooLittleDataError, resolve_mask
from .depth import UNKNOWN, filter_by_depth, find_depth
from .expression import Cells, Expression
from .names import ABSENT, AMBIGUOUS, GeneIndex
from .options import Options
from .reading import read
from .source import Source
from .values import COUNTS, FRACTIONAL, NORMALIZE_AND_LOG, better_matrix, choose_transform, classify

FEW_CELLS = 100


@dataclass(frozen=True)
class Loaded:
    roster: Roster
    expression: Expression
    at_any_depth: Expression
    decisions: dict[str, Any]


@dataclass(frozen=True)
class Moments:
    """What the model needs of each group, for the genes that are left."""

    expression: Expression
    grams: list[Array]
    effective_cells: list[int]


@dataclass(frozen=True)
class Prepared:
    loaded: Loaded
    moments: Moments
    index: GeneIndex
    columns: Array  # of the kept genes
    gene_table: pd.DataFrame


def load(adata: AnnData, source: Source, roster: Roster, index: GeneIndex, columns: Array, notes: Notes) -> Loaded:
    """Read some columns, decide what the values are, and filter the roster's cells by depth."""
    annotation, options = roster.annotation, roster.annotation.options
    roster.require_cells("Check `mask_obs` and `groupby`, or choose the groups to compare with `groups=`.")
    was_read = roster.kept
    rows = roster.rows[was_read]
    reading = read(source, rows, columns, index.names)
    values = classify(reading)
    transform = choose_transform(adata, source, reading, values, options.normalize, notes)
    depth = find_depth(adata, source, rows, reading, values, transform, options, notes)
    notes.decide(
        f"Values: {source.name} holds {values.kind}, which are {transform}. "
        + ("Depth is unknown, and is not allowed for." if depth.origin == UNKNOWN else f"Depth is {depth.origin}.")
    )
    if values.kind not in (COUNTS, FRACTIONAL) and options.normalize == "auto":
        hint = better_matrix(adata, source)
        if hint.endswith("holds counts."):
            notes.decide(f"Counts would give a better protected comparison. {hint}")

    if depth.totals is not None:
        roster.depth[was_read] = depth.totals
    reasons = filter_by_depth(depth, reading.cells["median"], roster.group[was_read], options.depth_filter)
    for reason, failed in reasons.items():
        leaving = np.zeros(len(was_read), bool)
        leaving[was_read] = failed
        roster.drop(leaving, reason)
    roster.require_cells("The depth filter left too few: pass depth_filter=False, or a wider (low, high).")

    target_sum = None
    if transform == NORMALIZE_AND_LOG:
        target_sum = float(options.target_sum or np.median(roster.depth[roster.kept]))

    def expression_of(chosen: Array) -> Expression:
        cells = Cells(
            groups=annotation.groups,
            group=roster.group[chosen],
            sample=None if annotation.sample is None else annotation.sample.codes[roster.rows[chosen]],
            depth=None if depth.totals is None else roster.depth[chosen],
            covariates=annotation.covariates.iloc[roster.rows[chosen]],
            transform=transform,
            target_sum=target_sum,
            regress_depth=options.regress_depth,
        )
        positions = np.flatnonzero(chosen[was_read])
        return Expression(cells, index.names[columns], reading.matrix, positions, np.arange(len(columns)))

    decisions = {
        "matrix": source.name,
        "values": values.kind,
        "transform": transform,
        "depth": depth.origin,
        "target_sum": target_sum,
        "has_counts": values.kind == COUNTS and transform == NORMALIZE_AND_LOG,
    }
    return Loaded(roster, expression_of(roster.kept), expression_of(roster.kept_at_any_depth), decisions)


def _describe_cells(roster: Roster, notes: Notes) -> None:
    before = np.bincount(roster.group[roster.kept_at_any_depth])
    groups, sizes, losses = roster.annotation.groups, roster.sizes(), roster.losses()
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


def moments_of(expression: Expression, adjustments: list[Adjustment]) -> tuple[Moments, Array]:
    """Each group's Gram matrix, and each gene's status after the adjustment."""
    check_gene_count(len(expression.genes))
    cells, grams, unadjusted, effective_cells = expression.cells, [], [], []
    for group, (name, adjustment) in enumerate(zip(cells.groups, adjustments, strict=True)):
        members = cells.members(group)
        if adjustment.effective_cells < 5:
            raise TooLittleDataError(
                f"Too few cells: samples and covariates explain nearly all of the {len(members):,} cells of {name!r}. "
                "`sample_key` and text `covariates` must be labels that many cells share."
            )
        gram, before = adjustment.gram(expression.value_chunks(members))
        grams.append(gram)
        unadjusted.append(before)
        effective_cells.append(adjustment.effective_cells)
    status = gene_filters.degenerate(expression.genes, cells.groups, grams, unadjusted)
    kept = np.flatnonzero(status == KEPT)
    grams = [gram[np.ix_(kept, kept)] for gram in grams]
    return Moments(expression.with_genes(kept), grams, effective_cells), status


def prepare(adata: AnnData, genes: Any, mask_obs: Any, options: Options, notes: Notes) -> Prepared:
    source = Source.of(adata, options.layer, options.use_raw)
    index = GeneIndex(source, options.gene_symbols)
    roster = Annotation.of(adata, options).roster(resolve_mask(adata, mask_obs))
    if genes is None:
        loaded, table = _load_most_variable(adata, source, roster, index, notes)
    else:
        table = _find_requested(index.requested(genes, adata.var_names), index, notes)
        loaded = load(adata, source, roster, index, table["column"][table["status"] == KEPT].to_numpy(), notes)
    _describe_cells(roster, notes)

    status, detection = table["status"].to_numpy(object, copy=True), table["detection"].to_numpy(copy=True)
    read_genes = status == KEPT
    status[read_genes], detection[read_genes] = gene_filters.screen(loaded.expression, options.min_detection)
    gene_filters.require_genes(status, detection, options.min_detection)
    detected = loaded.expression.with_genes(status[read_genes] == KEPT)
    moments, adjusted = moments_of(detected, detected.cells.adjustments())
    status[status == KEPT] = adjusted
    gene_filters.require_genes(status, detection, options.min_detection)

    table = table.assign(status=pd.Series(status, dtype=object), detection=detection)
    losses = gene_filters.gene_losses(status)
    notes.decide(f"Genes: {np.sum(status == KEPT):,} of {len(status):,}.{f' Left out: {losses}.' if losses else ''}")
    for gene, reason in zip(table["gene"], status, strict=True):
        if reason.startswith(("constant", "identical")):
            notes.decide(f"Left out {gene}: {reason}.")
    return Prepared(loaded, moments, index, table["column"][status == KEPT].to_numpy(), table)


def _gene_table(index: GeneIndex, columns: Array, absent: list[str]) -> pd.DataFrame:
    texts = {
        "gene": [*index.names[columns], *absent],
        "var_name": [*index.var_names[columns], *[""] * len(absent)],
        "status": [KEPT] * len(columns) + [gene_filters.NOT_FOUND] * len(absent),
    }
    table = pd.DataFrame(texts, dtype=object)
    return table.assign(column=np.append(columns, np.full(len(absent), ABSENT)), detection=np.nan)


def _find_requested(genes: list[str], index: GeneIndex, notes: Notes) -> pd.DataFrame:
    found = index.match(genes, notes)
    if ambiguous := [gene for gene, column in found.items() if column == AMBIGUOUS]:
        raise ValueError(
            f"More than one column of the matrix goes by the name {listing(ambiguous)}. Leave these out of "
            "`genes`, or make the names unique, as adata.var_names_make_unique() does."
        )
    columns = index.in_name_order(column for column in found.values() if column >= 0)
    return _gene_table(index, columns, [gene for gene, column in found.items() if column == ABSENT])


def _load_most_variable(
    adata: AnnData, source: Source, roster: Roster, index: GeneIndex, notes: Notes
) -> tuple[Loaded, pd.DataFrame]:
    options = roster.annotation.options
    table = _gene_table(index, index.in_name_order(range(source.n_genes)), [])
    table.loc[index.repeated[table["column"]], "status"] = gene_filters.NAME_REPEATED
    if options.n_top_genes is None or options.n_top_genes >= source.n_genes:
        columns = table["column"][table["status"] == KEPT].to_numpy()
        return load(adata, source, roster, index, columns, notes), table

    check_gene_count(options.n_top_genes)
    loaded = load(adata, source, roster, index, np.empty(0, np.int64), notes)
    rows, cells = roster.rows[roster.kept], loaded.expression.cells
    ranked, detection = gene_filters.rank_by_variance(source, rows, cells, options.min_detection)
    top = ranked[~index.repeated[ranked]][: options.n_top_genes]
    table["detection"] = detection[table["column"]]
    unchosen = (table["status"] == KEPT) & ~table["column"].isin(top)
    table.loc[unchosen, "status"] = gene_filters.LESS_VARIABLE
    table.loc[unchosen & ~table["column"].isin(ranked), "status"] = gene_filters.RARELY_DETECTED
    columns = table["column"][table["status"] == KEPT].to_numpy()
    matrix = read(source, rows, columns, index.names).matrix
    expression = Expression(cells, index.names[columns], matrix, np.arange(len(rows)), np.arange(len(columns)))
    return replace(loaded, expression=expression), table
