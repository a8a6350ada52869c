"""Panels in which the donor is the point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._compare.evaluate import LESS_TOGETHER, MORE_TOGETHER, RESPONSE_PART
from .._findings.phrases import conditions_of, coupling_ratio, interval, times
from ._style import BLUE, FAINT, GREY, INK, Look


def draw_donors(look: Look, ax: Axes, donors: pd.DataFrame, column: str, names: list[str]) -> str:
    """Paired donors are joined, and along a trait they stand at their values. Returns the label of the x axis.

    `names` are the reference and the group, or the four groups of an interaction. A column `error` gives 95% intervals.
    """

    def draw(x: Any, points: pd.DataFrame, **style: Any) -> None:
        margin = 1.96 * points["error"] if "error" in points else None
        ax.errorbar(x, points[column], margin, linestyle="", markersize=3.5, linewidth=0.6, **style)

    if donors["trait"].notna().any():
        draw(donors["trait"], donors, marker="o", color=BLUE)
        return names[0].removeprefix("low ")
    place = pd.factorize(donors["donor"])[0]
    spread = 0.5 * ((place + 0.5) / (place.max(initial=0) + 1) - 0.5)
    donors = donors.assign(x=pd.Index(names).get_indexer(donors["condition"].astype(object)) + spread)
    for _, of_donor in donors.groupby("donor", observed=True):
        ax.plot(of_donor["x"], of_donor[column], color=FAINT, linewidth=0.6, zorder=1)
    for side, name in enumerate(names):
        points = donors[donors["condition"] == name]
        draw(points["x"], points, **look.mark(name, side))
    ax.set(xlim=(-0.5, len(names) - 0.5))
    look.name_ticks(ax, "x", names)
    return "Blocks of cells: no donors" * (len(names) == 4 and not look.params.get("sample_key"))


class Measure(NamedTuple):
    """One way in which a gene set can differ."""

    title: str
    score: str  # its column among the donors' scores
    effect: tuple[str, str, str]  # the row's columns of the estimate and its interval
    pval: str
    axis: str
    to_ratio: Callable[[Any], Any] | None  # None for a percentage
    unit: str
    why_not: str


LEVEL = Measure(
    "Level", "level", ("level_change", "level_low", "level_high"), "pval_level", "Expression, over the mean", np.exp2,
    "times as high", "The level was not tested. That takes counts.",
)  # fmt: skip
COUPLING = Measure(
    "Coupling", "coupling", ("effect", "effect_low", "effect_high"), "pval", "Coupling, over the mean", coupling_ratio,
    "times as tight", "Too few of its genes are clearly coupled to give a size.",
)  # fmt: skip
WIRING = COUPLING._replace(
    title="Wiring", score="wiring", effect=("wiring_effect", "wiring_low", "wiring_high"), pval="pval_wiring",
    axis="Coupling within states",
)  # fmt: skip
TOGETHER = Measure(
    "Wiring", "together", ("together_effect", "together_low", "together_high"), "pval_wiring",
    "Shared variance within states", None, "shared fluctuation", "Wiring was not tested.",
)  # fmt: skip
RESPONSE = WIRING._replace(
    score="response", effect=("response_effect", "response_low", "response_high"), axis="Response to the cell states",
    unit="times as strong",
)  # fmt: skip


def wiring_measure(row: pd.Series) -> Measure:
    """The part of the test of wiring that shows more, or that has a size."""
    if row.get("wiring_test") == RESPONSE_PART:
        return RESPONSE
    if np.isnan(row["together_effect"]):
        return WIRING
    is_together = row["wiring_change"] in (MORE_TOGETHER, LESS_TOGETHER) or np.isnan(row["wiring_effect"])
    return TOGETHER if is_together else WIRING


def draw_measure(look: Look, ax: Axes, measure: Measure, row: pd.Series, donors: pd.DataFrame) -> str:
    """Each donor's score, or without donors the estimate with its interval. Returns the verdict, for a title."""
    names, effect = conditions_of(look.params, row), row[list(measure.effect)].to_numpy(float)
    adjusted = row.get(f"{measure.pval}_adj", np.nan)
    verdict = f"unadjusted p = {row[measure.pval]:.1g}" if np.isnan(adjusted) else f"adj. p = {adjusted:.1g}"
    verdict = measure.title + f", {verdict}" * bool(np.isfinite(row[measure.pval]))
    if np.isnan(effect[0]):
        look.say(ax, measure.why_not)
        ax.set_axis_off()
        return verdict
    if donors[measure.score].notna().any():
        across, up = draw_donors(look, ax, donors, measure.score, names), measure.axis
        ax.axhline(measure.to_ratio is coupling_ratio, color=GREY, linewidth=0.6, zorder=0)
    else:
        ax.vlines(0, effect[1], effect[2], color=look.mark(names[1], 1)["color"])
        ax.plot(0, effect[0], **look.mark(names[1], 1))
        ax.axhline(0, color=INK, linewidth=0.6, zorder=0)
        look.name_ticks(ax, "x", [f"{names[1]} against {names[0]}"])
        across, up = "No donors: these cells only", "Change, with 95% interval"
        shown = measure.to_ratio
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:+.0%}" if shown is None else times(shown(y))))
    if measure is LEVEL:
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: times(2**y)))
    ax.yaxis.set_major_locator(MaxNLocator(5))
    look.name_axes(ax, "", across, up)
    if measure.to_ratio is None:
        return f"{verdict}\n{measure.unit} {effect[0]:+.0%} ({effect[1]:+.0%} to {effect[2]:+.0%})"
    if measure.to_ratio is coupling_ratio and len(names) == 4:  # a difference of differences gives no ratio
        return f"{verdict}\n{effect[0]:+.2f} of the mean ({effect[1]:+.2f} to {effect[2]:+.2f})"
    ratios = measure.to_ratio(effect)
    return f"{verdict}\n{times(ratios[0])} {measure.unit} ({interval(*ratios[1:])})"


def rows_like(table: pd.DataFrame, row: pd.Series, columns: list[str]) -> pd.DataFrame:
    return table[(table[columns].astype(object) == row[columns]).all(axis=1)] if len(table) else table
