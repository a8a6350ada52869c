"""Each edge's probability given the rest of the sampled DAG."""

import numpy as np

from ..._runtime.jit import inlined, subroutine
from ..._types import Array
from .orders import Sums
from .paths import Scoring, Tree, load_parents
from .regression import (
    COLLINEAR,
    Workspaces,
    condition_on_parents,
    fill_gains,
    of_group,
    regress_all,
    rise_without,
)
from .state import State, prune_all

# Nearly all absent edges remove a tiny share of the RSS, and have little evidence. Within these limits short series are
# exact to 13 digits, and unlike the library's functions they can run on vectors.
SMALL_SHARE, LOG_TERMS = 0.02, 9
SMALL_EVIDENCE, EXP_TERMS, N_HALVINGS = 16.0, 9, 7


@inlined
def _load_final_parents(tree: Tree, path: int, threshold: float) -> int:
    parents = tree.work.parents
    n_parents = load_parents(tree, path)
    slot = tree.paths[path].backward
    while tree.steps[slot].barrier < threshold:
        n_parents -= 1
        for k in range(n_parents):
            if parents[k] == tree.steps[slot].leaving:
                parents[k] = parents[n_parents]
        slot += 1
    return n_parents


@inlined
def _log_ratio(share: float) -> float:
    return -np.log1p(-min(share, 1 - 1e-16))


@inlined
def _inclusion(scoring: Scoring, gain: float, total: float, own: float) -> float:
    """The probability of an edge that removes `gain`, given the RSS without it."""
    evidence = scoring.weight * _log_ratio(gain / total)
    if scoring.guard_weight > 0:
        evidence = min(evidence, scoring.guard_weight * _log_ratio(gain / own))
    return 1 / (1 + np.exp(scoring.edge_cost - evidence))


@inlined
def _small_log_ratio(share: float) -> float:
    series = 0.0
    for k in range(LOG_TERMS):
        series = share * (1 / (LOG_TERMS - k) + series)
    return series


@inlined
def _small_exp(value: float) -> float:
    series = 1.0
    for k in range(EXP_TERMS):
        series = 1 + series * (value * (2.0**-N_HALVINGS / (EXP_TERMS - k)))
    for _ in range(N_HALVINGS):
        series *= series
    return series


@subroutine
def _weak_inclusions(scoring: Scoring, gains: Array, total: float, own: float) -> None:
    """Replace each gain by its `_inclusion`, or by -1 where the series do not reach."""
    has_guard, prior_odds = scoring.guard_weight > 0, np.exp(-scoring.edge_cost)
    per_total, per_own = 1 / total, 1 / own if has_guard else 1 / total
    guard_weight = scoring.guard_weight if has_guard else scoring.weight
    for k in range(len(gains)):
        of_total, of_own = gains[k] * per_total, gains[k] * per_own
        evidence = min(scoring.weight * _small_log_ratio(of_total), guard_weight * _small_log_ratio(of_own))
        odds = prior_odds * _small_exp(evidence)
        gains[k] = odds / (1 + odds) if (of_own < SMALL_SHARE) & (evidence < SMALL_EVIDENCE) else -1


@inlined
def _add_absent_edges(
    scoring: Scoring, work: Workspaces, position: Array, sums: Sums, child: int, total: float, own: float, weight: float
) -> None:
    """The workspace is conditioned on the child's parents. Those have no variance left, and so are passed over."""
    listed, values, n_listed = work.listed, work.gains, 0
    fill_gains(scoring.diagonals, work)
    for gene in range(len(position)):
        gain = values[gene]
        listed[n_listed], values[n_listed] = gene, gain
        n_listed += scoring.allowed[child, gene] & (gain >= 0) & (position[gene] < position[child])
    _weak_inclusions(scoring, values[:n_listed], total, own)
    for k in range(n_listed):
        gene, probability = listed[k], values[k]
        if probability < 0:
            gain = 0.0
            for group in range(len(work.variance)):
                gain += work.covariance[group, gene] ** 2 / work.variance[group, gene]
            probability = _inclusion(scoring, gain, total, own)
        values[k] = weight * probability
        sums.probability[child, gene] += values[k]
    for group in range(len(work.variance)):
        slopes, covariance, variance = sums.slope[group, child], work.covariance[group], work.variance[group]
        for k in range(n_listed):
            slopes[listed[k]] += values[k] * (covariance[listed[k]] / variance[listed[k]])


@subroutine
def add_draw(scoring: Scoring, tree: Tree, state: State, sums: Sums, weight: float) -> None:
    work = tree.work
    units, _ = prune_all(scoring, tree, state)
    total = units * scoring.unit
    for child in range(len(state.order)):
        sums.position[child] += weight * state.position[child]
        n_parents = _load_final_parents(tree, state.genes[child].path, scoring.drop_ratio * units)
        own = max(regress_all(scoring.grams, work, child, n_parents), scoring.unit)
        for k in range(n_parents):
            parent, rise = work.parents[k], rise_without(work, k, n_parents)
            probability = weight * _inclusion(scoring, rise, total + rise, own + rise)
            sums.frequency[child, parent] += weight
            sums.probability[child, parent] += probability
            for group in range(len(work.swept)):
                sums.slope[group, child, parent] += probability * work.swept[group, k, n_parents]
        if own > COLLINEAR * scoring.diagonal[child]:
            for group in range(len(work.swept)):
                condition_on_parents(
                    scoring.grams[group], scoring.diagonals[group], of_group(work, group), child, n_parents
                )
            _add_absent_edges(scoring, work, state.position, sums, child, total, own, weight)
