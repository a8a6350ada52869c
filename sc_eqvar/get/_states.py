"""Cell states, from `tl.cell_states`, from a scan, or from networks with `n_states`."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.labels import label
from .._messages import listing
from .._states.tables import STATE_GENE_COLUMNS
from .._store.records import Networks
from .._store.uns import NETWORKS_KEY, STATES_KEY, load, load_states


def cell_states(adata: AnnData, *, key: str = STATES_KEY) -> pd.DataFrame:
    """A row for each cell type, state and compared group, by rising p-value.

    For those of a scan, or of networks with ``n_states``, pass its ``key``.

    Returns
    -------
    ``split``, ``state``, ``group`` and ``reference``, and:

    ``label``, ``label_kind``, ``gene_set``, ``top_genes``
        What the state seems to be: a ``"technical"`` class, a ``"gene set"``, another ``"cell type"``, or just its
        ``"genes"``. ``state`` is the label, with a number where a cell type has it twice.
    ``pval``, ``pval_adj``, ``spread_ratio``, ``spread_low``, ``spread_high``
        The test of its spread, and the group's standard deviation over the reference's, with a 95% interval.
    ``pval_mean``, ``pval_mean_adj``, ``mean_change``, ``mean_low``, ``mean_high``
        The same for its mean, in standard deviations of the cells' scores.
    ``event``
        A number that is shared by those states of a comparison that changed in the same cells.
    ``all_alike``
        -1 where nearly all states of the comparison shrink, 1 where they grow, and otherwise 0.
    ``overlap``
        How much of the least alike group is like the others in its states, from 0 to 1.
    """
    return load_states(adata, key).states.drop(columns="number")


def state_genes(adata: AnnData, *, key: str = STATES_KEY) -> pd.DataFrame:
    """Each state's 50 leading genes: ``split``, ``state``, ``gene``, and its ``loading``, which may be negative."""
    return load_states(adata, key).state_genes.reindex(columns=STATE_GENE_COLUMNS)


def state_links(adata: AnnData, *, key: str = NETWORKS_KEY) -> pd.DataFrame:
    """The genes of a network that follow each state that ``n_states`` took out, strongest first. Empty without any.

    Returns
    -------
    ``group``, ``state``, ``gene``, ``weight`` (the change in log expression for one standard deviation of the state)
    and ``correlation``, both given the other states. A gene is listed if its evidence would suffice for a link.
    """
    table = load(adata, key, Networks).state_links.reindex(columns=["group", "state", "gene", "weight", "correlation"])
    table = table.astype(dict.fromkeys(("group", "state", "gene"), object))
    return table.sort_values("correlation", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def state_scores(adata: AnnData, split: Any = None, *, key: str = STATES_KEY) -> pd.DataFrame:
    """A row for each tested cell, by its name, with its ``split`` and its score in each state.

    Scores are in standard deviations among one donor's cells. With several cell types the columns are named
    ``"type: state"``, and are NaN for the cells of other types. ``split`` chooses one type. The scores of networks
    leave out the networks' own genes, and have a mean of 0 in each donor.
    """
    result = load_states(adata, key)
    states, stored = result.states.drop_duplicates(["split", "state"]), result.state_scores
    if states.empty:
        return pd.DataFrame(columns=["split"], index=pd.Index([], name="cell"))
    if split is not None:
        if label(split) not in set(states["split"]):
            raise ValueError(f"`split` must be one of {listing(sorted(set(states['split'])), 20)}.")
        states, stored = states[states["split"] == label(split)], stored[stored["split"] == label(split)]
    columns, has_several = {"split": stored["split"].to_numpy(object)}, states["split"].nunique() > 1
    for name, state, number in sorted(zip(states["split"], states["state"], states["number"], strict=True), key=_place):
        scores = stored[f"score_{number}"].to_numpy()
        columns[f"{name}: {state}" if has_several else state] = np.where(stored["split"] == name, scores, np.nan)
    return pd.DataFrame(columns, pd.Index(stored["cell"].to_numpy(object), name="cell"))


def _place(state: tuple[str, str, int]) -> tuple[str, int]:
    return state[0], state[2]
