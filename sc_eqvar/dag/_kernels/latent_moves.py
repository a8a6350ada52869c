"""Metropolis-Hastings moves of the latent model, each of which leaves its posterior exactly as it is."""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, subroutine, variable
from ..._types import Array
from .families import Belief, Families, Prior, copy_family, importance, ridge_of, rough_evidence, update
from .randomness import below, normal, uniform
from .regression import Workspace, condition_on_parents

SPREAD_RANGE = 0.1, 2.0  # of tau, whose logarithm is uniform
CENTRE_SD = 2.0  # of mu, about the log variance of the median gene
N_PARENT_STEPS = 2
# Rows of `Latent.trial`
OLD, NEW, OLD_LOWER, NEW_LOWER = range(4)
CENTRE, SPREAD = range(2)


class Latent(NamedTuple):
    """Nodes are the genes, and then the programs."""

    observed: Array  # S, and 0 for programs
    noise: Array  # D, and for programs their prior variance of 1
    allowed: Array  # [child, parent]
    edge_odds: Array  # [k]: the log prior odds of a graph's edge number k + 1
    n_cells: float
    n_programs: int
    families: Families
    edges: Array  # [parent, child], between genes
    n_edges: Array  # [0]
    variances: Array  # [CENTRE] and [SPREAD]
    belief: Belief
    # Room for work:
    stream: Array
    trial: Families
    local: Belief  # of the few nodes that a move of two families touches
    nodes: Array
    marked: Array
    diagonal: Array
    work: Workspace


@subroutine
def mark_descendants(edges: Array, gene: int, marked: Array, stack: Array) -> int:
    """Returns their number. The gene itself is marked only if it lies on a cycle."""
    for other in range(len(edges)):
        marked[other] = False
    stack[0], size, n_marked = gene, 1, 0
    while size:
        size -= 1
        children = edges[stack[size]]
        for other in range(len(edges)):
            if children[other] and not marked[other]:
                marked[other], stack[size] = True, other
                size, n_marked = size + 1, n_marked + 1
    return n_marked


@subroutine
def _set_edges(edges: Array, families: Families, row: int, first: int, present: int) -> None:
    for slot in range(first, families.n_parents[row]):
        edges[families.parents[row, slot], families.child[row]] = present


@subroutine
def _odds_between(edge_odds: Array, before: int, after: int) -> float:
    total = 0.0
    for number in range(min(before, after), max(before, after)):
        total += edge_odds[number]
    return total if after > before else -total


@subroutine
def _step_parents(state: Latent, prior: Prior, n_other_edges: int) -> None:
    """Drop a parent or none, then add one or none by Gibbs: reversible under `rough_evidence` and the graph's prior."""
    trial, work, first = state.trial, state.work, state.n_programs
    child, parents, size = trial.child[NEW], trial.parents[NEW], trial.n_parents[NEW]
    if size > first and uniform(state.stream) < 0.5:
        size -= 1
        parents[first + below(state.stream, size + 1 - first)] = parents[size]
    trial.n_parents[NEW] = size
    if size == len(parents):
        return
    for slot in range(size):
        work.parents[slot] = parents[slot]
    condition_on_parents(state.belief.moments, state.diagonal, work, child, size)
    for slot in range(size):
        work.variance[parents[slot]] = 0
    # Each outcome's odds include the chance of coming back to these parents from it.
    back = np.log((0.5 if size == first else 1) / (size + 1 - first))
    base = state.edge_odds[n_other_edges + size - first] + back
    ridge, odds, top = ridge_of(state.belief, child, prior), work.covariance, 0.0
    for gene in range(len(state.edges)):
        if state.marked[gene] or not state.allowed[child, gene] or work.variance[gene] <= 0:
            odds[gene] = -np.inf
        else:
            explained = odds[gene] ** 2 / (work.variance[gene] * work.variance[child])
            odds[gene] = base - (np.log(work.variance[gene] / ridge) + prior.n_cells * np.log1p(-explained)) / 2
            top = max(top, odds[gene])
    total = np.exp(-top)
    for gene in range(len(state.edges)):
        odds[gene] = np.exp(odds[gene] - top)
        total += odds[gene]
    left = total * uniform(state.stream)
    for gene in range(len(state.edges)):
        left -= odds[gene]
        if left < 0:
            parents[size], trial.n_parents[NEW] = gene, size + 1
            return


@subroutine
def move_family(state: Latent, gene: int, prior: Prior) -> None:
    """Propose a gene's parents, weights and error variance together."""
    families, belief, trial, size = state.families, state.belief, state.trial, len(state.noise)
    update(belief, size, families, gene, -1.0)
    mark_descendants(state.edges, gene, state.marked, state.nodes)
    ridge = ridge_of(belief, gene, prior)
    for node in range(size):
        state.diagonal[node] = belief.moments[node, node] + ridge * (node != gene)
    n_other_edges = state.n_edges[0] - (families.n_parents[gene] - state.n_programs)
    copy_family(families, gene, trial, variable(NEW))
    for _ in range(N_PARENT_STEPS):
        _step_parents(state, prior, n_other_edges)
    new = variable(NEW)
    gain = importance(belief, trial, new, prior, state.stream, variable(1)) - rough_evidence(belief, trial, new, prior)
    gain -= importance(belief, families, gene, prior, state.stream, variable(0))
    if np.log(uniform(state.stream)) < gain + rough_evidence(belief, families, gene, prior):
        _set_edges(state.edges, families, gene, state.n_programs, variable(0))
        copy_family(trial, new, families, gene)
        _set_edges(state.edges, families, gene, state.n_programs, variable(1))
        state.n_edges[0] = n_other_edges + families.n_parents[gene] - state.n_programs
    update(belief, size, families, gene, 1.0)


@subroutine
def _append(trial: Families, row: int, parent: int) -> bool:
    if trial.n_parents[row] == trial.parents.shape[1]:
        return False
    trial.parents[row, trial.n_parents[row]] = parent
    trial.n_parents[row] += 1
    return True


@subroutine
def _deal_parents(state: Latent, upper: int, lower: int, new_upper: int, new_lower: int) -> int:
    """Propose the parents of the two ends of an edge, and list all nodes involved. Returns their number, or 0."""
    trial, edges, nodes, n_genes = state.trial, state.edges, state.nodes, len(state.edges)
    trial.child[NEW], trial.child[NEW_LOWER], trial.n_parents[NEW], trial.n_parents[NEW_LOWER] = (
        new_upper,
        new_lower,
        0,
        0,
    )
    nodes[0], nodes[1], size, fits = upper, lower, 2, True
    redeal = 0.0 if new_upper != upper and uniform(state.stream) < 0.5 else 0.3
    for step in range(len(state.noise)):
        node = (step + n_genes) % len(state.noise)  # the programs first
        owners = 3 if node >= n_genes else edges[node, new_upper] + 2 * edges[node, new_lower]  # as bits
        if node == upper or node == lower or not owners:  # noqa: SIM109  (no tuple in a kernel)
            continue
        if node < n_genes and uniform(state.stream) < redeal:
            owners = (owners + below(state.stream, 2)) % 3 + 1
        nodes[size], size = node, size + 1
        for end in range(2):
            if owners >> end & 1:
                row = NEW + end * (NEW_LOWER - NEW)
                fits &= (node >= n_genes or state.allowed[trial.child[row], node]) and _append(trial, row, node)
    return size * (fits and state.allowed[new_lower, new_upper] and _append(trial, variable(NEW_LOWER), new_upper))


@subroutine
def _renumber(trial: Families, numbers: Array) -> None:
    for row in range(len(trial.child)):
        trial.child[row] = numbers[trial.child[row]]
        for slot in range(trial.n_parents[row]):
            trial.parents[row, slot] = numbers[trial.parents[row, slot]]


@subroutine
def _swap_edges(state: Latent, leaving: int, entering: int) -> None:
    for row, present in ((leaving, 0), (leaving + 2, 0), (entering, 1), (entering + 2, 1)):
        _set_edges(state.edges, state.trial, row, state.n_programs, present)


@subroutine
def move_pair(state: Latent, prior: Prior) -> None:
    """Reverse an edge, or deal its two genes' parents out again, or both, and propose both families' values."""
    families, trial, local, stream, first = state.families, state.trial, state.local, state.stream, state.n_programs
    old, new, old_lower, new_lower = variable(OLD), variable(NEW), variable(OLD_LOWER), variable(NEW_LOWER)
    lower = below(stream, len(state.edges))
    if families.n_parents[lower] == first:
        return
    upper = families.parents[lower, first + below(stream, families.n_parents[lower] - first)]
    is_reversed = uniform(stream) < 0.8
    size = _deal_parents(state, upper, lower, lower if is_reversed else upper, upper if is_reversed else lower)
    if size == 0:
        return
    copy_family(families, upper, trial, old)
    copy_family(families, lower, trial, old_lower)
    n_edges = state.n_edges[0] + trial.n_parents[new] + trial.n_parents[new_lower]
    n_edges -= trial.n_parents[old] + trial.n_parents[old_lower]
    gain = _odds_between(state.edge_odds, state.n_edges[0], n_edges)
    gain += np.log((trial.n_parents[old_lower] - first) / (trial.n_parents[new_lower] - first))  # of picking the edge

    # The likelihood of two families needs only their own nodes of the belief.
    for one in range(size):
        state.work.parents[state.nodes[one]] = one
        for other in range(size):
            local.covariance[one, other] = state.belief.covariance[state.nodes[one], state.nodes[other]]
            local.moments[one, other] = state.belief.moments[state.nodes[one], state.nodes[other]]
    _renumber(trial, state.work.parents)
    for row in (old_lower, old):
        update(local, size, trial, row, -1.0)
        gain -= importance(local, trial, row, prior, stream, variable(0))
    gain += importance(local, trial, new, prior, stream, variable(1))
    update(local, size, trial, new, 1.0)
    gain += importance(local, trial, new_lower, prior, stream, variable(1))
    if not np.log(uniform(stream)) < gain:
        return

    _renumber(trial, state.nodes)
    _swap_edges(state, old, new)
    for gene in (upper, lower):
        mark_descendants(state.edges, gene, state.marked, state.nodes)
        if state.marked[gene]:
            _swap_edges(state, new, old)
            return
    for row, sign in ((old_lower, -1.0), (old, -1.0), (new, 1.0), (new_lower, 1.0)):
        update(state.belief, len(state.noise), trial, row, sign)
    for row in (new, new_lower):
        copy_family(trial, row, families, trial.child[row])
    state.n_edges[0] = n_edges


@inlined
def move_variances(state: Latent) -> None:
    """Gibbs for the centre of the log error variances, and a random walk for their spread."""
    n_genes, total, squares, spread = len(state.edges), 0.0, 0.0, state.variances[SPREAD]
    for variance in state.families.variance:
        total += np.log(variance)
    precision = n_genes / spread**2 + 1 / CENTRE_SD**2
    centre = state.variances[CENTRE] = total / spread**2 / precision + normal(state.stream) / np.sqrt(precision)
    for variance in state.families.variance:
        squares += (np.log(variance) - centre) ** 2
    for _ in range(5):
        proposed = spread * np.exp(1.5 * normal(state.stream) / np.sqrt(n_genes))
        gain = n_genes * np.log(spread / proposed) + squares / 2 * (1 / spread**2 - 1 / proposed**2)
        if SPREAD_RANGE[0] < proposed < SPREAD_RANGE[1] and np.log(uniform(state.stream)) < gain:
            spread = proposed
    state.variances[SPREAD] = spread
