"""The one call that compares a pathway's networks in a real study."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from anndata import AnnData
from numpy.typing import ArrayLike

from .._arguments.checks import check_number
from .._compare.covariates import ConfoundedError
from .._data.obs.cells import TooLittleDataError
from .._messages import Notes, logger
from .._networks.differences import differences_of
from .._networks.inference import infer_networks
from .._networks.verdicts import results_sentence
from .._store import uns
from .._store.records import Record
from .._types import Seed
from ._eqvar_dag import eqvar_dag
from ._shared import all_arguments, with_shared_keywords

# The lines of the log that are said. `get.notes` has the others.
LOGGED = "Cells:", "Genes:", "Off in", "Links are those", "Among "
WHOLE_TEST = "Whole-network p"


@with_shared_keywords
def compare_networks(
    adata: AnnData,
    genes: Iterable[Any] | None,
    groupby: str,
    *,
    reference: Any = None,
    groups: Iterable[Any] | None = None,
    mask_obs: ArrayLike | str | None = None,
    sample_key: str | bool | None = None,
    library_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    n_states: int | str = "auto",
    fdr: float = 0.05,
    depth_filter: bool | tuple[float, float] = True,
    layer: str | None = None,
    gene_symbols: str | None = None,
    exclude_genes: str | Iterable[str] | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = uns.NETWORKS_KEY,
    copy: bool = False,
) -> AnnData | None:
    """Compare a pathway's gene network between conditions, and give a verdict on every link.

    It fits :ref:`one network to all groups <joint>`, beyond cell states, confirms each link in each group, and tests
    each pair of genes for a difference. The last line of its log is a sentence for a results section. For other
    settings, call :func:`eqvar_dag` with ``joint=True`` and then :func:`differential_edges`.

    Parameters
    ----------
    adata
        Best with raw counts of all genes.
    genes
        Names in any order, or a boolean mask. None takes the 50 most variable.
    groupby
        Column of ``obs`` with the conditions.
    n_states
        How many cell states to take out. ``"auto"`` takes those that stand out from noise. Where none can be learned,
        as from a few hundred genes, it goes on without them and says so.
    fdr
        False discovery rate of the pairs that differ, within each comparison.
    {shared}

    Returns
    -------
    None, or the copy. It stores what :func:`eqvar_dag` and :func:`differential_edges` store. Start from
    :func:`sc_eqvar.get.shared_edges`, :func:`sc_eqvar.get.modules` and :func:`sc_eqvar.pl.shared_edges`.
    """
    given = {name: value for name, value in locals().items() if name != "fdr"}
    uns.check_destination(adata, key_added, copy)
    check_number("fdr", fdr, 0, 1, above=True)
    if groupby is None:
        raise ValueError("`groupby` must name the column of conditions. For one network alone, use tl.eqvar_dag.")
    notes, of_tests = Notes(warnings_first=True), Notes(warnings_first=True)
    arguments = all_arguments(eqvar_dag, **given, joint=True)
    networks = uns.as_loaded(infer_networks(adata, arguments, notes, needs_states=False))
    records: list[Record] = [networks]
    try:
        records.append(differences_of(adata, networks, of_tests, fdr=fdr, rng=networks.params["rng"], n_jobs=n_jobs))
    except ConfoundedError:
        raise
    except TooLittleDataError as error:  # the links and their confirmation stand
        notes.warn(f"No difference could be tested. {error}")
        for group in networks.groups[1:]:
            notes.decide(results_sentence(networks, None, networks.groups[0], group))
        records = [replace(networks, decisions=notes.decisions, caveats=notes.caveats)]
    for line in notes.decisions + of_tests.decisions:
        if line.startswith(LOGGED) or WHOLE_TEST in line:
            logger.info(line)
    return uns.store(adata, key_added, *records, copy=copy)
