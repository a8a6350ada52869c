"""One gene's equation in the latent model, a *family*: its effect on the likelihood, and proposals for it.

A `Belief` is what the data and the present families say about latent expression. With one family taken out, that
family's log likelihood is -n/2 (log v + w'Qw / v), with v = s2 + w'Mw: see docs/latent.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, subroutine
from ..._types import Array
from .randomness import normal, student_factor

WEIGHT_SD = 0.7  # of the prior on each weight
SMALLEST_VARIANCE = 1e-3  # in units of the median gene's. Below it, taking a family out would lose its digits
# Proposals have Student's tails, so that a chain can always leave a state that has become unlikely.
WEIGHT_DF, VARIANCE_DF = 16, 6
# Rows of `Belief.scratch`
SPREAD, MOMENT, SOLVED = range(3)


class Belief(NamedTuple):
    covariance: Array  # M: of latent expression, given a cell's data
    moments: Array  # Q: the mean outer product of its conditional mean
    scratch: Array  # [3, node]
    factor: Array  # a Cholesky factor, for proposals


class Families(NamedTuple):
    """Each row is a family. Its first parents are the programs."""

    child: Array
    n_parents: Array
    parents: Array  # [row, slot]
    weights: Array
    variance: Array  # s2, of the error


class Prior(NamedTuple):
    """What a family's posterior depends on, besides the belief."""

    n_cells: float  # times the power of the likelihood
    centre: float  # mu, of the log error variances
    spread: float  # tau


def new_belief(n_nodes: int, n_slots: int) -> Belief:
    square = n_nodes, n_nodes
    return Belief(np.zeros(square), np.zeros(square), np.zeros((3, n_nodes)), np.zeros((n_slots, n_slots)))


def new_families(n_rows: int, n_slots: int) -> Families:
    shape = n_rows, n_slots
    return Families(np.arange(n_rows), np.zeros(n_rows, int), np.zeros(shape, int), np.zeros(shape), np.ones(n_rows))


@subroutine
def copy_family(source: Families, row: int, target: Families, place: int) -> None:
    target.child[place], target.n_parents[place] = source.child[row], source.n_parents[row]
    target.variance[place] = source.variance[row]
    for slot in range(source.n_parents[row]):
        target.parents[place, slot], target.weights[place, slot] = source.parents[row, slot], source.weights[row, slot]


@subroutine
def of_residual(matrix: Array, families: Families, row: int) -> float:
    """w' matrix w, where w is the child less its weighted parents."""
    child, parents, weights = families.child[row], families.parents[row], families.weights[row]
    total = matrix[child, child]
    for one in range(families.n_parents[row]):
        inner = -2 * matrix[child, parents[one]]
        for other in range(families.n_parents[row]):
            inner += weights[other] * matrix[parents[one], parents[other]]
        total += weights[one] * inner
    return total


@subroutine
def log_likelihood(belief: Belief, families: Families, row: int) -> float:
    """For one cell, of a family that is out."""
    total = families.variance[row] + of_residual(belief.covariance, families, row)
    return -(np.log(total) + of_residual(belief.moments, families, row) / total) / 2


@subroutine
def update(belief: Belief, size: int, families: Families, row: int, sign: float) -> None:
    """Put a family in (sign 1) or take it out (-1). `size` nodes of the belief are in use."""
    child, spread, moment = families.child[row], belief.scratch[SPREAD], belief.scratch[MOMENT]
    for node in range(size):
        spread[node], moment[node] = belief.covariance[child, node], belief.moments[child, node]
    for slot in range(families.n_parents[row]):
        weight, parent = families.weights[row, slot], families.parents[row, slot]
        covariance, moments = belief.covariance[parent], belief.moments[parent]
        for node in range(size):
            spread[node] -= weight * covariance[node]
            moment[node] -= weight * moments[node]
    gain = 1 / (sign * families.variance[row] + of_residual(belief.covariance, families, row))
    half = gain * of_residual(belief.moments, families, row) / 2
    for node in range(size):
        moment[node] = gain * (moment[node] - half * spread[node])
    for one in range(size):
        covariance, moments, own, own_moment = belief.covariance[one], belief.moments[one], spread[one], moment[one]
        for other in range(size):
            covariance[other] -= gain * own * spread[other]
        for other in range(size):
            moments[other] -= own * moment[other] + own_moment * spread[other]


@inlined
def ridge_of(belief: Belief, child: int, prior: Prior) -> float:
    return belief.moments[child, child] / (prior.n_cells * WEIGHT_SD**2)


@subroutine
def fit(belief: Belief, families: Families, row: int, prior: Prior) -> tuple[float, float]:
    """Ridge regression on Q. Returns the residual variance, and the log determinant of its Cholesky factor."""
    child, parents, factor, solved = families.child[row], families.parents[row], belief.factor, belief.scratch[SOLVED]
    ridge, residual, determinant = ridge_of(belief, child, prior), belief.moments[child, child], 1.0
    for one in range(families.n_parents[row]):
        for other in range(one + 1):
            entry = belief.moments[parents[one], parents[other]]
            for earlier in range(other):
                entry -= factor[one, earlier] * factor[other, earlier]
            factor[one, other] = entry / factor[other, other] if other < one else np.sqrt(entry + ridge)
        entry = belief.moments[child, parents[one]]
        for earlier in range(one):
            entry -= factor[one, earlier] * solved[earlier]
        solved[one] = entry / factor[one, one]
        residual -= solved[one] ** 2
        determinant *= factor[one, one]
    return residual, np.log(determinant)


@subroutine
def rough_evidence(belief: Belief, families: Families, row: int, prior: Prior) -> float:
    """Nearly the log marginal likelihood of a set of parents. It guides proposals, and is not part of the target."""
    residual, log_determinant = fit(belief, families, row, prior)
    per_parent = np.log(ridge_of(belief, families.child[row], prior)) / 2
    return families.n_parents[row] * per_parent - log_determinant - prior.n_cells / 2 * np.log(residual)


@subroutine
def log_prior(families: Families, row: int, prior: Prior) -> float:
    """The density of the weights and of the log error variance."""
    squares = ((np.log(families.variance[row]) - prior.centre) / prior.spread) ** 2
    for slot in range(families.n_parents[row]):
        squares += (families.weights[row, slot] / WEIGHT_SD) ** 2
    root = np.sqrt(2 * np.pi)
    return -squares / 2 - np.log(root * prior.spread) - families.n_parents[row] * np.log(root * WEIGHT_SD)


@subroutine
def _log_student(square: float, size: int, df: int) -> float:
    constant = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * np.log(df * np.pi)
    return constant - (df + size) / 2 * np.log1p(square / df)


@subroutine
def _variance_proposal(blur: float, residual: float, prior: Prior) -> tuple[float, float]:
    """The mode of the log error variance given the weights, by Fisher scoring, and its spread."""
    mode, information = np.log(max(residual - blur, 0.1 * np.exp(prior.centre))), 1.0
    for _ in range(3):
        variance = np.exp(mode)
        share, pull = variance / (variance + blur), 1 / prior.spread**2
        slope = prior.n_cells / 2 * share * (residual / (variance + blur) - 1) - (mode - prior.centre) * pull
        information = prior.n_cells / 2 * share**2 + pull
        mode += max(-1.5, min(slope / information, 1.5))
    return mode, 1 / np.sqrt(information)


@subroutine
def importance(belief: Belief, families: Families, row: int, prior: Prior, stream: Array, draw: int) -> float:
    """The log of posterior over proposal, for a family that is out. If `draw` is 1, its values are first drawn anew."""
    residual, log_determinant = fit(belief, families, row, prior)
    size, weights, factor = families.n_parents[row], families.weights[row], belief.factor
    scale, solved, square = np.sqrt(residual / prior.n_cells), belief.scratch[SOLVED], 0.0
    stretch = student_factor(stream, WEIGHT_DF) if draw else 0.0
    for one in range(size - 1, -1, -1):
        rest = solved[one]
        for later in range(one + 1, size):
            rest -= factor[later, one] * weights[later]
        if draw:
            weights[one] = (rest + scale * stretch * normal(stream)) / factor[one, one]
        square += ((factor[one, one] * weights[one] - rest) / scale) ** 2
    proposal = _log_student(square, size, WEIGHT_DF) + log_determinant - size * np.log(scale)

    blur, residual = of_residual(belief.covariance, families, row), of_residual(belief.moments, families, row)
    mode, spread = _variance_proposal(blur, residual, prior)
    if draw:
        families.variance[row] = np.exp(mode + spread * student_factor(stream, VARIANCE_DF) * normal(stream))
    variance = families.variance[row]
    if not variance > SMALLEST_VARIANCE:
        return -np.inf
    proposal += _log_student(((np.log(variance) - mode) / spread) ** 2, 1, VARIANCE_DF) - np.log(spread)
    likelihood = -prior.n_cells / 2 * (np.log(variance + blur) + residual / (variance + blur))
    return likelihood + log_prior(families, row, prior) - proposal
