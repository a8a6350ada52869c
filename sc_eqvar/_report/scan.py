"""The parts of a report on a scan."""

import json
from functools import partial

import pandas as pd
from anndata import AnnData
from matplotlib.colors import to_hex

from .. import get, pl
from .._findings.evidence import donor_values
from .._findings.finding import LEVEL, STATE, WIRING
from .._findings.findings import PRIVATE_COLUMNS, findings_of
from .._findings.headlines import NO_WIRING, kinds_of, lacking_for_wiring, leading
from .._findings.phrases import in_type
from .._messages import counted
from .._scan.table import OK
from .._store.files import file_label
from .._store.records import Scan
from .._store.uns import load
from ..pl._style import Look
from . import findings
from .page import Item, Page
from .ranking import add_ranking

N_FINDINGS, N_CHECKS = 5, 3
KINDS = (
    "Level is how much a set's genes are expressed. A state is an axis along which many genes vary from cell to cell. "
    "Coupling is how tightly a set's genes vary together, and wiring is their coupling among cells of like state."
)
CAPTIONS = {
    "level": "Each point is one donor's sample, and lines join those of the same donor.",
    "state": "The state's genes, its cells, and each donor's sample. Lines join those of the same donor.",
}
# The evidence for a finding without donors.
STATE_COLUMNS = [
    "top_genes",
    "spread_ratio",
    "spread_low",
    "spread_high",
    "pval",
    "mean_change",
    "mean_low",
    "mean_high",
    "pval_mean",
]
SET_COLUMNS = {
    LEVEL: ["gene_set", "level_genes", "level_change", "level_low", "level_high", "pval_level"],
    WIRING: ["gene_set", "wiring_genes", "top_edges", "effect", "effect_low", "effect_high", "pval", "pval_wiring"],
}
SCORES = {
    "level": "level, in log2 against the mean",
    "coupling": "coupling, over the mean",
    "wiring": "coupling among cells of like state, over the mean",
    "together": "shared variance among cells of like state",
    "response": "response to the cell states, over the mean",
    "spread": "spread in the state",
    "mean": "mean in the state, in standard deviations",
}


class ScanReport:
    def __init__(self, page: Page, adata: AnnData, key: str) -> None:
        self._page, self._adata, self._key = page, adata, key
        self._scan, self._look = load(adata, key, Scan), Look.of(adata, key, None, None, None)
        self._all = findings_of(self._scan)
        self._leading = leading(self._all, N_FINDINGS, N_CHECKS)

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
            figure = partial(pl.finding, self._adata, row, key=self._key)
            self._page.figure(figure, f"finding_{number}", f"{caption} Brackets hold 95% intervals.".strip())
        if len(self._all):
            self._page.heading("All findings", 3, self._anchor("all"))
            self._page.text("One for each cell type. Open one for its evidence.", "quiet")
        for (number, row), kind in zip(self._all.iterrows(), kinds_of(self._all), strict=True):
            with self._page.folded(row["headline"], self._anchor(f"row-{number}"), kind):
                self._add_details(number, row)
        self._page.download(table := self._all.drop(columns=PRIVATE_COLUMNS), "findings")
        self._page.save(table, "findings")

    def _add_details(self, number: object, finding: pd.Series) -> None:
        page, scan = self._page, self._scan
        more = finding["sentence"].removeprefix(finding["headline"])
        page.text(f"The p-value is {finding['pval']:.1g}, and {finding['pval_adj']:.1g} when adjusted.{more}")
        if len(donors := donor_values(scan, *finding[["kind", "split", "group", "name", "score"]])):
            points = json.loads(donors.to_json(orient="records", double_precision=4))
            colors = [[name, to_hex(self._look.mark(name)["color"])] for name in self._look.groups]
            has_states = (scan.states["split"] == finding["split"]).any()
            measure = SCORES["coupling" if finding["score"] == "wiring" and not has_states else finding["score"]]
            unit = (
                "each donor's sample"
                if scan.params.get("sample_key")
                else "random blocks of cells, which are no donors"
            )
            page.donors({"donors": points, "colors": colors, "caption": f"The {measure}, in {unit}."})
        elif finding["kind"] == STATE:
            state = scan.states.query(
                "split == @finding.split and group == @finding.group and state == @finding['name']"
            )
            page.table(state[STATE_COLUMNS], f"finding_{number}")
        else:
            is_own = (scan.table["split"] == finding["split"]) & (scan.table["group"] == finding["group"])
            rows = scan.table[is_own & scan.table["gene_set"].isin(finding["sets"])]
            page.table(rows[SET_COLUMNS[finding["kind"]]].dropna(axis=1, how="all"), f"finding_{number}")

    def add_tables(self) -> None:
        page, adata, key, table = self._page, self._adata, self._key, self._scan.table
        groups = sorted(set(table["group"]))
        page.heading("Ranking")
        for name in ("pathway_scan", "donor_scores", "cell_states"):
            page.save(getattr(get, name)(adata, key=key), name)
        anchors = {
            (name, row.split, row.group): self._anchor(f"row-{row.Index}")
            for row in self._all[::-1].itertuples()  # the surest comes last, and stays
            for name in row.sets
        }
        add_ranking(page, self._scan, anchors)
        for k, name in enumerate(groups):
            stem = "pathway_scan" + (f"_{file_label(k, name)}" if len(groups) > 1 else "")
            figure = partial(pl.pathway_scan, adata, name, fdr=self._scan.params["fdr"], key=key)
            page.figure(figure, stem, "Coloured marks are significant across the scan.")
        if lacking := self._lacking():
            page.heading("What a larger study could show", 3, self._anchor("plan"))
            page.items(lacking)
        if len(self._scan.pilot):
            page.save(get.study_plan(adata, key=key), "study_plan")
            caption = "A change is a fluctuation that a set's genes share in one group alone."
            page.figure(partial(pl.study_plan, adata, key=key), "study_plan", caption, shown=bool(lacking))
        page.heading("Cells and donors of the scan", 3)
        sizes = ["n_cells_reference", "n_cells_group"]
        sizes += ["n_donors_reference", "n_donors_group"] * bool(self._scan.params.get("sample_key"))
        page.table(
            table[table["status"] == OK].groupby(["split", "group"], as_index=False)[sizes].first(), "cells_and_donors"
        )
        skipped = table[table["status"] != OK]
        causes = skipped["status"].str.replace(r"^(Too (few|many) genes).*", r"\1", regex=True)
        page.table(
            skipped.groupby(["split", causes.rename("coupling_not_tested")]).size().reset_index(name="rows"),
            "not_tested",
        )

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
