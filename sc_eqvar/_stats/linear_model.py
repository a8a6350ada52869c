"""The linear model between donors, for any design: weighted least squares with a sandwich variance.

A *unit* is one donor's cells in one group. A *row* of the model is a donor's only unit, or the difference of its two,
which is what pairing means. So rows are independent. No matrix of rows by rows is formed, so the time grows in step
with the donors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._types import Array
from .tails import t_pvalue

NEGLIGIBLE = 1e-8
LEAST_RESIDUAL = 1e-6  # of a row's variance. A row that keeps less is fitted exactly, but for rounding
# The variance is Welch's, but the degrees of freedom are not. They allow for either group's donors to have this many
# times the variance of the other's. Estimating that ratio from a few donors gave too many p-values below 0.001.
UNEVEN_VARIANCE = 2
# However many cells a donor has, it differs from others. For weighting, that is taken to add this share of the variance
# that the average row has from its cells. A wrong share costs a little power, as the sandwich variance allows for it.
DONOR_VARIANCE = 0.5


@dataclass(frozen=True)
class DonorModel:
    row: Array  # [unit]: the row that it enters
    sign: Array  # [unit]: -1 for the first of a donor's two units, and otherwise 1
    tested: Array  # [row]: 1 for the group and 0 for the reference, or the trait
    nuisance: Array  # [row, term]: the intercept and the covariates
    middle: Array  # [unit]: weights for a mean in which each level of the tested term counts alike
    n_fixed: int = 1  # the first terms of `nuisance`, which are not covariates

    @classmethod
    def of(cls, donor: Array, tested: Array, covariates: Array) -> "DonorModel":
        """The arguments have an entry, or a row, for each unit. A donor's unit in the reference comes first."""
        _, first, row, n_units = np.unique(donor, return_index=True, return_inverse=True, return_counts=True)
        sign = np.ones(len(donor))
        sign[first[n_units > 1]] = -1
        to_rows = _summing_matrix(row, sign)
        _, level, sizes = np.unique(tested, return_inverse=True, return_counts=True)
        nuisance = to_rows @ np.column_stack([np.ones(len(donor)), covariates])
        return cls(row, sign, to_rows @ tested, nuisance, 1 / sizes[level] / len(sizes))

    @classmethod
    def crossed(cls, donor: Array, first: Array, second: Array, covariates: Array) -> "DonorModel":
        """Tests the product of two factors, which are 0 or 1 in each unit, beside the effect of each.

        A donor with all four units gives one row, the difference of two differences. Of three, the pair that differs
        in the first factor is used.
        """
        row, sign = np.unique(donor, return_inverse=True)[1], np.ones(len(donor))
        for units in (np.flatnonzero(row == k) for k in np.flatnonzero(np.bincount(row) > 1)):
            if len(units) == 2:
                sign[units[0]] = -1
            else:
                is_paired = np.bincount(second[units])[second[units]] == 2
                sign[units] = (2 * first[units] - 1) * (2 * second[units] - 1) * is_paired
        to_rows, group = _summing_matrix(row, sign), first + 2 * second
        nuisance = to_rows @ np.column_stack([np.ones(len(donor)), first, second, covariates])
        return cls(row, sign, to_rows @ (first * second), nuisance, 1 / np.bincount(group)[group] / 4, 3)

    def rows(self, of_units: Array) -> Array:
        """From [unit, column] to [row, column]."""
        return self._to_rows[0] @ of_units

    def row_variances(self, of_units: Array) -> Array:
        return self._to_rows[1] @ of_units

    def unit_coefficients(self, fit: "Fit") -> Array:
        """[unit]: its part in the estimate."""
        return fit.coefficients[..., self.row] * self.sign

    @cached_property
    def _to_rows(self) -> tuple[Array | sparse.csr_array, Array | sparse.csr_array]:
        """For values, and for their variances. A small matrix is multiplied faster if it is dense."""
        of_values = _summing_matrix(self.row, self.sign)
        of_values = of_values.toarray() if len(self.row) <= 32 else of_values
        return of_values, abs(of_values)

    @cached_property
    def is_adjusted(self) -> bool:
        """Whether any covariate is left once donors are paired."""
        return bool(np.abs(self.nuisance[:, self.n_fixed :]).max(initial=0) > NEGLIGIBLE)

    @cached_property
    def residual_df(self) -> int:
        return len(self.tested) - self._nuisance_basis.shape[1] - 1

    @cached_property
    def _nuisance_basis(self) -> Array:
        vectors, lengths, _ = np.linalg.svd(self.nuisance, full_matrices=False)
        return vectors[:, lengths > NEGLIGIBLE]

    @cached_property
    def share_explained(self) -> float:
        """How much of the tested term the covariates explain. At 1 the design is confounded."""
        adjusted, unadjusted = (
            np.sum(residuals_on(model._nuisance_basis, self.tested[:, None]) ** 2)
            for model in (self, replace(self, nuisance=self.nuisance[:, : self.n_fixed]))
        )
        return float(1 - adjusted / unadjusted)

    def shared_fit(self, row_variances: Array) -> "Fit":
        """As `fit`, for variances that many gene sets have in common."""
        if (key := row_variances.tobytes()) not in self._fits:
            self._fits[key] = self.fit(row_variances)
        return self._fits[key]

    @cached_property
    def _fits(self) -> dict[bytes, "Fit"]:
        return {}

    def weighted_nuisance(self, row_variances: Array) -> tuple[Array, Array]:
        """The [row] scale that brings the rows to one variance, and an orthonormal basis of the scaled nuisance."""
        scale = np.sqrt(row_variances.min(axis=-1, keepdims=True) / row_variances)
        return scale, np.linalg.qr(self._nuisance_basis * scale[..., None]).Q

    def fit(self, row_variances: Array) -> "Fit":
        """They need be right only up to a factor. Any axes before the rows give as many separate fits."""
        scale, nuisance = self.weighted_nuisance(row_variances)
        tested = residuals_on(nuisance, (self.tested * scale)[..., None])[..., 0]
        length = np.maximum(np.linalg.norm(tested, axis=-1, keepdims=True), NEGLIGIBLE**2)
        basis = np.concatenate([nuisance, (tested / length)[..., None]], axis=-1)
        weights = _sandwich_weights(tested / length**2, 1 - np.vecdot(basis, basis))
        is_high = self.tested > self.tested.mean()
        df = np.minimum(*(_df(basis, weights, np.where(half, UNEVEN_VARIANCE, 1)) for half in (is_high, ~is_high)))
        return Fit(scale, basis, tested * scale / length**2, weights, df[..., None])


@dataclass(frozen=True)
class Fit:
    """Values are [row, column], and each column is a response of its own. All may have further axes in front."""

    scale: Array  # [row]: brings the rows to one variance
    basis: Array  # [row, term]: orthonormal, of the scaled design. The last term is the tested one
    coefficients: Array  # [row]: each row's part in the estimate
    residual_weights: Array  # [row]: of its squared scaled residual, in the variance
    df: Array  # [1]: of that variance

    def __getitem__(self, number: int) -> "Fit":
        """One of several separate fits."""
        return Fit(*(values[number] for values in vars(self).values()))

    def estimate(self, values: Array) -> Array:
        """[column]: the coefficient of the tested term."""
        return (self.coefficients[..., None, :] @ values)[..., 0, :]

    def variance(self, values: Array) -> Array:
        """[column]: of the estimate."""
        residuals = residuals_on(self.basis, values * self.scale[..., None])
        return (self.residual_weights[..., None, :] @ np.square(residuals, out=residuals))[..., 0, :]

    def pvalue(self, values: Array) -> Array:
        """[column]: two-sided."""
        return t_pvalue(self.estimate(values), self.variance(values), self.df)


def residuals_on(basis: Array, values: Array) -> Array:
    """Of [row, column] values, after regression on the orthonormal columns of `basis`."""
    return values - basis @ (basis.mT @ values)


def _summing_matrix(row: Array, sign: Array) -> sparse.csr_array:
    return sparse.csr_array((sign, (row, np.arange(len(row)))))


def _sandwich_weights(coefficients: Array, left: Array) -> Array:
    """The HC2 variance of MacKinnon and White (1985) is sum(c^2 e^2 / (1 - h)). For two groups it is Welch's.

    c is a row's coefficient, e its residual, and h its leverage. `left` is 1 - h.
    """
    has_residual = left > LEAST_RESIDUAL
    # A row that is fitted exactly shows no variance of its own, and is given that of the others.
    borrowed = np.sum(coefficients**2 * ~has_residual, axis=-1, keepdims=True) / left.sum(axis=-1, keepdims=True)
    return has_residual * coefficients**2 / np.maximum(left, LEAST_RESIDUAL) + borrowed


def _df(basis: Array, weights: Array, variances: Array) -> Array:
    """The degrees of freedom of Bell and McCaffrey (2002): tr(WC)^2 / tr(WCWC).

    W holds the sandwich weights, and C = (I - BB') D (I - BB') is the covariance of the residuals, for the basis B and
    the rows' variances D. It is D + LU', where L and U have few columns, and is never formed.
    """
    weighted = variances[:, None] * basis
    left = np.concatenate([basis @ (basis.mT @ weighted) - weighted, -basis], axis=-1)
    right = np.concatenate([basis, weighted], axis=-1)
    low_rank_diagonal, small = np.vecdot(left, right), left.mT @ (weights[..., None] * right)
    squares = np.vecdot(weights**2, variances * (variances + 2 * low_rank_diagonal))
    return np.vecdot(weights, variances + low_rank_diagonal) ** 2 / (squares + np.sum(small * small.mT, axis=(-2, -1)))


def with_donor_variance(from_cells: Array) -> Array:
    """[..., row]"""
    return from_cells + DONOR_VARIANCE * from_cells.mean(axis=-1, keepdims=True)
