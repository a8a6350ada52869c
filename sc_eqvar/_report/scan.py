"""The report of `scan`."""

from pathlib import Path

from anndata import AnnData

from .. import get, pl
from .._scan.task import OK
from .._store.files import file_label
from .._store.records import Scan
from .._store.uns import SCAN_KEY, load
from .methods import ASSOCIATION, scan_methods
from .page import Page


def write_scan_report(adata: AnnData, folder: Path, subject: list[str]) -> None:
    page, scan, table = Page(folder), load(adata, SCAN_KEY, Scan), get.pathway_scan(adata)
    groups, fdr = sorted(set(table["group"])), scan.params["fdr"]
    page.save(table, "pathway_scan")
    page.heading("Summary")
    page.text(scan.decisions[-1])
    overlap = "Gene sets overlap, so one changed edge can make several of them significant."
    page.caveats(adata, [*scan.caveats, overlap, ASSOCIATION])

    page.heading("Ranking")
    for k, name in enumerate(groups):
        stem = "pathway_scan" + (f"_{file_label(k, name)}" if len(groups) > 1 else "")
        page.figure(
            pl.pathway_scan(adata, name, fdr=fdr, show=False), stem, "Ringed dots are significant across the scan."
        )
    ran = table[table["status"] == OK]
    shown = ran.head(max(10, int((ran["pval_adj"] <= fdr).sum())))
    page.table(shown[["gene_set", "split", "group", "n_genes", "pval_adj", "n_significant", "top_edges"]])
    page.text(
        "A row's edges are adjusted within that row alone, so read them where its adjusted p-value is small. "
        "The scan samples no posterior, and so has no convergence to report. "
        "The command sc-eqvar run gives a row's full networks."
    )

    page.heading("What was kept and dropped")
    page.items(scan.decisions[:-1])
    sizes = ["n_cells_reference", "n_cells_group"] + ["n_donors_reference", "n_donors_group"] * bool(
        scan.params.get("sample_key")
    )
    page.table(ran.groupby(["split", "group"], as_index=False)[sizes].first())
    skipped = table[table["status"] != OK]
    causes = skipped["status"].str.replace(r"^(Too (few|many) genes).*", r"\1", regex=True)
    page.table(skipped.groupby(["split", causes.rename("not_run")]).size().reset_index(name="comparisons"))
    page.heading("Methods")
    page.text(scan_methods(scan))
    page.write(f"Pathway scan: {', '.join(groups)} against {table['reference'].iloc[0]}", subject)
