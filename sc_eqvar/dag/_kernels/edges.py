"""Each edge's probability given the rest of the sampled DAG."""

import numpy as np

from ..._runtime.jit import inlined, subroutine
from .orders import Sums
from .paths import Scoring, Tree, load_parents
from .regression import COLLINEAR, condition_on_parents, regress, rise_without
from .state import State, prune_all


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
    """-log(1 - share). Nearly all shares are tiny, and there the series is exact to rounding."""
    if share < 1e-3:
        return share * (1 + share * (1 / 2 + share * (1 / 3 + share * (1 / 4 + share * (1 / 5)))))
    return -np.log1p(-min(share, 1 - 1e-16))


@inlined
def _inclusion(scoring: Scoring, gain: float, per_total: float, per_own: float) -> float:
    """The probability of an edge that removes `gain`, given the reciprocal RSS without it."""
    evidence = scoring.weight * _log_ratio(gain * per_total)
    if scoring.guard_weight > 0:
        evidence = min(evidence, scoring.guard_weight * _log_ratio(gain * per_own))
    return 1 / (1 + np.exp(scoring.edge_cost - evidence))


@subroutine
def add_draw(scoring: Scoring, tree: Tree, state: State, sums: Sums, weight: float) -> None:
    work = tree.work
    units, _ = prune_all(scoring, tree, state)
    total = units * scoring.unit
    for child in range(len(state.order)):
        sums.position[child] += weight * state.position[child]
        n_parents = _load_final_parents(tree, state.genes[child].path, scoring.drop_ratio * units)
        own = max(regress(scoring.gram, work, child, n_parents), scoring.unit)
        for k in range(n_parents):
            parent, rise = work.parents[k], rise_without(work, k, n_parents)
            probability = weight * _inclusion(scoring, rise, 1 / (total + rise), 1 / (own + rise))
            sums.frequency[child, parent] += weight
            sums.probability[child, parent] += probability
            sums.slope[child, parent] += probability * work.swept[k, n_parents]
        if own <= COLLINEAR * scoring.diagonal[child]:
            continue
        condition_on_parents(scoring.gram, scoring.diagonal, work, child, n_parents)
        per_total, per_own = 1 / total, 1 / own
        for place in range(state.position[child]):
            gene = state.order[place]
            # The parents themselves have no variance left, so this passes over them too.
            if scoring.allowed[child, gene] and work.variance[gene] > COLLINEAR * scoring.diagonal[gene]:
                slope = work.covariance[gene] / work.variance[gene]
                probability = weight * _inclusion(scoring, slope * work.covariance[gene], per_total, per_own)
                sums.probability[child, gene] += probability
                sums.slope[child, gene] += probability * slope
