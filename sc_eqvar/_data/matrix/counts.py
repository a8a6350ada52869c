"""The counts behind a matrix that holds none. The tests need them to be blind to depth and to expression."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._messages import Notes
from ..._types import Array
from ..obs.depth import depth_columns
from ..options import Options
from .reading import N_PROBED
from .recovery import recovered
from .source import Source, layer_names, other_sources
from .values import SCALES, are_scaled_counts

AGREEING = 0.99  # the share of the probed cells, or of their values, that must agree
PROPORTIONAL = 0.01  # the share by which a value may miss its count, times its cell's factor


def counts_behind(adata: AnnData, given: Source, rows: Array, options: Options, notes: Notes) -> Source:
    """For the cells of the ascending `rows`: a matrix that `given` was evidently made from, or else `given` itself."""
    is_wanted = options.conventions.finds_counts and options.layer is None and options.normalize == "auto"
    if not is_wanted or not len(rows) or _is_whole(given.glimpse(rows)):
        return given
    probed = rows[np.unique(np.linspace(0, len(rows) - 1, N_PROBED).astype(int))]
    values, depths = given.rows(probed), depth_columns(adata, options.depth_key)
    if not np.isfinite(values.data).all():
        return given
    others = [] if options.use_raw else list(other_sources(adata, given).values())
    others = [other for other in others if options.gene_symbols is None or options.gene_symbols in other.var.columns]
    # The most genes first, since depth is their sum; then stored counts before recovered ones.
    ranked = sorted([*others, given], key=lambda other: (-other.n_genes, not _is_whole(other.glimpse(rows))))
    for other in ranked:
        if (columns := _columns_in(other, given)) is None:
            continue
        is_stored = _is_whole(other.rows(probed).data)
        counts = other if is_stored else recovered(other, probed, rows, depths)
        if counts is not None and (other is given or _is_made_from(values, counts.rows(probed)[:, columns])):
            notes.decide(_description(given, counts))
            if n_more := counts.n_genes - given.n_genes:
                notes.caution(
                    f"{counts.name} has {n_more:,} genes that {given.name} lacks. They count toward depth, and a scan "
                    "tests them too. If you removed some on purpose, name them in `exclude_genes`."
                )
            return replace(counts, was_found=True)
    return given


def matrix_for_networks(adata: AnnData, params: dict[str, Any]) -> dict[str, Any]:
    """After a scan of other counts: arguments that name their matrix, if the given one is scaled or lacks genes."""
    given = Source.of(adata, None, params["use_raw"])
    for argument, other in other_sources(adata, given).items():
        is_unfit = other.n_genes > given.n_genes or given.glimpse(np.arange(adata.n_obs)).min(initial=0) < 0
        if is_unfit and params["counts"].endswith(other.name):
            layers = [name for name in layer_names(adata) if argument == f"layer={name!r}"]
            return {"layer": layers[0]} if layers else {"use_raw": True}
    return {}


def _description(given: Source, counts: Source) -> str:
    message = f"{given.name} holds no counts, so the tests use {counts.description}"
    if counts.name != given.name:
        message += ", from which it was made"
    if counts.recovery is not None:
        message += f". Every value there is a whole multiple of its cell's step ({counts.recovery.scale})"
    return f"{message}. To test the values as they are, pass normalize=False."


def _is_whole(values: Array) -> bool:
    return bool(np.all((values >= 0) & (values == np.rint(values))))


def _columns_in(other: Source, given: Source) -> Array | None:
    """Where the given genes are in the other matrix, if all are."""
    theirs, ours = pd.Index(other.var.index), pd.Index(given.var.index)
    if theirs.equals(ours):
        return np.arange(len(ours))
    columns = theirs.get_indexer(ours) if theirs.is_unique else np.array([-1])
    return columns if (columns >= 0).all() else None


def _is_made_from(values: sparse.csr_array, counts: sparse.csr_array) -> bool:
    """By normalizing each cell, perhaps with a logarithm; or by that and then scaling each gene."""
    if values.nnz and values.data.min() < 0:
        return _is_scaled_from(values.toarray(), counts.toarray())
    values, counts = values.copy(), counts.copy()
    for matrix in (values, counts):
        matrix.eliminate_zeros()
        matrix.sort_indices()
    if not (
        values.nnz and np.array_equal(values.indptr, counts.indptr) and np.array_equal(values.indices, counts.indices)
    ):
        return False
    for scale in SCALES:
        linear = scale.undone(values)
        one_count = linear.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
        is_proportional = are_scaled_counts(linear, one_count, 0, PROPORTIONAL, counts=counts.data)
        if np.mean(is_proportional[np.diff(values.indptr) > 0]) >= AGREEING:
            return True
    return False


def _is_scaled_from(values: Array, counts: Array) -> bool:
    """Scaling leaves the cells that lack a gene with one value, its lowest."""
    has_zeros = (counts == 0).any(axis=0)
    above_lowest, is_counted = values[:, has_zeros] > values[:, has_zeros].min(axis=0) + 1e-5, counts[:, has_zeros] > 0
    return bool(np.sum(above_lowest & is_counted) > max(N_PROBED, AGREEING * np.sum(above_lowest | is_counted)))
