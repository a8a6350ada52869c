"""What each tool stores. The fields' names are the keys of the stored format: see docs/format.md."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.genes.choice import LESS_VARIABLE
from .._data.genes.filters import CONSTANT, IDENTICAL, RARELY_DETECTED
from .._data.obs.cells import KEPT
from .._types import Array
from .._version import __version__

FORMAT_VERSION = 4
# Beyond these, simulated directions are wrong more often than their probabilities say.
LARGEST_SPREAD, LARGEST_NOISE_SHARE = 0.15, 0.1


@dataclass(frozen=True)
class Record:
    params: dict[str, Any]
    decisions: list[str]
    caveats: list[str]
    # Of the release that wrote it:
    package_version: str = field(default=__version__, kw_only=True)
    format_version: int = field(default=FORMAT_VERSION, kw_only=True)


@dataclass(frozen=True)
class CellStates(Record):
    states: pd.DataFrame
    state_genes: pd.DataFrame
    state_scores: pd.DataFrame  # a cell's `score_1` is for the state of its cell type with the `number` 1
    state_donors: pd.DataFrame  # each donor's mean and spread
    state_weights: pd.DataFrame  # of every gene, by which other cells are scored


@dataclass(frozen=True)
class Networks(CellStates):
    """Arrays are [group, source, target] or [group, gene]. The first group is the reference."""

    groups: list[str]
    genes: list[str]
    edge_probabilities: Array
    edge_frequencies: Array
    edge_weights: Array
    rhat: Array
    monte_carlo_error: Array
    chain_probabilities: Array  # [group, chain, source, target]
    best_adjacency: Array
    best_weights: Array
    best_order: Array
    mean_positions: Array
    variances: Array
    residual_variances: Array
    runs: pd.DataFrame
    traces: pd.DataFrame
    cells: pd.DataFrame
    gene_table: pd.DataFrame
    preprocessing: dict[str, Any]
    programs: pd.DataFrame  # empty but for the latent model
    expressed: Array  # [group, gene]: False where a joint fit took the gene to be off
    links: pd.DataFrame  # each link's evidence in each group; empty for the latent model, and before format 4
    state_links: pd.DataFrame  # empty without `n_states`, as are the tables of states

    @property
    def is_joint(self) -> bool:
        """Whether the groups share one posterior."""
        return bool(self.params.get("joint")) and len(self.groups) > 1

    @property
    def link_probabilities(self) -> Array:
        """[group, gene, gene]: in either direction."""
        return np.minimum(self.edge_probabilities + self.edge_probabilities.mT, 1)

    @property
    def groups_with_links(self) -> list[str]:
        """With a probability above 0.5."""
        by_group = zip(self.groups, self.edge_probabilities, strict=True)
        return [name for name, edges in by_group if (edges + edges.T > 0.5).any()]

    @property
    def set_genes(self) -> list[str]:
        """The whole set, with the genes that are too rare for a network."""
        if "set_genes" in self.preprocessing:
            return self.preprocessing["set_genes"]
        table = self.gene_table
        was_named = not (table["status"] == LESS_VARIABLE).any()
        statuses = (KEPT, RARELY_DETECTED, CONSTANT, IDENTICAL) if was_named else (KEPT,)
        return list(table["gene"][table["status"].astype(str).str.startswith(statuses)])

    @property
    def directions_assumed(self) -> Array:
        """[group]: whether directions rest on equal variances, which the cells contradict."""
        spread = self.runs["variance_spread"] ** 2 - 2 / self.runs["n_cells"]  # less what sampling gives
        fails = (spread > LARGEST_SPREAD**2) | (self.runs["noise_share"] > LARGEST_NOISE_SHARE)
        return fails.to_numpy() & (self.params["method"] == "eqvar")


def spread_of(variances: Array) -> Array:
    """[group]: the standard deviation of the genes' log variances."""
    return np.std(np.log(np.maximum(variances, 1e-12 * variances.max())), axis=1)


@dataclass(frozen=True)
class Differences(Record):
    pairs: pd.DataFrame
    comparisons: pd.DataFrame
    gene_tests: pd.DataFrame  # with fold changes
    donors: pd.DataFrame  # their own weights; empty without donors
    programs: pd.DataFrame  # their changes in strength; empty but for the latent model
    donor_scores: pd.DataFrame
    links: pd.DataFrame  # as those of the networks, for the pairs that differ


@dataclass(frozen=True)
class Stability(Record):
    edge_shares: Array  # [group, source, target]
    permutations: pd.DataFrame


@dataclass(frozen=True)
class Replication(Record):
    table: pd.DataFrame


@dataclass(frozen=True)
class Scan(CellStates):
    table: pd.DataFrame
    members: pd.DataFrame  # the genes of each set
    cells: pd.DataFrame  # those that `mask_obs` chose; empty without one
    donor_scores: pd.DataFrame
    pilot: pd.DataFrame  # the noise of each row, for plans
    own_states: pd.DataFrame  # the states that changed, each with the sets without whose genes it did not
    levels: pd.DataFrame  # the distinct changes of level, significant or not
    level_sets: pd.DataFrame  # the sets that each of those explains
    level_donors: pd.DataFrame  # and its level in each donor
