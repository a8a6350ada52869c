"""What the latent model adds to the fit of networks, and to their record."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._data.prepared import Prepared
from .._messages import Notes
from .._types import Array
from ..dag import LatentPosterior
from ..dag._internal import Problem
from .scores import latent_group

SAME_PROGRAM = 0.6  # the cosine of two groups' loadings


def on_latent_scale(problem: Problem, data: Prepared, group: int) -> Problem:
    if not data.has_counts:
        return problem
    latent = latent_group(data, group)
    return replace(problem, gram=latent.gram, noise=latent.noise)


def latent_runs(
    problems: list[Problem], posteriors: list[LatentPosterior], variances: Array
) -> tuple[dict[str, Any], Array, Array]:
    """Its columns of the table of runs, and the genes' [group, gene] variances and error variances without noise."""
    noise = np.array([np.full(variances.shape[1], np.nan) if own.noise is None else own.noise for own in problems])
    runs = {
        "variance_spread": [own.variance_spread for own in posteriors],
        "noise_share": np.median(np.minimum(noise / variances, 1), axis=1),
        "n_programs": [own.loadings.shape[1] for own in posteriors],
        "power": [own.power for own in posteriors],
    }
    return runs, np.maximum(variances - np.nan_to_num(noise), 0), np.stack([own.error_variances for own in posteriors])


def program_table(data: Prepared, posteriors: list[LatentPosterior]) -> pd.DataFrame:
    """A program keeps its number, and its sign, in every group that has one like it."""
    known, tables = np.empty((len(data.genes), 0)), []
    for name, posterior in zip(data.groups, posteriors, strict=True):
        directions = posterior.loadings / np.linalg.norm(posterior.loadings, axis=0)
        cosines = directions.T @ known
        matches = dict(zip(*linear_sum_assignment(np.abs(cosines), maximize=True), strict=True))
        for own, direction in enumerate(directions.T):
            number, sign = known.shape[1], 1
            if own in matches and abs(cosine := cosines[own, matches[own]]) >= SAME_PROGRAM:
                number, sign = matches[own], np.sign(cosine)
            else:
                known = np.column_stack([known, direction])
            values = {
                "loading": sign * posterior.loadings[:, own],
                "probability": posterior.loading_probabilities[:, own],
            }
            tables.append(pd.DataFrame({"group": name, "program": number + 1, "gene": data.genes} | values))
    return pd.concat(tables) if tables else pd.DataFrame()


def note_latent_fit(runs: pd.DataFrame, alpha: float, has_counts: bool, notes: Notes) -> None:
    """`runs` is indexed by group."""
    notes.decide(f"Hidden programs: {', '.join(f'{n} in {name!r}' for name, n in runs['n_programs'].items())}.")
    if not has_counts:
        notes.caution(
            "These values are not whole counts, so the latent model runs without its layer of counting noise."
        )
    for name, share in (runs["power"] / alpha).loc[lambda shares: shares < 1].items():
        notes.caution(
            f"In {name!r} several networks fit about equally well. To let the chains agree, the evidence was "
            f"weakened to that of {share:.0%} of the cells, so weak links are left out."
        )
