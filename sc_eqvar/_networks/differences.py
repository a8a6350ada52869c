"""The steps of `tl.differential_edges`, from stored networks to the record of their tests."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_choice, check_flags, check_number, from_arguments, resolve_jobs, resolve_seed
from .._arguments.labels import find_group
from .._compare.comparison import Comparison
from .._compare.competitive import backgrounds
from .._compare.contrast import Contrast, note_limits
from .._compare.evaluate import (
    COUPLING_COLUMNS,
    PART_GENES,
    RESPONSE_COLUMNS,
    WIRING_COLUMNS,
    Row,
    combined_wiring,
    donor_table,
    evaluate,
)
from .._compare.level import Levels, log2_fold_changes
from .._compare.moments import GeneSet, unit_moments
from .._compare.pairs.sides import matched_sides, sides_of
from .._compare.pairs.steps import PairSettings, SetSlopes, compare_pairs, fit_pairs
from .._compare.pairs.table import PairTests
from .._data.genes.names import GeneIndex
from .._data.genes.technical import note_technical
from .._data.matrix.columns import membership
from .._data.matrix.source import Source
from .._data.obs.cells import ALL_CELLS, KEPT, TooLittleDataError
from .._data.obs.covariates import note_missing, trait_of
from .._data.options import chosen_sample_key
from .._data.prepared import Prepared
from .._latent.contrast import compare_latent
from .._messages import Notes, progress_bar
from .._runtime.threads import Monitor, as_job, run_jobs, single_threaded_blas
from .._scan.tasks import NETWORK, TESTS
from .._states.tables import with_categories
from .._stats.tails import benjamini_hochberg
from .._store.records import Differences, Networks
from .._store.reload import reload, reload_counts, stored_priors, stored_problem, stored_source
from .._types import Array, Seed
from ..dag import Model
from ..dag._internal import LATENT
from .beyond_states import note_followers, states_of
from .links import link_table
from .verdicts import results_sentence

MAX_GENES_BY_DONOR, DONOR_ROWS = 500, 50_000  # bound the donors' own weights that are worked out, and stored
NOT_ADJUSTED = " None of this is adjusted for the scan."
UNNAMED_SET = "the network's genes"
FIRST_COLUMNS = ["reference", "group", "n_genes", "n_cells_reference", "n_cells_group", "design"]
FIRST_COLUMNS += ["n_donors_reference", "n_donors_group"]


def differences_of(
    adata: AnnData,
    networks: Networks,
    notes: Notes,
    *,
    reference: Any = None,
    sample_key: str | bool | None = None,
    trait: str | None = None,
    test: str = NETWORK,
    thin: bool = True,
    fdr: float,
    rng: Seed,
    n_jobs: int | None,
) -> Differences:
    check_flags(thin=thin)
    check_number("fdr", fdr, 0, 1, above=True)
    check_choice("test", test, TESTS)
    if len(networks.groups) < 2 and trait is None:
        raise ValueError("There is only one group to compare. Run tl.eqvar_dag with `groupby=`, or give `trait=`.")
    if trait is not None and reference is not None:
        raise ValueError("Along a `trait` there is no `reference`. Give one of the two.")
    first = 0 if reference is None else find_group(networks.groups, reference, "reference")
    seed, n_threads, monitor = resolve_seed(rng), resolve_jobs(n_jobs), Monitor()
    sample_key = chosen_sample_key(sample_key, networks.params)
    is_latent = networks.params["method"] == LATENT and trait is None
    if networks.params["method"] == LATENT and trait is not None:
        notes.decide("Along a trait, slopes are those of thinned log values, and not latent ones.")

    is_compared = _compared_genes(networks, notes)

    def set_up(data: Prepared, source: Source, notes: Notes) -> Comparison:
        data = data.with_genes(is_compared).with_reference(first)
        if trait is not None:
            note_missing(values := trait_of(adata, trait, data.sample, data.rows, notes), data.sample, notes)
            data = data.along(values)
        return Comparison.of(data, source.is_gene, thin=thin, seed=seed, notes=notes)

    with single_threaded_blas():
        data = reload(adata, networks, sample_key, all_depths=True, whole_rows=True)
        given = data, stored_source(adata, networks)
        counted = None if data.has_counts else reload_counts(adata, networks, sample_key, notes)
        comparison = set_up(*(counted or given), notes)
        _note_refusals(comparison, notes)
        if n_back := np.sum(~np.isin(comparison.cells.rows, data.rows[data.in_shared_range])):
            notes.decide(
                f"The tests also use {n_back:,} cells that the depth filter left out of the networks, since they "
                "allow for depth in another way."
            )
        source = (counted or given)[1]
        wholes, gene_table, donor_scores = _as_a_whole(
            adata, networks, comparison, source, test, sample_key, seed, notes
        )
        has_counts = comparison.cells.has_counts
        if is_latent and counted:  # its pairs are tested on the values that its networks were fitted to
            _note_refusals(comparison := set_up(*given, Notes(quiet=True)), Notes(quiet=True))

    contrasts = [contrast for contrast in comparison.contrasts if contrast.names[1] in wholes]
    forbidden = stored_priors(networks.params).forbidden(comparison.cells.genes)
    settings = PairSettings(from_arguments(Model, networks.params), forbidden, seed)
    if is_latent:
        compare = partial(compare_latent, comparison, stored_problem(networks, forbidden), fdr)
    else:
        compare = partial(_compare_thinned, comparison, networks.params["scale"])
    with ThreadPoolExecutor(n_threads, thread_name_prefix="sc_eqvar") as pool:
        jobs = [as_job(partial(compare, contrast, settings, monitor, pool.map)) for contrast in contrasts]
        results = run_jobs(jobs, n_threads, monitor, progress_bar("Testing", total=None, unit=" steps"))
    programs, keep_units = pd.concat([table for _, table in results]), len(comparison.cells.genes) <= MAX_GENES_BY_DONOR
    with single_threaded_blas():
        pair_tests = [
            compare_pairs([fitted], contrast, keep_units=keep_units)[0]
            for contrast, (fitted, _) in zip(contrasts, results, strict=True)
        ]
    used = {"n_genes": len(comparison.cells.genes), "thinned": comparison.is_thinned and not is_latent}
    summaries = [
        dict.fromkeys(FIRST_COLUMNS) | used | tests.summary(fdr) | wholes[contrast.names[1]]
        for contrast, tests in zip(contrasts, pair_tests, strict=True)
    ]
    pairs, donors = _pair_tables(comparison, contrasts, pair_tests, fdr)

    for summary in summaries:
        notes.decide(_describe(summary, fdr) + NOT_ADJUSTED * ("scan_row" in networks.preprocessing))
    for row in programs.to_dict("records"):
        if row["significant"]:
            notes.decide(
                f"A program {row['change']} in {row['group']!r} (adj. p = {row['pval_adj']:.2g}): {row['top_genes']}."
            )
    note_limits(notes, has_donors=sample_key is not None, has_counts=has_counts, thin=thin or is_latent)
    note_followers(called := pairs.loc[pairs["significant"], ["source", "target"]], networks.state_links, notes)
    n_calls = pd.Series(called.to_numpy().ravel()).value_counts()
    note_technical(n_calls.index.to_numpy(), n_calls.to_numpy(), "pairs that differ", notes)
    params: dict[str, Any] = {
        "reference": contrasts[0].names[0],
        "sample_key": sample_key,
        "trait": trait,
        "test": test,
    }
    params |= {"thin": thin, "fdr": fdr, "rng": seed, "counts": counted[1].description if counted else None}
    with single_threaded_blas():
        links = _links_of_calls(data.filtered_by_depth(), networks, called)
    tables = pairs, pd.DataFrame(summaries), gene_table, donors, programs, donor_scores
    differences = Differences(params, notes.decisions, notes.caveats, *tables, links=links)
    for contrast in contrasts if trait is None else []:
        notes.decide(results_sentence(networks, differences, *contrast.names))
    return differences


def _compared_genes(networks: Networks, notes: Notes) -> Array:
    """[gene].

    A joint fit also keeps genes that some group hardly detects, and those cannot be matched between groups.
    """
    detection = networks.gene_table["detection"][networks.gene_table["status"] == KEPT].to_numpy()
    is_compared = networks.expressed.all(axis=0) & (detection >= networks.params["min_detection"])
    if is_compared.sum() < 2:
        raise TooLittleDataError("Too few genes: under 2 are detected in `min_detection` of every group's cells.")
    if not is_compared.all():
        notes.decide(
            f"The tests of differences use the {is_compared.sum():,} genes that every group detects often enough."
        )
    return is_compared


def _links_of_calls(data: Prepared, networks: Networks, called: pd.DataFrame) -> pd.DataFrame:
    """The evidence in each group for pairs that differ. Those that no network has would otherwise lack it."""
    if networks.params["method"] == LATENT:
        return pd.DataFrame()
    ends = np.column_stack([pd.Index(networks.genes).get_indexer(called[end]) for end in ("source", "target")])
    return link_table(data, networks.edge_probabilities, np.unique(ends, axis=0))


def _note_refusals(comparison: Comparison, notes: Notes) -> None:
    """As in a scan, a group that cannot be compared does not stop the others."""
    for name, refusal in comparison.refused.items():
        if not comparison.contrasts:
            raise refusal
        notes.warn(f"{name!r} was not tested. {refusal}")


def _compare_thinned(
    comparison: Comparison, scale: bool, contrast: Contrast, settings: PairSettings, monitor: Monitor, each: Any
) -> tuple[SetSlopes, pd.DataFrame]:
    """As `compare_latent`, with no programs."""
    sides = sides_of(matched_sides(comparison, contrast, settings.seed), scale=scale)
    return fit_pairs(sides, settings, monitor, each), pd.DataFrame()


def _pair_tables(
    comparison: Comparison, contrasts: list[Contrast], results: list[PairTests], fdr: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All pairs, and the donors' own weights for those that lead or that the pooled network links."""
    pairs, donors = [], []
    for contrast, tests in zip(contrasts, results, strict=True):
        ranked = tests.ranked()
        table = pd.DataFrame(tests.columns(comparison.cells.genes, fdr, ranked)).assign(group=contrast.names[1])
        pairs.append(table)
        if len(tests.unit_weights):
            leads = table.index * len(contrast.units) < DONOR_ROWS
            kept = (table["in_pooled_network"] | table["significant"] | leads).to_numpy()
            rows = comparison.by_unit_table(contrast, dict(table.loc[kept, ["group", "source", "target"]].items()))
            weights, errors = tests.unit_weights.T[ranked[kept]], tests.unit_errors.T[ranked[kept]]
            donors.append(rows.assign(weight=weights.ravel(), error=errors.ravel()))
    texts = dict.fromkeys(("group", "source", "target"), "category")
    by_donor = (
        pd.concat(donors).astype(texts | {"donor": "category", "condition": "category"}) if donors else pd.DataFrame()
    )
    return pd.concat(pairs).astype(texts | {"change": "category"}), by_donor


def _describe(summary: dict[str, Any], fdr: float) -> str:
    units = f"{summary['n_cells_group']:,} and {summary['n_cells_reference']:,} cells"
    if summary["design"] == "trait":
        units = f"{summary['n_cells_group']:,} cells of {summary['n_donors_group']} donors"
    elif summary["design"] != "cells":
        units += f" of {summary['n_donors_group']} and {summary['n_donors_reference']} donors, {summary['design']}"
    beyond = f", and {summary['pval_wiring']:.2g} beyond cell states" if summary.get("beyond_states") else ""
    verb = "pair differs" if summary["n_significant"] == 1 else "pairs differ"
    return (
        f"{summary['group']!r} against {summary['reference']!r} ({units}): {summary['n_significant']:,} {verb} "
        f"at an FDR of {fdr:g}. Whole-network p = {summary['pval']:.2g}{beyond}."
    )


def _as_a_whole(
    adata: AnnData,
    networks: Networks,
    comparison: Comparison,
    source: Source,
    test: str,
    sample_key: str | None,
    seed: int,
    notes: Notes,
) -> tuple[dict[str, Row], pd.DataFrame, pd.DataFrame]:
    """The tests that a scan makes of a set: each group's columns of the summary, the genes' table, and the donors'."""
    contrasts, genes = comparison.contrasts, comparison.cells.genes
    summaries = {contrast.names[1]: contrast.description() | COUPLING_COLUMNS for contrast in contrasts}
    of_genes = [
        pd.DataFrame({"group": one.names[1], "gene": genes, "log2_fold_change": log2_fold_changes(comparison, one)})
        for one in contrasts
    ]
    if test != NETWORK:
        return summaries, pd.concat(of_genes), pd.DataFrame()

    index, tests_wiring = (
        GeneIndex(source, networks.params.get("gene_symbols"), None, networks.params.get("exclude_genes")),
        networks.params.get("n_states", 0) != 0,
    )
    name, split = networks.preprocessing.get("scan_row", (UNNAMED_SET, ALL_CELLS))
    found = np.array([index.find(gene) for gene in networks.set_genes], int)
    gene_set = GeneSet(name, np.union1d(found[found >= 0], comparison.cells.columns), np.arange(len(genes)))
    scored = states_of(adata, networks, comparison, index, sample_key, seed, notes) if tests_wiring else None
    moments = unit_moments(comparison, [gene_set], scored, index, seed)
    of_others = [] if scored is None else backgrounds(comparison, scored, index, networks.params["min_detection"])
    evaluations = evaluate(moments, contrasts, comparison.others, tests_wiring=tests_wiring, backgrounds=of_others)
    members, rows = membership([gene_set.columns], len(index.names)), {}
    levels = [of_contrast.test(members).row(0) for of_contrast in Levels.of(comparison, source.is_gene)]
    for contrast, ((row, network_test),), table, of_level in zip(
        contrasts, evaluations, of_genes, levels or [{}] * len(contrasts), strict=True
    ):
        assert network_test is not None
        table.insert(2, "pval", pvals := network_test.gene_pvals(len(genes)))
        table.insert(3, "pval_adj", benjamini_hochberg(pvals))
        summary = summaries[contrast.names[1]]
        summary |= {column: row[column] for column in ("pval", *COUPLING_COLUMNS)}
        if tests_wiring:
            combined = combined_wiring(pd.DataFrame([WIRING_COLUMNS | RESPONSE_COLUMNS | PART_GENES | row])).iloc[0]
            summary |= {
                column: combined[column]
                for column in WIRING_COLUMNS | RESPONSE_COLUMNS
                if column not in ("state", "pval_wiring_adj")
            }
        rows[contrast.names[1]] = {name: row | of_level}
    return summaries, pd.concat(of_genes), with_categories(donor_table(comparison, split, rows))
