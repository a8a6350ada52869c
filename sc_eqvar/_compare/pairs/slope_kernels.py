"""The same regressions on many Gram matrices at once.

The last axis of every array is the Gram matrix, one for each block of cells that is left out. The innermost loops
run along it, so they are long and free of branches, however few parents a gene has. A Gram matrix is kept as its lower
triangle, row by row.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import dot, inlined, kernel, subroutine, summing
from ..._types import Array
from ...dag._internal import Workspace, condition_on_parents, regress


class Terms(NamedTuple):
    """The slopes that are wanted. A *family* is a child with its parents, and a *term* one source in a family.

    A term's slope is that of the child on the source, given the child's other parents.
    """

    members: Array  # [family, member]: the parents, then the child
    n_parents: Array  # [family]
    bounds: Array  # a family's terms are `bounds[family]:bounds[family + 1]`
    source: Array  # [term]
    place: Array  # [term]: of the source among the parents, or -1


class SideProducts(NamedTuple):
    """A side with all its cells."""

    rows: Array  # [layer, gene, cell]: `products` are those of the first layer, less those of any second
    products: Array  # [gene, gene]
    diagonals: Array  # [version, gene]: stand in for that of `products`
    added: Array  # [version, gene, part]: what each part has added to them, beyond its squares


class Scratch(NamedTuple):
    grams: Array  # [entry, block]
    diagonals: Array  # [version, gene, block]
    tile: Array  # [gene, round, block]: some rounds of the blocks' cells
    factor: Array  # [member, parent, block]: the members' Cholesky rows, and last that of a source
    scales: Array  # [parent, block]: the reciprocals of its diagonal
    variance: Array  # [block]: what the parents leave of a gene's
    covariance: Array  # [block]: and of its covariance with the child
    on_parents: Array  # [parent, block]: the child's slopes
    ones: Array  # [block]


def new_scratch(whole: SideProducts, terms: Terms, n_blocks: int) -> Scratch:
    (n_versions, n_genes), most = whole.diagonals.shape, terms.members.shape[1]
    of_grams = [(n_genes * (n_genes + 1) // 2,), (n_versions, n_genes), (n_genes, 4)]
    shapes = [*of_grams, (most + 1, most), (most,), (), (), (most,)]
    return Scratch._make([*(np.empty((*shape, n_blocks)) for shape in shapes), np.ones(n_blocks)])


@inlined
def _entry(one: int, other: int) -> int:
    high = max(one, other)
    return high * (high + 1) // 2 + min(one, other)


@inlined
def _take_off_blocks(whole: SideProducts, cells: Array, grams: Array, tile: Array) -> None:
    """`cells` are [round, block]. Four rounds are taken off together, which spares passes over `grams`."""
    n_rounds, n_blocks = cells.shape
    for layer in range(len(whole.rows)):
        rows, sign = whole.rows[layer], 1.0 - 2 * layer
        for first in range(0, n_rounds, 4):
            for gene in range(len(tile)):
                for k in range(4):
                    for block in range(n_blocks):
                        cell = cells[first + k, block] if first + k < n_rounds else -1
                        tile[gene, k, block] = rows[gene, cell] if cell >= 0 else 0.0
            for one in range(len(tile)):
                for other in range(one + 1):
                    gram, x, y = grams[_entry(one, other)], tile[one], tile[other]
                    if layer == 0 and first == 0:
                        total = whole.products[one, other]
                        for block in range(n_blocks):
                            gram[block] = total
                    for block in range(n_blocks):
                        first_two = x[0, block] * y[0, block] + x[1, block] * y[1, block]
                        gram[block] -= sign * (first_two + (x[2, block] * y[2, block] + x[3, block] * y[3, block]))


@inlined
def _copy(target: Array, source: Array) -> None:
    for block in range(len(target)):
        target[block] = source[block]


@inlined
def _take_off(target: Array, one: Array, other: Array) -> None:
    for block in range(len(target)):
        target[block] -= one[block] * other[block]


@inlined
def _project(grams: Array, diagonals: Array, parents: Array, gene: int, row: Array, scratch: Scratch) -> None:
    """Fill `row` with a gene's Cholesky row against the parents, and `scratch.variance` with what they leave."""
    variance = scratch.variance
    _copy(variance, diagonals[gene])
    for k in range(len(parents)):
        loading, scale = row[k], scratch.scales[k]
        _copy(loading, grams[_entry(parents[k], gene)])
        for m in range(k):
            _take_off(loading, scratch.factor[k, m], row[m])
        for block in range(len(loading)):
            loading[block] *= scale[block]
            variance[block] -= loading[block] * loading[block]


@inlined
def _fit_family(grams: Array, diagonals: Array, members: Array, scratch: Scratch) -> None:
    factor, on_parents, n_parents = scratch.factor, scratch.on_parents, len(members) - 1
    for k in range(len(members)):
        _project(grams, diagonals, members[:k], members[k], factor[k], scratch)
        for block in range(len(scratch.variance)):
            scratch.scales[k, block] = 1 / np.sqrt(scratch.variance[block])
    for k in range(n_parents - 1, -1, -1):
        _copy(on_parents[k], factor[n_parents, k])
        for later in range(k + 1, n_parents):
            _take_off(on_parents[k], factor[later, k], on_parents[later])
        for block in range(len(scratch.variance)):
            on_parents[k, block] *= scratch.scales[k, block]


@summing
def _divide(covariance: Array, variance: Array, origin: float, slopes: Array) -> float:
    """Fill `slopes`, less their `origin`, and return their sum of squares."""
    total = 0.0
    for block in range(len(slopes)):
        slope = covariance[block] / variance[block] - origin
        slopes[block] = slope
        total += slope * slope
    return total


@subroutine
def _fit_slopes(
    whole: SideProducts, first_part: int, terms: Terms, scratch: Scratch, origin: Array, slopes: Array, squares: Array
) -> None:
    """Fill `slopes`, as [version, term, block], less each term's `origin`, and add their squares to `squares`.

    `scratch.grams` lack a part each, from `first_part` on. If `slopes` has room for one term, each overwrites the last.
    """
    grams, diagonals, row = scratch.grams, scratch.diagonals, scratch.factor[-1]
    for version in range(len(diagonals)):
        for gene in range(len(whole.products)):
            beyond_squares = whole.diagonals[version, gene] - whole.products[gene, gene]
            for block in range(grams.shape[1]):
                added = beyond_squares - whole.added[version, gene, first_part + block]
                diagonals[version, gene, block] = grams[_entry(gene, gene), block] + added
    for family in range(len(terms.members)):
        n_parents = terms.n_parents[family]
        parents, child = terms.members[family, :n_parents], terms.members[family, n_parents]
        for version in range(len(diagonals)):
            _fit_family(grams, diagonals[version], terms.members[family, : n_parents + 1], scratch)
            for term in range(terms.bounds[family], terms.bounds[family + 1]):
                source, place = terms.source[term], terms.place[term]
                covariance, variance = grams[_entry(child, source)], diagonals[version, source]
                if place >= 0:
                    covariance, variance = scratch.on_parents[place], scratch.ones
                elif n_parents:
                    _project(grams, diagonals[version], parents, source, row, scratch)
                    _copy(scratch.covariance, covariance)
                    covariance, variance = scratch.covariance, scratch.variance
                    for k in range(n_parents):
                        _take_off(covariance, scratch.factor[n_parents, k], row[k])
                of_term = slopes[version, min(term, slopes.shape[1] - 1)]
                squares[version, term] += _divide(covariance, variance, origin[version, term], of_term)


@kernel
def without_blocks(
    whole: SideProducts,
    cells: Array,
    first: int,
    terms: Terms,
    scratch: Scratch,
    origin: Array,
    slopes: Array,
    squares: Array,
) -> None:
    """`_fit_slopes` without each of the [round, block] `cells`, which are the parts from `first` on."""
    _take_off_blocks(whole, cells, scratch.grams, scratch.tile)
    _fit_slopes(whole, first, terms, scratch, origin, slopes, squares)


@kernel
def without_stretches(
    whole: SideProducts,
    bounds: Array,
    first: int,
    terms: Terms,
    scratch: Scratch,
    origin: Array,
    slopes: Array,
    squares: Array,
) -> None:
    """The same without the cells between each two `bounds`."""
    for part in range(len(bounds) - 1):
        start, end = bounds[part], bounds[part + 1]
        for one in range(len(whole.products)):
            for other in range(one + 1):
                lost = 0.0
                for layer in range(len(whole.rows)):
                    lost += (1 - 2 * layer) * dot(
                        whole.rows[layer, one, start:end], whole.rows[layer, other, start:end]
                    )
                scratch.grams[_entry(one, other), part] = whole.products[one, other] - lost
    _fit_slopes(whole, first, terms, scratch, origin, slopes, squares)


@kernel
def independent_variances(gram: Array, diagonal: Array, terms: Terms, work: Workspace, variances: Array) -> None:
    """[term]: the textbook variance of each slope under one Gram matrix, times the degrees of freedom."""
    for family in range(len(terms.members)):
        n_parents = terms.n_parents[family]
        child = terms.members[family, n_parents]
        _copy(work.parents[:n_parents], terms.members[family])
        condition_on_parents(gram, diagonal, work, child, n_parents)
        rss = work.variance[child]
        regress(gram, work, child, n_parents)
        for term in range(terms.bounds[family], terms.bounds[family + 1]):
            source, place = terms.source[term], terms.place[term]
            if place >= 0:
                variances[term] = rss * work.swept[place, place]
            else:
                variances[term] = (rss - work.covariance[source] ** 2 / work.variance[source]) / work.variance[source]
