"""What the samplers of both methods share: the kinds of move, the schedule and the running sums."""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined
from ..._types import Array
from .ladder import Ladder

ADJACENT, TRANSPOSITION, SHUFFLE, REINSERT = range(4)
PROPOSALS = {"adjacent": ADJACENT, "transposition": TRANSPOSITION, "shuffle": SHUFFLE, "reinsert": REINSERT}


class Steps(NamedTuple):
    """A stretch of a chain. Its random numbers are drawn beforehand, so a step can be tried again."""

    proposal: int
    first: int  # how many steps the chain has made before these
    uniforms: Array  # [step, 2], and a third for exchanges if the ladder has several rungs
    ladder: Ladder
    coldness: Array  # [step]: the inverse temperature
    until_draw: int  # steps up to and including the next draw
    spacing: int  # steps between draws
    keep: bool  # whether draws enter the sums
    scores: Array  # receives the score at each draw


class Sums(NamedTuple):
    """Weighted sums over draws. Matrices are [child, parent]."""

    probability: Array
    frequency: Array
    slope: Array  # [group, child, parent]: the slope given the edge, times the edge's probability
    position: Array


class Best(NamedTuple):
    score: Array
    order: Array


def new_sums(n_genes: int, n_groups: int = 1) -> Sums:
    square = (n_genes, n_genes)
    return Sums(np.zeros(square), np.zeros(square), np.zeros((n_groups, *square)), np.zeros(n_genes))


@inlined
def note_best(best: Best, score: float, order: Array) -> None:
    if score > best.score[0]:
        best.score[0] = score
        for place in range(len(order)):
            best.order[place] = order[place]


@inlined
def propose_places(proposal: int, uniform: float, n_genes: int) -> tuple[int, int]:
    """Two different positions, uniform over the proposal's neighbourhood."""
    if proposal == ADJACENT:
        source = int(uniform * (n_genes - 1))
        return source, source + 1
    source, target = divmod(int(uniform * (n_genes * (n_genes - 1))), n_genes - 1)
    return source, target + (target >= source)
