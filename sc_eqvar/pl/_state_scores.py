"""The evidence for a cell state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._arguments.labels import find_group, label
from .._arguments.set_names import chosen_split
from .._findings.phrases import against, conditions_of, in_type, interval, times
from .._messages import listing
from .._store.records import CellStates
from .._store.uns import STATES_KEY, load_states
from ._donors import draw_donors, rows_like
from ._style import BLUE, GREY, Look, Palette, shown_name, with_style_keywords

N_GENES, N_BINS = 10, 30
SHOWN_QUANTILES = 0.001, 0.999  # further cells fall in the outer bins


@with_style_keywords
def state_scores(
    adata: AnnData,
    state: str | pd.Series,
    split: Any = None,
    *,
    group: Any = None,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = STATES_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Draw one state: its leading genes, the scores of each group's cells, and its spread and mean in each donor.

    The donors' spreads are free of counting noise, which the cells' scores are not. ``ax`` has four axes.

    Parameters
    ----------
    state
        A row of :func:`sc_eqvar.get.cell_states`, or its ``state``.
    split, group
        The cell type, unless there is only one; and the compared group, which is the first by default.
    """
    result = load_states(adata, key)
    look, row = Look.of(adata, key, ax, width, fontsize, palette), _row(result.states, state, split, group)
    comparison = f", {against(result.params, row)}" if row["reference"] else ""
    return look.finish(
        draw_state(look, result, row, f"The state of {in_type(row['state'], row['split'])}{comparison}"), show
    )


def draw_state(look: Look, result: CellStates, row: pd.Series, heading: str) -> list[Axes]:
    names = conditions_of(result.params, row)
    size = look.width or 8.4
    axes = look.panels(*((2, 2, (size, 4.8)) if size < 7 else (1, 4, (size, 3))))

    _draw_genes(look, axes[0], rows_like(result.state_genes, row, ["split", "state"]), row["top_genes"].split(", "))
    cells = rows_like(result.state_scores, row, ["split"])
    _draw_cells(look, axes[1], cells[f"score_{int(row['number'])}"], cells["condition"], names)
    donors = rows_like(result.state_donors, row, ["split", "state", "group"])
    spread = f"{times(row['spread_ratio'])} times as wide\n({interval(row['spread_low'], row['spread_high'])})"
    mean = f"{row['mean_change']:+.2f} SD\n({row['mean_low']:+.2f} to {row['mean_high']:+.2f})"
    panels = {
        "spread": (
            f"Spread, adj. p = {row['pval_adj']:.1g}\n{spread}",
            ["spread_ratio", "spread_low", "spread_high"],
        ),
        "mean": (f"Mean, adj. p = {row['pval_mean_adj']:.1g}\n{mean}", ["mean_change", "mean_low", "mean_high"]),
    }
    for panel, (name, (title, columns)) in zip(axes[2:], panels.items(), strict=True):
        if np.isnan(row["pval"]):
            look.say(panel, f"The {name} was not compared.")
            panel.set_axis_off()
            continue
        if len(donors):
            look.name_axes(panel, "", draw_donors(look, panel, donors, name, names), f"{name.title()} in each donor")
        else:
            estimate, *ends = np.minimum(row[columns].to_numpy(float), 10)
            panel.plot([0, 0], ends, color=look.mark(names[1], 1)["color"])
            panel.plot(0, estimate, **look.mark(names[1], 1))
            panel.axhline(name == "spread", color=GREY, linewidth=0.6)
            panel.set_xticks([])
            look.name_axes(panel, "", "No donors: these cells only", "Change, with 95% interval")
        look.name_panel(panel, title, 2 if size < 7 else 4)
    look.name_figure(axes[0], heading)
    return axes


def _row(states: pd.DataFrame, state: str | pd.Series, split: Any, group: Any) -> pd.Series:
    if isinstance(state, pd.Series):
        state, split, group = state["state"], state["split"], state["group"]
    if states.empty:
        raise ValueError("This result has no cell state. get.notes says why.")
    rows = states[states["split"] == chosen_split(states, split)]
    if label(state) not in set(rows["state"]):
        raise ValueError(f"`state` must be one of {listing(rows['state'].unique(), 20)}.")
    rows = rows[rows["state"] == label(state)].sort_values("group")
    return rows.iloc[0 if group is None else find_group(list(rows["group"]), group)]


def _draw_genes(look: Look, ax: Axes, genes: pd.DataFrame, named: list[str]) -> None:
    shown = genes.iloc[np.argsort(~genes["gene"].isin(named).to_numpy(), kind="stable")[:N_GENES]]
    ax.barh(range(len(shown)), shown["loading"], 0.7, color=np.where(shown["loading"] > 0, BLUE, GREY).tolist())
    ax.set_ylim(len(shown) - 0.4, -0.6)
    look.name_ticks(ax, "y", list(shown["gene"].map(shown_name)))
    look.name_axes(ax, "Genes", "Weight in the state")


def _draw_cells(look: Look, ax: Axes, scores: pd.Series, condition: pd.Series, names: list[str]) -> None:
    low, high = scores.quantile(list(SHOWN_QUANTILES))
    bins, entries = np.linspace(low, high + 1e-6, N_BINS), []
    for side, name in enumerate(names):
        values = scores[condition == name].clip(bins[0], bins[-1])
        style = {"color": look.mark(name, side)["color"], "linestyle": ("-", "--")[side % 2], "linewidth": 1.2}
        shares = 100 * np.histogram(values, bins)[0] / max(len(values), 1)
        entries.append((ax.plot((bins[1:] + bins[:-1]) / 2, shares, **style)[0], name))
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])  # room for the key
    look.name_axes(ax, "Cells", "Score", "Percent of cells")
    look.legend(ax, list(entries), loc="upper right", handlelength=1.4, borderpad=0, borderaxespad=0.1)
