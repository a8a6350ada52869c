"""Rank gene sets and cell types by the evidence that their networks differ."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._arguments.built_in_sets import CREDIT, credit_for
from .._arguments.checks import (
    check_choice,
    check_flags,
    check_integer,
    check_number,
    from_arguments,
    resolve_jobs,
    resolve_seed,
)
from .._arguments.gene_sets import as_gene_sets, sign_of
from .._compare.contrast import note_limits
from .._data.genes.names import AMBIGUOUS
from .._data.genes.priors import Priors
from .._data.genes.technical import TECHNICAL_ADVICE, exclusion_list, is_technical
from .._data.options import Options, chosen_sample_key
from .._findings.finding import LEVEL, STATE, WIRING
from .._findings.findings import findings_of
from .._findings.headlines import NO_WIRING, as_lines, has_tests, lacking_for_wiring, leading
from .._findings.phrases import scanned
from .._messages import Notes, counted, listing
from .._scan.cell_types import CellTypes
from .._scan.checkpoint import Checkpoint, digest
from .._scan.levels import LevelScanner, LevelTables
from .._scan.run import Scanner, of_all_types
from .._scan.table import FAILED, OK, tables_of, with_states_that_changed
from .._scan.tasks import ALL_PAIRS, NETWORK, NO_PAIRS, PAIR_TESTS, TESTS, ScanSettings
from .._states.learning import StateLearner, checked_state_count
from .._states.tables import joined_tables, with_categories
from .._store import uns
from .._store.earlier.checkpoints import states_to_finish_with
from .._store.earlier.conventions import conventions_of, note_doubtful_labels
from .._store.earlier.results import has_present_tests
from .._store.records import Scan
from .._types import Seed
from ..dag import Model
from ..dag._internal import check_gene_count
from ._shared import with_shared_keywords

N_LOGGED_FINDINGS = 3


@with_shared_keywords
def pathway_scan(
    adata: AnnData,
    gene_sets: Mapping[str, Iterable[Any]] | pd.DataFrame,
    groupby: str | None = None,
    *,
    trait: str | None = None,
    splitby: str | None = None,
    sample_key: str | bool | None = None,
    groups: Iterable[Any] | None = None,
    reference: Any = None,
    mask_obs: ArrayLike | str | None = None,
    min_genes: int = 5,
    max_genes: int = 500,
    max_cells: int | None = None,
    depth_filter: bool | tuple[float, float] = True,
    depth_key: str | None = None,
    gene_symbols: str | None = None,
    gene_aliases: Mapping[str, str] | pd.DataFrame | None = None,
    exclude_genes: str | Iterable[str] | None = None,
    min_detection: float = 0.1,
    layer: str | None = None,
    use_raw: bool = False,
    normalize: bool | str = "auto",
    target_sum: float | None = None,
    regress_depth: bool = True,
    covariates: str | Sequence[str] | None = None,
    scale: bool = False,
    c0: float = 1.5,
    edge_guard: bool = True,
    max_parents: int | None = None,
    alpha: float = 0.99,
    gamma: float = 0.01,
    kappa: float = 0.0,
    regulators: Iterable[str] | None = None,
    forbidden_edges: Iterable[tuple[str, str]] | pd.DataFrame | None = None,
    test: str | None = None,
    pair_tests: str = "all",
    thin: bool = True,
    fdr: float = 0.05,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = uns.SCAN_KEY,
    copy: bool = False,
    n_states: int | str = "auto",
    interaction: str | None = None,
    library_key: str | None = None,
) -> AnnData | None:
    """Test every gene set in every cell type for a change of level, of cell state or of wiring.

    See :doc:`/states` and :doc:`/pathway_test`. Each p-value is adjusted across the scan. No group's own posterior is
    sampled: :func:`pathway_networks` does that for one row.

    Parameters
    ----------
    gene_sets
        A dict from names to genes, as :func:`sc_eqvar.io.read_gene_sets` gives, or a table with the columns
        ``source`` and ``target``. A negative ``weight`` there marks a repressed target, as in a regulon.
    groupby, trait
        Column of ``obs`` with the conditions; or in its place one with a number for each donor, such as a stage.
    splitby
        Column of ``obs`` with the cell types. None scans all cells together.
    min_genes, max_genes
        Each test takes a set where it can use this many of its genes. Those of coupling use the genes that pass
        ``min_detection``, and those of level and of rising and falling together use all that are detected.
    test
        What gives ``pval``: ``"network"``, the test of the whole network, or ``"edges"``, the best single pair.
        By default the first, but a checkpoint is finished under the test that it began with.
    pair_tests
        Which sets also get the test of each pair, which takes half of the time: ``"all"``, ``"passing"`` (those
        with a ``pval`` of at most ``fdr``) or ``"none"``.
    n_states
        How many :doc:`cell states </states>` to learn in each cell type, beyond which wiring is tested. ``"auto"``
        takes those that stand out from noise, up to 20. With 0 neither states nor wiring are tested.
    client
        A :class:`distributed.Client` to run on, in place of local threads. The result is the same.
    checkpoint
        Folder that receives each result as it is finished. The same call resumes from it, and a call
        with other data or settings is refused.
    thin, fdr
        As in :func:`differential_edges`.
    {shared}

    Returns
    -------
    None, or the copy. ``adata.uns[key_added]["table"]`` has a row for every gene set, cell type and group
    but the reference, whether or not it could run. Read it with :func:`sc_eqvar.get.pathway_scan`, and its
    distinct events with :func:`sc_eqvar.get.findings`.
    """
    arguments = dict(locals())
    uns.check_destination(adata, key_added, copy)
    progress, n_threads, notes = Checkpoint(checkpoint), resolve_jobs(n_jobs), Notes(warnings_first=True)
    test = progress.began_with("test", NETWORK) if test is None else test
    check_choice("test", test, TESTS)
    check_choice("pair_tests", pair_tests, PAIR_TESTS if test == NETWORK else [ALL_PAIRS])
    if interaction is not None and test != NETWORK:
        raise ValueError("Single pairs are not tested for an `interaction`. Leave out `test`.")
    checked_state_count(n_states, 0)
    if client is not None and not hasattr(client, "get_executor"):
        raise ValueError(f"`client` must be a dask.distributed.Client, not a {type(client).__name__}.")
    arguments |= {
        "sample_key": chosen_sample_key(sample_key, {"groupby": groupby}),
        "rng": resolve_seed(progress.began_with("rng") if rng is None else rng),
        "test": test,
        "pair_tests": pair_tests if interaction is None else NO_PAIRS,
        "n_states": states_to_finish_with(n_states, progress.format_version, notes),
        "conventions": conventions_of(progress.format_version, found_counts=progress.began_with("counts") is not None),
    }
    options = from_arguments(Options, arguments)
    sets = as_gene_sets(gene_sets)
    model = from_arguments(Model, arguments)
    check_integer("min_genes", min_genes, 2)
    check_integer("max_genes", max_genes, min_genes)
    check_gene_count(max_genes)
    check_flags(thin=thin)
    check_number("fdr", fdr, 0, 1, above=True)

    cell_types = CellTypes(adata, options, splitby, mask_obs, notes, thin=thin)
    note_doubtful_labels(adata, options, splitby, notes)
    index = options.conventions.gene_index(cell_types.source, gene_symbols, gene_aliases, exclude_genes)
    index.note_exclusions(notes)
    credit, sets = credit_for(sets), {name: index.with_orthologues(genes) for name, genes in sets.items()}
    columns = index.match(sorted({gene for genes in sets.values() for gene in genes}), notes, expected_share=0.2)
    if ambiguous := [gene for gene, column in columns.items() if column == AMBIGUOUS]:
        notes.warn(f"Left out {listing(ambiguous)}, since more than one column goes by each of these names.")
    found = {name: index.usable(genes, columns) for name, genes in sets.items()}
    priors = Priors.of(index, regulators, forbidden_edges, notes)

    stored = "splitby", "test", "pair_tests", "min_genes", "max_genes", "thin", "fdr", "n_states"
    params = options.params() | asdict(model) | priors.params() | {name: arguments[name] for name in stored}
    params |= {"exclude_genes": exclusion_list(exclude_genes), "counts": cell_types.counts}
    identity = {
        "gene sets": digest({name: sorted(genes) for name, genes in found.items()}),
        "cells": digest(
            [cell_types.annotation.groups, {name: rows.tolist() for name, rows in cell_types.rows.items()}]
        ),
    }
    progress.begin(params | identity, notes)
    # Only now, since they are no settings that a checkpoint must match.
    params |= {
        CREDIT: credit,
        "crossings": cell_types.annotation.crossings or None,
        "begun_by": None if has_present_tests(progress.format_version) else progress.release,
    }

    state_count = checked_state_count(params["n_states"], 0)
    learner = None if state_count == 0 else StateLearner(index, cell_types.profiles, state_count, options.rng)
    settings = from_arguments(
        ScanSettings, arguments | {"model": model, "priors": priors, "tests_wiring": learner is not None}
    )
    levels = LevelScanner(index, cell_types.profiles, settings)
    scanner = Scanner(cell_types, index, learner, levels, settings, progress, client, notes)
    signs = {name: {index.find(gene): sign_of(gene) for gene in genes} for name, genes in found.items()}
    if n_signed := sum(-1 in of_set.values() for of_set in signs.values()):
        notes.decide(
            f"The level of {counted(n_signed, 'set')} counts genes of negative weight against the others. Only the "
            "signs of the weights are used. The tests of coupling find each pair's sign for themselves, and that of "
            "shared fluctuation takes all genes alike."
        )
    results = scanner.scan(signs, n_threads)
    table, pilot = tables_of([row for result in results.values() for row in result.rows], fdr)
    pilot = pilot if interaction is None else pd.DataFrame()  # plans are for two groups
    of_states = joined_tables({name: result.states for name, result in results.items()}, adata.obs_names)

    own_states = of_all_types({name: result.own_states for name, result in results.items()})
    table = with_states_that_changed(table, of_states.states, own_states)

    _describe(table, scanner.n_resumed, notes)
    hits = table[(table["pval_adj"] <= fdr) & ~table["beyond_states"]]  # with states, the findings tell of this
    is_technical_set = [2 * sum(map(is_technical, genes)) > len(genes) for genes in hits["top_genes"].str.split(", ")]
    if len(technical := hits[np.array(is_technical_set, bool)]):
        places = technical["gene_set"] + " in " + technical["split"]
        notes.caution(f"Technical genes carry the difference of {listing(places, 4)}. {TECHNICAL_ADVICE}")
    note_limits(notes, has_donors=options.sample_key is not None, has_counts=cell_types.has_counts, thin=thin)
    of_members = [(name, str(gene), sign_of(gene)) for name in found for gene in found[name]]
    members = pd.DataFrame(of_members, columns=["gene_set", "gene", "sign"])
    rows = np.flatnonzero(cell_types.mask) if mask_obs is not None else np.empty(0, np.int64)
    cells = pd.DataFrame({"cell": np.asarray(adata.obs_names[rows], dtype=object), "row": rows})
    donors = with_categories(pd.concat(result.donors for result in results.values()))
    of_sets = table, members.astype({"gene_set": "category", "gene": "category", "sign": np.int8}), cells, donors, pilot
    of_levels = [
        of_all_types({name: getattr(result.levels, field) for name, result in results.items()})
        for field in LevelTables._fields
    ]
    record = Scan(params, notes.decisions, notes.caveats, *of_states, *of_sets, own_states, *of_levels)
    _note_findings(record, notes)
    notes.say_decisions()
    return uns.store(adata, key_added, record, copy=copy)


def _note_findings(scan: Scan, notes: Notes) -> None:
    findings = findings_of(scan)
    if findings.empty and not has_tests(scan.table):
        return
    events = findings.drop_duplicates("event")
    biology, n_checks = events[~events["is_check"]], int(events["is_check"].sum())
    kinds = ", ".join(f"{np.sum(biology['kind'] == kind):,} of {kind}" for kind in (LEVEL, STATE, WIRING))
    notes.decide(
        f"Findings at an FDR of {scan.params['fdr']:g}: {kinds}, and {counted(n_checks, 'check')} on the data."
        + " get.findings lists them." * bool(len(findings))
    )
    for line in as_lines(leading(findings, N_LOGGED_FINDINGS, 1)):
        notes.decide(line)
    if biology.empty and (lacking := lacking_for_wiring(scan)):
        notes.decide(f"{NO_WIRING} {lacking[0]} See get.study_plan.")


def _describe(table: pd.DataFrame, n_resumed: int, notes: Notes) -> None:
    status = table["status"]
    causes = status[status != OK].str.split(":").str[0].value_counts()
    skipped = "; ".join(f"{count:,} {cause.lower()}" for cause, count in causes.items())
    resumed = f" It took {counted(n_resumed, 'row')} from the checkpoint." if n_resumed else ""
    notes.decide(
        f"{scanned(table)}, against {table['reference'][0]!r}."
        + f" Coupling was tested in {np.sum(status == OK):,} of {len(table):,} rows ({skipped})." * bool(skipped)
        + resumed
    )
    if len(broken := table["pair_status"][table["pair_status"].str.startswith(FAILED)]):
        notes.warn(
            f"The test of pairs failed in {len(broken):,} rows, whose `pval` stands. The first: {broken.iloc[0]}"
        )
    if (failed := status.str.startswith(FAILED)).any():
        notes.warn(f"{failed.sum():,} combinations failed, and keep their rows. The first: {status[failed].iloc[0]}")
    elif not (status == OK).any():
        reason = f"The commonest reason: {status.mode()[0]}"
        if table["pval_wiring"].isna().all():
            notes.warn(f"No combination could be tested. {reason}")
        else:
            notes.caution(f"Sets were tested only for their level and their shared fluctuation. {reason}")
