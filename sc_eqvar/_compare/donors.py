"""Donors as the unit of inference: their weights, the design, and moderated variances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._prepare.cells import TooLittleDataError
from .._types import Array
from .study import Study

MIN_DONORS = 3
MIN_DONOR_CELLS = 5
MAX_PRIOR_DF = 20
MIN_PAIRS_FOR_PRIOR = 10
# A table to invert the trigamma function.
_HALF_DF = np.geomspace(MAX_PRIOR_DF / 2, 0.05, 500)
_TRIGAMMA = special.zeta(2, _HALF_DF)


def require_donors(group: str, sizes: Array) -> None:
    if (n_donors := np.sum(sizes >= MIN_DONOR_CELLS)) < MIN_DONORS:
        raise TooLittleDataError(
            f"Too few donors: {group!r} has {n_donors} with at least {MIN_DONOR_CELLS} cells, and needs "
            f"{MIN_DONORS}. Add donors, or pass sample_key=False to study these cells alone, which says "
            "nothing about other donors."
        )


@dataclass(frozen=True)
class Design:
    """For the two sides of a comparison, or the one side of a trait. A donor on both sides has one number."""

    donor: list[Array]
    weights: list[Array]  # of the cells, with a mean of 1
    sizes: Array  # [side, donor]
    study: Study | None = None  # over `units`, where a trait or covariates need the model between donors

    @classmethod
    def of(cls, names: list[str], samples: list[Array]) -> "Design":
        everyone = np.unique(np.concatenate(samples))
        donor = [np.searchsorted(everyone, own) for own in samples]
        sizes = np.stack([np.bincount(own, minlength=len(everyone)) for own in donor])
        weights = []
        for name, own, size in zip(names, donor, sizes, strict=True):
            require_donors(name, size)
            # As in a random-effects model, so that one large donor cannot speak for the group.
            weight = 1 / (1 + size[own] / size[size > 0].mean())
            weights.append(weight / weight.mean())
        return cls(donor, weights, sizes)

    @cached_property
    def n_donors(self) -> Array:
        """On each side. A donor's only cell is 0 once it is centred, and so does not count."""
        return np.sum(self.sizes > 1, axis=1)

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """The side and the donor of each."""
        side, donor = np.nonzero(self.sizes > 1)
        return side, donor

    @cached_property
    def shares(self) -> Array:
        """[side, donor]: each donor's share of a side's weight."""
        n_donors = self.sizes.shape[1]
        return np.stack(
            [
                np.bincount(own, weight, n_donors) / weight.sum()
                for own, weight in zip(self.donor, self.weights, strict=True)
            ]
        )

    @cached_property
    def name(self) -> str:
        if len(self.donor) == 1:
            return "trait"
        shared, present = np.all(self.sizes > 0, axis=0), np.any(self.sizes > 0, axis=0)
        return "paired" if np.all(shared == present) else "partly paired" if shared.any() else "unpaired"

    @cached_property
    def degrees_of_freedom(self) -> float:
        """Satterthwaite's, with each donor's part of the variance taken from its share of its group."""
        parts = np.sum(self.shares**2, axis=0)
        return max(float(parts.sum() ** 2 / np.sum(parts**2)) - (1 if self.name == "paired" else 2), 1.0)


def moderate(ratios: Array, df: Array | float, linked: Array) -> tuple[Array, Array]:
    """Shrink each pair's ratio of donor-level to cell-level variance toward that of pairs like it.

    This is the empirical Bayes step of Smyth (2004), for linked and unlinked pairs apart. Pairs are on the last
    axis. Returns the ratios and their degrees of freedom.
    """
    usable = (ratios > 0) & np.isfinite(ratios)
    logs = np.log(np.where(usable, ratios, 1)) - special.digamma(df / 2) + np.log(df / 2)
    fits = [_fit_prior(logs, usable & family, df) for family in (linked, ~linked)]
    prior, prior_df = (np.where(linked, one, other) for one, other in zip(*fits, strict=True))
    return (prior_df * prior + df * ratios) / (prior_df + df), df + prior_df


def _fit_prior(logs: Array, family: Array, df: Array | float) -> tuple[Array, Array]:
    """The scale and second degrees of freedom of an F distribution, from the moments of the logarithms."""
    size = np.maximum(family.sum(axis=-1, keepdims=True), 2)
    mean = np.sum(logs * family, axis=-1, keepdims=True) / size
    spread = np.sum((logs - mean) ** 2 * family, axis=-1, keepdims=True) / (size - 1)
    half = np.interp(spread - special.zeta(2, df / 2), _TRIGAMMA, _HALF_DF)
    return np.exp(mean + special.digamma(half) - np.log(half)), 2 * half * (size >= MIN_PAIRS_FOR_PRIOR)
