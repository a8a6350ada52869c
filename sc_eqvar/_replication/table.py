"""The table of a replication, and the status of each of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages import counted, listed
from .._stats.tails import benjamini_hochberg

LINK = "link"
STATUSES = REPLICATED, NOT_FOUND, CONTRADICTED, UNTESTABLE = "replicated", "not found", "contradicted", "untestable"
BLANK_ROW: dict[str, Any] = {
    **dict.fromkeys(("kind", "name", "split", "group", "status"), ""),
    **dict.fromkeys(("pval", "pval_adj", "effect", "other_effect", "other_low", "other_high"), np.nan),
    **dict.fromkeys(("measure", "reason", "source", "target"), ""),
}
Claim = dict[str, Any]  # a row as it is put together. Its `pval` is two-sided, unless it has no direction


def replication_table(claims: list[Claim], fdr: float) -> pd.DataFrame:
    """Each direction is adjusted over the tests that could be made, and over no others."""
    table = pd.DataFrame({name: [claim.get(name, blank) for claim in claims] for name, blank in BLANK_ROW.items()})
    table = table.astype({name: float if blank != "" else object for name, blank in BLANK_ROW.items()})
    half, is_directed = table["pval"] / 2, np.array([claim.get("is_directed", True) for claim in claims], bool)
    agreeing = half.where(table["effect"] * table["other_effect"] > 0, 1 - half)
    table["pval"] = agreeing.where(is_directed, table["pval"])
    table["pval_adj"], against = (
        benjamini_hochberg(table["pval"]),
        benjamini_hochberg((1 - agreeing).where(is_directed)),
    )
    outcomes = [table["pval"].isna(), table["pval_adj"] <= fdr, against <= fdr]
    table["status"] = np.select(outcomes, [UNTESTABLE, REPLICATED, CONTRADICTED], NOT_FOUND).astype(object)
    return table


def replication_sentences(table: pd.DataFrame, fdr: float) -> list[str]:
    """One for each kind."""
    sentences = []
    for kind, rows in table.groupby("kind", sort=False):
        counts = rows["status"].value_counts().reindex(STATUSES, fill_value=0)
        things = counted(len(rows), "link") if kind == LINK else f"{counted(len(rows), 'finding')} of {kind}"
        outcomes = [f"{counts[REPLICATED]:,} replicated at a false discovery rate of {100 * fdr:g}%"]
        words = {NOT_FOUND: "not found", CONTRADICTED: "contradicted", UNTESTABLE: "not testable"}
        outcomes += [
            f"{counts[one]:,} {'was' if counts[one] == 1 else 'were'} {words[one]}" for one in words if counts[one]
        ]
        sentences.append(f"Of {things}, {listed(outcomes, 4)}.")
    return sentences or ["The result has no link or finding to test."]
