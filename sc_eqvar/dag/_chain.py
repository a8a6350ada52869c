"""One Markov chain, run in short calls so that it can be watched and stopped."""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._kernels.ladder import new_ladder
from ._kernels.orders import PROPOSALS, Best, Steps, Sums, new_sums
from ._problem import Problem
from ._walkers import new_walker

CALL_SECONDS = 0.05
MAX_CALL_STEPS = 2**16
TRACE_POINTS = 1000


class Batch(NamedTuple):
    """Means over a run of draws, in single precision. Matrices are [child, parent]."""

    n_draws: int
    means: Sums

    def merged(self, other: "Batch") -> "Batch":
        n_draws = self.n_draws + other.n_draws
        means = ((one + two) / 2 for one, two in zip(self.means, other.means, strict=True))
        return Batch(n_draws, Sums(*means))


class Trace:
    """Scores along a chain. Its resolution halves as it grows, so its size is bounded."""

    def __init__(self, score: float) -> None:
        self.steps, self.scores = np.zeros(1, np.int64), np.array([score])
        self._resolution = 1

    def extend(self, steps: Array, scores: Array) -> None:
        self.steps, self.scores = np.append(self.steps, steps), np.append(self.scores, scores)
        while self.steps[-1] >= TRACE_POINTS * self._resolution:
            self._resolution *= 2
        first_of_bin = np.diff(self.steps // self._resolution, prepend=-1) > 0
        self.steps, self.scores = self.steps[first_of_bin], self.scores[first_of_bin]


@lru_cache(maxsize=8)  # the chains of one search take the same steps
def _cooling(initial_coldness: float, n_steps: int, start: int, end: int) -> Array:
    return initial_coldness ** (1 - np.arange(start, end) / n_steps)


class Chain:
    """How its steps are cut into calls follows the clock, and changes nothing in the result."""

    def __init__(
        self,
        problem: Problem,
        order: Array,
        proposal: str,
        rng: np.random.Generator,
        check_in: Callable[[int], None],
        *,
        traced: bool = True,
    ) -> None:
        self.traced = traced
        self.walker = new_walker(problem)
        self.n_steps = 0
        self.batches: list[Batch] = []
        self._proposal, self._rng, self._check_in = PROPOSALS[proposal], rng, check_in
        self._sums = new_sums(problem.n_genes, self.walker.n_groups)
        self._call_steps = min(MAX_CALL_STEPS, max(1, 10**6 // problem.n_genes**2))
        score = self.walker.visit(order[None], np.zeros(1), self._sums)
        self.best = Best(score, order.copy())
        self.trace = Trace(score[0])
        self._ladder = new_ladder(np.ones(1), order, score[0], 0)

    def restart(self, order: Array, rng: np.random.Generator) -> None:
        """As a new chain, for one that has only burned. It keeps its cache and its pace."""
        self.n_steps, self._rng = 0, rng
        self.best = Best(self.walker.visit(order[None], np.zeros(1), self._sums), order.copy())

    def start_exchanging(self, coldness: Array) -> None:
        """Add warmer copies, and forget the draws so far. Runs must now be whole rounds of the ladder."""
        order = self.walker.order.astype(np.int64)
        score = self.walker.visit(order[None], np.zeros(1), self._sums)[0]
        self._ladder, self.batches = new_ladder(coldness, order, score, self.n_steps), []

    def _aligned(self, spacing: int) -> int:
        if (n_rungs := len(self._ladder.coldness)) > 1:  # only the last turn of a round is at the posterior
            round_steps = n_rungs * len(self.walker.order)
            return max(1, spacing // round_steps) * round_steps
        # Swaps alternate the parity of the order, so an even spacing could miss half of the orders.
        return max(1, spacing - (1 - spacing % 2))

    def burn(self, n_steps: int, initial_coldness: float = 1.0) -> None:
        """Make steps that are not kept, cooling geometrically to the posterior's own temperature."""
        self._run(
            n_steps, self._aligned(n_steps // 500), keep=False, initial_coldness=initial_coldness, n_cooling=n_steps
        )

    def search(self, n_steps: int, n_cooling: int, initial_coldness: float) -> None:
        """As burning `n_cooling` steps and then the rest, in fewer calls, for a chain that is not traced."""
        self._run(n_steps, n_steps + 1, keep=False, initial_coldness=initial_coldness, n_cooling=n_cooling)

    def add_batch(self, n_steps: int, spacing: int) -> None:
        spacing = self._aligned(spacing)
        self._run(n_steps, spacing, keep=True)
        n_draws = n_steps // spacing
        self.batches.append(Batch(n_draws, Sums(*((total / n_draws).astype("f4") for total in self._sums))))
        for total in self._sums:
            total.fill(0)

    def _run(
        self, n_steps: int, spacing: int, *, keep: bool, initial_coldness: float = 1.0, n_cooling: int = 0
    ) -> None:
        width = 2 + (len(self._ladder.coldness) > 1)
        done, uniforms = 0, np.empty((0, width))
        while done < n_steps:
            if not len(uniforms):
                uniforms = self._rng.random((min(self._call_steps, n_steps - done), width))
            coldness = np.ones(len(uniforms))
            if initial_coldness != 1 and done < n_cooling:
                cooling = _cooling(initial_coldness, n_cooling, done, min(done + len(uniforms), n_cooling))
                coldness[: len(cooling)] = cooling
            until_draw = spacing - done % spacing
            scores = np.empty(len(uniforms) // spacing + 1)
            steps = Steps(
                self._proposal, self.n_steps, uniforms, self._ladder, coldness, until_draw, spacing, keep, scores
            )
            started = time.perf_counter()
            made = self.walker.advance(steps, self._sums, self.best)
            pace = made * CALL_SECONDS / (time.perf_counter() - started + 1e-9)
            self._call_steps = int(max(1, min(pace, 8 * self._call_steps, MAX_CALL_STEPS)))
            if self.traced:
                drawn = np.arange(until_draw, made + 1, spacing)
                self.trace.extend(self.n_steps + drawn, scores[: len(drawn)])
            done, self.n_steps, uniforms = done + made, self.n_steps + made, uniforms[made:]
            self._check_in(made)
