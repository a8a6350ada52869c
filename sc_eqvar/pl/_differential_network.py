"""What changed, as a network."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from .. import get
from .._arguments.checks import check_flags
from .._store.uns import NETWORKS_KEY
from ._canvas import Arrowheads, Canvas, counted_of, touching
from ._donors import COUPLING, draw_measure, wiring_measure
from ._style import DIVERGING, GREEN, INK, ORANGE, PURPLE, SKY, VERMILION, Look, chosen_genes, with_style_keywords

CHANGES: dict[str, dict[str, Any]] = {
    "gained": {"color": VERMILION, "linestyle": "-"},
    "stronger": {"color": ORANGE, "linestyle": (0, (4, 1))},
    "weaker": {"color": SKY, "linestyle": (0, (5, 1.5))},
    "lost": {"color": INK, "linestyle": (0, (1, 0.7))},
    "sign change": {"color": PURPLE, "linestyle": (0, (4, 1, 1, 1))},
}
MEMBER: dict[str, Any] = {"color": GREEN, "linewidth": 0.8}
LARGEST_NAME, N_PROGRAM_GENES = 1.35, 5


@with_style_keywords
def differential_network(
    adata: AnnData,
    group: Any = None,
    *,
    genes: Iterable[str] | None = None,
    max_edges: int | None = 40,
    layout: str | Mapping[str, Any] = "compact",
    highlight: Iterable[str] | None = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
    directed: bool | None = None,
) -> Axes | None:
    """Draw only what changed: the pairs that differ significantly, and the programs that grew or shrank.

    A line's colour is its kind of change, and its width the size. A gene's size is its part in the changes, and its
    colour its fold change. ``group`` is the first after the reference by default. The other arguments are those
    of :func:`network`. Where no pair differs on its own, it draws the whole network's coupling in each donor.
    The test says nothing of direction, so only ``directed=True`` draws arrowheads, which follow the pooled network.
    """
    look, pairs = Look.of(adata, key, ax, width, fontsize), get.differential_edges(adata, group, key=key)
    first, second = pairs.iloc[0][["reference", "group"]]
    parts = get.differential_genes(adata, second, key=key).set_index("gene")
    calls = pairs[pairs["significant"] & (pairs["group"] == second)]
    programs = get.differential_programs(adata, key=key).query("significant and group == @second")
    members = [
        (f"program {row.program} {row.change}", gene, "", 0.0)
        for row in programs.itertuples()
        for gene in row.top_genes.split(", ")[:N_PROGRAM_GENES]
    ]
    columns = ["source", "target", "change", "difference"]
    lines = pd.DataFrame([*members, *calls[columns].itertuples(index=False, name=None)], columns=columns)
    summary = get.differential_summary(adata, key=key).query("group == @second").iloc[0]
    if lines.empty and np.isfinite(summary["effect"]):
        return look.finish(_draw_coupling(look, summary, get.donor_scores(adata, key=key)), show)
    canvas = Canvas(
        look, touching(lines, genes, list(parts.index)), max_edges, layout, n_legend_entries=8, growth=LARGEST_NAME
    )
    (panel,), drawn = canvas.axes, canvas.edges
    n_pairs = counted_of(np.sum(drawn["change"] != ""), len(calls), "changed pair")
    look.name_axes(panel, look.about(f"{second} against {first}: {n_pairs}"))
    if drawn.empty:
        look.say(panel, "No pair differs significantly on its own.")
        return look.finish(panel, show)

    scales = 1 + (LARGEST_NAME - 1) * parts["total_change"] / max(parts["total_change"].max(), 1e-9)
    canvas.shrink(scales.to_dict())
    fold = parts["log2_fold_change"].reindex(canvas.layout.genes).replace([np.inf, -np.inf], np.nan)
    limit = float(np.ceil(np.fmax(fold.abs().max(), 1)))
    # Only the middle of the colour map, on which black names stay legible.
    shade = ScalarMappable(Normalize(-limit, limit), ListedColormap(colormaps[DIVERGING](np.linspace(0.22, 0.78, 64))))
    for gene in canvas.layout.genes:
        box = (
            {"facecolor": "white" if np.isnan(fold[gene]) else shade.to_rgba(fold[gene])}
            if gene in parts.index
            else {"edgecolor": GREEN, "linewidth": 1.3}
        )
        marked = [] if highlight is None else chosen_genes(highlight, list(parts.index))
        canvas.name(panel, gene, scale=scales.get(gene, 1), marked=marked, **box)
    check_flags(directed=directed is None or directed)
    heads = Arrowheads(bool(directed), are_assumed=True)
    largest = drawn["difference"].abs().max()
    for source, target, change, difference in drawn.itertuples(index=False):
        style = CHANGES[change] | {"linewidth": 0.9 + 1.8 * abs(difference) / largest} if change else MEMBER
        canvas.link(panel, source, target, **style, **heads.style(bool(change)))
    entries = {
        change: style | {"linewidth": 1.8} for change, style in CHANGES.items() if change in set(drawn["change"])
    }
    canvas.legend(entries | heads.entries() | ({"in the program": MEMBER} if members else {}), most_columns=2)
    if fold.notna().any():
        line, (across, down) = look.font / 72, canvas.layout.size
        place = panel.inset_axes((0.72, -1.4 * line / down, 0.25 * min(1, 5 / across), 0.7 * line / down))
        look.colorbar(shade, "log2 fold change", cax=place, orientation="horizontal", ticks=[-limit, 0, limit])
    return look.finish(panel, show)


def _draw_coupling(look: Look, summary: pd.Series, donors: pd.DataFrame) -> Axes:
    (panel,) = look.panels(1, 1, (4.2, 3.4))
    measure = wiring_measure(summary) if summary.get("beyond_states") else COUPLING
    verdict = draw_measure(look, panel, measure, summary, donors[donors["group"] == summary["group"]])
    look.name_panel(panel, look.about(f"No pair differs significantly on its own\n{verdict}"), 1)
    return panel
