"""From the labels of cells to the model between donors, and what can be wrong with a design."""

import numpy as np
import pandas as pd

from .._messages import Notes, listing
from .._prepare.cells import TooLittleDataError
from .._prepare.prepared import Prepared
from .._types import Array
from .donors import MIN_DONORS
from .study import Study

CONFOUNDED, UNBALANCED = 0.999, 0.3  # shares of the tested term that the covariates explain
MIN_RESIDUAL_DF = 2


class ConfoundedError(TooLittleDataError):
    """A covariate cannot be told from what is tested."""


def donor_covariates(data: Prepared) -> list[str]:
    """Those that are constant within each donor's cells of each group. Without donors, within each group."""
    keys = [data.group, *([] if data.sample is None else [data.sample.codes])]
    n_values = data.covariates.groupby(keys).nunique().max()
    return [name for name in data.covariates if n_values[name] == 1]


def study_of(data: Prepared, cells: Array, donor: Array, names: list[str]) -> Study:
    """`cells` holds one cell of each unit, from two groups or along a trait. `names` are the donors' covariates."""
    if data.trait is None:
        tested, what = (data.group[cells] != data.group[cells[0]]) * 1.0, "the condition"
    else:
        tested, what = data.trait.to_numpy()[cells], repr(data.trait.name)
        if np.ptp(tested) == 0 or len(cells) < MIN_DONORS + 2:
            raise TooLittleDataError(f"Too few donors: a trend needs {MIN_DONORS + 2}, who differ in {what}.")
    study = Study.of(donor, tested, _terms(data.covariates.iloc[cells][names]))
    if study.share_explained > CONFOUNDED:
        alone = [Study.of(donor, tested, _terms(data.covariates.iloc[cells][[name]])) for name in names]
        culprits = [name for name, own in zip(names, alone, strict=True) if own.share_explained > CONFOUNDED]
        raise ConfoundedError(
            f"Confounded: {listing(culprits or names)} cannot be told from {what}, which follows from it. "
            "No test can separate them. If you leave that out of `covariates`, any difference found may be its effect."
        )
    if study.residual_df < MIN_RESIDUAL_DF:
        raise TooLittleDataError(
            f"Too few donors: {len(study.tested)} cannot carry the `covariates` {listing(names)}. Give fewer."
        )
    return study


def _terms(covariates: pd.DataFrame) -> Array:
    """[unit, term]: standardized numbers, and an indicator for each level of the others but one."""
    terms = [np.empty((len(covariates), 0))]
    for _, values in covariates.items():
        if values.dtype == float:
            terms.append(((values - values.mean()) / values.std()).to_numpy()[:, None][:, : int(values.nunique() > 1)])
        else:
            terms.append(np.eye(values.nunique())[pd.factorize(values)[0], 1:])
    return np.hstack(terms)


def note_covariates(data: Prepared, studies: dict[str, Study], notes: Notes) -> None:
    """Say what is done with each covariate. `studies` are by what they test."""
    between = donor_covariates(data)
    for name in data.covariates:
        if name not in between:
            limit = "" if data.sample is not None else " Without donors, any effect of it on links is not allowed for."
            notes.decide(f"Covariate {name!r} varies between cells, and is regressed out of each gene.{limit}")
        elif data.covariates[name].nunique() == 1:
            notes.decide(f"Covariate {name!r} has one value here, and changes nothing.")
        elif any(study.is_adjusted for study in studies.values()):
            notes.decide(f"Covariate {name!r} is constant within donors, and enters the model between them.")
        else:
            notes.decide(f"Covariate {name!r} is constant within donors, so pairing already removes it.")
    for tested, study in studies.items():
        if study.is_adjusted and (share := study.share_explained) > UNBALANCED:
            notes.warn(
                f"The design is unbalanced: {listing(between)} can predict {share:.0%} of which donors are "
                f"{tested!r}. The test allows for that, but then rests on few donors and has less power."
            )
