"""Read again the cells and genes of a stored result, and refuse if they have changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.checks import from_arguments
from .._data.conventions import Conventions
from .._data.genes.choice import located_genes
from .._data.genes.names import GeneIndex
from .._data.genes.priors import Priors
from .._data.matrix.counts import counts_behind
from .._data.matrix.reading import read
from .._data.matrix.source import RERUN, Source, locate, positions_of
from .._data.matrix.values import declared_log_base
from .._data.obs.cells import KEPT, MAX_SAMPLES, Annotation, CellSelection, resolve_mask, stays_when_thinned
from .._data.obs.covariates import covariate_table
from .._data.obs.labels import MISSING_TEXTS, check_label_count, donors_of, libraries_of
from .._data.options import Options
from .._data.pipeline import read_whole_rows
from .._data.prepared import Prepared
from .._messages import Notes
from .._types import Array
from ..dag import Model
from ..dag._internal import Problem
from .earlier.conventions import conventions_of
from .records import Networks


def reload(
    adata: AnnData, networks: Networks, sample_key: str | None, *, all_depths: bool = False, whole_rows: bool = False
) -> Prepared:
    """`all_depths` brings back the cells that were dropped only for lying outside the shared range of depth.

    With `whole_rows` the matrix holds all genes.
    """
    index = GeneIndex(stored_source(adata, networks), networks.params.get("gene_symbols"))
    columns, selection = (
        located_genes(index, networks.gene_table),
        _stored_cells(adata, networks, sample_key, all_depths),
    )
    # The matrix is read from top to bottom, and the cells are then taken in their stored order.
    rows = np.sort(selection.rows)
    batch = selection.annotation.batches(rows).codes
    reading = read(index.source, rows, columns, index.names, batch, whole_rows=whole_rows)
    treatment = {"noise_factor": 1.0, "log_base": declared_log_base(adata)} | networks.preprocessing
    data = Prepared.of(selection, reading, index, columns, treatment)
    if data.filtered_by_depth().fingerprint() != treatment["fingerprint"]:
        raise ValueError(
            f"The values in {index.source.name}, or the covariates, have changed since tl.eqvar_dag ran, as they do "
            f"when the object is normalized in place. {RERUN}"
        )
    return _with_stored_states(
        adata, networks, replace(data, genes=np.array(networks.genes, dtype=object), expressed=networks.expressed)
    )


def reload_counts(
    adata: AnnData, networks: Networks, sample_key: str | None, notes: Notes
) -> tuple[Prepared, Source] | None:
    """As `reload` with all depths and whole rows, but of the counts behind the values, if those can be found."""
    stored = _stored_cells(adata, networks, sample_key, all_depths=True)
    options = replace(stored.annotation.options, conventions=Conventions())
    source = counts_behind(adata, stored_source(adata, networks), np.sort(stored.rows), options, notes)
    if not source.was_found:
        return None
    selection = replace(stored, annotation=replace(stored.annotation, options=options)).before_depth_filter()
    data = read_whole_rows(adata, source, selection, networks.gene_table, notes)[0]
    return _with_stored_states(adata, networks, data), source


def _stored_cells(adata: AnnData, networks: Networks, sample_key: str | None, all_depths: bool) -> CellSelection:
    """With the labels that they had then, in the rows that they have now."""
    params, table, conventions = networks.params, networks.cells, conventions_of(networks.format_version)
    statuses = table["status"].astype("category").cat.categories
    reasons = [KEPT, *(status for status in statuses if all_depths and status != KEPT and stays_when_thinned(status))]
    table = table[table["status"].isin(reasons)]
    rows = locate(np.asarray(adata.obs_names, dtype=object), table["cell"], table["row"], "cells")
    _check_labels(adata, networks, conventions)

    def of_all_cells(labels: Any) -> Any:
        return None if labels is None else pd.Series(labels, rows).reindex(range(adata.n_obs)).array

    group = pd.Categorical(table["group"].astype(object), pd.Index(networks.groups, dtype=object))
    sample = _samples(adata, table, rows, sample_key, params.get("sample_key"))
    options = from_arguments(
        Options, params | {"sample_key": sample_key, "max_cells": None, "conventions": conventions}
    )
    covariates = covariate_table(adata, options.covariates, None, conventions.covariate)
    labels = of_all_cells(group), of_all_cells(sample), covariates, None, libraries_of(adata, options.library_key)
    annotation = Annotation(options, networks.groups, *labels)
    status = pd.Index(reasons).get_indexer(table["status"].astype(object))
    return CellSelection(annotation, rows, group.codes.astype(np.int64), table["depth"].to_numpy(), status, reasons)


def _with_stored_states(adata: AnnData, networks: Networks, data: Prepared) -> Prepared:
    if (scores := networks.state_scores).empty:
        return data
    return data.with_states(
        scores, positions_of(np.asarray(adata.obs_names, dtype=object), scores["cell"], scores["row"])
    )


def _check_labels(adata: AnnData, networks: Networks, conventions: Conventions) -> None:
    """A column may have been dropped, or its labels given new names. But each cell must be where it was.

    That holds also for the cells that were left out, since a correction may bring them in.
    """
    params, columns = networks.params, list(adata.obs.columns)
    rows = positions_of(np.asarray(adata.obs_names, dtype=object), networks.cells["cell"], networks.cells["row"])
    cells, rows, changed = networks.cells[rows >= 0], rows[rows >= 0], []
    if (name := params.get("groupby", "")) in columns:
        now = conventions.labels(adata, name, "groupby", MISSING_TEXTS - set(networks.groups))[rows]
        changed += [name] * _has_changed(cells["group"], now, networks.groups)
    if (name := params.get("sample_key", "")) in columns:
        changed += [name] * _has_changed(cells["sample"], conventions.donors(adata, name)[rows], [])
    for name in set(params.get("covariates") or []) & set(columns):
        if len(lacking := rows[(cells["status"] == f"no value of {name!r}").to_numpy()]):
            changed += [name] * bool(pd.notna(conventions.covariate(adata, name).values[lacking]).any())
    if (name := params.get("mask_obs")) in columns:
        changed += [name] * (not np.array_equal(np.flatnonzero(resolve_mask(adata, name)), np.sort(rows)))
    if changed:
        raise ValueError(
            f"adata.obs[{changed[0]!r}] has changed since tl.eqvar_dag ran, and the stored networks are of the cells "
            "and labels that it had then. Run tl.eqvar_dag again."
        )


def _has_changed(before: pd.Series, now: pd.Categorical, groups: list[str]) -> bool:
    """New names are no change, unless one of `groups` has passed to other cells."""
    pairs = pd.DataFrame({"before": before.astype("category").array, "now": now}).drop_duplicates().astype(object)
    pairs = pairs.where(pairs.notna() & ~pairs.isin(list(MISSING_TEXTS - set(groups))), "").drop_duplicates()
    renamed = pairs[pairs["before"] != pairs["now"]]
    is_renaming = pairs["before"].is_unique and pairs["now"].is_unique and (renamed != "").all(axis=None)
    return not is_renaming or bool(renamed["now"].isin(groups).any())


def stored_source(adata: AnnData, networks: Networks) -> Source:
    """As the release that wrote them read it."""
    return conventions_of(networks.format_version).source(
        adata, networks.params.get("layer"), networks.params["use_raw"]
    )


def _samples(adata: AnnData, table: pd.DataFrame, rows: Array, key: str | None, stored_key: str | None) -> Any:
    if key is None:
        return None
    if key == stored_key:
        return table["sample"].astype("category").array
    sample = donors_of(adata, key)[rows]
    check_label_count(sample, key, "sample_key", MAX_SAMPLES)
    if sample.isna().any():
        raise ValueError(
            f"{sample.isna().sum():,} cells have no label in {key!r}. Give `sample_key` to tl.eqvar_dag, which "
            "leaves them out."
        )
    return sample


def stored_problem(networks: Networks, forbidden: Array | None) -> Problem:
    """The settings under which to fit other cells, whose moments the caller puts in."""
    runs, n_genes, method = networks.runs, len(networks.genes), networks.params["method"]
    model = replace(from_arguments(Model, networks.params), alpha=float(runs["power"].min()))
    return Problem(np.eye(n_genes), n_genes + 3, model, forbidden, method, n_programs=int(runs["n_programs"].max()))


def stored_priors(params: Mapping[str, Any]) -> Priors:
    return Priors(
        params.get("regulators"), [(source, target) for source, target in params.get("forbidden_edges") or []]
    )
