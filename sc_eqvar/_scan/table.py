"""The rows of a scan's table, and what follows from all of them together."""

from typing import Any

import numpy as np
import pandas as pd

from .._compare.evaluate import COUPLING_COLUMNS, PART_GENES, RESPONSE_COLUMNS, WIRING_COLUMNS, Row, combined_wiring
from .._compare.overlap import leaders
from .._compare.together import PILOT_COLUMNS
from .._data.obs.cells import TooLittleDataError
from .._states.labels import CELL_TYPE
from .._stats.tails import SIGNIFICANCE, benjamini_hochberg
from .._types import Array

KEYS = ["gene_set", "split", "group"]
OK, FAILED, NOT_ASKED = "ok", "Failed", "Not asked for"
Rows = list[Row]  # of one set, in each contrast

# The columns, with what a row that did not run holds in them.
BLANK_ROW = {
    **dict.fromkeys(("gene_set", "split", "reference", "group"), ""),
    **dict.fromkeys(("pval", "pval_adj", "total_change"), np.nan),
    **dict.fromkeys(("n_significant", "n_genes", "n_cells_reference", "n_cells_group"), 0),
    **dict.fromkeys(("n_donors_reference", "n_donors_group"), 0),
    **{"design": "", "thinned": False, "status": "", "top_edges": "", "genes": ""},
    **COUPLING_COLUMNS,
    **dict.fromkeys(("pval_edges", "pval_competitive"), np.nan),
    **{"same_genes_as": "", "pair_status": ""},
    **WIRING_COLUMNS,
    **dict.fromkeys(("level_change", "level_low", "level_high", "pval_level", "pval_level_adj"), np.nan),
    "level_genes": "",
    **RESPONSE_COLUMNS,
}


def status_of(error: BaseException) -> str:
    return str(error) if isinstance(error, TooLittleDataError) else f"{FAILED}: {type(error).__name__}: {error}"


def without_pairs(reason: str) -> dict[str, Any]:
    """For a row whose whole network was tested, and whose pairs were not."""
    return {"pair_status": reason, "n_significant": np.nan}


def has_failed(row: dict[str, Any]) -> bool:
    """Such a row is worth another try."""
    return row["status"].startswith(FAILED) or row.get("pair_status", "").startswith(FAILED)


def tables_of(rows: list[Row], fdr: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scan's own, and the noise of each row, from which plans are made."""
    blank = BLANK_ROW | PART_GENES | dict.fromkeys(PILOT_COLUMNS, np.nan)
    table = pd.DataFrame({name: [row.get(name, default) for row in rows] for name, default in blank.items()})
    pilot = table[KEYS + PILOT_COLUMNS].dropna().astype(dict.fromkeys(KEYS, "category"))
    return _ranked(combined_wiring(table.drop(columns=PILOT_COLUMNS)), fdr), pilot if len(pilot) else pd.DataFrame()


def _ranked(table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    table = table.assign(
        **{f"{name}_adj": benjamini_hochberg(table[name]) for name in ("pval", "pval_wiring", "pval_level")}
    )
    table = table.sort_values(["pval", "gene_set", "split", "group"], ignore_index=True)
    for _, rows in table[(table["pval_adj"] <= fdr) & (table["top_genes"] != "")].groupby(["split", "group"]):
        table.loc[rows.index, "same_genes_as"] = leaders(rows)
    is_accounted_for = (table["pval"] <= SIGNIFICANCE) & (table["pval_wiring_adj"] > fdr)
    return table.assign(state=table["state"].where(is_accounted_for, ""))


def by_any_test(table: pd.DataFrame) -> pd.DataFrame:
    """By the smallest adjusted p-value of any kind, and then by the smallest plain one."""
    names = ["pval", "pval_wiring", "pval_level"]
    return table.iloc[np.lexsort([table[names].min(axis=1), table[[f"{name}_adj" for name in names]].min(axis=1)])]


def with_states_that_changed(table: pd.DataFrame, states: pd.DataFrame, own_states: pd.DataFrame) -> pd.DataFrame:
    """A state accounts for a set only if it changed, and does so without that set's genes.

    More cells of another type can show in the mean of its markers alone, since scores are relative to a donor's mean.
    """
    has_changed = (states["pval"] <= SIGNIFICANCE) | (
        (states["pval_mean"] <= SIGNIFICANCE) & (states["label_kind"] == CELL_TYPE)
    )
    names = ["split", "group", "state"]
    accounts = is_among(table, states[has_changed], names) & ~is_among(table, own_states, [*names, "gene_set"])
    return table.assign(state=table["state"].where(accounts, ""))


def is_among(table: pd.DataFrame, others: pd.DataFrame, columns: list[str]) -> Array:
    """[row]: whether `others` has one with the same values in these columns."""
    known = set(others[columns].itertuples(index=False, name=None)) if len(others) else set()
    return np.array([row in known for row in table[columns].itertuples(index=False, name=None)], bool)


def n_types_tested(table: pd.DataFrame) -> dict[str, int]:
    """For each group."""
    tested = table[table[["pval", "pval_wiring", "pval_level"]].notna().any(axis=1)]
    return dict.fromkeys(table["group"], 0) | tested.groupby("group")["split"].nunique().to_dict()
