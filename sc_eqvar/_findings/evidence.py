"""The donors' values behind a finding."""

import pandas as pd

from .._store.records import Scan
from .finding import LEVEL, STATE


def donor_values(scan: Scan, kind: str, split: str, group: str, name: str, score: str) -> pd.DataFrame:
    """A row for each sample, with its `donor`, `condition`, `trait` and `value`. Without donors it is empty, but an
    interaction has blocks of cells."""
    tables = [(scan.state_donors, "state")] if kind == STATE else [(scan.donor_scores, "gene_set")]
    for table, column in [(scan.level_donors, "name")] * (kind == LEVEL) + tables:
        if len(table) and score in table:
            own = table[(table["split"] == split) & (table["group"] == group) & (table[column] == name)]
            if len(own):
                return own[["donor", "condition", "trait"]].assign(value=own[score]).dropna(subset="value")
    return pd.DataFrame(columns=["donor", "condition", "trait", "value"])
