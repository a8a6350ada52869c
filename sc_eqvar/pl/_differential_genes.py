"""The genes that carry a difference."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._messages import counted
from .._store.records import Differences
from .._store.uns import NETWORKS_KEY, load
from ._style import BLUE, GREY, INK, PALE, Look, chosen_genes, shown_name, with_style_keywords


@with_style_keywords
def differential_genes(
    adata: AnnData,
    group: Any = None,
    *,
    max_genes: int | None = 20,
    highlight: Iterable[str] | None = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot the evidence that each gene's couplings differ, with the number of its pairs that differ on their own.

    ``group`` is the first after the reference by default.
    """
    check_integer("max_genes", max_genes, 1, optional=True)
    look, differences = Look.of(adata, key, ax, width, fontsize), load(adata, key, Differences)
    first, second = get.differential_edges(adata, group, key=key).iloc[0][["reference", "group"]]
    table, fdr = get.differential_genes(adata, second, key=key), differences.params["fdr"]
    has_tests = table["pval"].notna().any()
    shown = table.sort_values("pval" if has_tests else "min_pval_adj", kind="stable").iloc[: look.n_rows(max_genes)]
    adjusted = shown["pval_adj" if has_tests else "min_pval_adj"].to_numpy()
    (panel,), rows = look.panels(1, 1, (4.6, 1.3 + look.font / 48 * len(shown))), np.arange(len(shown))
    evidence = -np.log10(np.maximum(adjusted, 1e-300))
    panel.barh(rows, evidence, 0.7, color=np.where(adjusted <= fdr, BLUE, PALE).tolist())
    line = panel.axvline(-np.log10(fdr), color=INK, linewidth=0.7, linestyle="--")
    for row, n_pairs in enumerate(shown["n_significant"]):
        text = counted(n_pairs, "pair") if n_pairs else ""
        panel.text(1.0, row, text, transform=panel.get_yaxis_transform(), va="center", fontsize=look.font, color=GREY)
    panel.set(ylim=(len(shown) - 0.4, -0.6), xlim=(0, 1.05 * max(evidence.max(), 2)))
    look.name_ticks(panel, "y", list(shown["gene"].map(shown_name)))
    marked = [] if highlight is None else chosen_genes(highlight, list(table["gene"]))
    for tick, gene in zip(panel.get_yticklabels(), shown["gene"], strict=True):
        tick.set_fontweight("bold" if gene in marked else "normal")
    n_differing = np.sum(table["pval_adj" if has_tests else "min_pval_adj"] <= fdr)
    title = f"{second} against {first}: couplings differ at {n_differing} of {len(table)} genes"
    look.name_axes(panel, look.about(title), "\N{MINUS SIGN}log10 adjusted p" + " of the best pair" * (not has_tests))
    look.legend(panel, [(line, f"FDR {fdr:g}")])
    return look.finish(panel, show)
