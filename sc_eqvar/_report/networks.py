"""The parts of a report on one result of `tl.eqvar_dag`."""

from collections.abc import Collection
from functools import partial
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import get, pl
from .._store.files import file_label
from .._store.records import Differences, Networks, Stability
from .._store.uns import has, load
from ..pl._style import no_links
from .explorer import explorer_data
from .page import Page

VERDICT_KEY = (
    "A link is in both groups if each group's own cells confirm it, and differs if the test of pairs calls it. An "
    "undecided link is no evidence of a difference."
)
LINK_TABLE = [
    "group",
    "source",
    "target",
    "verdict",
    "weight_reference",
    "weight_group",
    "pval_adj",
    "is_direct",
    "module",
    "is_known",
    "is_neighbour",
]
CHANGED_PAIRS = (
    "Only what differs significantly. A weaker link is still there, and a lost one cannot be told from none. A change "
    "in one link can also show in the links next to it."
)


def add_networks(
    page: Page,
    adata: AnnData,
    key: str,
    *,
    brief: bool = False,
    scan_calls: Collection[frozenset[str]] = (),
    known: Any = None,
) -> None:
    """`brief` is for a scan's hit: what changed, and the network to explore."""
    level = 4 if brief else 2
    if has(adata, key, Differences):
        page.heading("What changed", level)
        _differences(page, adata, key, known)
    page.heading("Networks", level)
    page.save(get.edges(adata, key=key), "edges")
    if (data := explorer_data(adata, key, scan_calls)) is None:
        page.text(no_links(adata, key, load(adata, key, Networks).groups))
    else:
        page.explorer(data)
    _links(page, adata, key, known)
    if len(links := get.state_links(adata, key=key)):
        page.save(links, "state_links")
        groups = load(adata, key, Networks).groups
        plot = pl.shared_edges if len(groups) > 1 else pl.network
        caption = "The links beyond cell states, and the strongest of those states with their genes."
        page.figure(partial(plot, adata, states=True, max_edges=30, key=key), "states", caption)
    if len(programs := get.programs(adata, key=key)):
        page.save(programs, "programs")
        page.figure(partial(pl.programs, adata, key=key), "programs", "Genes that move together, as in a cell state.")
    if not brief:
        _figures(page, adata, key, known)
        _kept_and_dropped(page, adata, key)
        _convergence(page, adata, key)


def _links(page: Page, adata: AnnData, key: str, known: Any) -> None:
    modules = get.modules(adata, key=key)
    page.save(modules, "modules")
    if len(load(adata, key, Networks).groups) > 1:
        page.save(links := get.shared_edges(adata, key=key, known=known), "shared_edges")
        shown = [
            name for name in LINK_TABLE if links[name].notna().any() and (name != "group" or links[name].nunique() > 1)
        ]
        page.table(links[shown], "links", marked=pd.DataFrame({"pval_adj": links["significant"]}))
    if len(modules):
        of_modules = modules.groupby("module", as_index=False).agg(
            genes=("gene", ", ".join), links=("module_links", "first")
        )
        page.table(
            of_modules.merge(modules.filter(regex="^module$|^share").drop_duplicates("module")).dropna(
                axis=1, how="all"
            ),
            "modules",
        )


def _suffix(groups: list[str], number: int) -> str:
    return "" if len(groups) == 2 else f"_{file_label(number, groups[number])}"


def _differences(page: Page, adata: AnnData, key: str, known: Any) -> None:
    pairs, summary = get.differential_edges(adata, key=key), get.differential_summary(adata, key=key)
    genes, programs = get.differential_genes(adata, key=key), get.differential_programs(adata, key=key)
    for name, table in {"edges": pairs, "genes": genes, "summary": summary}.items():
        page.save(table, f"differential_{name}")
    if len(programs):
        page.save(programs, "differential_programs")
    groups = [summary["reference"][0], *summary["group"]]
    for k, name in enumerate(groups[1:], 1):
        calls, suffix = pairs[pairs["significant"] & (pairs["group"] == name)], _suffix(groups, k)
        page.save(get.differential_graph(adata, name, key=key, known=known), f"comparison{suffix}")
        has_changes = len(calls) or programs["significant"][programs["group"] == name].any()
        if has_changes or summary["effect"].notna().iloc[k - 1]:
            caption = CHANGED_PAIRS if has_changes else "The coupling of the whole network."
            page.figure(
                partial(pl.differential_network, adata, name, key=key), f"differential_network{suffix}", caption
            )
        if (genes["pval_adj"][genes["group"] == name] <= 0.05).any():
            page.figure(
                partial(pl.differential_genes, adata, name, key=key),
                f"differential_genes{suffix}",
                "The genes that carry the difference.",
            )
        if calls.empty:
            page.text(
                f"No pair differs on its own between {name} and {groups[0]}. That does not show that none differs."
            )
            continue
        page.figure(
            partial(pl.differential_edges, adata, name, key=key),
            f"differential_edges{suffix}",
            "Each pair's weight in both groups.",
        )
        first = partial(pl.edge, adata, calls["source"].iloc[0], calls["target"].iloc[0], group=name, key=key)
        page.figure(first, f"edge{suffix}", "The evidence for the first of those pairs.")
        page.table(
            calls.drop(columns=["reference", "group", "pval", "significant", "in_pooled_network"]), "differential_edges"
        )
    page.table(programs, "differential_programs")


def _figures(page: Page, adata: AnnData, key: str, known: Any) -> None:
    """An empty network's figures are saved, for programs that expect them, but not shown."""
    n_links = get.diagnostics(adata, key=key)["n_links"]
    groups = list(n_links.index)
    if has(adata, key, Stability):
        page.save(get.edge_stability(adata, key=key), "edge_stability")
    if len(groups) > 1:
        page.save(get.cutoff_curve(adata, key=key), "cutoff_curve")
    for k, name in enumerate(groups[1:], 1):
        shown, caption = n_links[[groups[0], name]].any(), VERDICT_KEY
        page.figure(
            partial(pl.shared_edges, adata, name, key=key), f"shared_edges{_suffix(groups, k)}", caption, shown=shown
        )
        counted_as = "links that each group confirms" if load(adata, key, Networks).is_joint else "edges of each group"
        caption = f"The {counted_as}, and those they share, as the required probability rises."
        page.figure(
            partial(pl.cutoff_curve, adata, name, key=key), f"cutoff_curve{_suffix(groups, k)}", caption, shown=shown
        )
    for k, name in enumerate(groups):
        stem = f"network_{file_label(k, name)}"
        page.figure(partial(pl.network, adata, name, key=key), stem, f"The network of {name}.", shown=n_links[name] > 0)
        page.save(get.graph(adata, name, key=key, directed=False, known=known), stem)


def _kept_and_dropped(page: Page, adata: AnnData, key: str) -> None:
    page.heading("What was kept and dropped")
    cells, genes = get.cells(adata, key=key), get.genes(adata, key=key)
    page.save(cells, "cells")
    page.save(genes, "genes")
    page.table(
        cells.groupby(["group", "status"], observed=True, dropna=False).size().reset_index(name="cells"), "cells"
    )
    caption = "Each group's depths, before and after the filter."
    page.figure(partial(pl.depth, adata, key=key), "depth", caption, shown=cells["depth"].notna().any())
    by_status = genes.groupby("status", observed=True)["gene"]
    names = by_status.agg(lambda own: ", ".join(own[: 100 if len(own) < 500 else 10]) + ", …" * (len(own) > 100))
    page.table(pd.DataFrame({"genes": by_status.size(), "names": names}).reset_index(), "genes")


def _convergence(page: Page, adata: AnnData, key: str) -> None:
    page.heading("Convergence")
    runs = get.diagnostics(adata, key=key)
    page.table(
        runs.reset_index()[["group", "converged", "max_rhat", "max_error", "n_iter", "variance_spread", "noise_share"]],
        "diagnostics",
    )
    page.save(runs, "diagnostics")
    caption = "Chains that agree overlap after the shaded burn-in, and their points lie near the diagonal."
    page.figure(partial(pl.traces, adata, key=key), "traces", caption, shown=runs["n_links"].any())
