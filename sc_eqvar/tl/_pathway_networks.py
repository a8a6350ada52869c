"""From a row of a scan to that pathway's full networks."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.set_names import chosen_split, find_gene_set, set_of_row
from .._data.matrix.counts import matrix_for_networks
from .._data.matrix.source import layer_names, locate
from .._data.obs.covariates import trait_of
from .._data.obs.labels import donors_of, labelled
from .._messages import Notes
from .._networks.differences import differences_of
from .._networks.inference import infer_networks
from .._scan.table import OK
from .._scan.tasks import NETWORK
from .._states.tables import of_cell_type
from .._store import uns
from .._store.earlier.results import release_with_other_tests
from .._store.records import Scan
from ._eqvar_dag import eqvar_dag
from ._shared import all_arguments

# These leave the test of the whole network as it was in the scan.
SAMPLER_SETTINGS = {"n_iter", "burn_in", "n_chains", "proposal", "init", "max_iter", "tolerance", "n_jobs"}
SAMPLER_SETTINGS |= {"method", "n_programs", "n_states", "joint"}


def pathway_networks(
    adata: AnnData,
    gene_set: str | pd.Series,
    split: Any = None,
    *,
    key: str = uns.SCAN_KEY,
    key_added: str = uns.NETWORKS_KEY,
    copy: bool = False,
    **settings: Any,
) -> AnnData | None:
    """Run :func:`eqvar_dag` and :func:`differential_edges` for one row of a scan, with the scan's settings.

    Every reader and plot then works on that pathway, and the test gives the row's p-value again.

    Parameters
    ----------
    adata
        The object that :func:`pathway_scan` ran on.
    gene_set
        A row of :func:`sc_eqvar.get.pathway_scan` or :func:`~sc_eqvar.get.findings`, or enough of a set's name to tell
        it from the others.
    split
        The cell type, unless a row was given or the scan has only one.
    key, key_added
        Where the scan is stored, and where to store the networks.
    copy
        Return a copy with the result, and leave ``adata`` as it is.
    settings
        More arguments of :func:`eqvar_dag`. ``joint=True`` does what :func:`compare_networks` does, beyond the scan's
        states. Otherwise each group is fitted alone. With ``n_states="auto"`` the networks and their pairs are those
        beyond cell states. Where the scan had the same ``n_states``, its states are used, and the test also gives the
        row's ``pval_wiring`` again.
    """
    scan = uns.load(adata, key, Scan)
    if adata.X is None and not layer_names(adata) and adata.raw is None:
        raise ValueError(
            "This object holds a scan but no expression matrix, as the command line's result.h5ad does. Copy the "
            f"scan to the object with the cells, by cells.uns[{key!r}] = result.uns[{key!r}], and pass that."
        )
    table, params = scan.table, scan.params
    if isinstance(gene_set, pd.Series):
        split, gene_set = gene_set["split"], set_of_row(gene_set)
    if interaction := params.get("interaction"):
        raise ValueError(
            f"The scan tested an interaction with {interaction!r}, which has no networks. Run tl.compare_networks at "
            "each of its levels, with `mask_obs`."
        )
    name, split = find_gene_set(table["gene_set"], gene_set), chosen_split(table, split)
    rows = table[(table["gene_set"] == name) & (table["split"] == split)]
    if not (rows["status"] == OK).any():
        raise ValueError(f"The scan could not test {name!r} in {split!r}. {rows['status'].iloc[0]}")

    mask = np.full(adata.n_obs, scan.cells.empty)
    mask[locate(np.asarray(adata.obs_names, dtype=object), scan.cells["cell"], scan.cells["row"], "cells")] = True
    if params.get("splitby") is not None:
        mask &= np.asarray(labelled(adata, params["splitby"], "splitby") == split)
    arguments = {name: value for name, value in params.items() if name in inspect.signature(eqvar_dag).parameters}
    if (trait := params.get("trait")) is None:
        arguments |= {"groups": _groups_read(adata, params, rows), "reference": rows["reference"].iloc[0]}
    else:
        mask &= trait_of(adata, trait, donors_of(adata, params["sample_key"])).notna().to_numpy()
    genes = members = scan.members["gene"][scan.members["gene_set"] == name].tolist()
    of_row, is_joint = rows["genes"][rows["status"] == OK].iloc[0].split(", "), bool(settings.get("joint"))
    if params.get("counts") is not None:
        arguments |= matrix_for_networks(adata, params)
        if not is_joint:
            # The scan judged genes on the counts, whose depths may keep other cells than those of the given values do.
            genes, arguments["min_detection"] = of_row, 0
    n_states = params.get("n_states", "auto") if is_joint else 0
    arguments |= {"mask_obs": mask, "n_states": n_states, "cell_type_key": params.get("splitby")} | settings

    uns.check_destination(adata, key_added, copy)
    arguments = all_arguments(eqvar_dag, adata, genes, **arguments)
    is_as_scanned = set(settings) <= SAMPLER_SETTINGS
    has_its_states = is_as_scanned and arguments["n_states"] == params.get("n_states")
    states, notes = of_cell_type(scan, split) if has_its_states else None, Notes()
    networks = uns.as_loaded(infer_networks(adata, arguments, Notes(), states, needs_states=not is_joint))
    networks.preprocessing.update(scan_row=[name, split], set_genes=members)
    test = {name: params[name] for name in ("test", "thin", "fdr")} | {"rng": arguments["rng"]}
    differences = differences_of(adata, networks, notes, trait=trait, **test, n_jobs=arguments["n_jobs"])
    if release := release_with_other_tests(scan):
        notes.caution(f"The scan is from sc_eqvar {release}, whose tests gave somewhat different p-values.")
    # On the given values, a joint fit may judge a gene that is detected just often enough otherwise than the scan did.
    has_its_genes = not is_joint or params.get("counts") is None or set(differences.gene_tests["gene"]) == set(of_row)
    if (
        is_as_scanned
        and has_its_genes
        and (doubt := _disagreement(rows[rows["status"] == OK], differences.comparisons, scan))
    ):
        notes.warn(doubt)
    return uns.store(adata, key_added, networks, differences, copy=copy)


def _disagreement(rows: pd.DataFrame, found: pd.DataFrame, scan: Scan) -> str | None:
    """Any change to the cells, their labels or their values shows in the test."""
    sizes, results = ["n_cells_reference", "n_cells_group"], ["pval", "effect"]
    # A scan by the best pair takes that pair's p-value from an annealing, which rounding can lead elsewhere.
    is_same_test = scan.params["test"] == NETWORK and release_with_other_tests(scan) is None
    before = rows.set_index("group")[sizes + results].astype(float)
    for group, now in found.set_index("group").reindex(before.index)[sizes + results].astype(float).iterrows():
        was = before.loc[group]
        has_moved = not np.allclose(was[results], now[results], 0.01, [0, 1e-4], equal_nan=True)
        if (was[sizes] != now[sizes]).any() or (is_same_test and has_moved):
            now_text, was_text = (
                f"p = {row['pval']:.2g} and an effect of {row['effect']:.2g} in {row[sizes].sum():,.0f} cells"
                for row in (now, was)
            )
            cause = "have changed since the scan" + ", or its release read them otherwise" * bool(
                release_with_other_tests(scan)
            )
            return (
                f"These networks do not repeat the scan's row for {group!r}: they give {now_text}, where it has "
                f"{was_text}. The object's cells, labels or values {cause}. Run it again."
            )
    return None


def _groups_read(adata: AnnData, params: dict[str, Any], rows: pd.DataFrame) -> list[str]:
    """In the scan's order, and with those that had too few donors: all of them shaped its depths and its genes."""
    read = set(rows["group"][~rows["status"].str.startswith("Too few cells")])
    in_order = params.get("groups") or labelled(adata, params["groupby"], "groupby").categories
    return [name for name in in_order if name in read]
