"""Moves on the space of orders.

A move returns False when the tree fills up. It then leaves `state.order` as it found it, and the
caller clears the tree, selects afresh and repeats the move with the same random numbers.
"""

import numpy as np

from ..._runtime.jit import inlined, variable
from ..._types import Array
from .orders import SHUFFLE, propose_places
from .paths import Scoring, Tree, watches
from .state import State, centre_band, current_score, refit, set_path, undo

# A re-insertion looks past dips in score of this depth on average. See `reinsert`.
REACH = 8.0


@inlined
def _shift(state: State, source: int, target: int) -> None:
    order, position = state.order, state.position
    moved = order[source]
    direction = 1 if target > source else -1
    for place in range(source, target, direction):
        order[place] = order[place + direction]
        position[order[place]] = place
    order[target], position[moved] = moved, target


@inlined
def _rearrange(state: State, proposal: int, source: int, target: int) -> None:
    if proposal == SHUFFLE:
        _shift(state, source, target)
    else:
        one, other = state.order[source], state.order[target]
        state.order[source], state.order[target] = other, one
        state.position[other], state.position[one] = source, target


@inlined
def _accept(scoring: Scoring, tree: Tree, state: State, score: float, in_band: bool) -> None:
    state.totals[0].score = score
    if not in_band:
        centre_band(scoring, tree, state)


@inlined
def metropolis(scoring: Scoring, tree: Tree, state: State, proposal: int, uniforms: Array, coldness: float) -> bool:
    """One step with an adjacent swap, a transposition or a shuffle."""
    totals = state.totals[0]
    source, target = propose_places(proposal, uniforms[0], len(state.order))
    one, other = state.order[source], state.order[target]
    _rearrange(state, proposal, source, target)
    totals.n_changes = 0
    low, high = min(source, target), max(source, target)
    for place in range(low, high + 1):
        gene = state.order[place]
        path = state.genes[gene].path
        moved_far = high - low > 1 and (gene == one or gene == other)  # noqa: SIM109  (no tuple in a kernel)
        stale = moved_far or watches(tree, path, one) or watches(tree, path, other)
        if stale and not refit(scoring, tree, state, gene, place):
            _rearrange(state, proposal, target, source)
            return False
    if totals.n_changes:
        score, in_band = current_score(scoring, tree, state)
        if score >= totals.score or uniforms[1] < np.exp(coldness * (score - totals.score)):
            _accept(scoring, tree, state, score, in_band)
        else:
            undo(tree, state, variable(0))
            _rearrange(state, proposal, target, source)
    return True


@inlined
def _explore(
    scoring: Scoring, tree: Tree, state: State, source: int, direction: int, floor: float, n_stretches: int
) -> int:
    """Carry a gene one way until the score falls to `floor`, list the stretches passed, and return.

    Returns the new number of stretches, or -1 if the tree is full. The order itself is not touched.
    """
    totals, n_genes = state.totals[0], len(state.order)
    moved = state.order[source]
    state.position[moved] = n_genes if direction > 0 else -1  # as seen by the genes it passes
    first_change = totals.n_changes
    stretch = state.stretches[0]
    for place in range(source + direction, n_genes if direction > 0 else -1, direction):
        passed = state.order[place]
        passed_stale = watches(tree, state.genes[passed].path, moved)
        moved_stale = watches(tree, state.genes[moved].path, passed)
        if passed_stale or moved_stale:
            if passed_stale and not refit(scoring, tree, state, passed, place):
                return -1
            if moved_stale and not refit(scoring, tree, state, moved, place + (direction > 0)):
                return -1
            score, _ = current_score(scoring, tree, state)
            if score <= floor:
                break
            stretch = state.stretches[n_stretches]
            n_stretches += 1
            stretch.start, stretch.length, stretch.score = place, 0, score
            stretch.first_change, stretch.end_change = first_change, totals.n_changes
        stretch.start = min(stretch.start, place)
        stretch.length += 1
    undo(tree, state, first_change)
    state.position[moved] = source
    return n_stretches


@inlined
def _draw_place(state: State, n_stretches: int, sharpness: float, uniform: float) -> tuple[int, int]:
    """Draw a position with odds exp(sharpness * score). Returns its stretch and the position."""
    stretches = state.stretches
    top, total = -np.inf, 0.0
    for k in range(n_stretches):
        top = max(top, stretches[k].score)
    for k in range(n_stretches):
        stretches[k].odds = np.exp(sharpness * (stretches[k].score - top))
        total += stretches[k].odds * stretches[k].length
    remaining = uniform * total
    for k in range(n_stretches):
        mass = stretches[k].odds * stretches[k].length
        if remaining < mass:
            return k, stretches[k].start + min(int(remaining / stretches[k].odds), stretches[k].length - 1)
        remaining -= mass
    return 0, stretches[0].start  # reached only by rounding


@inlined
def reinsert(scoring: Scoring, tree: Tree, state: State, gene: int, uniforms: Array, coldness: float) -> bool:
    """Gibbs re-insertion: take a gene out and draw its new position.

    Most of a full sweep would be spent on hopeless positions. So a floor is drawn first, an exponential
    depth with mean REACH below the tempered score, and the sweep stops each way where the score falls
    to it. Given the floor, the positions reached have odds exp((1 - 1 / REACH) * tempered score), and
    each of them reaches the same set. This is a Gibbs step on position and floor, and so is exact.
    """
    totals = state.totals[0]
    source = state.position[gene]
    floor = totals.score + REACH * np.log1p(-uniforms[0]) / coldness
    home = state.stretches[0]
    home.start, home.length, home.score, home.first_change, home.end_change = source, 1, totals.score, 0, 0
    totals.n_changes = 0
    n_stretches = variable(1)
    for direction in range(-1, 2, 2):
        n_stretches = _explore(scoring, tree, state, source, direction, floor, n_stretches)
        if n_stretches < 0:
            return False
    chosen, target = _draw_place(state, n_stretches, coldness * (1 - 1 / REACH), uniforms[1])
    _shift(state, source, target)
    if chosen:
        for index in range(state.stretches[chosen].first_change, state.stretches[chosen].end_change):
            set_path(tree, state, state.journal[index].gene, state.journal[index].new)
        score, in_band = current_score(scoring, tree, state)
        _accept(scoring, tree, state, score, in_band)
    return True
