"""States as weights of genes, which can measure any cells, with or without the genes of a set.

A state is measured twice, from either half of its genes. The noises of these *twins* are independent, so their product
estimates the state's variance whatever the depth.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.scores import ScoreResiduals, Scores
from .._data.units import stretches
from .._types import Array
from .balance import balancing_weights


@dataclass(frozen=True)
class States:
    columns: Array  # [gene]: in the matrix
    loadings: Array  # [gene, state]: on standardized scores, each with a length of 1
    gene_sd: Array  # [gene]: of the scores that the states were learned from
    twin: Array  # [gene]: the one that it enters, 0 or 1

    @property
    def count(self) -> int:
        return self.loadings.shape[1]

    @cached_property
    def weights(self) -> Array:
        """[twin, gene, state]: give the twins from the scores."""
        return np.stack([self.twin == 0, self.twin == 1])[:, :, None] * (self.loadings / self.gene_sd[:, None])

    def weights_of(self, columns: Array) -> Array:
        """The same for any genes of the matrix, with 0 for those that are in no state."""
        place = pd.Index(self.columns).get_indexer(columns)
        return self.weights[:, place] * (place >= 0)[:, None]


@dataclass(frozen=True)
class ScoredStates:
    """States, measured in the cells of a comparison."""

    states: States
    twins: Array  # [twin, cell, state], centred within units, and times the root of the cell's weight
    cell_weights: Array
    covariances: Array  # [unit, state, state]: of the twins
    slopes: Array  # [gene]: of the score on relative expression
    balance: Array  # [cell]: weights that give all groups the same mixture of states
    overlap: float  # the least share of a group's cells that those weights keep

    @property
    def scores(self) -> Array:
        """[cell, state]"""
        return _unweighted(self.twins.sum(axis=0), self.cell_weights)

    def without(self, scores: Scores, columns: Array) -> Array:
        """[2, cell, state]: the twins' sum, in standard deviations, and their difference, without some genes.

        With a network's own genes in them, regressing the states out would link those genes.
        """
        states, twins = self.states, self.twins.copy()
        if (is_left_out := np.isin(states.columns, columns)).any():
            for cells, values in ScoreResiduals(scores, states.columns[is_left_out]):
                twins[:, cells] -= values @ states.weights[:, is_left_out]
        first, second = _unweighted(twins, self.cell_weights)
        # Of a state that those genes make up alone, only rounding is left.
        is_measured = np.any(states.loadings[~is_left_out] != 0, axis=0)
        spread = np.maximum((first + second).std(axis=0), 1e-30)
        return np.stack([first + second, first - second]) * is_measured / spread


def score_cells(
    states: States, residuals: ScoreResiduals, held_out: Sequence[tuple[Array, States]] = ()
) -> ScoredStates:
    """`residuals` are those of the states' genes.

    Cells that the weights were learned from would make a noisier group's states look wider. So for the covariances,
    `held_out` can give a mask of cells, each with the same states as they were learned without those cells.
    """
    scores, count = residuals.scores, states.count
    units, versions = scores.by_unit.units, [states, *(version for _, version in held_out)]
    weights = np.hstack([of_twin for version in versions for of_twin in version.weights], dtype=np.float32)
    twins = np.empty((2, len(units.of_cell), count), np.float32)
    products = np.zeros((len(units.group), count, count))
    for cells, values in residuals:
        of_versions = (values @ weights).reshape(len(cells), len(versions), 2, count).transpose(1, 2, 0, 3)
        twins[:, cells] = of_versions[0]
        for (is_held_out, _), of_version in zip(held_out, of_versions[1:], strict=True):
            of_versions[0][:, is_held_out[cells]] = of_version[:, is_held_out[cells]]
        first, second = of_versions[0].astype(float)
        for part in stretches(units.of_cell[cells]):
            products[units.of_cell[cells[part.start]]] += first[part].T @ second[part]
    covariances = (products + products.mT) / 2 / (units.n_cells[:, None, None] - 1)
    balance = balancing_weights(_unweighted(twins.sum(axis=0), scores.weights), units, scores.by_unit.ends)
    return ScoredStates(states, twins, scores.weights, covariances, residuals.means**2, *balance)


def _unweighted(values: Array, cell_weights: Array) -> Array:
    return values / np.sqrt(cell_weights, dtype=np.float32)[:, None]
