"""Two groups on the latent scale: their sides without counting noise or programs, and the programs' own test."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._compare.pairs.sides import CellLayout, Side
from .._compare.pairs.steps import N_NETWORKS
from .._runtime.threads import Monitor
from .._stats.linear_model import DonorModel
from .._types import Array
from ..dag._internal import Dag, Problem, best_of, simplest_rotation

# So much of the noisier group's counting noise is left on both sides. With none, slopes on noisy genes run wild.
NOISE_LEFT = 0.1
SMALL_VARIANCE = 0.25  # of a program, whose pooled variance is 1


class ScoredGroup(NamedTuple):
    """One group."""

    residuals: Array  # [cell, gene], of the scores
    layout: CellLayout
    effective_cells: int
    noise: Array  # [gene]
    curvature: Array  # see `LatentGroup`

    @property
    def rows(self) -> Array:
        return self.residuals * np.sqrt(self.layout.weights)[:, None]

    @property
    def covariance(self) -> Array:
        return self.rows.T @ self.rows / (self.effective_cells - 1) + self.curvature


class PooledFit(NamedTuple):
    dags: list[Dag]
    to_errors: Array  # `x @ to_errors` takes each gene's parents off it
    loadings: Array  # [gene, program]
    error_variances: Array

    @classmethod
    def of(
        cls,
        groups: list[ScoredGroup],
        template: Problem,
        seed: int,
        monitor: Monitor,
        each: Callable[..., Iterable[Any]],
    ) -> "PooledFit":
        sizes = np.array([group.effective_cells - 1 for group in groups])
        gram = np.tensordot(sizes, [group.covariance for group in groups], 1)
        noise = sizes @ [group.noise for group in groups] / sizes.sum()
        problem = replace(template, gram=gram, n_cells=int(sizes.sum()) + 1, noise=noise)
        fits = list(
            each(partial(best_of, problem, monitor=monitor), np.random.SeedSequence([seed, 1]).spawn(N_NETWORKS))
        )
        best, loadings, variances = max(fits, key=lambda fit: fit[0].score)
        loadings = loadings @ simplest_rotation(loadings) if loadings.size else loadings
        return cls(
            [Dag(fit[0].order, fit[0].adjacency) for fit in fits], np.eye(len(gram)) - best.weights, loadings, variances
        )

    def reading(self, group: ScoredGroup) -> tuple[Array, Array]:
        """Bartlett's weights, which read the programs off a cell's scores, and the covariance of their errors."""
        errors = np.diag(self.error_variances) + self.to_errors.T @ (group.noise[:, None] * self.to_errors)
        weighted = np.linalg.solve(errors, self.loadings)
        blur = np.linalg.inv(self.loadings.T @ weighted)
        return self.to_errors @ weighted @ blur, blur


def latent_sides(groups: list[ScoredGroup], pooled: PooledFit) -> list[Side]:
    left = NOISE_LEFT * np.max([group.noise for group in groups], axis=0)
    reach, sides = np.linalg.solve(pooled.to_errors.T, pooled.loadings), []
    for group in groups:
        reading, blur = pooled.reading(group)
        of_programs = reach @ (reading.T @ group.covariance @ reading - blur) @ reach.T
        df = group.effective_cells - 1
        weights, correction = group.layout.weights, df * (group.curvature - of_programs)
        added = np.outer(left - group.noise, group.layout.to_parts().sum(axis=1) * df / len(weights))
        sides.append(Side(group.rows.T.copy(), added[None], group.layout, df / np.mean(weights**2), correction))
    return sides


def program_strengths(group: ScoredGroup, pooled: PooledFit) -> Array:
    """[cell, program]: its mean over some cells estimates the program's variance in them."""
    reading, blur = pooled.reading(group)
    squares = (group.residuals @ reading) ** 2 * len(group.residuals) / (group.effective_cells - 1)
    return squares + np.diag(reading.T @ group.curvature @ reading - blur)


def program_pvals(of_units: Array, sizes: Array, model: DonorModel) -> Array:
    """On the log scale, since donors differ in a program's variance by factors."""
    logs = np.log(np.maximum(of_units, 0) + SMALL_VARIANCE)
    return model.fit(model.row_variances(1 / sizes + 1 / sizes.mean())).pvalue(model.rows(logs))
