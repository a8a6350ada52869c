"""The linear model between donors, for any design. A *unit* is one donor's cells in one group, or a block of cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array

NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Study:
    """Rows are independent: a donor's only unit, or the difference of its two, which is what pairing means."""

    to_rows: Array  # [row, unit]
    tested: Array  # [row]: 1 for the group and 0 for the reference, or the trait
    nuisance: Array  # [row, term]: the intercept and the covariates
    middle: Array  # [unit]: weights for a mean in which each level of the tested term counts alike

    @classmethod
    def of(cls, donor: Array, tested: Array, covariates: Array) -> "Study":
        """The arguments have an entry, or a row, for each unit."""
        to_rows = np.zeros((len(np.unique(donor)), len(donor)))
        for row, own in enumerate(np.unique(donor)):
            units = np.flatnonzero(donor == own)
            to_rows[row, units] = [1] if len(units) == 1 else [-1, 1]
        _, level, sizes = np.unique(tested, return_inverse=True, return_counts=True)
        nuisance = to_rows @ np.column_stack([np.ones(len(donor)), covariates])
        return cls(to_rows, to_rows @ tested, nuisance, 1 / sizes[level] / len(sizes))

    def row_variances(self, of_units: Array) -> Array:
        return self.to_rows**2 @ of_units

    @cached_property
    def is_adjusted(self) -> bool:
        """Whether any covariate is left once donors are paired."""
        return bool(np.abs(self.nuisance[:, 1:]).max(initial=0) > NEGLIGIBLE)

    @cached_property
    def residual_df(self) -> int:
        return self.fit(np.ones(len(self.tested))).basis.shape[1] - 1

    @cached_property
    def share_explained(self) -> float:
        """How much of the tested term the covariates explain. At 1 the design is confounded."""
        equal = np.ones(len(self.tested))
        unadjusted = replace(self, nuisance=self.nuisance[:, :1]).fit(equal).length
        return 1 - (self.fit(equal).length / unadjusted) ** 2

    def fit(self, row_variances: Array) -> "Fit":
        scale = 1 / np.sqrt(row_variances)
        vectors, singular, _ = np.linalg.svd(self.nuisance * (scale / scale.max())[:, None])
        basis = vectors[:, np.sum(singular > NEGLIGIBLE) :]
        along = basis.T @ (self.tested * scale)
        return Fit(basis, scale, along / max(np.linalg.norm(along), NEGLIGIBLE**2), float(np.linalg.norm(along)))


@dataclass(frozen=True)
class Fit:
    """Weighted least squares. Values are [row, ...]."""

    basis: Array  # [row, dimension]: orthonormal, and spans what the nuisance terms leave
    scale: Array  # [row]: brings the rows to one variance
    direction: Array  # [dimension]: that of the tested term
    length: float  # of the tested term in that space

    def rotated(self, values: Array) -> Array:
        """[dimension, ...]. Under the null, no direction of this space is special."""
        return (self.basis.T * self.scale) @ values

    @cached_property
    def loadings(self) -> Array:
        """[row]: each scaled row's part in the estimate. Their squares sum to 1."""
        return self.basis @ self.direction

    @cached_property
    def coefficients(self) -> Array:
        """[row]: `coefficients @ values` estimates the tested term."""
        return self.loadings * self.scale / self.length

    @cached_property
    def _to_residuals(self) -> Array:
        return self.basis @ self.basis.T - np.outer(self.loadings, self.loadings)

    @cached_property
    def _residual_weights(self) -> Array:
        """Halfway between the sandwich HC2, which is noisy with few donors, and trust in the rows' variances."""
        left = np.diag(self._to_residuals)
        sandwich = np.where(left > NEGLIGIBLE, self.loadings**2 / np.maximum(left, NEGLIGIBLE), 0)
        return (sandwich + 1 / left.sum()) / (1 + sandwich @ left) / self.length**2

    def variance(self, values: Array) -> Array:
        """Of the estimate, from the residuals."""
        return self._residual_weights @ ((self._to_residuals * self.scale) @ values) ** 2

    @cached_property
    def df(self) -> float:
        """Of that variance, by Satterthwaite's method, as in Bell and McCaffrey (2002)."""
        weights, residuals = self._residual_weights, self._to_residuals
        return float((weights @ np.diag(residuals)) ** 2 / (weights @ residuals**2 @ weights))

    def null_residuals(self, values: Array) -> Array:
        """Of the nuisance terms alone, each with the variance of a scaled row."""
        return self.basis @ self.rotated(values) / np.sqrt(np.maximum(np.sum(self.basis**2, axis=1), NEGLIGIBLE))
