"""What the checkpoints of earlier formats lack, and which of their results no longer hold."""

from typing import Any

import numpy as np

from ..._compare.comparison import Comparison
from ..._messages import Notes
from .results import has_present_tests


def settings_of(settings: dict[str, Any], format_version: int) -> dict[str, Any]:
    return {"test": "edges", "pair_tests": "all"} | settings if format_version == 1 else settings


def present_row(row: dict[str, Any]) -> dict[str, Any]:
    if row["status"] != "ok" or "pair_status" in row:
        return row
    if "total_change" in row:
        return {"pval_edges": row["pval"], "pair_status": "ok"} | row
    return row | {"pair_status": "Not asked for", "n_significant": np.nan}


def states_to_finish_with(n_states: int | str, format_version: int, notes: Notes) -> int | str:
    if has_present_tests(format_version) or n_states == 0:
        return n_states
    notes.caution("The checkpoint is from before cell states and wiring were tested. For those, start a new folder.")
    return 0


def why_outdated(comparison: Comparison, format_version: int, test: str) -> str | None:
    """What the release that wrote that format got wrong in such a study, if anything."""
    if has_present_tests(format_version):
        return None
    if len(comparison.cells.rows) < len(comparison.all_cells.rows):
        return "counted donors who have too few cells to be tested"
    for contrast in comparison.contrasts:
        was_ignored = format_version == 1 or set(contrast.covariates.between) & set(contrast.covariates.within)
        if contrast.model.is_adjusted and was_ignored:
            return "ignored the donors' covariates"
        if test == "network" and len(set(contrast.n_donors)) > 1 and contrast.kind == "unpaired":
            return "took groups of unequal size to vary alike"
    return None
