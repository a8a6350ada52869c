"""An order with its DAG, kept up to date one gene at a time.

Pruning the union of the forward sets takes every backward step that is cheaper than a share of the
total RSS. Each step raises that threshold, so the result is the least fixed point, in whatever order
the steps are taken. The threshold hardly moves between orders. So a gene with no step inside a narrow
band around it is *settled* and enters running totals, and only the few *open* genes are looked at to
score an order. An order whose threshold leaves the band is scored from all genes.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, subroutine, variable
from ..._types import Array
from .paths import FULL, UNSET, Scoring, Tree, forward_path, pruned

GENE = np.dtype([("path", "i8"), ("open_slot", "i8"), ("rss", "i8"), ("n_parents", "i8")], align=True)
TOTALS = np.dtype(
    [
        ("forward_rss", "i8"),
        ("settled_rss", "i8"),
        ("settled_edges", "i8"),
        ("n_open", "i8"),
        ("band_low", "f8"),
        ("band_high", "f8"),
        ("score", "f8"),
        ("n_changes", "i8"),
    ],
    align=True,
)
CHANGE = np.dtype([("gene", "i8"), ("old", "i8"), ("new", "i8")], align=True)
# A run of positions that give a moved gene the same score, and the changes that lead there.
STRETCH = np.dtype(
    [("start", "i8"), ("length", "i8"), ("first_change", "i8"), ("end_change", "i8"), ("score", "f8"), ("odds", "f8")],
    align=True,
)


class State(NamedTuple):
    order: Array
    position: Array
    genes: Array  # each gene's forward path, and its share of the settled totals
    open_genes: Array
    totals: Array
    journal: Array  # the paths changed by the move under way
    stretches: Array


def new_state(n_genes: int) -> State:
    return State(
        order=np.zeros(n_genes, np.int64),
        position=np.zeros(n_genes, np.int64),
        genes=np.zeros(n_genes, GENE),
        open_genes=np.zeros(n_genes, np.int64),
        totals=np.zeros(1, TOTALS),
        journal=np.zeros(2 * n_genes, CHANGE),
        stretches=np.zeros(n_genes + 1, STRETCH),
    )


@inlined
def _enter(tree: Tree, state: State, gene: int, path: int) -> None:
    totals, entry = state.totals[0], state.genes[gene]
    rss, n_parents, barrier = pruned(tree, path, totals.band_low)
    entry.path, entry.open_slot = path, UNSET
    if barrier < totals.band_high:
        rss, n_parents, entry.open_slot = 0, 0, totals.n_open
        state.open_genes[totals.n_open] = gene
        totals.n_open += 1
    entry.rss, entry.n_parents = rss, n_parents
    totals.forward_rss += tree.paths[path].rss
    totals.settled_rss += rss
    totals.settled_edges += n_parents


@inlined
def set_path(tree: Tree, state: State, gene: int, path: int) -> None:
    totals, entry = state.totals[0], state.genes[gene]
    totals.forward_rss -= tree.paths[entry.path].rss
    totals.settled_rss -= entry.rss
    totals.settled_edges -= entry.n_parents
    if entry.open_slot != UNSET:
        totals.n_open -= 1
        last = state.open_genes[totals.n_open]
        state.open_genes[entry.open_slot] = last
        state.genes[last].open_slot = entry.open_slot
    _enter(tree, state, gene, path)


@inlined
def refit(scoring: Scoring, tree: Tree, state: State, gene: int, limit: int) -> bool:
    """Select a gene's parents among the positions below `limit`. False if the tree is full."""
    path = forward_path(scoring, tree, gene, state.position, limit, 0.0)
    if path == FULL:
        return False
    totals = state.totals[0]
    change = state.journal[totals.n_changes]
    change.gene, change.old, change.new = gene, state.genes[gene].path, path
    totals.n_changes += 1
    set_path(tree, state, gene, path)
    return True


@inlined
def undo(tree: Tree, state: State, first_change: int) -> None:
    for index in range(state.totals[0].n_changes - 1, first_change - 1, -1):
        set_path(tree, state, state.journal[index].gene, state.journal[index].old)


@inlined
def _prune(scoring: Scoring, tree: Tree, state: State, genes: Array, n_genes: int, rest: int) -> tuple[int, int]:
    """The least fixed point over some genes, given the RSS of the rest: total RSS, and their edges."""
    total = state.totals[0].forward_rss
    while True:
        threshold = scoring.drop_ratio * total
        updated, n_edges = rest, 0
        for k in range(n_genes):
            rss, n_parents, _ = pruned(tree, state.genes[genes[k]].path, threshold)
            updated += rss
            n_edges += n_parents
        if updated == total:
            return total, n_edges
        total = updated


@inlined
def prune_all(scoring: Scoring, tree: Tree, state: State) -> tuple[int, int]:
    return _prune(scoring, tree, state, state.order, len(state.order), variable(0))


@inlined
def current_score(scoring: Scoring, tree: Tree, state: State) -> tuple[float, bool]:
    """The score of the present paths, and whether the band held."""
    totals = state.totals[0]
    total, n_edges = 0, 0
    in_band = totals.band_low <= scoring.drop_ratio * totals.forward_rss <= totals.band_high
    if in_band:
        total, n_edges = _prune(scoring, tree, state, state.open_genes, totals.n_open, totals.settled_rss)
        n_edges += totals.settled_edges
        in_band = scoring.drop_ratio * total <= totals.band_high
    if not in_band:
        total, n_edges = prune_all(scoring, tree, state)
    return -n_edges * scoring.edge_cost - scoring.weight * np.log(total * scoring.unit), in_band


@subroutine
def centre_band(scoring: Scoring, tree: Tree, state: State) -> None:
    """Rebuild the totals, with the band around the present threshold."""
    totals = state.totals[0]
    totals.forward_rss = 0
    for gene in range(len(state.order)):
        totals.forward_rss += tree.paths[state.genes[gene].path].rss
    total, n_edges = prune_all(scoring, tree, state)
    margin = 1.002 + 10 * scoring.drop_ratio  # room for about ten edges; it affects speed alone
    totals.band_low = scoring.drop_ratio * totals.forward_rss / margin
    totals.band_high = scoring.drop_ratio * total * margin
    totals.score = -n_edges * scoring.edge_cost - scoring.weight * np.log(total * scoring.unit)
    totals.forward_rss = totals.settled_rss = totals.settled_edges = totals.n_open = 0
    for gene in range(len(state.order)):
        _enter(tree, state, gene, state.genes[gene].path)


@subroutine
def select(scoring: Scoring, tree: Tree, state: State) -> bool:
    """Select the DAG of `state.order` from nothing. False if the tree is full."""
    for place in range(len(state.order)):
        state.position[state.order[place]] = place
    for gene in range(len(state.order)):
        path = forward_path(scoring, tree, gene, state.position, state.position[gene], 0.0)
        if path == FULL:
            return False
        state.genes[gene].path = path
    centre_band(scoring, tree, state)
    return True
