"""Whether a result holds in a second cohort."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._arguments.checks import check_number, resolve_seed
from .._messages import Notes
from .._replication.cohort import COLUMNS, Cohort
from .._replication.of_findings import finding_claims
from .._replication.of_links import link_claims
from .._replication.table import replication_sentences, replication_table
from .._runtime.threads import single_threaded_blas
from .._store import uns
from .._store.records import Networks, Replication
from .._types import Seed
from ._eqvar_dag import eqvar_dag
from ._pathway_scan import pathway_scan
from ._shared import all_arguments, with_shared_keywords


@with_shared_keywords
def replicate(
    adata: AnnData,
    other: AnnData,
    *,
    key: str | None = None,
    labels: Mapping[Any, Any] | None = None,
    groupby: str | None = None,
    sample_key: str | bool | None = None,
    splitby: str | None = None,
    trait: str | None = None,
    interaction: str | None = None,
    mask_obs: ArrayLike | str | None = None,
    library_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    gene_aliases: Mapping[str, str] | pd.DataFrame | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    depth_key: str | None = None,
    fdr: float = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test in a second cohort only what a stored result found, in the same direction. See :doc:`/replication`.

    Of networks it tests each link, and each pair that differs. Of a scan it tests each finding but the checks. All
    arguments from ``groupby`` to ``depth_key`` are about ``other``.

    Parameters
    ----------
    adata
        With the result. It needs no matrix.
    other
        The second cohort's cells, which may be backed, and may have other genes. It is not changed.
    key
        Where the result is stored. By default that of the networks, and without those that of the scan.
    labels
        What ``other`` calls the result's groups and cell types, where that differs: ``{"ctrl": "healthy"}``.
    groupby, splitby, trait
        Its columns of conditions, of cell types and of the trait. These, ``sample_key``, ``interaction`` and the
        ``covariates`` are by default those of the result. ``sample_key=False`` takes cells as the unit.
    fdr
        False discovery rate, over these tests alone.
    {shared}

    Returns
    -------
    None, or the copy. The table is stored with the result, and :func:`sc_eqvar.get.replication` reads it.
    """
    given = {name: value for name, value in locals().items() if name not in ("adata", "other", "key", "copy")}
    uns.check_destination(adata, key := uns.only_result(adata, key), copy)
    check_number("fdr", fdr, 0, 1, above=True)
    given["rng"], notes = resolve_seed(rng), Notes(warnings_first=True)
    result = uns.load_states(adata, key)
    with single_threaded_blas():
        if isinstance(result, Networks):
            differences = uns.load_differences(adata, key)
            tested = (
                {} if differences is None else {name: differences.params.get(name) for name in ("sample_key", "trait")}
            )
            params = result.params | {"splitby": result.params.get("cell_type_key")} | tested
            cohort = Cohort.of(other, params, given, {"sample_key"}, notes)
            claims = link_claims(result, differences, cohort, all_arguments(eqvar_dag, other), notes)
        else:
            cohort = Cohort.of(other, result.params, given, set(COLUMNS), notes)
            claims = finding_claims(result, cohort, all_arguments(pathway_scan, other, {}), notes)
    table = replication_table(claims, fdr)
    if len(table) and table["pval"].isna().all():
        notes.warn(f"Nothing could be tested in the second cohort. {table['reason'].mode()[0]}")
    for sentence in replication_sentences(table, fdr):
        notes.decide(sentence)
    notes.say_decisions()
    params = {name: cohort.arguments[name] for name in (*COLUMNS, "library_key", "covariates", "fdr", "rng")}
    params |= {"labels": list(cohort.labels.items()) or None}
    return uns.store(adata, key, Replication(params, notes.decisions, notes.caveats, table), copy=copy)
