"""Minimal I-MAP MCMC: the DAG of an order comes from tests, and its score is score-equivalent.

The state is the inverse Cholesky factor of the Gram matrix in the present order. An adjacent swap is
one rotation of two of its rows, and every other move is made of adjacent swaps.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import inlined, kernel, subroutine
from ..._types import Array
from .ladder import take_turn
from .orders import REINSERT, SHUFFLE, Best, Steps, Sums, note_best, propose_places
from .regression import Workspace, regress

REFACTOR_EVERY = 4096  # steps; keeps rounding in the rotations from adding up


class Tests(NamedTuple):
    gram: Array
    allowed: Array  # [child, parent]
    critical: Array  # [place]: the squared partial correlation that an edge into this position needs
    edge_cost: float
    weight: float


class Factor(NamedTuple):
    order: Array
    rows: Array  # [place, gene]: the standardized residual of that position, as a combination of genes
    precision: Array  # [place, gene]: diagonal of the precision matrix of the genes up to that position
    local: Array  # [place]: that position's term of the score
    odds: Array
    work: Workspace


@inlined
def _load_parents(tests: Tests, factor: Factor, place: int) -> int:
    child, n_parents = factor.order[place], 0
    for gene in range(len(factor.order)):
        square = factor.rows[place, gene] ** 2
        if square > tests.critical[place] * factor.precision[place, gene] and tests.allowed[child, gene]:
            factor.work.parents[n_parents] = gene
            n_parents += 1
    return n_parents


@inlined
def _rescore(tests: Tests, factor: Factor, place: int) -> None:
    for gene in range(len(factor.order)):
        before = factor.precision[place - 1, gene] if place else 0.0
        factor.precision[place, gene] = before + factor.rows[place, gene] ** 2
    n_parents = _load_parents(tests, factor, place)
    rss = regress(tests.gram, factor.work, factor.order[place], n_parents)
    factor.local[place] = -n_parents * tests.edge_cost - tests.weight * np.log(rss)


@inlined
def _score(factor: Factor) -> float:
    total = 0.0
    for term in factor.local:
        total += term
    return total


@subroutine
def _factorize(tests: Tests, factor: Factor) -> None:
    rows, n_genes = factor.rows, len(factor.order)
    for place in range(n_genes):
        child = factor.order[place]
        for gene in range(n_genes):
            rows[place, gene] = gene == child
        rss = tests.gram[child, child]
        for earlier in range(place):
            loading = 0.0
            for gene in range(n_genes):
                loading += rows[earlier, gene] * tests.gram[child, gene]
            for gene in range(n_genes):
                rows[place, gene] -= loading * rows[earlier, gene]
            rss -= loading * loading
        for gene in range(n_genes):
            rows[place, gene] /= np.sqrt(rss)
        _rescore(tests, factor, place)


@subroutine
def _carry(tests: Tests, factor: Factor, source: int, target: int) -> None:
    """Move a gene by adjacent swaps, leaving the score relative to the start at each stop in `odds`."""
    rows, order = factor.rows, factor.order
    direction, change = (1 if target > source else -1), 0.0
    for here in range(source, target, direction):
        place = min(here, here + direction)
        demoted = order[place]
        norm = np.hypot(rows[place, demoted], rows[place + 1, demoted])
        cosine, sine = rows[place, demoted] / norm, rows[place + 1, demoted] / norm
        for gene in range(len(order)):
            upper, lower = rows[place, gene], rows[place + 1, gene]
            rows[place, gene] = cosine * lower - sine * upper
            rows[place + 1, gene] = cosine * upper + sine * lower
        rows[place, demoted] = 0.0
        order[place], order[place + 1] = order[place + 1], demoted
        for changed in range(place, place + 2):
            change -= factor.local[changed]
            _rescore(tests, factor, changed)
            change += factor.local[changed]
        factor.odds[here + direction] = change


@inlined
def _reinsert(tests: Tests, factor: Factor, gene: int, uniform: float, coldness: float) -> None:
    odds, last, source = factor.odds, len(factor.order) - 1, 0
    while factor.order[source] != gene:
        source += 1
    _carry(tests, factor, source, 0)
    odds[0] = 0.0
    _carry(tests, factor, 0, last)
    top, total = -np.inf, 0.0
    for score in odds:
        top = max(top, score)
    for place in range(last + 1):
        total += np.exp(coldness * (odds[place] - top))
        odds[place] = total
    target = 0
    while target < last and odds[target] <= uniform * total:
        target += 1
    _carry(tests, factor, last, target)


@inlined
def _rearrange(tests: Tests, factor: Factor, proposal: int, source: int, target: int) -> None:
    _carry(tests, factor, source, target)
    if proposal != SHUFFLE:  # the displaced gene goes back the other way
        _carry(tests, factor, target - (1 if target > source else -1), source)


@subroutine
def _add_draw(tests: Tests, factor: Factor, sums: Sums, weight: float) -> None:
    for place in range(len(factor.order)):
        child = factor.order[place]
        sums.position[child] += weight * place
        n_parents = _load_parents(tests, factor, place)
        regress(tests.gram, factor.work, child, n_parents)
        for k in range(n_parents):
            parent = factor.work.parents[k]
            sums.frequency[child, parent] += weight
            sums.probability[child, parent] += weight
            sums.slope[0, child, parent] += weight * factor.work.swept[k, n_parents]


@kernel
def advance(tests: Tests, factor: Factor, steps: Steps, sums: Sums, best: Best) -> None:
    until_draw, n_draws, n_genes = steps.until_draw, 0, len(factor.order)
    for step in range(len(steps.uniforms)):
        uniforms, coldness = steps.uniforms[step], steps.coldness[step]
        if (steps.first + step + 1) % REFACTOR_EVERY == 0:
            _factorize(tests, factor)
        if steps.proposal == REINSERT:
            if len(steps.ladder.coldness) > 1:
                if take_turn(steps.ladder, steps.first + step, factor.order, _score(factor), uniforms[2]):
                    _factorize(tests, factor)
                coldness *= steps.ladder.coldness[steps.ladder.rung[0]]
            _reinsert(tests, factor, (steps.first + step) % n_genes, uniforms[1], coldness)
        else:
            before = _score(factor)
            source, target = propose_places(steps.proposal, uniforms[0], n_genes)
            _rearrange(tests, factor, steps.proposal, source, target)
            if uniforms[1] >= np.exp(coldness * (_score(factor) - before)):
                _rearrange(tests, factor, steps.proposal, target, source)
        score = _score(factor)
        note_best(best, score, factor.order)
        until_draw -= 1
        if until_draw == 0:
            steps.scores[n_draws] = score
            until_draw, n_draws = steps.spacing, n_draws + 1
            if steps.keep:
                _add_draw(tests, factor, sums, 1.0)


@kernel
def visit(tests: Tests, factor: Factor, orders: Array, weights: Array, scores: Array, sums: Sums) -> None:
    for k in range(len(orders)):
        for place in range(len(factor.order)):
            factor.order[place] = orders[k, place]
        _factorize(tests, factor)
        scores[k] = _score(factor)
        if weights[k] > 0:
            _add_draw(tests, factor, sums, weights[k])
