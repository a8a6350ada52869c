"""Weights under which all groups have the same mixture of states.

Regression takes out what a state adds to each gene. But the cells of a subtype also have a network of their own, so the
groups must hold it in equal shares.
"""

import numpy as np
from scipy.special import expit

from .._data.units import Units
from .._messages import Notes
from .._types import Array

TAIL_FROM, TAIL_TO = 1.5, 4  # robust standard deviations, between which a cell passes from the bulk into a state's tail
MAD_TO_SD = 1.4826
RIDGE = 2.0  # a normal prior on the log odds of a tail, with a variance of 1/2
N_NEWTON_STEPS = 6
MAX_FITTED_CELLS = 20_000
LITTLE_OVERLAP = 0.5  # of a group's cells, as the weights count them


def balancing_weights(scores: Array, units: Units, side: Array) -> tuple[Array, float]:
    """`scores` are [cell, state], and `side` numbers each cell's group.

    Returns the overlap weights of Li, Morgan and Zaslavsky (2018), by which a cell counts as far as cells like it occur
    in all groups. They have a mean of 1 in each unit. Also returns the least share of a group's cells that they keep.
    """
    sides, side = np.unique(side, return_inverse=True)
    if not scores.size or len(sides) < 2:
        return np.ones(len(scores)), 1.0
    step = -(-len(scores) // MAX_FITTED_CELLS)
    medians = np.array([np.median(scores[cells], axis=0) for cells in np.split(units.cells, units.bounds[1:-1])])
    spread = MAD_TO_SD * np.median(np.abs(scores[::step] - medians[units.of_cell[::step]]), axis=0) + 1e-12

    def features(cells: slice) -> Array:
        z = (scores[cells] - medians[units.of_cell[cells]]) / spread
        tails = np.clip((np.hstack([z, -z]) - TAIL_FROM) / (TAIL_TO - TAIL_FROM), 0, 1)
        return np.column_stack([np.ones(len(z)), tails])

    fitted = features(slice(None, None, step))
    coefficients = np.column_stack([_logistic_fit(fitted, side[::step] == k) for k in range(len(sides))])
    bands = (slice(start, start + MAX_FITTED_CELLS) for start in range(0, len(scores), MAX_FITTED_CELLS))
    chances = np.clip(expit(np.vstack([features(band) @ coefficients for band in bands])), 1e-6, 1)
    weights = 1 / chances[np.arange(len(side)), side] / np.sum(1 / chances, axis=1)
    weights = units.relative(weights)
    return weights, float(np.min(np.bincount(side) / np.bincount(side, weights**2)))


def _logistic_fit(features: Array, is_member: Array) -> Array:
    coefficients, penalty = np.zeros(features.shape[1]), np.r_[1e-6, np.full(features.shape[1] - 1, RIDGE)]
    for _ in range(N_NEWTON_STEPS):
        chance = expit(features @ coefficients)
        curvature = (features.T * (chance * (1 - chance))) @ features + np.diag(penalty)
        coefficients += np.linalg.solve(curvature, (is_member - chance) @ features - penalty * coefficients)
    return coefficients


def note_overlap(overlap: float, notes: Notes) -> None:
    if overlap < LITTLE_OVERLAP:
        notes.warn(
            f"The groups' cells are in such different states that only {overlap:.0%} of one group "
            "are like cells of the others. `pval_wiring` rests on those few, and may still reflect the states. "
            "Consider dividing this cell type."
        )
