"""The rows of a scan's table."""

from typing import Any

import numpy as np

from .._compare.evaluate import COUPLING_COLUMNS, WIRING_COLUMNS, Row
from .._data.obs.cells import TooLittleDataError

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
}


def status_of(error: BaseException) -> str:
    return str(error) if isinstance(error, TooLittleDataError) else f"{FAILED}: {type(error).__name__}: {error}"


def without_pairs(reason: str) -> dict[str, Any]:
    """For a row whose whole network was tested, and whose pairs were not."""
    return {"pair_status": reason, "n_significant": np.nan}


def has_failed(row: dict[str, Any]) -> bool:
    """Such a row is worth another try."""
    return row["status"].startswith(FAILED) or row.get("pair_status", "").startswith(FAILED)
