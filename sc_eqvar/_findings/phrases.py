"""How sizes, lists and places are put into words."""

from typing import Any

import numpy as np
import pandas as pd

from .._arguments.set_names import readable
from .._data.obs.cells import ALL_CELLS
from .._messages import counted


def coupling_ratio(effect: Any) -> Any:
    """The group's coupling over the reference's, from their difference as a share of their mean."""
    with np.errstate(divide="ignore"):
        return np.maximum(2 + effect, 0) / np.maximum(2 - effect, 0)


def times(factor: float) -> str:
    if not np.isfinite(factor):
        return "unbounded"
    return f"{factor:.{3 if 0 < abs(factor - 1) < 0.01 else 2 if factor < 2 else 1 if factor < 20 else 0}f}"


def interval(low: float, high: float) -> str:
    return f"{times(low)} to {times(high)}" if np.isfinite(high) else f"at least {times(low)}"


def scanned(table: pd.DataFrame) -> str:
    types = f" in {counted(n, 'cell type')}" if (n := table["split"].nunique()) > 1 else ""
    return f"Scanned {counted(table['gene_set'].nunique(), 'gene set')}{types}"


def in_type(name: str, split: str) -> str:
    """A gene set or a state, with its cell type."""
    return readable(name) + ("" if split == ALL_CELLS else f" in {split}")


def against(row: pd.Series) -> str:
    if row["design"] == "trait":
        return f"with each step of 1 in {row['group'].removeprefix('high ')}"
    return f"in {row['group']} against {row['reference']}"
