"""The genes to consider: those that were asked for, or the most variable."""

from typing import Any

import numpy as np
import pandas as pd

from ..._messages import Notes, listing
from ..._types import Array
from ...dag._internal import check_gene_count
from ..matrix.source import Source, locate
from ..matrix.values import NORMALIZE_AND_LOG
from ..obs.cells import KEPT
from ..options import Options
from ..prepared import Prepared
from .filters import RARELY_DETECTED, usable_genes
from .names import ABSENT, AMBIGUOUS, LOST_NAMES, GeneIndex

NOT_FOUND = "not in the data"
LESS_VARIABLE = "not among the most variable"


def candidate_genes(genes: Any, index: GeneIndex, var_names: pd.Index, notes: Notes) -> pd.DataFrame:
    """A row for each gene, whose `status` the later steps fill in. None stands for all genes."""
    found = {} if genes is None else index.match(index.requested(genes, var_names), notes)
    if ambiguous := [gene for gene, column in found.items() if column == AMBIGUOUS]:
        advice = index.repeat_advice(ambiguous)
        raise ValueError(f"More than one column of the matrix goes by the name {listing(ambiguous)}. {advice}")
    if genes is None and index.has_lost_names:
        notes.warn(LOST_NAMES)
    elif genes is None and (symbols := index.symbol_column):
        notes.caution(f"The genes have IDs or numbers for names. For their symbols, pass gene_symbols={symbols!r}.")
    columns = index.in_name_order(
        np.flatnonzero(index.source.is_gene) if genes is None else set(found.values()) - {ABSENT}
    )
    absent = [gene for gene, column in found.items() if column == ABSENT]
    texts = {
        "gene": [*index.names[columns], *absent],
        "var_name": [*index.var_names[columns], *[""] * len(absent)],
        "status": [reason or KEPT for reason in index.unusable[columns]] + [NOT_FOUND] * len(absent),
    }
    table = pd.DataFrame(texts, dtype=object)
    return table.assign(column=np.append(columns, np.full(len(absent), ABSENT)), detection=np.nan)


def most_variable(
    data: Prepared, table: pd.DataFrame, index: GeneIndex, options: Options, notes: Notes
) -> pd.DataFrame:
    check_gene_count(options.n_top_genes or 0)
    excess, by_group = _excess_variance(index.source, data)
    is_usable, detection = usable_genes(index.names, data.groups, by_group, options, notes)[0], by_group.min(axis=0)
    usable = np.flatnonzero(is_usable & ((by_group.max(axis=0) if options.joint else detection) > 0))
    ranked = usable[np.argsort(-excess[usable], kind="stable")]
    top = ranked[np.isin(ranked, table["column"][table["status"] == KEPT])][: options.n_top_genes]
    table = table.assign(detection=detection[table["column"]])
    unchosen = (table["status"] == KEPT) & ~table["column"].isin(top)
    table.loc[unchosen, "status"] = LESS_VARIABLE
    table.loc[unchosen & ~table["column"].isin(ranked), "status"] = RARELY_DETECTED
    return table


def kept_columns(table: pd.DataFrame) -> Array:
    return table["column"][table["status"] == KEPT].to_numpy()


def located_genes(index: GeneIndex, table: pd.DataFrame) -> Array:
    """The columns of a table's kept genes, in a matrix whose genes may have moved."""
    kept = table[table["status"] == KEPT]
    return locate(index.var_names, kept["var_name"], kept["column"], "genes")


def _excess_variance(source: Source, data: Prepared) -> tuple[Array, Array]:
    """Each column's variance within groups, beyond counting noise, and its detection as [group, column]."""
    width, n_groups = source.n_genes, len(data.groups)
    sums = np.zeros((4, n_groups * width))
    for part, chunk in source.gene_chunks(data.rows):
        n_entries = np.diff(chunk.indptr)
        bins = np.repeat(data.group[part].astype(np.int64), n_entries) * width + chunk.indices
        values, noise = data.transformed(chunk, part).data, np.zeros(chunk.nnz)
        if data.transform == NORMALIZE_AND_LOG:
            noise = data.counting_noise(chunk, part)
        for total, weights in zip(sums, (chunk.data != 0, values, values**2, noise), strict=True):
            total += np.bincount(bins, weights, len(total))
    detected, mean, square, noise = sums.reshape(4, n_groups, width) / np.bincount(data.group)[:, None]
    return (square - mean**2 - noise).mean(axis=0), detected
