"""Entry points of the equal-variance sampler. Each returns how far it came before the tree filled up."""

from ..._runtime.jit import inlined, kernel
from ..._types import Array
from .edges import add_draw
from .ladder import take_turn
from .moves import metropolis, reinsert
from .orders import Best, Steps, Sums, note_best
from .paths import Scoring, Tree
from .state import State, select


@inlined
def _take_draw(scoring: Scoring, tree: Tree, state: State, steps: Steps, sums: Sums, step: int) -> int:
    """Returns the step of the next one."""
    steps.scores[step // steps.spacing] = state.totals[0].score
    if steps.keep:
        add_draw(scoring, tree, state, sums, 1.0)
    return step + steps.spacing


# A run uses one kind of move, so each has its own entry point, and the other is never compiled.
@kernel
def advance_by_reinsertion(scoring: Scoring, tree: Tree, state: State, steps: Steps, sums: Sums, best: Best) -> int:
    ladder, next_draw = steps.ladder, steps.until_draw - 1
    for step in range(len(steps.uniforms)):
        uniforms, coldness = steps.uniforms[step], steps.coldness[step]
        if len(ladder.coldness) > 1:
            replaced = take_turn(ladder, steps.first + step, state.order, state.totals[0].score, uniforms[2])
            if replaced and not select(scoring, tree, state):
                return step
            coldness *= ladder.coldness[ladder.rung[0]]
        if not reinsert(scoring, tree, state, (steps.first + step) % len(state.order), uniforms, coldness):
            return step
        note_best(best, state.totals[0].score, state.order)
        if step == next_draw:
            next_draw = _take_draw(scoring, tree, state, steps, sums, step)
    return len(steps.uniforms)


@kernel
def advance_by_metropolis(scoring: Scoring, tree: Tree, state: State, steps: Steps, sums: Sums, best: Best) -> int:
    next_draw = steps.until_draw - 1
    for step in range(len(steps.uniforms)):
        if not metropolis(scoring, tree, state, steps.proposal, steps.uniforms[step], steps.coldness[step]):
            return step
        note_best(best, state.totals[0].score, state.order)
        if step == next_draw:
            next_draw = _take_draw(scoring, tree, state, steps, sums, step)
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
