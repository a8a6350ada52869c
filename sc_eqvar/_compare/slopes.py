"""One group's slopes for every pair of genes, and how they move when cells or donors are left out."""

import numpy as np

from .._types import Array
from ..dag._internal import new_workspace
from .kernels import independent_variances, slopes_without_blocks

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

    def textbook_variances(self, parents: Array) -> Array:
        """What each slope's variance would be for independent genes, for the variance that the rows truly have."""
        variances, gram, work = np.empty(parents.shape), self.gram(), new_workspace(len(self.products))
        for own, out in zip(parents, variances, strict=True):
            independent_variances(gram, self.diagonals[AS_MEASURED], own, work, out)
        unaveraged = np.einsum("ij,ij->j", self.rows, self.rows) / self.diagonals[AS_MEASURED]
        df = np.maximum(self.effective_cells - 2 - parents.sum(axis=2, keepdims=True), 1)
        return variances * np.outer(unaveraged, unaveraged) / df


class LeaveOut:
    """Slopes, as [version, network, child, gene], without each block of a side's cells."""

    def __init__(self, side: Side, parents: Array, block: Array, n_blocks: int) -> None:
        self._side, self._parents = side, parents
        self._members = np.argsort(block, kind="stable")
        # A last, empty block gives the slopes of all cells.
        self._bounds = np.searchsorted(block[self._members], np.arange(n_blocks + 2))
        n_versions, n_genes = side.diagonals.shape
        self._scratch = new_workspace(n_genes), np.empty((n_genes + n_versions, n_genes))
        self.slopes = self._without(slice(n_blocks, n_blocks + 1))[0]

    def deviations(self, blocks: slice) -> Array:
        slopes = self._without(blocks)
        slopes -= self.slopes
        return slopes

    def _without(self, blocks: slice) -> Array:
        side = self._side
        slopes = np.empty((blocks.stop - blocks.start, len(side.diagonals), *self._parents.shape))
        data = side.products, side.diagonals, side.rows, side.added_variance
        slopes_without_blocks(*data, self._members, self._bounds[blocks.start :], self._parents, *self._scratch, slopes)
        return slopes
