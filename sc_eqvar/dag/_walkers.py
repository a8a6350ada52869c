"""The memory behind a chain, and the one interface through which all methods' kernels are called."""

from typing import Protocol

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ._kernels import chain, imap, paths
from ._kernels.orders import REINSERT, Best, Steps, Sums
from ._kernels.regression import new_workspace, new_workspaces
from ._kernels.state import new_state
from ._latent_walker import LatentWalker
from ._model import edge_cost, score_weight
from ._problem import LATENT, Problem

# Paths kept by one chain. Memory is touched only as it is used, and a full tree is emptied.
TREE_CAPACITY = 2**18
IMAP_LEVEL = 0.01


class Walker(Protocol):
    can_exchange: bool  # whether its state is an order alone, as replica exchange needs
    n_groups: int  # that share its DAG

    @property
    def order(self) -> Array:
        """The present order."""

    def visit(self, orders: Array, weights: Array, sums: Sums) -> Array:
        """Return the orders' scores, add them to `sums` by their weights, and stay at the last."""

    def advance(self, steps: Steps, sums: Sums, best: Best) -> int:
        """Make some of the steps, and return how many."""

    def describe(self, best: Best, sums: Sums) -> tuple[Array, float]:
        """Add the best state alone to `sums`, and return its order and score."""


class OrderWalker:
    """One whose DAG follows from its order."""

    can_exchange = True
    n_groups = 1

    def describe(self: Walker, best: Best, sums: Sums) -> tuple[Array, float]:
        order = best.order.astype(np.int64)
        return order, self.visit(order[None], np.ones(1), sums)[0]


def new_walker(problem: Problem) -> Walker:
    if problem.method == LATENT:
        return LatentWalker(problem)
    return EqualVarianceWalker(problem) if problem.method == "eqvar" else ImapWalker(problem)


def new_tree(scoring: paths.Scoring, capacity: int) -> paths.Tree:
    n_groups, n_genes = scoring.diagonals.shape
    # The second terms are what the longest possible path needs.
    n_paths = capacity + n_genes
    return paths.Tree(
        roots=np.full(n_genes, paths.UNSET, np.int64),
        paths=np.empty(n_paths, paths.PATH),
        candidates=np.empty(6 * capacity + n_genes**2, paths.CANDIDATE),
        steps=np.empty(2 * capacity + n_genes, paths.STEP),
        watched=np.empty((n_paths, -(-n_genes // 64)), np.int64),
        used=np.zeros(1, paths.USED),
        work=new_workspaces(n_genes, n_groups),
    )


class EqualVarianceWalker(OrderWalker):
    def __init__(self, problem: Problem, capacity: int = TREE_CAPACITY) -> None:
        self.scoring, self.n_groups = problem.scoring, len(problem.parts)
        self.capacity = capacity
        self.tree = new_tree(self.scoring, capacity)
        self.state = new_state(problem.n_genes)
        self._just_emptied = False

    @property
    def order(self) -> Array:
        return self.state.order

    def _make_room(self, progressed: bool) -> None:
        """Empty the tree, and enlarge it if one step or order alone has filled it."""
        if self._just_emptied and not progressed:
            self.capacity *= 2
        self.tree = new_tree(self.scoring, self.capacity)
        self._just_emptied = True

    def visit(self, orders: Array, weights: Array, sums: Sums) -> Array:
        scores, done = np.empty(len(orders)), 0
        while True:
            n_visited = chain.visit(
                self.scoring, self.tree, self.state, orders[done:], weights[done:], scores[done:], sums
            )
            done += n_visited
            if done == len(orders):
                return scores
            self._make_room(n_visited > 0)

    def advance(self, steps: Steps, sums: Sums, best: Best) -> int:
        advance = chain.advance_by_reinsertion if steps.proposal == REINSERT else chain.advance_by_metropolis
        done = advance(self.scoring, self.tree, self.state, steps, sums, best)
        if done < len(steps.uniforms):
            self._make_room(done > 0)
            self.visit(self.state.order.copy()[None], np.zeros(1), sums)
        else:
            self._just_emptied = False
        return done


def critical_correlations(n_cells: int, n_genes: int, level: float) -> Array:
    """[place]: the squared partial correlation, given the other predecessors, at which Fisher's z rejects."""
    n_conditioned = np.maximum(np.arange(n_genes) - 1, 0)
    return np.tanh(-ndtri(level / 2) / np.sqrt(n_cells - n_conditioned - 3)) ** 2


class ImapWalker(OrderWalker):
    def __init__(self, problem: Problem) -> None:
        n_cells, n_genes = problem.n_cells, problem.n_genes
        self.tests = imap.Tests(
            gram=np.array(problem.gram, order="C"),
            allowed=problem.allowed,
            critical=critical_correlations(n_cells, n_genes, IMAP_LEVEL),
            edge_cost=edge_cost(problem.model, n_genes),
            weight=score_weight(problem.model, n_cells, 1),
        )
        self.factor = imap.Factor(
            order=np.zeros(n_genes, np.int32),
            rows=np.zeros((n_genes, n_genes)),
            precision=np.zeros((n_genes, n_genes)),
            local=np.zeros(n_genes),
            odds=np.zeros(n_genes),
            work=new_workspace(n_genes),
        )

    @property
    def order(self) -> Array:
        return self.factor.order

    def visit(self, orders: Array, weights: Array, sums: Sums) -> Array:
        scores = np.empty(len(orders))
        imap.visit(self.tests, self.factor, orders, weights, scores, sums)
        return scores

    def advance(self, steps: Steps, sums: Sums, best: Best) -> int:
        imap.advance(self.tests, self.factor, steps, sums, best)
        return len(steps.uniforms)
