"""How covariates enter the model between donors, and what can be wrong with them.

A covariate has a part between units, which is its mean in each, and a part within them. The first enters the model
here. The second is regressed out of each gene, by `_data/adjustment.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincc

from .._data.obs.cells import TooLittleDataError
from .._messages import Notes, listing
from .._stats.linear_model import NEGLIGIBLE, DonorModel
from .._types import Array

UNAFFORDABLE = "cannot allow for the donors' differences in"

CONFOUNDED, UNBALANCED = 0.999, 0.3  # shares of the tested term that the covariates explain
MIN_RESIDUAL_DF = 2
OF_DONORS = 0.99  # a covariate with this share of its variance between units is a donor's, but for a few cells
BY_CHANCE = 0.01  # the level at which a covariate's means must differ between units, against the sampling of cells


class ConfoundedError(TooLittleDataError):
    """A covariate cannot be told from what is tested."""


class CovariateRoles(NamedTuple):
    """The names of the covariates."""

    between: list[str]  # those whose means enter the model
    within: list[str]  # those that vary within a unit
    unaffordable: list[str]  # those that should enter, but that the donors cannot carry


class _Term(NamedTuple):
    means: Array  # [unit, column]
    share_between: float  # of its variance between cells
    differs: bool  # between units, by more than their cells are a sample


def adjusted_model(
    model_of: Callable[[Array], DonorModel],
    side: Array,
    covariates: pd.DataFrame,
    unit: Array,
    what: str,
    *,
    are_donors: bool,
) -> tuple[DonorModel, CovariateRoles]:
    """`model_of` takes [unit, term] covariates. `side` has each unit's group, and `what` names the tested term.

    The `covariates` and `unit` have an entry for each cell.
    """
    terms = {str(name): _term(values, unit) for name, values in covariates.items()}
    # Without donors the units are random blocks, and a covariate matters here only if whole groups differ in it.
    n_values = covariates.groupby(unit if are_donors else side[unit]).nunique().max()
    within = [name for name in terms if n_values[name] > 1]
    names = [name for name, term in terms.items() if term.differs and (are_donors or name not in within)]

    def model_with(chosen: list[str]) -> DonorModel:
        return model_of(np.hstack([np.empty((len(side), 0)), *(terms[n].means for n in chosen)]))

    # Donors' own covariates must fit. Those of cells give way, the ones that differ least between donors first.
    optional = sorted(set(names) & set(within), key=lambda name: (terms[name].share_between, name))
    unaffordable, plain_df = [], model_with([]).residual_df
    while True:
        model = model_with(names)
        is_too_large = model.residual_df < min(MIN_RESIDUAL_DF, plain_df)
        is_in_the_way = optional and terms[optional[0]].share_between < OF_DONORS and model.share_explained > CONFOUNDED
        if not optional or not (is_too_large or is_in_the_way):
            break
        unaffordable.append(optional.pop(0))
        names.remove(unaffordable[-1])
    if model.share_explained > CONFOUNDED:
        culprits = [name for name in names if model_with([name]).share_explained > CONFOUNDED]
        raise ConfoundedError(
            f"Confounded: {listing(culprits or names)} cannot be told from {what}, which follows from it. "
            "No test can separate them. If you leave that out of `covariates`, any difference found may be its effect."
        )
    if model.residual_df < MIN_RESIDUAL_DF:
        raise TooLittleDataError(
            f"Too few donors: {len(model.tested)} cannot carry the `covariates` {listing(names)}. Give fewer."
        )
    return model, CovariateRoles(names, within, unaffordable)


def _term(values: pd.Series, unit: Array) -> _Term:
    """A number's standardized mean in each unit, or each unit's share of every level but one."""
    sizes = np.bincount(unit)
    if values.dtype == float:
        numbers = values.to_numpy() - values.iloc[0]
        spread = numbers.std()
        means, variance = (np.bincount(unit, numbers) / sizes / (spread or 1))[:, None], float(spread > 0)
    else:
        level, levels = pd.factorize(values)
        counts = np.bincount(unit * len(levels) + level, minlength=len(sizes) * len(levels)).reshape(len(sizes), -1)
        shares = counts.sum(axis=0)[1:] / len(unit)
        means, variance = counts[:, 1:] / sizes[:, None], float(shares @ (1 - shares))
    means = means[:, means.std(axis=0) > NEGLIGIBLE]
    if not means.size:
        return _Term(means, 0.0, False)
    share_between = float(np.sum(sizes @ (means - sizes @ means / len(unit)) ** 2) / len(unit) / variance)
    # For one column, that share has a beta distribution, as in an analysis of variance. For more it varies less.
    by_chance = betaincc((len(sizes) - 1) / 2, max(len(unit) - len(sizes), 1) / 2, min(share_between, 1))
    return _Term((means - means.mean(axis=0)) / means.std(axis=0), share_between, bool(by_chance < BY_CHANCE))


def note_covariates(names: list[str], model: DonorModel, adjusted: CovariateRoles, group: str, notes: Notes) -> None:
    """Say what is done with each covariate in the contrast of `group`, unless it has been said."""
    for name in names:
        if (message := f"Covariate {name!r} {_treatment(name, model, adjusted)}") not in notes.decisions:
            notes.decide(message)
    if adjusted.unaffordable:
        notes.warn(
            f"The test of {group!r} {UNAFFORDABLE} {listing(adjusted.unaffordable)}: "
            "there are too few donors, or they follow the condition. Any difference found may be their effect. Only "
            "the differences between a donor's cells are regressed out."
        )
    if model.is_adjusted and (share := model.share_explained) > UNBALANCED:
        notes.warn(
            f"The design is unbalanced: {listing(adjusted.between)} can predict {share:.0%} of which donors are "
            f"{group!r}. The test allows for that, but then rests on few donors and has less power."
        )


def _treatment(name: str, model: DonorModel, adjusted: CovariateRoles) -> str:
    if name in adjusted.within:
        enters = name in adjusted.between and model.is_adjusted
        rest = (
            "Each donor's mean enters the model between them."
            if enters
            else "Its means add nothing to the model between donors."
        )
        return f"varies between cells, and is regressed out of each gene. {rest}"
    if name not in adjusted.between:
        return "has one value here, and changes nothing."
    if model.is_adjusted:
        return "is constant within donors, and enters the model between them."
    return "is constant within donors, so pairing already removes it."
