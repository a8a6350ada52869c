"""The design of a study, with its numbers of cells and donors, for a methods paragraph."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._data.obs.cells import ALL_CELLS
from .._messages import counted, listed

SIDES = "reference", "group"
DESIGNS = {
    "paired": "Each donor gave cells to both groups, so the tests were paired.",
    "unpaired": "Each donor was in one group.",
    "partly paired": "Donors with cells in both groups were paired.",
}
NO_DONORS = "No donors were given, so the tests compare cells, and describe these cells alone."
MAX_NAMED = 12


def design_sentences(comparisons: pd.DataFrame, params: Mapping[str, Any], donor_scores: pd.DataFrame) -> str:
    """`comparisons` are the rows of a scan, or of a test of networks, whose coupling was tested."""
    if comparisons.empty:
        return ""
    table = comparisons.assign(split=comparisons.get("split", ALL_CELLS)).drop_duplicates(["split", "group"])
    has_donors = bool(params.get("sample_key"))
    sides = pd.concat(
        table[["split", side, f"n_cells_{side}", f"n_donors_{side}"]].set_axis(
            ["split", "name", "cells", "donors"], axis=1
        )
        for side in SIDES
    )
    sizes = sides.drop_duplicates(["split", "name"]).groupby("name", sort=False, observed=True)
    sizes = sizes.agg(cells=("cells", "sum"), fewest=("donors", "min"), most=("donors", "max"))
    if params.get("interaction"):  # its rows count a donor at each level, and the first level in each comparison
        n_cells = (table["n_cells_reference"] + table["n_cells_group"]).groupby(table["group"], observed=True).sum()
        n_donors = len(set(donor_scores.get("donor", [])))
        parts = [f"up to {n_cells.max():,} cells a comparison" + f", from {n_donors:,} donors in all" * has_donors]
    elif params.get("trait"):  # both ends of a trait have all the cells
        parts = [_size(sizes.iloc[-1], has_donors)]
    else:
        parts = [f"{_size(size, has_donors)} in {name}" for name, size in sizes.iterrows()]
    types = f", over {counted(n, 'cell type')}" if (n := table["split"].nunique()) > 1 else ""
    sentences = [f"Coupling was tested in {listed(parts, MAX_NAMED)}{types}."]
    if not has_donors:
        return f"{sentences[0]} {NO_DONORS}"
    designs = set(table["design"])
    sentences.append("The donor was the unit.")
    sentences.append(
        DESIGNS.get(designs.pop() if len(designs) == 1 else "partly paired", "") * (not params.get("interaction"))
    )
    return " ".join(filter(None, sentences))


def _size(size: pd.Series, has_donors: bool) -> str:
    donors = f"{size['fewest']:,.0f} to " * bool(size["fewest"] < size["most"]) + f"{size['most']:,.0f} donors"
    return f"{size['cells']:,.0f} cells" + f" from {donors}" * has_donors
