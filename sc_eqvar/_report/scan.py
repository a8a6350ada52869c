"""The parts of a report on a scan."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import get, pl
from .._arguments.set_names import readable
from .._data.genes.spelling import symbol_of
from .._findings.findings import findings_of
from .._findings.headlines import NO_WIRING, lacking_for_wiring, leading
from .._findings.phrases import coupling_ratio, in_type
from .._messages import counted
from .._scan.table import OK, by_any_test
from .._store.files import file_label
from .._store.records import Scan
from .._store.uns import load
from . import findings
from .page import Item, Page

N_FINDINGS, N_CHECKS, N_RANKED_GENES = 5, 3, 3
KINDS = (
    "Level is how much a set's genes are expressed. A state is an axis along which many genes vary from cell to cell. "
    "Coupling is how tightly a set's genes vary together, and wiring is their coupling among cells of like state."
)
CAPTIONS = {
    "level": "Each point is one donor's sample, and lines join those of the same donor.",
    "state": "The state's genes, its cells, and each donor's sample. Lines join those of the same donor.",
}


class ScanReport:
    def __init__(self, page: Page, adata: AnnData, key: str) -> None:
        self._page, self._adata, self._key = page, adata, key
        self._scan, self._all = load(adata, key, Scan), get.findings(adata, key=key)
        self._leading = leading(findings_of(self._scan), N_FINDINGS, N_CHECKS)

    def add_findings(self) -> None:
        page, scan, n_all = self._page, self._scan, self._all["event"][~self._all["is_check"]].nunique()
        page.items(findings.scope_of_scan(scan), "quiet" if scan.params.get("sample_key") else "caveats")
        items = self._items(is_check=False)
        if not items and (scan.table["status"] == OK).any():
            items = [Item(f"Nothing was found at a false discovery rate of {scan.params['fdr']:g}.")]
        elif len(items) < n_all:
            items.append(Item(f"The scan has {counted(n_all, 'finding')} in all.", self._anchor("all"), "See them"))
        if not (self._all["kind"] == "wiring").any() and (lacking := self._lacking()):
            items.append(Item(f"{NO_WIRING} {lacking[0]}", self._anchor("plan"), "See the plan"))
        page.items(items, "findings")
        page.text(KINDS, "quiet")

    def add_checks(self) -> None:
        n_more = self._all["event"][self._all["is_check"]].nunique() - len(items := self._items(is_check=True))
        more = [Item(f"There {'is' if n_more == 1 else 'are'} {n_more} more.", self._anchor("all"), "See them")]
        if items:
            self._page.items(items + more * bool(n_more), "checks")
        elif len(self._scan.states):
            self._page.text("No technical state, and no state of another cell type's markers, was found to differ.")
        else:
            self._page.text("This scan has no cell states, so it could not check for technical ones.")

    def add_evidence(self) -> None:
        if len(self._leading):
            self._page.heading("Evidence")
        for number, row in self._leading.iterrows():
            kind = "Check" if row["is_check"] else row["kind"].title()
            self._page.heading(f"{kind}: {in_type(row['name'], row['split'])}", 3, self._anchor(number))
            self._page.text(f"{row['sentence']} The adjusted p-value is {row['pval_adj']:.1g}.")
            caption = CAPTIONS.get(row["kind"], CAPTIONS["level"]) * bool(self._scan.params.get("sample_key"))
            figure = pl.finding(self._adata, row, key=self._key, show=False)
            self._page.figure(figure, f"finding_{number}", f"{caption} Brackets hold 95% intervals.".strip())

    def add_tables(self) -> None:
        page, adata, key, table = self._page, self._adata, self._key, self._scan.table
        groups = sorted(set(table["group"]))
        page.heading("Ranking")
        for name in ("pathway_scan", "findings", "donor_scores", "cell_states"):
            page.save(getattr(get, name)(adata, key=key), name)
        page.table(_ranking(table, self._scan.params["fdr"]), "ranking")
        for k, name in enumerate(groups):
            stem = "pathway_scan" + (f"_{file_label(k, name)}" if len(groups) > 1 else "")
            figure = pl.pathway_scan(adata, name, fdr=self._scan.params["fdr"], key=key, show=False)
            page.figure(figure, stem, "Coloured marks are significant across the scan.")
        if len(self._all):
            page.heading("All findings", 3, self._anchor("all"))
            kinds = self._all["kind"].mask(self._all["is_check"], "check")
            page.table(
                pd.DataFrame({"kind": kinds, "adjusted_p": self._all["pval_adj"], "finding": self._all["sentence"]})
            )
        if lacking := self._lacking():
            page.heading("What a larger study could show", 3, self._anchor("plan"))
            page.items(lacking)
        if len(self._scan.pilot):
            page.save(get.study_plan(adata, key=key), "study_plan")
            caption = "A change is how far a set's genes rise and fall together in one group alone."
            page.figure(pl.study_plan(adata, key=key, show=False), "study_plan", caption, shown=bool(lacking))
        page.heading("Cells and donors of the scan", 3)
        sizes = ["n_cells_reference", "n_cells_group"]
        sizes += ["n_donors_reference", "n_donors_group"] * bool(self._scan.params.get("sample_key"))
        page.table(table[table["status"] == OK].groupby(["split", "group"], as_index=False)[sizes].first())
        skipped = table[table["status"] != OK]
        causes = skipped["status"].str.replace(r"^(Too (few|many) genes).*", r"\1", regex=True)
        page.table(skipped.groupby(["split", causes.rename("coupling_not_tested")]).size().reset_index(name="rows"))

    def _lacking(self) -> list[str]:
        return lacking_for_wiring(self._scan) or findings.ruled_out_in_scan(self._scan)

    def _items(self, *, is_check: bool) -> list[Item]:
        rows = self._leading[self._leading["is_check"] == is_check]
        return [
            Item(
                row["summary"],
                self._anchor(number),
                "See the evidence",
                row["kind"] * (not is_check),
            )
            for number, row in rows.iterrows()
        ]

    def _anchor(self, part: object) -> str:
        return f"scan-{list(self._adata.uns).index(self._key)}-{part}"


def _ranking(table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """The rows that had any test, in few and narrow columns."""
    table = by_any_test(table).dropna(subset=["pval", "pval_wiring", "pval_level"], how="all")
    adjusted = table[["pval_wiring_adj", "pval_adj", "pval_level_adj"]].fillna(1).to_numpy(float)
    of_tests = table[["wiring_genes", "top_genes", "level_genes"]].to_numpy(object)
    genes = np.where(adjusted.min(axis=1) <= fdr, of_tests[np.arange(len(table)), adjusted.argmin(axis=1)], "")
    states = table["state"].where(table["pval_adj"] <= fdr, "")
    columns = {
        "gene set": table["gene_set"].map(readable),
        "cell type": table["split"] if table["split"].nunique() > 1 else np.nan,
        "group": table["group"] if table["group"].nunique() > 1 else np.nan,
        "level, times as high": 2 ** table["level_change"],
        "level, adj. p": table["pval_level_adj"],
        "coupling, times as tight": coupling_ratio(table["effect"]),
        "coupling, adj. p": table["pval_adj"],
        "wiring, adj. p": table["pval_wiring_adj"].where(table["beyond_states"]),
        "state behind the coupling": states if (states != "").any() else np.nan,
        "leading genes": [", ".join(map(symbol_of, names.split(", ")[:N_RANKED_GENES])) for names in genes],
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all")
