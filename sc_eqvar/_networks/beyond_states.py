"""The cell states that networks are fitted beyond."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .._compare.comparison import Comparison
from .._compare.state_changes import compared_states
from .._data.genes.names import GeneIndex
from .._data.matrix.counts import counts_behind
from .._data.matrix.source import Source
from .._data.obs.cell_types import TypeProfiles
from .._data.obs.cells import ALL_CELLS, TooLittleDataError
from .._data.pipeline import FilterRecord, read_whole_rows
from .._data.prepared import Prepared
from .._data.scores import ScoreResiduals
from .._data.units import MIN_DONOR_CELLS, in_units
from .._messages import Notes, counted, listing
from .._states.balance import note_overlap
from .._states.learning import MIN_GENES, StateLearner, checked_state_count
from .._states.scoring import ScoredStates, score_cells
from .._states.tables import StateTables, cell_table, joined_tables, stored_states
from .._store.records import Networks
from ..dag import Model
from ..dag._internal import edge_cost

CLOSELY = 0.3  # the correlation at which a state makes about a tenth of a gene's variance


class NoStatesError(TooLittleDataError):
    """Cell states cannot be learned from these cells."""


def take_out_states(
    adata: AnnData,
    data: Prepared,
    filters: FilterRecord,
    source: Source,
    n_states: int | None,
    cell_type_key: str | None,
    notes: Notes,
    of_scan: StateTables | None = None,
) -> tuple[Prepared, StateTables]:
    """The cells with scores on the states to regress out. As in a scan, the states are those of the counts.

    `of_scan` has the tables of one cell type of a scan, whose states are then not learned again.
    """
    selection, quiet = filters.cells.before_depth_filter(), Notes(quiet=True)
    options = selection.annotation.options
    source = counts_behind(adata, source, selection.rows[selection.kept], options, quiet)
    cells, index = read_whole_rows(adata, source, selection, filters.genes, quiet)
    if not in_units(cells).any():
        raise NoStatesError(f"Too few cells: states need donors with {MIN_DONOR_CELLS}. Leave out `n_states`.")
    comparison = Comparison.of(cells, source.is_gene, thin=True, seed=options.rng, notes=quiet)
    scored: ScoredStates | None
    if of_scan is not None and (states := stored_states(of_scan.state_weights, index)) is not None:
        scored = score_cells(states, ScoreResiduals(comparison.scores, states.columns))
        tables = of_scan._replace(state_scores=cell_table(comparison, scored.scores))
    else:
        learner = StateLearner(index, TypeProfiles.of(adata, source, cell_type_key), n_states, options.rng)
        scored, tables = compared_states(comparison, learner, {}, index, quiet)
    if scored is None:
        raise NoStatesError(
            f"`n_states` needs the whole transcriptome, with at least {MIN_GENES} detected genes, to learn cell "
            "states from. Use the object with all genes, or pass n_states=0."
        )
    if not scored.states.count:
        notes.caution("No cell state stands out from noise in these cells, so none was taken out.")
        return data, StateTables()

    measured = zip(("score", "noise"), scored.without(comparison.scores, cells.columns), strict=True)
    by_column = {f"{name}_{k + 1}": values for name, of_cells in measured for k, values in enumerate(of_cells.T)}
    tables = tables._replace(state_scores=tables.state_scores.assign(**by_column))
    labels = tables.states.sort_values("number")["state"].unique()
    notes.decide(
        f"Links are those beyond {counted(len(labels), 'cell state')}: {listing(labels, 5)}. Genes that follow one "
        "state closely can stay linked."
    )
    if n_without := np.sum(~np.isin(data.rows, comparison.cells.rows)):
        notes.caution(
            f"The states were not taken out of {n_without:,} cells, whose donors have under {MIN_DONOR_CELLS}."
        )
    tables = joined_tables({ALL_CELLS: tables}, adata.obs_names)
    return data.with_states(tables.state_scores), tables


def states_of(
    adata: AnnData,
    networks: Networks,
    comparison: Comparison,
    index: GeneIndex,
    sample_key: str | None,
    seed: int,
    notes: Notes,
) -> ScoredStates | None:
    """Those that stored networks were fitted beyond, in the cells of a comparison.

    They are learned again if the result has no weights that fit the matrix, as before format 4. So they are if the
    donors are other ones, since states are axes within donors.
    """
    states = stored_states(networks.state_weights, index)
    if states is None or sample_key != networks.params.get("sample_key"):
        profiles = TypeProfiles.of(adata, index.source, networks.params.get("cell_type_key"))
        learner = StateLearner(index, profiles, checked_state_count(networks.params["n_states"], 1), seed)
        return compared_states(comparison, learner, {}, index, notes)[0]
    scored = score_cells(states, ScoreResiduals(comparison.scores, states.columns))
    note_overlap(scored.overlap, notes)
    return scored


def state_links(data: Prepared, states: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Each gene's regression on the states in each group. It `is_linked` where the slope would pay for an edge."""
    if data.states is None:
        return pd.DataFrame()
    names, tables = states.drop_duplicates("state").sort_values("number")["state"].to_numpy(object), []
    for group, name in enumerate(data.groups):
        members, adjustment, n_states = data.members(group), replace(data, states=None).adjustment(group), len(names)
        chunks = ((part, np.hstack([data.states[members[part]], x])) for part, x in data.value_chunks(members))
        gram = adjustment.gram(chunks)[0]
        inverse, cross = np.linalg.pinv(gram[:n_states, :n_states], hermitian=True), gram[:n_states, n_states:]
        slopes = inverse @ cross  # [state, gene]
        left = np.diag(gram)[n_states:] - np.sum(slopes * cross, axis=0)
        gains = np.log1p(slopes**2 / np.maximum(np.outer(np.diag(inverse), left), 1e-300))
        is_linked = model.alpha * adjustment.effective_cells / 2 * gains > edge_cost(model, len(data.genes))
        is_linked &= data.is_expressed(group)
        table = pd.DataFrame({"group": name, "state": names}).merge(pd.DataFrame({"gene": data.genes}), how="cross")
        correlation = np.sign(slopes) * np.sqrt(-np.expm1(-gains))
        tables.append(table.assign(weight=slopes.ravel(), correlation=correlation.ravel())[is_linked.ravel()])
    return pd.concat(tables)


def note_followers(called: pd.DataFrame, links: pd.DataFrame, notes: Notes) -> None:
    """Regression takes out a state's linear part alone, and what is left grows with the state's spread."""
    if links.empty:
        return
    followers = links[links["correlation"].abs() >= CLOSELY].groupby("state", observed=True)["gene"].agg(list)
    ends = called[["source", "target"]].astype(object)
    is_doubtful = np.any([np.zeros(len(ends), bool), *(ends.isin(genes).all(axis=1) for genes in followers)], axis=0)
    if names := [" with ".join(pair) for pair in ends[is_doubtful].to_numpy()]:
        notes.caution(
            f"In {len(names):,} of the {len(ends):,} pairs that differ, both genes follow one cell state closely "
            f"({listing(names, 3)}). A part of such a state is left, so a change in it could cause these calls."
        )
