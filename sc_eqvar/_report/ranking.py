"""The table of all gene sets in a report on a scan."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._arguments.set_names import readable
from .._data.genes.spelling import symbol_of
from .._findings.phrases import coupling_ratio
from .._scan.table import KEYS, OK, by_any_test
from .._store.records import Scan
from .page import Page

N_GENES = 3
KEY = (
    "A shaded p-value is significant at a false discovery rate of {fdr:g}, and a set's name leads to the finding that "
    "explains it. A blank p-value was not tested, for the reason in the last column. A blank ratio beside a p-value "
    "means that too few genes are clearly coupled to give a size. Genes and states are named only where a test is "
    "significant."
)


def add_ranking(page: Page, scan: Scan, anchors: Mapping[tuple[str, str, str], str]) -> None:
    """In few and narrow columns. `anchors` lead from a row's `KEYS` to its finding."""
    table, fdr, trait, interaction = (
        by_any_test(scan.table),
        scan.params["fdr"],
        *map(scan.params.get, ("trait", "interaction")),
    )
    adjusted = table[["pval_wiring_adj", "pval_adj", "pval_level_adj"]].fillna(1).to_numpy(float)
    of_tests = table[["wiring_genes", "top_genes", "level_genes"]].to_numpy(object)
    genes = np.where(adjusted.min(axis=1) <= fdr, of_tests[np.arange(len(table)), adjusted.argmin(axis=1)], "")
    states, reasons = table["state"].where(table["pval_adj"] <= fdr, ""), _why_blank(table)
    columns = {
        "gene set": table["gene_set"].map(readable),
        "cell type": table["split"] if table["split"].nunique() > 1 else np.nan,
        "group": table["group"] if table["group"].nunique() > 1 else np.nan,
        "level, times as high": 2 ** table["level_change"],
        "level, adj. p": table["pval_level_adj"],
        "coupling, times as tight": np.nan if interaction else coupling_ratio(table["effect"]),
        "coupling, adj. p": table["pval_adj"],
        "wiring, adj. p": table["pval_wiring_adj"].where(table["beyond_states"]),
        "state behind the coupling": states if (states != "").any() else np.nan,
        "leading genes": [", ".join(map(symbol_of, names.split(", ")[:N_GENES])) for names in genes],
        "why blank": reasons if (reasons != "").any() else np.nan,
    }
    shown = pd.DataFrame(columns).dropna(axis=1, how="all")
    leads_to = [anchors.get(names, "") for names in table[KEYS].itertuples(index=False, name=None)]
    page.table(shown, "ranking", marked=shown.filter(like="adj. p") <= fdr, anchors=leads_to)
    scale = f" Ratios are for a step of 1 in {trait}." * bool(trait)
    scale += f" A ratio is the condition's effect at one level of {interaction}, over that at the first." * bool(
        interaction
    )
    page.text(KEY.format(fdr=fdr) + scale, "quiet")


def _why_blank(table: pd.DataFrame) -> pd.Series:
    """A column that is blank throughout is not shown, and needs no reason."""
    lacks_states = ~table["beyond_states"] & table["beyond_states"].any()
    lacks_level = table["pval_level"].isna() & table["pval_level"].notna().any()
    reasons = np.select([lacks_states, lacks_level], ["No cell states", "No level without enough genes and counts"], "")
    status = table["status"].str.replace(r"^(Too (few|many) \w+).*", r"\1", regex=True)
    return status.where(table["status"] != OK, reasons)
