"""Forward and backward selection for one gene, cached as a tree of forward paths.

A path is the sequence of parents that forward selection has chosen so far. It lists, best first,
the genes that would be worth adding next, so selection under any order is a walk down the tree that
takes the first listed predecessor. Nothing in a path depends on the order or on what was cached before.

Sums of squares are whole multiples of `Scoring.unit`. Their totals then carry no rounding from one
move to the next, and the score is exactly a function of the order.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, subroutine, variable
from ..._types import Array
from .regression import (
    COLLINEAR,
    Workspaces,
    condition_on_next,
    condition_on_parents,
    fill_gains,
    of_group,
    regress_all,
    rise_without,
    sweep,
)

FULL = -1  # returned in place of a path when the tree has no room
UNSET = -1

PATH = np.dtype(
    [
        ("rss", "i8"),
        ("cheapest", "f8"),  # the `barrier` of its first backward step
        ("first", "i4"),  # its candidates are first:end
        ("end", "i4"),
        ("n_parents", "i4"),
        ("backward", "i4"),  # index of its first backward step, once a walk has ended here
        ("last_parent", "i4"),
        ("previous", "i4"),
    ],
    align=True,
)
CANDIDATE = np.dtype([("gene", "i4"), ("path", "i4"), ("gain", "f8")], align=True)
# `barrier` is the largest rise in RSS up to this step. A step with an infinite one ends each list.
STEP = np.dtype([("barrier", "f8"), ("rss", "i8"), ("leaving", "i8")], align=True)
USED = np.dtype([("paths", "i8"), ("candidates", "i8"), ("steps", "i8")], align=True)


class Scoring(NamedTuple):
    grams: Array  # [group, gene, gene]. Every RSS is summed over the groups, each with its own slopes
    diagonals: Array  # [group, gene]
    diagonal: Array  # their sum
    allowed: Array  # [child, parent]
    others_lower: Array  # lower bound on the RSS of all other genes
    edge_cost: float
    weight: float
    guard_weight: float  # the weight of a gene's own score; 0 without the edge guard
    add_ratio: float  # a parent pays for itself when it removes this share of the total RSS
    guard_ratio: float  # the same for the gene's own RSS
    drop_ratio: float  # a parent goes when that raises the total by less than this share
    largest_drop: float  # no order lets a step with a larger rise be taken
    unit: float
    max_parents: int


class Tree(NamedTuple):
    roots: Array
    paths: Array
    candidates: Array
    steps: Array
    watched: Array  # [path]: bits of the genes whose crossing this gene in the order changes the path
    used: Array
    work: Workspaces


@inlined
def clear(tree: Tree) -> None:
    for gene in range(len(tree.roots)):
        tree.roots[gene] = UNSET
    used = tree.used[0]
    used.paths = used.candidates = used.steps = 0


@inlined
def watches(tree: Tree, path: int, gene: int) -> bool:
    return (tree.watched[path, gene >> 6] >> (gene & 63)) & 1 != 0


@inlined
def load_parents(tree: Tree, path: int) -> int:
    """Put a path's parents in the workspace, in the order they were chosen, and return their number."""
    n_parents = variable(tree.paths[path].n_parents)
    for k in range(n_parents - 1, -1, -1):
        tree.work.parents[k] = tree.paths[path].last_parent
        path = tree.paths[path].previous
    return n_parents


@inlined
def _list_candidates(scoring: Scoring, tree: Tree, child: int, rss: float, first: int) -> int:
    """Write the genes worth adding from `first` on, best first, and return the end of the list."""
    work = tree.work
    needed = max(scoring.add_ratio * (scoring.others_lower[child] + rss), scoring.guard_ratio * rss)
    listed, gains, n_listed = work.listed, work.gains, 0
    # No branch in these loops depends on the data. In a dense network, wrong guesses at those would take most time.
    fill_gains(scoring.diagonals, work)
    for gene in range(len(listed)):
        gain = gains[gene]
        listed[n_listed], gains[n_listed] = gene, gain
        n_listed += scoring.allowed[child, gene] & (gain > needed)
    for k in range(n_listed):
        gain, n_better = gains[k], 0
        for other in range(n_listed):
            n_better += (gains[other] > gain) | ((gains[other] == gain) & (other < k))
        candidate = tree.candidates[first + n_better]
        candidate.gene, candidate.path, candidate.gain = listed[k], UNSET, gain
    return first + n_listed


@subroutine
def extend(scoring: Scoring, tree: Tree, child: int, previous: int, parent: int, just_added: int) -> int:
    """Add the path that follows `previous` with `parent`, or the root if `previous` is UNSET.

    `just_added` is the path that the workspace is still conditioned on, or UNSET.
    """
    used = tree.used[0]
    if used.paths == len(tree.paths) or used.candidates + len(tree.roots) > len(tree.candidates):
        return FULL
    index = used.paths
    path = tree.paths[index]
    path.previous, path.last_parent, path.backward = previous, parent, UNSET
    path.n_parents = 0 if previous == UNSET else tree.paths[previous].n_parents + 1
    is_next, n_parents, rss = previous != UNSET and previous == just_added, variable(path.n_parents), 0.0
    if is_next:
        tree.work.parents[n_parents - 1] = parent
    else:
        load_parents(tree, index)
    for group in range(len(scoring.grams)):
        work = of_group(tree.work, group)
        if is_next:
            condition_on_next(scoring.grams[group], work, child, n_parents - 1)
        else:
            condition_on_parents(scoring.grams[group], scoring.diagonals[group], work, child, n_parents)
        rss += work.variance[child]
    path.rss = max(int(rss / scoring.unit), 1)
    path.first = path.end = used.candidates
    if path.n_parents < scoring.max_parents and rss > COLLINEAR * scoring.diagonal[child]:
        path.end = _list_candidates(scoring, tree, child, rss, used.candidates)
    used.paths += 1
    used.candidates = path.end
    return index


@inlined
def _mark_watched(tree: Tree, index: int) -> None:
    """Mark each candidate that the walk to this path looks at: those it takes and those it passes over."""
    for word in range(tree.watched.shape[1]):
        tree.watched[index, word] = 0
    path, taken = index, UNSET
    while path != UNSET:
        for slot in range(tree.paths[path].first, tree.paths[path].end):
            gene = tree.candidates[slot].gene
            tree.watched[index, gene >> 6] |= 1 << (gene & 63)
            if gene == taken:
                break
        path, taken = tree.paths[path].previous, tree.paths[path].last_parent


@subroutine
def finish(scoring: Scoring, tree: Tree, child: int, index: int) -> int:
    """Work out the backward path of a forward path at which a walk has ended."""
    used, work, path = tree.used[0], tree.work, tree.paths[index]
    n_parents = load_parents(tree, index)
    if used.steps + n_parents + 1 > len(tree.steps):
        return FULL
    regress_all(scoring.grams, work, child, n_parents)
    path.backward = slot = used.steps
    rss, barrier = path.rss, 0.0
    for _ in range(n_parents):
        leaving, rise = variable(0), np.inf
        for k in range(n_parents):
            if work.parents[k] != UNSET:
                cost = rise_without(work, k, n_parents) / scoring.unit
                if cost < rise or (cost == rise and work.parents[k] < work.parents[leaving]):
                    leaving, rise = k, cost
        if rise >= scoring.largest_drop:
            break
        rss, barrier = rss + int(rise), max(barrier, rise)
        step = tree.steps[slot]
        step.barrier, step.rss, step.leaving = barrier, rss, work.parents[leaving]
        slot += 1
        for group in range(len(work.swept)):
            sweep(work.swept[group], n_parents + 1, leaving)
        work.parents[leaving] = UNSET
    tree.steps[slot].barrier = np.inf
    used.steps = slot + 1
    path.cheapest = tree.steps[path.backward].barrier
    _mark_watched(tree, index)
    return index


@inlined
def forward_path(scoring: Scoring, tree: Tree, child: int, position: Array, limit: int, others: float) -> int:
    """Forward selection among the genes whose position is below `limit`.

    `others` is the RSS of the other genes. The candidate lists already apply its lower bound, so 0
    selects at that bound.
    """
    index, none = tree.roots[child], variable(UNSET)
    just_added = none
    if index == UNSET:
        index = just_added = tree.roots[child] = extend(scoring, tree, child, none, none, none)
    while index != FULL:
        path = tree.paths[index]
        slot = path.first
        while slot < path.end and position[tree.candidates[slot].gene] >= limit:
            slot += 1
        if slot == path.end or (
            others > 0 and tree.candidates[slot].gain <= scoring.add_ratio * (others + path.rss * scoring.unit)
        ):
            return index if path.backward != UNSET else finish(scoring, tree, child, index)
        candidate = tree.candidates[slot]
        if candidate.path == UNSET:
            candidate.path = just_added = extend(scoring, tree, child, index, variable(candidate.gene), just_added)
        index = variable(candidate.path)
    return FULL


@inlined
def pruned(tree: Tree, index: int, threshold: float) -> tuple[int, int, float]:
    """Take every backward step cheaper than `threshold`: the RSS, the parents left, the next barrier."""
    path = tree.paths[index]
    rss, n_parents, barrier = path.rss, np.int64(path.n_parents), path.cheapest
    slot = np.int64(path.backward)
    while barrier < threshold:
        rss, n_parents, slot = tree.steps[slot].rss, n_parents - 1, slot + 1
        barrier = tree.steps[slot].barrier
    return rss, int(n_parents), barrier
