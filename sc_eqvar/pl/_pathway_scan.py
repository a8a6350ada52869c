"""Pathways against cell types."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .. import get
from .._arguments.checks import check_integer, check_number
from .._arguments.labels import find_group
from .._arguments.set_names import readable
from .._compare.evaluate import LESS_TOGETHER, MORE_TOGETHER
from .._findings.finding import STATE, WIRING
from .._findings.findings import findings_of
from .._findings.headlines import has_tests
from .._messages import counted
from .._scan.table import KEYS, by_any_test, is_among
from .._stats.tails import SIGNIFICANCE
from .._store.records import Scan
from .._store.uns import SCAN_KEY, load
from ._style import BLUE, GREY, INK, PALE, PURPLE, VERMILION, Look, with_style_keywords
from ._ticks import CHARACTER, LINE, longest_line, n_lines, on_lines

MAX_COLUMNS = 30
LEGEND_HEIGHT = 7  # in units of the font's size, beyond the margin that any figure has
LARGEST_EVIDENCE = 6  # in -log10 of the adjusted p-value
# Each kind has its shape, and its place within a cell of the grid.
KINDS = {
    "level": ("^", -0.28, "level of expression"),
    "state": ("s", 0, "state (alters coupling)"),
    "plain": ("D", 0, "coupling, cause unclear"),
    "wiring": ("o", 0.28, "wiring"),
}
DIRECTIONS = {
    1: (VERMILION, "higher, or tighter"),
    -1: (BLUE, "lower, or looser"),
    0: (PURPLE, "changed in other ways"),
}


@with_style_keywords
def pathway_scan(
    adata: AnnData,
    group: Any = None,
    *,
    max_sets: int | None = 20,
    fdr: float = 0.05,
    detectable: float = 0.5,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = SCAN_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw what changed in each gene set and cell type. Shape is the kind, colour the direction, and size the evidence.

    A filled mark is a finding. A hollow one is significant too, but a finding explains it, or it does not pass when all
    kinds are adjusted together.

    Parameters
    ----------
    group
        The one to draw, of those that are compared with the reference. By default all are drawn side by side.
    max_sets
        Show so many gene sets: those that name a finding, and then by their smallest adjusted p-value.
    fdr
        Changes with an adjusted p-value up to this get a mark.
    detectable
        A set's coupling is marked as steady if none of its p-values is below 0.05, and the interval of its ``effect``
        lies within this size. It does not apply along a trait.
    """
    check_integer("max_sets", max_sets, 1, optional=True)
    check_number("fdr", fdr, 0, 1)
    check_number("detectable", detectable, 0, above=True)
    look, table = Look.of(adata, key, ax, width, fontsize), by_any_test(get.pathway_scan(adata, key=key))
    groups, findings = sorted(set(table["group"])), findings_of(load(adata, key, Scan))
    groups = groups if group is None else [groups[find_group(groups, group)]]
    table, findings = (one[one["group"].isin(groups)] for one in (table, findings))
    n_sets, columns = table["gene_set"].nunique(), _columns(table, _marks(table, findings, fdr))
    ranked = [*findings["name"][findings["name"].isin(table["gene_set"])], *table["gene_set"]]
    sets, n_hidden = list(dict.fromkeys(ranked))[:max_sets], len(table) // n_sets - len(columns)
    names = [on_lines(readable(text), 24 if look.is_narrow else 50) for text in sets]
    foot = (LEGEND_HEIGHT + CHARACTER * columns["label"].str.len().max()) * look.font / 72
    n_shown = look.n_rows(max_sets, n_lines(names), foot)
    sets, names = sets[:n_shown], names[:n_shown]
    table = table[table["gene_set"].isin(sets)].merge(columns)
    table, splits = table.assign(y=table["gene_set"].map(sets.index)), list(columns["label"])

    line, row_height = look.font / 72, 0.5 + LINE * n_lines(names)
    of_names = 0.3 + 0.55 * line * longest_line(names)
    wide = look.width or max(of_names + 4.2 * line * len(splits), 6)
    high = line * ((18 if look.is_narrow else 13) + 0.55 * max(map(len, splits)) + row_height * max(len(sets), 4))
    (panel,) = look.panels(1, 1, (wide, high))
    room = 72 * (wide - of_names * (ax is None)) / len(splits)  # points for a cell type
    largest = float(np.clip(room / 3.2, 4, 1.1 * look.font))
    marks = _marks(table, findings, fdr)
    entries = _draw_marks(panel, marks, largest, fdr, min(1, 4.2 * look.font / room))
    entries += _draw_others(panel, table.drop(marks.index), detectable)
    for border in range(1, len(splits)):
        panel.axvline(border - 0.5, color=PALE, linewidth=0.6, zorder=0)
    for row in range(0, len(sets), 2):
        panel.axhspan(row - 0.5, row + 0.5, color=PALE, alpha=0.35, linewidth=0, zorder=0)
    panel.set(xlim=(-0.5, len(splits) - 0.5), ylim=(len(sets) - 0.5, -0.5))
    look.name_ticks(panel, "x", splits, room * len(splits) / 72)
    look.name_ticks(panel, "y", names)
    title = f"{groups[0] if len(groups) == 1 else f'{len(groups)} groups'} against {table['reference'].iloc[0]}"
    title += f", as it depends on {look.params.get('interaction')}" * bool(look.params.get("interaction"))
    if marks.empty:
        title += ": nothing differs significantly" if has_tests(table) else ": nothing could be tested"
    title += f"\nOf {n_sets:,} gene sets, only the top {len(sets)} are drawn" * (len(sets) < n_sets)
    title += f"\n{counted(n_hidden, 'comparison')} with less or nothing to show left out" * bool(n_hidden)
    if ax is None:
        look.name_figure(panel, title)
    else:
        look.name_axes(panel, title)
    look.legend(panel, entries)
    return look.finish(panel, show)


def _columns(table: pd.DataFrame, marks: pd.DataFrame) -> pd.DataFrame:
    """The `split` and `group` of each, with its `x` and `label`. Of too many, those that have most marks."""
    names = ["split", "group"]
    columns = table[names].drop_duplicates().sort_values(names)
    if len(columns) > MAX_COLUMNS and table["group"].nunique() > 1:
        n_marks = marks.groupby(names).size().nlargest(MAX_COLUMNS)
        columns = n_marks.index.to_frame(index=False).sort_values(names) if len(marks) else columns.head(MAX_COLUMNS)
    varying = [name for name in names if table[name].nunique() > 1] or ["split"]
    return columns.assign(x=range(len(columns)), label=columns[varying].agg(", ".join, axis=1))


def _marks(table: pd.DataFrame, findings: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """A row for each change, with its `kind`, `direction` and `adjusted` p-value, and whether it `is_finding`."""
    is_wiring = (table["pval_wiring_adj"] <= fdr) & table["beyond_states"]
    of_coupling = np.sign(table["effect"]).where(table["effect_low"] * table["effect_high"] > 0, 0)
    of_wiring = table["wiring_change"].map({"tighter": 1, MORE_TOGETHER: 1, "looser": -1, LESS_TOGETHER: -1})
    kinds = [
        table.assign(kind="level", direction=np.sign(table["level_change"]), adjusted=table["pval_level_adj"]),
        table.assign(
            kind=np.where(table["state"] != "", "state", "plain"), direction=of_coupling, adjusted=table["pval_adj"]
        )[~is_wiring],
        table.assign(kind="wiring", direction=of_wiring.fillna(0), adjusted=table["pval_wiring_adj"])[is_wiring],
    ]
    marks = pd.concat(kinds).query("adjusted <= @fdr")
    heads = findings.assign(gene_set=findings["sets"].where(findings["kind"] == STATE, findings["name"])).explode(
        "gene_set"
    )
    return marks.assign(is_finding=is_among(marks.replace({"kind": {"plain": WIRING}}), heads, [*KEYS, "kind"]))


def _draw_marks(ax: Axes, marks: pd.DataFrame, largest: float, fdr: float, apart: float) -> list[tuple[Artist, str]]:
    def size(adjusted: Any) -> Any:
        evidence = np.minimum(-np.log10(np.maximum(adjusted, 1e-300)) / LARGEST_EVIDENCE, 1)
        return largest * (0.35 + 0.65 * evidence)

    def key(marker: str, color: str, markersize: float = largest) -> Line2D:
        return Line2D([], [], marker=marker, color=color, markersize=markersize, markeredgewidth=0, linestyle="")

    entries: list[tuple[Artist, str]] = []
    for kind, (marker, shift, text) in KINDS.items():
        if len(of_kind := marks[marks["kind"] == kind]):
            entries.append((key(marker, INK, largest * (0.8 if marker in "sD" else 1)), text))
        for direction, rows in of_kind.groupby("direction"):
            shape, area = "v" if kind == "level" and direction == -1 else marker, size(rows["adjusted"]) ** 2
            area *= 0.7 if marker in "sD" else 1  # they cover more at the same size
            color = DIRECTIONS[int(direction)][0]
            style = {"facecolors": np.where(rows["is_finding"], color, "white").tolist(), "edgecolors": color}
            ax.scatter(rows["x"] + shift * apart, rows["y"], area, marker=shape, linewidths=0.6, label=kind, **style)
    entries += [
        (Line2D([], [], color=color, linewidth=4), text)
        for direction, (color, text) in DIRECTIONS.items()
        if direction in set(marks["direction"])
    ]
    if not marks["is_finding"].all():
        hollow = Line2D([], [], marker="o", color=INK, markersize=largest, fillstyle="none", linestyle="")
        entries.append((hollow, "no finding of its own"))
    levels = {fdr: f"adjusted p = {fdr:g}", 10.0**-LARGEST_EVIDENCE: f"adjusted p ≤ 1e-{LARGEST_EVIDENCE}"}
    return entries + [(key("o", GREY, size(level)), text) for level, text in levels.items() if len(marks)]


def _draw_others(ax: Axes, table: pd.DataFrame, detectable: float) -> list[tuple[Artist, str]]:
    pvals = table[["pval", "pval_wiring", "pval_level"]]
    ran, is_within = pvals.notna().any(axis=1), (table[["effect_low", "effect_high"]].abs() <= detectable).all(axis=1)
    is_steady = is_within & ~(pvals <= SIGNIFICANCE).any(axis=1) & (table["design"] != "trait")
    others = (
        (is_steady, "_", 14, f"steady, to within {detectable:.0%}"),
        (ran & ~is_steady, ".", 3, "no change found"),
        (~ran, "x", 14, "not tested"),
    )
    return [
        (ax.scatter(table["x"][rows], table["y"][rows], area, GREY, marker=marker, linewidths=0.7), text)
        for rows, marker, area, text in others
        if rows.any()
    ]
