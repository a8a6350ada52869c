"""How sizes, lists and places are put into words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arguments.set_names import readable
from .._data.obs.cells import ALL_CELLS, Crossing
from .._messages import counted, listed

LARGEST_RATIO = 100
NUMBER_WORDS = dict(enumerate(["three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"], 3))


def coupling_ratio(effect: Any) -> Any:
    """The group's coupling over the reference's, from their difference as a share of their mean."""
    with np.errstate(divide="ignore"):
        return np.maximum(2 + effect, 0) / np.maximum(2 - effect, 0)


def times(factor: float) -> str:
    """Beyond the limits, a ratio depends on what was added to keep it finite."""
    if not 1 / LARGEST_RATIO <= factor <= LARGEST_RATIO:
        return f"under {1 / LARGEST_RATIO:g}" if factor < 1 else f"over {LARGEST_RATIO}"
    return f"{factor:.{3 if 0 < abs(factor - 1) < 0.01 else 2 if factor < 2 else 1 if factor < 20 else 0}f}"


def interval(low: float, high: float) -> str:
    if times(low) == times(high) and not times(low)[0].isdigit():
        return f"all {times(low)}"
    if low < 1 / LARGEST_RATIO and high <= LARGEST_RATIO:
        return f"at most {times(high)}"
    return (
        f"at least {times(low)}" if high > LARGEST_RATIO >= 1 / max(low, 1e-300) else f"{times(low)} to {times(high)}"
    )


def scanned(table: pd.DataFrame) -> str:
    types = f" in {counted(n, 'cell type')}" if (n := table["split"].nunique()) > 1 else ""
    return f"Scanned {counted(table['gene_set'].nunique(), 'gene set')}{types}"


def in_type(name: str, split: str) -> str:
    """A gene set or a state, with its cell type."""
    return readable(name) + ("" if split == ALL_CELLS else f" in {split}")


def in_types(splits: list[str], n_types: int) -> str:
    """Of the `n_types` that were tested."""
    if len(splits) == n_types > 1:
        return "both cell types" if n_types == 2 else f"all {NUMBER_WORDS.get(n_types, n_types)} cell types"
    if len(splits) <= 3:
        return listed(splits)
    return f"{NUMBER_WORDS.get(len(splits), len(splits))} of the {NUMBER_WORDS.get(n_types, n_types)} cell types"


def crossing_of(params: Mapping[str, Any], group: str) -> Crossing | None:
    return next((Crossing(*one) for one in params.get("crossings") or [] if one[0] == group), None)


def against(params: Mapping[str, Any], row: Mapping[str, Any] | pd.Series) -> str:
    """What a row with a `reference` and a `group` compares."""
    if trait := params.get("trait"):
        return f"with each step of 1 in {trait}"
    if crossing := crossing_of(params, row["group"]):
        return (
            f"in {crossing.condition} against {crossing.reference}, for {crossing.level} against {crossing.first_level}"
        )
    return f"in {row['group']} against {row['reference']}"


def conditions_of(params: Mapping[str, Any], row: Mapping[str, Any] | pd.Series) -> list[str]:
    """The two groups that a row compares, or the four of an interaction."""
    crossing = crossing_of(params, row["group"])
    return crossing.groups if crossing else [name for name in (row["reference"], row["group"]) if name]


def shared_fluctuation(row: Mapping[str, Any] | pd.Series) -> str:
    """The size of a change in the fluctuation that all of a set's genes share."""
    effect, low, high = (row[f"together_{part}"] for part in ("effect", "low", "high"))
    low, high = (low, high) if effect > 0 else (-high, -low)
    return (
        f"they {'gain' if effect > 0 else 'lose'} a shared fluctuation of {abs(effect):.0%} of their expression "
        f"(95% interval {low:.0%} to {high:.0%})"
    )
