"""Centre within sample, and regress out depth and covariates."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array

REDUNDANT = 1e-10  # the variance below which a standardized term is a combination of the others


class GroupGrams(NamedTuple):
    """All that the paper's model needs of each group."""

    grams: list[Array]
    effective_cells: list[int]


class Adjustment:
    """The least-squares fit of one group's cells on their sample, log depth, covariates and states."""

    def __init__(
        self, sample: Array, log_depth: Array | None, covariates: pd.DataFrame, states: Array | None = None
    ) -> None:
        # Each term has one entry a cell: an indicator in the column of its level, or a number.
        terms = [_levels(sample)] + ([] if log_depth is None else [_numbers(log_depth)])
        for _, values in covariates.items():
            terms.append(_numbers(values.to_numpy()) if values.dtype == float else _levels(values))
        terms += [] if states is None else list(map(_numbers, states.T))
        widths = [columns.max() + 1 for _, columns in terms]
        entries = np.column_stack([entries for entries, _ in terms])
        columns = np.column_stack([columns for _, columns in terms]) + np.cumsum([0, *widths[:-1]])
        indptr = np.arange(0, entries.size + 1, len(terms))
        self._design = sparse.csr_array((entries.ravel(), columns.ravel(), indptr), (len(sample), sum(widths)))
        self._by_term = self._design.T
        # The samples are solved for by their means, which leaves a small system however many there are.
        self._sample, self._sizes = columns[:, 0], np.bincount(columns[:, 0])[:, None]
        self._others = self._design[:, widths[0] :]
        sums, square = np.split((self._by_term @ self._others).toarray(), [widths[0]])
        self._means = sums / self._sizes  # [sample, term]
        variances, axes = np.linalg.eigh(square - self._means.T @ sums)
        is_free = variances > REDUNDANT * len(sample)
        self._whitening = axes[:, is_free] / np.sqrt(variances[is_free])
        # As many cells as would leave the same degrees of freedom after centring alone.
        self.effective_cells = len(sample) - len(self._sizes) - int(is_free.sum()) + 1

    def residuals(self, values: Array) -> Array:
        values = values - values[0]  # any shift does, and this one keeps a constant gene exactly 0
        return values - self._design @ self._solved(self._by_term @ values)

    def within_samples(self) -> Array:
        """[cell, term]: an orthonormal basis of what is regressed out once the samples are centred."""
        return self._others @ self._whitening - (self._means @ self._whitening)[self._sample]

    def coefficients(self, chunks: Iterable[tuple[slice, Array | sparse.csr_array]]) -> Array:
        """[term, gene], from all slices of the cells."""
        products = (self._transposed(part).tocsr() @ values for part, values in chunks)
        return self._solved(sum(one.toarray() if sparse.issparse(one) else one for one in products))

    def fitted(self, part: slice, coefficients: Array) -> Array:
        """In the precision of `coefficients`."""
        return self._transposed(part).T.astype(coefficients.dtype) @ coefficients

    def gram(self, chunks: Iterable[tuple[slice, Array]]) -> tuple[Array, Array]:
        """The Gram matrix of the residuals, which are never formed, and the sums of squares before the fit."""
        shift, square, cross = None, np.zeros(()), np.zeros(())
        for part, values in chunks:
            shift = values[0].copy() if shift is None else shift
            values -= shift
            square, cross = square + values.T @ values, cross + self._transposed(part) @ values
        gram = square - cross.T @ self._solved(cross)
        return (gram + gram.T) / 2, np.diag(square)

    def _solved(self, cross: Any) -> Array:
        """The [term, gene] coefficients, from the terms' sums of products with the genes."""
        of_samples, of_others = np.split(cross, [len(self._sizes)])
        slopes = self._whitening @ (self._whitening.T @ (of_others - self._means.T @ of_samples))
        return np.vstack([of_samples / self._sizes - self._means @ slopes, slopes])

    def _transposed(self, part: slice) -> sparse.csc_array:
        return self._by_term if part.start == 0 and part.stop >= self._design.shape[0] else self._design[part].T


def _levels(values: Array | pd.Series) -> tuple[Array, Array]:
    return np.ones(len(values)), pd.factorize(values)[0]


def _numbers(values: Array) -> tuple[Array, Array]:
    varies = np.ptp(values) > 1e-9 * np.abs(values).max()
    standardized = (values - values.mean()) / values.std() if varies else np.zeros(len(values))
    return standardized, np.zeros(len(values), int)
