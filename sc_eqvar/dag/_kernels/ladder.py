"""Replica exchange: warmer copies of a chain cross the valleys between modes and hand their orders down.

The copies take turns in one state, a sweep each, from the warmest to the posterior's own temperature.
Tempering leaves each order's DAG as it is, so they also share one cache.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined
from ..._types import Array


class Ladder(NamedTuple):
    coldness: Array  # [rung], rising to 1
    orders: Array  # [rung, place]: of the copies that are waiting
    scores: Array
    rung: Array  # [0]: the copy that is running
    origin: int  # the step at which the warmest copy first ran


def new_ladder(coldness: Array, order: Array, score: float, origin: int) -> Ladder:
    n_rungs = len(coldness)
    orders = np.tile(order, (n_rungs, 1))
    return Ladder(coldness, orders, np.full(n_rungs, score), np.array([n_rungs - 1]), origin)


@inlined
def take_turn(ladder: Ladder, step: int, order: Array, score: float, uniform: float) -> bool:
    """Pass to the copy whose turn it is, offering it an exchange. True if `order` has been replaced.

    Calling it again for the same step does nothing.
    """
    old, new = ladder.rung[0], (step - ladder.origin) // len(order) % len(ladder.coldness)
    if new == old:
        return False
    ladder.rung[0] = new
    log_odds = (ladder.coldness[new] - ladder.coldness[old]) * (score - ladder.scores[new])
    exchanged = new > old and uniform < np.exp(log_odds)
    ladder.scores[old] = ladder.scores[new] if exchanged else score
    for place in range(len(order)):
        if exchanged:
            ladder.orders[old, place] = ladder.orders[new, place]
        else:
            ladder.orders[old, place], order[place] = order[place], ladder.orders[new, place]
    return not exchanged
