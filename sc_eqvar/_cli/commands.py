"""What each command does. Each returns its exit code."""

import inspect
import logging
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import PAPER_SETTINGS, get, tl
from .._arguments.built_in_sets import CREDIT, credit_for
from .._arguments.checks import check_integer, check_number
from .._data.obs.cells import TooLittleDataError
from .._findings.finding import STATE, WIRING
from .._findings.findings import findings_of
from .._findings.headlines import as_lines, has_tests, leading
from .._findings.phrases import in_type
from .._messages import Notes, counted, logger
from .._networks.inference import infer_networks
from .._report.scan import N_CHECKS, N_FINDINGS
from .._scan.table import FAILED, OK
from .._store.records import Scan
from .._store.uns import NETWORKS_KEY, SCAN_KEY, load, store
from ..tl._shared import all_arguments
from .demo import report_on_a_simulated_study, report_on_real_cells
from .inputs import (
    edge_file,
    gene_aliases,
    gene_list,
    gene_sets,
    input_paths,
    named_files,
    open_inputs,
    subset_mask,
)
from .output import DOUBTFUL, NETWORK_FILES, SCAN_FILES, Folder, output_folder


def run(arguments: Namespace) -> int:
    files = named_files(arguments.input)
    check_number("fdr", arguments.fdr, 0, 1, above=True)
    check_integer("--stability", arguments.stability, 1, optional=True)
    with output_folder(Path(arguments.out), arguments.overwrite, input_paths(arguments), NETWORK_FILES) as folder:
        set_name, genes = gene_list(arguments.genes, arguments.gene_set, partial(gene_sets, arguments=arguments))
        known = edge_file(arguments.known)
        with open_inputs(arguments, reading := Notes()) as (adata, implied):
            settings = (
                (dict(PAPER_SETTINGS) if arguments.paper else {}) | implied | _settings(tl.eqvar_dag, arguments, adata)
            )
            settings["genes"] = genes
            if arguments.joint:  # as tl.compare_networks, which has fewer arguments than there are flags
                fitted = infer_networks(
                    adata,
                    all_arguments(tl.eqvar_dag, adata, **{"n_states": "auto"} | settings),
                    Notes(),
                    needs_states=False,
                )
                store(adata, NETWORKS_KEY, fitted, copy=False)
            else:
                tl.eqvar_dag(adata, **settings)
            if set_name and genes and (credit := credit_for({set_name: genes})):
                adata.uns[NETWORKS_KEY]["params"][CREDIT] = credit
            subject = [*(path.name for _, path in files), *arguments.subset, *filter(None, [set_name])]
            code = _compare_and_report(adata, arguments, folder, subject, reading.caveats, known)
    _summarize_networks(adata, arguments.out)
    return code


def demo(arguments: Namespace) -> int:
    names = ("sc_eqvar_demo" + (f"_{number}" if number > 1 else "") for number in count(1))
    out = arguments.out or next(name for name in names if arguments.overwrite or not Path(name).exists())
    settings = {"rng": arguments.rng, "n_jobs": arguments.n_jobs}
    with (
        output_folder(Path(out), arguments.overwrite, [], NETWORK_FILES) as folder,
        _logging_only(lambda record: record.msg.startswith("Compiling")),  # the reports have the log
    ):
        adata, sentence = report_on_real_cells(Folder(folder, ["png"], arguments.n_jobs), **settings)
        (simulated := folder / "simulated").mkdir()
        planted = report_on_a_simulated_study(Folder(simulated, ["png"], arguments.n_jobs), **settings)
    print(f"Real blood cells of two types, compared in one network:\n{sentence}\nOpen {Path(out) / 'report.html'}")
    print(f"\nA simulated study of cases and controls, scanned:\n{planted.to_string(index=False)}")
    print(f"Open {Path(out) / 'simulated' / 'report.html'}")
    return 0 if get.diagnostics(adata)["converged"].all() else DOUBTFUL


def scan(arguments: Namespace) -> int:
    files = named_files(arguments.input)
    check_integer("--top", arguments.top, 0)
    with output_folder(Path(arguments.out), arguments.overwrite, input_paths(arguments), SCAN_FILES) as folder:
        sets = gene_sets(arguments.gene_sets, arguments)
        with open_inputs(arguments, reading := Notes()) as (adata, implied):
            settings = implied | _settings(tl.pathway_scan, arguments, adata)
            settings["gene_sets"] = sets
            if arguments.trait and not arguments.groupby:
                settings.pop("groupby", None)
            with _logging_only(lambda record: not re.match("(Level|State|Wiring|Check): ", record.msg)):  # see below
                tl.pathway_scan(adata, **settings)
            table, keys, notes = get.pathway_scan(adata), [SCAN_KEY], Notes()
            for row in _rows_of_findings(adata, table)[: 0 if arguments.interaction else arguments.top]:
                is_beyond = row["beyond_states"] and arguments.method != "latent"
                model = {"method": arguments.method, "n_states": (arguments.n_states or "auto") if is_beyond else 0}
                model["joint"] = arguments.method == "eqvar"
                try:
                    logger.info(f"Fitting the networks of {in_type(row['gene_set'], row['split'])}.")
                    with _logging_only(lambda _: False):  # the report has their log
                        tl.pathway_networks(adata, row, key_added=f"hit_{len(keys)}", n_jobs=arguments.n_jobs, **model)
                    keys.append(f"hit_{len(keys)}")
                except ValueError as error:  # the scan still stands
                    notes.warn(f"The networks of {row['gene_set']} could not be drawn. {error}")
            subject = [*(path.name for _, path in files), *arguments.subset, Path(arguments.gene_sets).name]
            Folder(folder, arguments.figures, arguments.n_jobs).write_results(
                adata, keys, subject, caveats=reading.caveats + notes.caveats
            )
    findings = findings_of(load(adata, SCAN_KEY, Scan))
    nothing = "Nothing was found." if has_tests(table) else "Nothing could be tested."
    last = (
        f"findings.csv has the {counted(findings['event'].nunique(), 'finding')}, with a row for each cell type."
        if len(findings)
        else nothing
    )
    print(*as_lines(leading(findings, N_FINDINGS, N_CHECKS)), last, sep="\n")
    print(f"Open {Path(arguments.out) / 'report.html'}")
    return DOUBTFUL if table["status"].str.startswith(FAILED).any() or not (table["status"] == OK).any() else 0


@contextmanager
def _logging_only(passes: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    logger.addFilter(passes)
    try:
        yield
    finally:
        logger.removeFilter(passes)


def _rows_of_findings(adata: AnnData, table: pd.DataFrame) -> list[pd.Series]:
    """The rows that have networks to draw: wiring first, then the report's findings. A state may be a set."""
    findings, states = findings_of(load(adata, SCAN_KEY, Scan)), get.cell_states(adata, key=SCAN_KEY)
    sets_of_states = dict(zip(zip(states["split"], states["state"], strict=True), states["gene_set"], strict=True))
    biology = findings[~findings["is_check"]]
    ranked = pd.concat([biology[biology["kind"] == WIRING], leading(findings, N_FINDINGS, 0), biology])
    ran, rows = table[table["status"] == OK], {}
    for found in ranked.itertuples():
        name = sets_of_states.get((found.split, found.name)) if found.kind == STATE else found.name
        if len(matching := ran[(ran["gene_set"] == name) & (ran["split"] == found.split)]):
            rows[name, found.split] = matching.iloc[0]
    return list(rows.values())


def _settings(tool: Callable[..., Any], arguments: Namespace, adata: AnnData) -> dict[str, Any]:
    """The flags that were given, which are named as the tool's arguments are."""
    settings = vars(arguments) | {
        "depth_filter": arguments.depth_range or arguments.depth_filter,
        "forbidden_edges": edge_file(arguments.forbidden_edges),
        "gene_aliases": gene_aliases(arguments.gene_aliases),
        "exclude_genes": arguments.exclude_genes and ",".join(arguments.exclude_genes).split(","),
        "mask_obs": subset_mask(adata, arguments.subset),
        "normalize": {"yes": True, "no": False}.get(arguments.normalize, "auto"),
        "regulators": gene_list(arguments.regulators)[1],
    }
    accepted = inspect.signature(tool).parameters
    return {name: value for name, value in settings.items() if name in accepted and value is not None}


def _compare_and_report(
    adata: AnnData, arguments: Namespace, folder: Path, subject: list[str], caveats: list[str], known: Any
) -> int:
    notes = Notes()
    runs, shared = get.diagnostics(adata), {"rng": arguments.rng, "n_jobs": arguments.n_jobs}
    try:
        if len(runs) > 1 or arguments.trait:
            tl.differential_edges(
                adata, trait=arguments.trait, test=arguments.test or "network", fdr=arguments.fdr, **shared
            )
        if arguments.stability:
            tl.edge_stability(adata, n_resamples=arguments.stability, **shared)
    except TooLittleDataError as error:  # the networks still stand
        notes.warn(f"The networks could not be tested. {error}")
    Folder(folder, arguments.figures, arguments.n_jobs).write_results(
        adata, [NETWORKS_KEY], subject, caveats=caveats + notes.caveats, known=known
    )
    return 0 if runs["converged"].all() and not notes.caveats else DOUBTFUL


def _summarize_networks(adata: AnnData, out: str) -> None:
    print(get.diagnostics(adata)[["n_cells", "n_genes", "n_edges", "converged"]].reset_index().to_string(index=False))
    print(f"Open {Path(out) / 'report.html'}")
