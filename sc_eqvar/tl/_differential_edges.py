"""Which edges differ between groups."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import false_discovery_control

from .._arguments.checks import check_choice, check_flags, check_number, resolve_jobs, resolve_seed
from .._arguments.labels import find_group
from .._compare.contrast import Contrast
from .._compare.depths import Depths
from .._compare.design import note_covariates
from .._compare.latent_contrast import compare_latent
from .._compare.pairs import PairSettings
from .._compare.units import Scores, Units, couplings_of
from .._compare.whole import BLANK, network_tests, summary_of
from .._messages import Notes, progress_bar
from .._prepare.cells import trait_of
from .._prepare.prepared import Prepared
from .._prepare.reload import reload, stored_source
from .._prepare.technical import note_technical
from .._prepare.values import SIGNED
from .._runtime.threads import Monitor, as_job, run_jobs, single_threaded_blas
from .._scan.task import NETWORK, TESTS
from .._store import uns
from .._store.records import Differences, Networks
from .._types import Array, Seed
from ..dag._internal import LATENT
from ._shared import chosen_sample_key, note_limits, stored_model, stored_priors, stored_problem

MAX_GENES_BY_DONOR, DONOR_ROWS = 500, 50_000  # bound the donors' own weights that are worked out, and stored


def differential_edges(
    adata: AnnData,
    *,
    reference: Any = None,
    sample_key: str | bool | None = None,
    trait: str | None = None,
    test: str = "network",
    thin: bool = True,
    fdr: float = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key: str = uns.NETWORKS_KEY,
    copy: bool = False,
) -> AnnData | None:
    """Test each pair of genes for a difference in weight between each group and the reference.

    It follows :func:`eqvar_dag`, on the same genes and cells. A pair's weight is the slope of its target
    on its source, given the target's other parents in a network learned from both groups pooled. See
    :doc:`/differential` for the method and for what a call means. After ``method="latent"`` the slopes are those
    of latent expression, given the programs, whose own changes are tested apart.

    Parameters
    ----------
    adata
        The object that :func:`eqvar_dag` ran on, with its values unchanged.
    reference
        By default the reference of :func:`eqvar_dag`.
    sample_key
        Column of ``obs`` with the donors, who are then the unit of inference: paired where a donor is in
        both groups. By default that of :func:`eqvar_dag`. False takes cells as the unit.
    trait
        Column of ``obs`` with a number for each donor. All groups are then taken together, and each weight is
        tested for a trend. The two weights reported are those fitted at its lowest and its highest value.
    test
        What gives the whole network's p-value: ``"network"`` (:doc:`/pathway_test`), which also tests each gene,
        or ``"edges"``, the best single pair.
    thin
        Match the groups in depth and in each gene's mean, so that differential expression alone is not
        called rewiring, and allow for counting noise. It needs counts.
        It replaces ``depth_filter=True``, whose dropped cells return.
    fdr
        False discovery rate within each comparison.
    rng
        Seed of the pooled networks and the jackknife's blocks.
    n_jobs
        Threads; all cores by default.
    key
        Where :func:`eqvar_dag` stored its result.
    copy
        Return a copy with the result, and leave ``adata`` as it is.

    Returns
    -------
    None, or the copy. ``adata.uns[key]["differential_edges"]`` holds the tables of :doc:`/format`. Read them
    with :func:`sc_eqvar.get.differential_edges`, :func:`~sc_eqvar.get.differential_genes` and
    :func:`~sc_eqvar.get.differential_summary`.
    """
    uns.check_destination(adata, key, copy)
    networks = uns.load(adata, key, Networks)
    check_flags(thin=thin)
    check_number("fdr", fdr, 0, 1, above=True)
    check_choice("test", test, TESTS)
    if len(networks.groups) < 2 and trait is None:
        raise ValueError("There is only one group to compare. Run tl.eqvar_dag with `groupby=`, or give `trait=`.")
    if trait is not None and reference is not None:
        raise ValueError("Along a `trait` there is no `reference`. Give one of the two.")
    first = 0 if reference is None else find_group(networks.groups, reference, "reference")
    seed, n_threads, notes, monitor = resolve_seed(rng), resolve_jobs(n_jobs), Notes(), Monitor()
    sample_key = chosen_sample_key(sample_key, networks.params)
    is_thinned = thin and networks.preprocessing["has_counts"]

    is_latent = networks.params["method"] == LATENT and trait is None
    if networks.params["method"] == LATENT and trait is not None:
        notes.decide("Along a trait, slopes are those of thinned log values, and not latent ones.")

    data = reload(adata, networks, sample_key, all_depths=is_thinned).with_reference(first)
    if trait is not None:
        known = data.along(trait_of(adata, trait, data.sample, data.rows))
        if n_unknown := len(data.rows) - len(known.rows):
            notes.decide(f"Left out {n_unknown:,} cells with no value of {trait!r}.")
        data = known
    with single_threaded_blas():
        units = Units.of(data, seed)
        for refusal in units.refused.values():
            raise refusal
        depths = Depths.of(stored_source(adata, networks.params), data) if data.has_counts else None
        matched, groups = (
            depths.matched if depths and is_thinned and not is_latent else {},
            [k for one, k in units.plans if one == 0],
        )
        contrasts = [Contrast.of(data, group, matched.get(group), networks.params["scale"]) for group in groups]
        studies = {one.names[1]: units.plans[0, group].study for group, one in zip(groups, contrasts, strict=True)}
        note_covariates(data, studies, notes)
        wholes, gene_table = (
            _whole_networks(data, units, depths, list(studies)) if test == NETWORK else ({}, pd.DataFrame())
        )

    gene_table = _with_fold_changes(gene_table, data, contrasts)
    forbidden = stored_priors(networks.params).forbidden(data.genes)
    settings = PairSettings(stored_model(networks.params), forbidden, fdr, seed, len(data.genes) <= MAX_GENES_BY_DONOR)
    with ThreadPoolExecutor(n_threads, thread_name_prefix="sc_eqvar") as pool:
        if is_latent:
            template = stored_problem(networks, forbidden)
            tasks = [partial(compare_latent, one, data, units, depths, template, settings) for one in contrasts]
        else:
            tasks = [partial(one.compare, data, settings) for one in contrasts]
        jobs = [as_job(partial(task, monitor, pool.map)) for task in tasks]
        results = run_jobs(jobs, n_threads, monitor, progress_bar("Testing", total=None, unit=" steps"))
    changes = [summary.pop("programs") for _, summary in results if "programs" in summary]
    programs = pd.concat(changes) if changes else pd.DataFrame()
    summaries = [summary | wholes.get(summary["group"], BLANK) for _, summary in results]
    pairs, donors = _pair_tables(data, contrasts, [columns for columns, _ in results])

    for summary in summaries:
        notes.decide(_describe(summary, fdr))
    for row in programs.to_dict("records"):
        if row["significant"]:
            notes.decide(
                f"A program {row['change']} in {row['group']!r} (adj. p = {row['pval_adj']:.2g}): {row['top_genes']}."
            )
    note_limits(notes, has_donors=sample_key is not None, has_counts=data.has_counts, thin=thin or is_latent)
    n_calls = pd.Series(pairs.loc[pairs["significant"], ["source", "target"]].to_numpy().ravel()).value_counts()
    note_technical(n_calls.index.to_numpy(), n_calls.to_numpy(), "pairs that differ", notes)
    params: dict[str, Any] = {
        "reference": contrasts[0].names[0],
        "sample_key": sample_key,
        "trait": trait,
        "test": test,
    }
    params |= {"thin": thin, "fdr": fdr, "rng": seed}
    record = Differences(
        params, notes.decisions, notes.caveats, pairs, pd.DataFrame(summaries), gene_table, donors, programs
    )
    return uns.store(adata, key, record, copy=copy)


def _whole_networks(
    data: Prepared, units: Units, depths: Depths | None, names: list[str]
) -> tuple[dict[str, dict[str, Any]], pd.DataFrame]:
    tests, (pval_any,) = network_tests(couplings_of([Scores.of(data, units, depths)]), units)
    summaries, tables = {}, []
    for name, (test,) in zip(names, tests.values(), strict=True):
        pvals = test.gene_pvals(len(data.genes))
        summaries[name] = summary_of(test, pval_any, data.genes, pvals)
        tables.append(pd.DataFrame({"group": name, "gene": data.genes, "pval": pvals}))
        tables[-1]["pval_adj"] = false_discovery_control(pvals)
    return summaries, pd.concat(tables)


def _with_fold_changes(tests: pd.DataFrame, data: Prepared, contrasts: list[Contrast]) -> pd.DataFrame:
    """As in scanpy: of the mean logged values, unlogged. Along a trait, its upper half against its lower."""
    tables = []
    for contrast in contrasts:
        sides = contrast.members
        if data.trait is not None:
            is_high = (data.trait > (data.trait.min() + data.trait.max()) / 2).to_numpy()
            sides = [np.flatnonzero(~is_high), np.flatnonzero(is_high)]
        means = [sum(values.sum(axis=0) for _, values in data.value_chunks(own)) / len(own) for own in sides]
        with np.errstate(all="ignore"):
            change = np.log2(np.expm1(means[1]) / np.expm1(means[0])) if data.kind != SIGNED else np.nan
        tables.append(pd.DataFrame({"group": contrast.names[1], "gene": data.genes, "log2_fold_change": change}))
    return pd.concat(tables) if tests.empty else tests.merge(pd.concat(tables))


def _pair_tables(
    data: Prepared, contrasts: list[Contrast], results: list[dict[str, Array]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All pairs, and the donors' own weights for those that lead or that the pooled network links."""
    pairs, donors = [], []
    for contrast, columns in zip(contrasts, results, strict=True):
        weights, errors = columns.pop("unit_weights", None), columns.pop("unit_errors", None)
        pairs.append(table := pd.DataFrame(columns).assign(group=contrast.names[1]))
        if weights is not None and errors is not None:
            kept = (
                table["in_pooled_network"] | table["significant"] | (table.index * weights.shape[1] < DONOR_ROWS)
            ).to_numpy()
            rows = table.loc[kept, ["group", "source", "target"]].merge(contrast.unit_table(data), how="cross")
            donors.append(rows.assign(weight=weights[kept].ravel(), error=errors[kept].ravel()))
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
    verb = "pair differs" if summary["n_significant"] == 1 else "pairs differ"
    return (
        f"{summary['group']!r} against {summary['reference']!r} ({units}): {summary['n_significant']:,} {verb} "
        f"at an FDR of {fdr:g}. Whole-network p = {summary['pval']:.2g}."
    )
