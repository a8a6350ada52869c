"""Entry points of the equal-variance sampler. Each returns how far it came before the tree filled up."""

from ..._runtime.jit import kernel
from ..._types import Array
from .edges import add_draw
from .ladder import take_turn
from .moves import metropolis, reinsert
from .orders import REINSERT, Best, Steps, Sums, note_best
from .paths import Scoring, Tree
from .state import State, select


@kernel
def advance(scoring: Scoring, tree: Tree, state: State, steps: Steps, sums: Sums, best: Best) -> int:
    until_draw, n_draws = steps.until_draw, 0
    for step in range(len(steps.uniforms)):
        uniforms, coldness = steps.uniforms[step], steps.coldness[step]
        if steps.proposal == REINSERT:
            gene, ladder = (steps.first + step) % len(state.order), steps.ladder
            if len(ladder.coldness) > 1:
                replaced = take_turn(ladder, steps.first + step, state.order, state.totals[0].score, uniforms[2])
                if replaced and not select(scoring, tree, state):
                    return step
                coldness *= ladder.coldness[ladder.rung[0]]
            moved = reinsert(scoring, tree, state, gene, uniforms, coldness)
        else:
            moved = metropolis(scoring, tree, state, steps.proposal, uniforms, coldness)
        if not moved:
            return step
        note_best(best, state.totals[0].score, state.order)
        until_draw -= 1
        if until_draw == 0:
            steps.scores[n_draws] = state.totals[0].score
            until_draw, n_draws = steps.spacing, n_draws + 1
            if steps.keep:
                add_draw(scoring, tree, state, sums, 1.0)
    return len(steps.uniforms)


@kernel
def visit(scoring: Scoring, tree: Tree, state: State, orders: Array, weights: Array, scores: Array, sums: Sums) -> int:
    """Score each order, and add those with a positive weight to the sums."""
    for k in range(len(orders)):
        for place in range(len(state.order)):
            state.order[place] = orders[k, place]
        if not select(scoring, tree, state):
            return k
        scores[k] = state.totals[0].score
        if weights[k] > 0:
            add_draw(scoring, tree, state, sums, weights[k])
    return len(orders)
