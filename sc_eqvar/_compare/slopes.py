"""One group's slopes for every pair of genes, and how they move when cells or donors are left out."""

from itertools import pairwise

import numpy as np

from .._types import Array
from ..dag._internal import new_workspace
from .slope_kernels import Terms, fit_slopes, independent_variances, new_scratch

RIDGE = 1e-9  # keeps a gene that one block alone detects from dividing by zero


# The versions of a Gram matrix, which differ in the diagonal. Without counts there is one, which serves as both.
AS_MEASURED, DENOISED = 0, -1


class Side:
    """One group of a comparison. Its Gram matrix is that of `rows`, with `added_variance` on the diagonal."""

    def __init__(
        self, rows: Array, added_variance: Array, effective_cells: float, correction: Array | float = 0
    ) -> None:
        """`correction` is added to the Gram matrix, and stays when cells are left out."""
        self.rows = rows  # [cell, gene]: weighted residuals
        # [version, cell, gene]: the variance between thinnings, and the same less most of the counting noise
        self.added_variance = added_variance
        self.effective_cells = effective_cells
        self.products = rows.T @ rows + correction
        self.diagonals = np.diag(self.products) * (1 + RIDGE) + added_variance.sum(axis=1)

    def gram(self) -> Array:
        gram = self.products.copy()
        np.fill_diagonal(gram, self.diagonals[AS_MEASURED])
        return gram

    def textbook_variances(self, terms: Terms) -> Array:
        """What each slope's variance would be for independent genes, for the variance that the rows truly have."""
        variances, diagonal = np.empty(len(terms.source)), self.diagonals[AS_MEASURED]
        independent_variances(self.gram(), diagonal, terms, new_workspace(len(diagonal)), variances)
        unaveraged = np.einsum("ij,ij->j", self.rows, self.rows) / diagonal
        family = np.repeat(np.arange(len(terms.members)), np.diff(terms.bounds))
        n_parents = terms.n_parents[family]
        df = np.maximum(self.effective_cells - 2 - n_parents, 1)
        return variances * unaveraged[terms.members[family, n_parents]] * unaveraged[terms.source] / df


def terms_of(parents: Array, source: Array, target: Array) -> tuple[Terms, Array]:
    """The distinct terms of some networks, most of which they share, and the term of each [network, pair].

    `parents` is [network, child, gene], and the others are [network, pair].
    """
    n_networks, n_genes, _ = parents.shape
    rows, children = parents.reshape(-1, n_genes), np.tile(np.arange(n_genes), n_networks)
    numbers: dict[tuple[int, bytes], int] = {}
    keys = zip(children.tolist(), map(bytes, rows), strict=True)
    family = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    first = np.unique(family, return_index=True)[1]
    is_parent, n_parents = rows[first], rows[first].sum(axis=1)
    members = np.argsort(~is_parent, axis=1, kind="stable")[:, : n_parents.max() + 1].copy()
    members[np.arange(len(first)), n_parents] = children[first]
    is_wanted, of_pairs = np.zeros(is_parent.shape, bool), family[np.arange(n_networks)[:, None] * n_genes + target]
    is_wanted[of_pairs, source] = True
    places = np.where(is_parent, np.cumsum(is_parent, axis=1) - 1, -1)
    bounds = np.append(0, np.cumsum(is_wanted.sum(axis=1)))
    terms = Terms(members, n_parents, bounds, np.flatnonzero(is_wanted) % n_genes, places[is_wanted])
    return terms, np.cumsum(is_wanted)[of_pairs * n_genes + source] - 1


class LeaveOut:
    """A side's `slopes`, as [version, term], and how they move without each block of its cells."""

    def __init__(self, side: Side, terms: Terms, block: Array, n_blocks: int) -> None:
        self._side, self._terms, self._members = side, terms, np.argsort(block, kind="stable")
        self._bounds = np.searchsorted(block[self._members], np.arange(n_blocks + 1))
        origin = np.zeros((len(side.diagonals), len(terms.source)))
        self.slopes = self._fit(side.products[..., None], side.diagonals[..., None], origin)[..., 0]

    def deviations(self, blocks: slice) -> Array:
        """[version, term, block]"""
        side, bounds = self._side, self._bounds[blocks.start : blocks.stop + 1]
        sizes, (n_versions, n_genes) = np.diff(bounds), side.diagonals.shape
        products, added = np.empty((len(sizes), n_genes, n_genes)), np.empty((n_versions, len(sizes), n_genes))
        # Neighbouring blocks of one size are summed in one call.
        for start, end in pairwise(np.flatnonzero(np.diff(sizes, prepend=-1, append=-1))):
            cells = self._members[bounds[start] : bounds[end]].reshape(end - start, sizes[start])
            rows = side.rows.take(cells, axis=0)
            np.matmul(rows.mT.copy(), rows, out=products[start:end])
            added[:, start:end] = side.added_variance.take(cells.T, axis=1).sum(axis=1)
        diagonals = side.diagonals[:, None] - added - np.linalg.diagonal(products)
        grams = np.subtract(side.products[..., None], products.transpose(1, 2, 0), order="C")
        return self._fit(grams, diagonals.mT, self.slopes)

    def _fit(self, grams: Array, diagonals: Array, origin: Array) -> Array:
        grams, diagonals, n_blocks = np.ascontiguousarray(grams), np.ascontiguousarray(diagonals), grams.shape[-1]
        slopes, scratch = np.empty((*origin.shape, n_blocks)), new_scratch(self._terms, n_blocks)
        for version in range(len(diagonals)):
            fit_slopes(grams, diagonals[version], self._terms, scratch, origin[version], slopes[version])
        return slopes
