"""What a study could show with more donors, cells or depth, worked out from its own noise.

A *change* is the standard deviation of a factor that genes share, as a share of their expression.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from .._compare.network_test import POWER
from .._compare.together import PILOT_COLUMNS
from .._data.obs.cell_types import poisson_mean
from .._stats.moderation import moderate
from .._stats.tails import SIGNIFICANCE
from .._store.records import Networks, Scan
from .._types import Array
from ..dag import Model
from ..dag._internal import edge_cost

RESOURCES = DONORS, CELLS, DEPTH = "donors", "cells", "depth"
SET_CHANGE, LINK_CHANGE = 0.2, 0.5  # worth planning for. Two genes alone must share more than a whole set to show
OWN_VARIANCE = 0.25  # of a gene's relative expression beyond counting noise, which shallow cells cannot tell
MOST_TIMES = 1000  # a study that needs more of something is out of reach


@dataclass(frozen=True)
class Pilot:
    """Each field has an entry for each row of a plan."""

    between_donors: Array  # the two parts of the variance of an estimated covariance
    between_cells: Array
    counting_share: Array  # of the variance of one cell's value
    df: Array
    has_donors: Array
    bar: float | None = None  # in standard errors. None for that of a t test with half of the level

    @classmethod
    def of_scan(cls, scan: Scan) -> "Pilot":
        table = scan.pilot
        variance, between_cells, counting_share, df = table[PILOT_COLUMNS].to_numpy(float).T
        family = table.groupby(["split", "group"], observed=True).ngroup().to_numpy()
        has_donors = np.full(len(table), bool(scan.params.get("sample_key")))
        # Few donors say little of one set's variance, so the sets of a cell type borrow from each other.
        ratios = moderate(variance / between_cells, pd.Series(df).groupby(family).mean().to_numpy(), family)[0]
        between_donors = np.maximum(ratios - 1, 0) * between_cells * has_donors
        return cls(between_donors, between_cells, counting_share, df, has_donors)

    @classmethod
    def of_networks(cls, networks: Networks) -> "Pilot":
        """A row for each group, for a link between two of its genes that are detected as often as the median one."""
        params, table, n_cells = networks.params, networks.gene_table, networks.runs["n_cells"].to_numpy()
        counting = 1 / poisson_mean(np.median(table["detection"][table["gene"].isin(networks.genes)]))
        counting *= networks.preprocessing.get("noise_factor", 1)
        variance, ones = counting + OWN_VARIANCE + LINK_CHANGE**2, np.ones(len(n_cells))
        # A link raises the score by about half of its z squared, and must pay the cost of an edge.
        model = Model(params["c0"], params["alpha"], params["gamma"])
        bar = np.sqrt(2 * edge_cost(model, len(networks.genes)) / model.alpha)
        has_donors = np.full(len(n_cells), bool(params.get("sample_key")))
        return cls(0 * ones, variance**2 / n_cells, ones * counting / variance, np.inf * ones, has_donors, bar)

    def detectable(self, donors: Array | float = 1, cells: Array | float = 1, depth: Array | float = 1) -> Array:
        """The change that would show with 80% power, with so many times the donors, cells a donor, and depth."""
        df = np.maximum((self.df + 1) * donors - 1, 1)
        bar = stdtrit(df, 1 - SIGNIFICANCE / 4) + stdtrit(df, POWER) if self.bar is None else self.bar + ndtri(POWER)
        variance = (self.between_donors + self.between_cells * self._noise(depth) ** 2 / cells) / donors
        return np.sqrt(bar * np.sqrt(variance))

    def needed(self, resource: str, change: float) -> Array:
        """How many times as much of it alone would show `change`: 1 if the study already would, or infinity."""
        low, high = np.zeros(len(self.df)), np.full(len(self.df), np.log(MOST_TIMES))
        for _ in range(20):
            middle = (low + high) / 2
            is_enough = self.detectable(**{resource: np.exp(middle)}) <= change
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        times = np.where(self.detectable(**{resource: MOST_TIMES}) <= change, np.exp(high), np.inf)
        times = np.where(self.detectable() <= change, 1, times)
        return np.where(self.has_donors | (resource != DONORS), times, np.nan)

    @property
    def limited_by(self) -> Array:
        """Donors if they make most of the variance, and else whichever of depth and cells is better doubled."""
        of_cells = np.where(self._noise(2) ** 2 < 1 / 2, DEPTH, CELLS)
        return np.where(self.between_donors > self.between_cells, DONORS, of_cells).astype(object)

    def _noise(self, depth: Array | float) -> Array:
        return 1 - self.counting_share + self.counting_share / depth


def link_sensitivity(detection: Array, n_cells: int, n_genes: int) -> float:
    """Up to a factor, the z of a link between typical ones of the `n_genes` best detected."""
    counting = 1 / poisson_mean(np.median(np.sort(detection)[-n_genes:]))
    return float(np.sqrt(n_cells) / (counting + OWN_VARIANCE + LINK_CHANGE**2))


def what_is_missing(limited_by: str, needed: dict[str, float]) -> str:
    """To follow a clause that names the change. `needed` has the multiple of each resource."""
    ways = [f"{_times(times)} times the {name}" for name, times in needed.items() if np.isfinite(times)]
    cause = {DONORS: "differences between donors", CELLS: "the number of cells", DEPTH: "sequencing depth"}[limited_by]
    if limited_by == DEPTH and needed[DEPTH] > needed[CELLS]:  # depth alone soon stops helping
        cause = "sequencing depth, but cells are too few as well"
    need = f"would take {', or '.join(ways)}" if ways else "is out of reach by any one means"
    return f"{need}. The main limit is {cause}."


def why_no_links(networks: Networks, groups: list[str]) -> str:
    """For the one of `groups` that has the fewest cells."""
    pilot = Pilot.of_networks(networks)
    row = min((networks.groups.index(name) for name in groups), key=lambda k: networks.runs["n_cells"].iloc[k])
    subject = f"A link between two typical genes that vary together by {LINK_CHANGE:.0%}"
    if pilot.detectable()[row] <= LINK_CHANGE:
        return f"{subject} would probably have shown."
    needed = {name: pilot.needed(name, LINK_CHANGE)[row] for name in (CELLS, DEPTH)}
    message = f"{subject} {what_is_missing(pilot.limited_by[row], needed)}"
    if (better := networks.preprocessing.get("better_cell_types")) is None:
        return message
    if not len(better):
        return f"{message} No other cell type of this object would do clearly better."
    return f"{message} These cell types of the object would do better: {', '.join(better)}."


def _times(times: float) -> str:
    return f"{times:.1f}" if times < 10 else f"{float(f'{times:.2g}'):,.0f}"
