"""The report of `run` and `demo`."""

from pathlib import Path

import pandas as pd
from anndata import AnnData

from .. import get, io, pl
from .._store.files import file_label
from .._store.records import Differences, Networks, Stability
from .._store.uns import NETWORKS_KEY, has, load
from .methods import ASSOCIATION, networks_methods
from .page import Page


def write_networks_report(adata: AnnData, folder: Path, subject: list[str], caveats: list[str]) -> None:
    page, runs, notes = Page(folder), get.diagnostics(adata), get.notes(adata)
    groups = list(runs.index)
    differences = load(adata, NETWORKS_KEY, Differences) if has(adata, NETWORKS_KEY, Differences) else None
    page.heading("Summary")
    page.items(notes["text"][notes["kind"] == "decision"].tolist())
    page.caveats(adata, [*caveats, *notes["text"][notes["kind"] == "caveat"], *_direction_caveats(runs), ASSOCIATION])
    if differences is not None:
        _differences(page, adata, groups)
    _networks(page, adata, groups)
    _kept_and_dropped(page, adata)
    page.heading("Convergence")
    page.table(runs.reset_index()[["group", "converged", "max_rhat", "max_error", "n_iter", "burn_in"]])
    page.save(runs, "diagnostics")
    caption = "Chains that agree overlap after the shaded burn-in, and their points lie near the diagonal."
    page.figure(pl.traces(adata, show=False), "traces", caption)
    page.heading("Methods")
    page.text(networks_methods(load(adata, NETWORKS_KEY, Networks), differences))
    page.write(f"Gene networks: {', '.join(groups[1:])} against {groups[0]}" if groups[1:] else "Gene network", subject)


def _suffix(groups: list[str], number: int) -> str:
    return "" if len(groups) == 2 else f"_{file_label(number, groups[number])}"


def _direction_caveats(runs: pd.DataFrame) -> list[str]:
    return [
        f"In {name!r}, {run['share_following_variance']:.0%} of edges run from the less to the more variable gene, "
        f"and residual variances differ {run['residual_variance_ratio']:.1f}-fold (90th over 10th percentile). The "
        "equal-variance model favours such edges, so take directions as hypotheses."
        for name, run in runs[runs["n_edges"] > 0].iterrows()
    ]


def _differences(page: Page, adata: AnnData, groups: list[str]) -> None:
    page.heading("Pairs that differ")
    pairs = get.differential_edges(adata)
    page.save(pairs, "differential_edges")
    page.save(get.differential_genes(adata), "differential_genes")
    page.save(get.differential_summary(adata), "differential_summary")
    for k, name in enumerate(groups[1:], 1):
        calls = pairs[pairs["significant"] & (pairs["group"] == name)]
        if calls.empty:
            page.text(
                f"No pair differs significantly between {name} and {groups[0]}. That does not show that none differs."
            )
            continue
        caption = "Each pair's weight in both groups. A change in one link can also show in the links next to it."
        page.figure(pl.differential_edges(adata, name, show=False), f"differential_edges{_suffix(groups, k)}", caption)
        page.table(calls.drop(columns=["reference", "group", "pval", "significant", "in_pooled_network"]))


def _networks(page: Page, adata: AnnData, groups: list[str]) -> None:
    page.heading("Networks")
    page.save(get.edges(adata), "edges")
    if has(adata, NETWORKS_KEY, Stability):
        page.save(get.edge_stability(adata), "edge_stability")
    if len(groups) > 1:
        page.save(get.cutoff_curve(adata), "cutoff_curve")
        page.save(get.shared_edges(adata), "shared_edges")
    for k, name in enumerate(groups[1:], 1):
        caption = "A link in one group alone is often chance. Only the highlighted ones differ significantly."
        page.figure(pl.shared_edges(adata, name, show=False), f"shared_edges{_suffix(groups, k)}", caption)
        caption = "The edges of each group, and those they share, as the required probability rises."
        page.figure(pl.cutoff_curve(adata, name, show=False), f"cutoff_curve{_suffix(groups, k)}", caption)
    for k, name in enumerate(groups):
        stem = f"network_{file_label(k, name)}"
        page.figure(
            pl.network(adata, name, show=False), stem, f"The network of {name}, with upstream genes on the left."
        )
        io.write_graphml(get.graph(adata, name), page.folder / f"{stem}.graphml")


def _kept_and_dropped(page: Page, adata: AnnData) -> None:
    page.heading("What was kept and dropped")
    cells, genes = get.cells(adata), get.genes(adata)
    page.save(cells, "cells")
    page.save(genes, "genes")
    page.table(cells.groupby(["group", "status"], observed=True, dropna=False).size().reset_index(name="cells"))
    page.figure(pl.depth(adata, show=False), "depth", "Each group's depths, before and after the filter.")
    by_status = genes.groupby("status")["gene"]
    names = by_status.agg(lambda own: ", ".join(own[: 100 if len(own) < 500 else 10]) + ", …" * (len(own) > 100))
    page.table(pd.DataFrame({"genes": by_status.size(), "names": names}).reset_index())
