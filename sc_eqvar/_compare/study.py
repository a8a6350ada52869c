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
        return len(self.tested) - self._rank - 1

    @cached_property
    def _rank(self) -> int:
        return int(np.sum(np.linalg.svd(self.nuisance, compute_uv=False) > NEGLIGIBLE))

    @cached_property
    def free_rows(self) -> Array:
        """Those that the nuisance terms do not fit exactly, as they would the only donor of a batch."""
        return np.sum(self.fit(np.ones(len(self.tested))).basis ** 2, axis=1) > 1e-6

    @cached_property
    def share_explained(self) -> float:
        """How much of the tested term the covariates explain. At 1 the design is confounded."""
        equal = np.ones(len(self.tested))
        unadjusted = replace(self, nuisance=self.nuisance[:, :1]).fit(equal).length
        return 1 - (self.fit(equal).length / unadjusted).item() ** 2

    def fit(self, row_variances: Array) -> "Fit":
        """Any axes before the rows give as many separate fits."""
        scale = 1 / np.sqrt(row_variances)
        vectors = np.linalg.svd(self.nuisance * (scale / scale.max(axis=-1, keepdims=True))[..., None]).U
        basis = vectors[..., self._rank :]
        along = np.vecmat(self.tested * scale, basis)
        length = np.linalg.norm(along, axis=-1, keepdims=True)
        return Fit(basis, scale, along / np.maximum(length, NEGLIGIBLE**2), length)


@dataclass(frozen=True)
class Fit:
    """Weighted least squares. Values are [row, column], and every array may have further axes in front."""

    basis: Array  # [row, dimension]: orthonormal, and spans what the nuisance terms leave
    scale: Array  # [row]: brings the rows to one variance
    direction: Array  # [dimension]: that of the tested term
    length: Array  # [1]: of the tested term in that space

    def rotated(self, values: Array) -> Array:
        """[dimension, column]. Under the null, no direction of this space is special."""
        return (self.basis * self.scale[..., None]).mT @ values

    @cached_property
    def loadings(self) -> Array:
        """[row]: each scaled row's part in the estimate. Their squares sum to 1."""
        return np.matvec(self.basis, self.direction)

    @cached_property
    def coefficients(self) -> Array:
        """[row]: each row's part in the estimate."""
        return self.loadings * self.scale / self.length

    def estimate(self, values: Array) -> Array:
        """[column]: of the tested term."""
        return np.vecmat(self.coefficients, values)

    @cached_property
    def _to_residuals(self) -> Array:
        return self.basis @ self.basis.mT - self.loadings[..., None] * self.loadings[..., None, :]

    @cached_property
    def _residual_weights(self) -> Array:
        """Halfway between the sandwich HC2, which is noisy with few donors, and trust in the rows' variances."""
        left = np.linalg.diagonal(self._to_residuals)
        sandwich = np.where(left > NEGLIGIBLE, self.loadings**2 / np.maximum(left, NEGLIGIBLE), 0)
        trusting = 1 / left.sum(axis=-1, keepdims=True)
        return (sandwich + trusting) / (1 + np.vecdot(sandwich, left)[..., None]) / self.length**2

    def variance(self, values: Array) -> Array:
        """[column]: of the estimate, from the residuals."""
        return np.vecmat(self._residual_weights, ((self._to_residuals * self.scale[..., None, :]) @ values) ** 2)

    @cached_property
    def df(self) -> Array:
        """[1]: of that variance, by Satterthwaite's method, as in Bell and McCaffrey (2002)."""
        weights, residuals = self._residual_weights, self._to_residuals
        mean = np.vecdot(weights, np.linalg.diagonal(residuals))[..., None]
        return mean**2 / np.vecdot(weights, np.matvec(residuals**2, weights))[..., None]

    def null_residuals(self, values: Array) -> Array:
        """Of the nuisance terms alone, each with the variance of a scaled row."""
        left = np.sum(self.basis**2, axis=-1, keepdims=True)
        return self.basis @ self.rotated(values) / np.sqrt(np.maximum(left, NEGLIGIBLE))
