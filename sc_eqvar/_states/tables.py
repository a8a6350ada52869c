"""The tables in which a result keeps its cell states."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.by_unit import CellsByUnit
from .._data.genes.names import GeneIndex
from .._data.matrix.source import positions_of
from .._data.units import trait_ends
from .._stats.tails import benjamini_hochberg
from .._types import Array
from .labels import StateLabel
from .scoring import States

N_STORED_GENES = 50  # of each state
_STATE_TEXTS = ["split", "state", "group", "label", "top_genes", "reference", "label_kind", "gene_set"]
_STATE_NUMBERS = ["pval", "pval_adj", "spread_ratio", "spread_low", "spread_high", "pval_mean", "pval_mean_adj"]
_STATE_NUMBERS += [
    "mean_change",
    "mean_low",
    "mean_high",
    "event",
    "all_alike",
    "overlap",
    "number",
    "expression_ratio",
]
EMPTY_STATES = pd.DataFrame(columns=_STATE_TEXTS + _STATE_NUMBERS).astype(
    dict.fromkeys(_STATE_TEXTS, "category") | dict.fromkeys(_STATE_NUMBERS, float)
)
STATE_GENE_COLUMNS = ["split", "state", "gene", "loading"]


class StateTables(NamedTuple):
    """The fields of a stored `CellStates`."""

    states: pd.DataFrame = EMPTY_STATES
    state_genes: pd.DataFrame = pd.DataFrame()
    state_scores: pd.DataFrame = pd.DataFrame()
    state_donors: pd.DataFrame = pd.DataFrame()
    state_weights: pd.DataFrame = pd.DataFrame()


def joined_tables(of_types: dict[str, StateTables], cell_names: pd.Index) -> StateTables:
    """Of all cell types, by their names. The p-values are adjusted over all of them."""
    if not (of_types := {split: tables for split, tables in of_types.items() if len(tables.states)}):
        return StateTables()
    states, genes, scores, donors, weights = (
        pd.concat(getattr(tables, name).assign(split=split) for split, tables in of_types.items())
        for name in StateTables._fields
    )
    states = states.assign(**{f"{name}_adj": benjamini_hochberg(states[name]) for name in ("pval", "pval_mean")})
    # It has a row for each cell, so its columns are set in place: each copy of an atlas's takes 100 MB.
    scores = scores.sort_values("row")
    for name in ("split", "condition"):
        scores[name] = scores[name].astype("category")
    scores["cell"] = np.asarray(cell_names[scores["row"]], dtype=object)
    states = states.sort_values("pval", kind="stable")[list(EMPTY_STATES)]
    return StateTables(
        states,
        genes[STATE_GENE_COLUMNS],
        scores,
        with_categories(donors),
        with_categories(weights.dropna(axis=1, how="all")),
    )


def leading_genes(states: States, labels: list[StateLabel], names: Array) -> pd.DataFrame:
    top = np.argsort(-np.abs(states.loadings), axis=0, kind="stable")[:N_STORED_GENES].T  # [state, rank]
    table = pd.DataFrame(
        {
            "state": np.repeat(np.array([label.state for label in labels], object), top.shape[1]),
            "gene": names[states.columns[top.ravel()]],
            "loading": np.take_along_axis(states.loadings.T, top, axis=1).ravel(),
        }
    )
    return table[table["loading"] != 0]


def weight_table(states: States, index: GeneIndex) -> pd.DataFrame:
    """All that it takes to score other cells. `loading_1` is on the state with the `number` 1."""
    genes = {"gene": index.names[states.columns], "var_name": index.var_names[states.columns], "column": states.columns}
    loadings = {f"loading_{number + 1}": values for number, values in enumerate(states.loadings.T)}
    return pd.DataFrame(genes | {"sd": states.gene_sd, "twin": states.twin} | loadings)


def cell_table(by_unit: CellsByUnit, scores: Array) -> pd.DataFrame:
    """From [cell, state] scores."""
    data = by_unit.cells
    table = pd.DataFrame(scores, columns=[f"score_{number + 1}" for number in range(scores.shape[1])], dtype="f4")
    conditions = pd.Index(data.groups if data.trait is None else trait_ends(str(data.trait.name)), dtype=object)
    return table.assign(row=data.rows, condition=pd.Categorical.from_codes(by_unit.ends, conditions))


def of_cell_type(result: Any, split: str) -> StateTables:
    """The part of a stored `CellStates` that one cell type has."""
    tables = (getattr(result, name) for name in StateTables._fields)
    return StateTables(*(table[table["split"] == split] if len(table) else table for table in tables))


def stored_states(weights: pd.DataFrame, index: GeneIndex) -> States | None:
    """From one cell type's `weight_table`. None if that is empty, or the matrix has lost some of its genes."""
    if weights.empty or ((columns := positions_of(index.var_names, weights["var_name"], weights["column"])) < 0).any():
        return None
    loadings = weights.filter(like="loading_").dropna(axis=1).to_numpy(float)
    return States(columns, loadings, weights["sd"].to_numpy(), weights["twin"].to_numpy())


def with_categories(table: pd.DataFrame) -> pd.DataFrame:
    """With its texts as categories, which take less room."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    return table.astype(dict.fromkeys(texts, "category")) if len(table) else pd.DataFrame()
