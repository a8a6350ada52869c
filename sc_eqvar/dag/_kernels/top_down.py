"""One step of a top-down pass."""

import numpy as np

from ..._runtime.jit import inlined, kernel
from ..._types import Array
from .paths import FULL, Scoring, Tree, clear, forward_path


@inlined
def _rss_after_backward(scoring: Scoring, tree: Tree, path: int, others: float) -> float:
    """Backward elimination with the other genes' RSS fixed. It stops at one parent."""
    rss, slot = tree.paths[path].rss, tree.paths[path].backward
    for _ in range(tree.paths[path].n_parents - 1):
        step = tree.steps[slot]
        if step.barrier == np.inf or step.rss - rss >= scoring.drop_ratio * (others / scoring.unit + rss):
            break
        rss, slot = step.rss, slot + 1
    return rss * scoring.unit


@kernel
def place_genes(scoring: Scoring, tree: Tree, rss: Array, position: Array, start: int, stop: int) -> bool:
    """Fill positions `start:stop`. Unplaced genes have the position `len(position)`.

    Returns False if the other genes' RSS falls below the bound that the candidate lists assume.
    """
    n_genes = len(position)
    for place in range(start, stop):
        total = 0.0
        for gene in range(n_genes):
            total += rss[gene]
        chosen, smallest = 0, np.inf
        for gene in range(n_genes):
            if position[gene] < n_genes:
                continue
            others = total - rss[gene]
            if others < scoring.others_lower[gene]:
                return False
            path = FULL
            while path == FULL:  # an empty tree has room for any one path
                path = forward_path(scoring, tree, gene, position, place, others)
                if path == FULL:
                    clear(tree)
            unexplained = _rss_after_backward(scoring, tree, path, others)
            if unexplained < smallest:
                chosen, smallest = gene, unexplained
        position[chosen], rss[chosen] = place, smallest
    return True
