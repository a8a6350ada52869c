"""Which edges differ between groups."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_flags, check_number, resolve_jobs, resolve_seed
from .._arguments.labels import find_group
from .._compare.contrast import Contrast, match_depths
from .._compare.pairs import PairSettings
from .._messages import Notes, progress_bar
from .._prepare.reload import reload, stored_source
from .._prepare.technical import note_technical
from .._runtime.threads import Monitor, as_job, run_jobs, single_threaded_blas
from .._store import uns
from .._store.records import Differences, Networks
from .._types import Seed
from ._shared import chosen_sample_key, note_limits, stored_model, stored_priors


def differential_edges(
    adata: AnnData,
    *,
    reference: Any = None,
    sample_key: str | bool | None = None,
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
    :doc:`/differential` for the method and for what a call means.

    Parameters
    ----------
    adata
        The object that :func:`eqvar_dag` ran on, with its values unchanged.
    reference
        By default the reference of :func:`eqvar_dag`.
    sample_key
        Column of ``obs`` with the donors, who are then the unit of inference: paired where a donor is in
        both groups. By default that of :func:`eqvar_dag`. False takes cells as the unit.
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
    None, or the copy. ``adata.uns[key]["differential_edges"]`` holds ``pairs`` and ``comparisons``. Read them
    with :func:`sc_eqvar.get.differential_edges`, :func:`~sc_eqvar.get.differential_genes` and
    :func:`~sc_eqvar.get.differential_summary`.
    """
    uns.check_destination(adata, key, copy)
    networks = uns.load(adata, key, Networks)
    check_flags(thin=thin)
    check_number("fdr", fdr, 0, 1, above=True)
    if len(networks.groups) < 2:
        raise ValueError("There is only one group to compare. Run tl.eqvar_dag with `groupby=` and two groups.")
    first = 0 if reference is None else find_group(networks.groups, reference, "reference")
    seed, n_threads, notes, monitor = resolve_seed(rng), resolve_jobs(n_jobs), Notes(), Monitor()
    sample_key = chosen_sample_key(sample_key, networks.params)
    has_counts = networks.preprocessing["has_counts"]

    data = reload(adata, networks, sample_key, all_depths=thin and has_counts).with_reference(first)
    with single_threaded_blas():
        matched = match_depths(stored_source(adata, networks.params), data) if thin and has_counts else {}
        contrasts = [Contrast.of(data, k, matched.get(k), networks.params["scale"]) for k in range(1, len(data.groups))]
    forbidden = stored_priors(networks.params).forbidden(data.genes)
    settings = PairSettings(stored_model(networks.params), forbidden, fdr, seed)
    with ThreadPoolExecutor(n_threads, thread_name_prefix="sc_eqvar") as pool:
        jobs = [as_job(partial(contrast.compare, data, settings, monitor, pool.map)) for contrast in contrasts]
        results = run_jobs(jobs, n_threads, monitor, progress_bar("Testing", total=None, unit=" steps"))
    for _, summary in results:
        notes.decide(_describe(summary, fdr))
    note_limits(notes, has_donors=sample_key is not None, has_counts=has_counts, thin=thin)
    pairs = pd.concat([pd.DataFrame(columns).assign(group=summary["group"]) for columns, summary in results])
    n_calls = pd.Series(pairs.loc[pairs["significant"], ["source", "target"]].to_numpy().ravel()).value_counts()
    note_technical(n_calls.index.to_numpy(), n_calls.to_numpy(), "pairs that differ", notes)
    pairs = pairs.astype(dict.fromkeys(("group", "source", "target", "change"), "category"))
    params = {"reference": networks.groups[first], "sample_key": sample_key, "thin": thin, "fdr": fdr, "rng": seed}
    comparisons = pd.DataFrame([summary for _, summary in results])
    record = Differences(params, notes.decisions, notes.caveats, pairs, comparisons)
    return uns.store(adata, key, record, copy=copy)


def _describe(summary: dict[str, Any], fdr: float) -> str:
    units = f"{summary['n_cells_group']:,} and {summary['n_cells_reference']:,} cells"
    if summary["design"] != "cells":
        units += f" of {summary['n_donors_group']} and {summary['n_donors_reference']} donors, {summary['design']}"
    verb = "pair differs" if summary["n_significant"] == 1 else "pairs differ"
    return (
        f"{summary['group']!r} against {summary['reference']!r} ({units}): {summary['n_significant']:,} {verb} "
        f"at an FDR of {fdr:g}. Whole-network p = {summary['pval']:.2g}."
    )
