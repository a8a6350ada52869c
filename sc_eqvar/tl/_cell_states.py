"""Which cell states differ between groups."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from anndata import AnnData
from numpy.typing import ArrayLike

from .._arguments.checks import check_number, from_arguments, resolve_jobs, resolve_seed
from .._compare.contrast import note_limits
from .._compare.moments import NO_GENES
from .._compare.state_changes import compared_states
from .._data.genes.names import GeneIndex
from .._data.options import Options, chosen_sample_key
from .._messages import Notes, progress_bar
from .._runtime.threads import Job, Monitor
from .._scan.cell_types import CellType, CellTypes
from .._states.learning import StateLearner, checked_state_count
from .._states.tables import StateTables, joined_tables
from .._store import uns
from .._store.records import CellStates
from .._types import Seed
from ._shared import with_shared_keywords


@with_shared_keywords
def cell_states(
    adata: AnnData,
    groupby: str | None = None,
    *,
    trait: str | None = None,
    splitby: str | None = None,
    n_states: int | str = "auto",
    fdr: float = 0.05,
    groups: Iterable[Any] | None = None,
    reference: Any = None,
    mask_obs: ArrayLike | str | None = None,
    sample_key: str | bool | None = None,
    max_cells: int | None = None,
    depth_filter: bool | tuple[float, float] = True,
    depth_key: str | None = None,
    gene_symbols: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    normalize: bool | str = "auto",
    regress_depth: bool = True,
    covariates: str | Sequence[str] | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = uns.STATES_KEY,
    copy: bool = False,
    interaction: str | None = None,
    library_key: str | None = None,
) -> AnnData | None:
    """Find the states of each cell type, and test whether their spread and their mean differ. See :doc:`/states`.

    A state is an axis along which many genes rise and fall together. :func:`pathway_scan` finds the same states, and
    also names them by its gene sets.

    Parameters
    ----------
    adata
        With all its genes.
    groupby, trait, splitby
        As in :func:`pathway_scan`.
    n_states
        How many to learn in each cell type. ``"auto"`` takes those that stand out from noise, up to 20.
    fdr
        The false discovery rate at which the log counts differences.
    {shared}

    Returns
    -------
    None, or the copy. Read the result with :func:`sc_eqvar.get.cell_states`, :func:`~sc_eqvar.get.state_genes` and
    :func:`~sc_eqvar.get.state_scores`.
    """
    arguments = dict(locals())
    uns.check_destination(adata, key_added, copy)
    check_number("fdr", fdr, 0, 1, above=True)
    count, seed, n_threads, notes = checked_state_count(n_states, 1), resolve_seed(rng), resolve_jobs(n_jobs), Notes()
    options = from_arguments(
        Options, arguments | {"sample_key": chosen_sample_key(sample_key, {"groupby": groupby}), "rng": seed}
    )
    cell_types = CellTypes(adata, options, splitby, mask_obs, notes)
    index = GeneIndex(cell_types.source, gene_symbols)
    learner = StateLearner(index, cell_types.profiles, count, seed)

    def find_states(cell_type: CellType) -> StateTables:
        comparison = cell_type.comparison(index, thin=True, seed=seed)
        return (
            StateTables() if comparison is None else compared_states(comparison, learner, {}, index, cell_type.notes)[1]
        )

    def job(cell_type: CellType) -> Job[StateTables]:
        (tables,) = yield [partial(find_states, cell_type)]
        cell_types.report(cell_type)
        monitor.check_in(1)
        return tables

    monitor, bar = Monitor(), progress_bar("Learning states", total=len(cell_types.rows), unit=" cell types")
    tables = joined_tables(cell_types.run(job, index, NO_GENES, n_threads, monitor, bar), adata.obs_names)
    refusals = [(one.name, group, error) for one in cell_types.types for group, error in one.refused.items()]
    for split, group, error in refusals:
        notes.caution(f"{split}: {group!r} was not tested. {error}")
    if len(states := tables.states):
        n_spreads, n_means = (states[["pval_adj", "pval_mean_adj"]] <= fdr).sum()
        notes.decide(
            f"Found {len(states.drop_duplicates(['split', 'state'])):,} cell states. At an FDR of {fdr:g}, "
            f"{n_spreads:,} spreads and {n_means:,} means differ."
        )
    else:
        cause = refusals[0][2] if refusals else "There may be too few cells or genes: see the caveats."
        notes.warn(f"No cell state was found. {cause}")
    note_limits(notes, has_donors=options.sample_key is not None, has_counts=cell_types.has_counts, thin=True)
    params = options.params() | {"splitby": splitby, "n_states": n_states, "fdr": fdr, "counts": cell_types.counts}
    params["crossings"] = cell_types.annotation.crossings or None
    return uns.store(adata, key_added, CellStates(params, notes.decisions, notes.caveats, *tables), copy=copy)
