"""From each group's posterior to the stored record."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.adjustment import GroupGrams
from .._data.pipeline import FilterRecord
from .._data.prepared import Prepared
from .._latent.networks import latent_runs, program_table
from .._messages import Notes
from .._store.records import Networks, spread_of
from .._types import Array
from ..dag import LatentPosterior, SampledPosterior
from ..dag._internal import Problem
from .links import judged_links, link_table


def networks_record(
    data: Prepared,
    moments: GroupGrams,
    filters: FilterRecord,
    problems: list[Problem],
    posteriors: list[SampledPosterior],
    params: dict[str, Any],
    of_states: dict[str, pd.DataFrame],
    cell_names: pd.Index,
    notes: Notes,
) -> Networks:
    def stacked(field: str) -> Array:
        return np.stack([getattr(posterior, field) for posterior in posteriors])

    probabilities = stacked("edge_probabilities")
    groups, best = data.groups, [posterior.best for posterior in posteriors]
    covariances = np.stack([problem.gram / (problem.n_cells - 1) for problem in problems])
    best_weights = np.stack([selection.weights for selection in best])
    to_residuals = np.eye(len(data.genes)) - best_weights
    runs: dict[str, Any] = {"group": groups, "n_cells": np.bincount(data.group)}
    runs |= {field: stacked(field) for field in ("converged", "n_iter", "burn_in")}
    variances = np.diagonal(covariances, axis1=1, axis2=2).copy()
    residual_variances = np.sum(to_residuals * (covariances @ to_residuals), axis=1)
    if latent := [posterior for posterior in posteriors if isinstance(posterior, LatentPosterior)]:
        of_latent, variances, residual_variances = latent_runs(problems, latent, variances)
        runs |= of_latent
    else:
        unscaled = np.array([np.diag(gram) / (n_cells - 1) for gram, n_cells in zip(*moments, strict=True)])
        runs |= {
            "variance_spread": [
                spread_of(own[None, data.is_expressed(k)])[0] for k, own in enumerate(residual_variances)
            ],
            "noise_share": noise_shares(data, unscaled),
        }
        runs |= {"n_programs": 0, "power": params["alpha"]}
    return Networks(
        params=params,
        decisions=notes.decisions,
        caveats=notes.caveats,
        groups=groups,
        genes=list(data.genes),
        edge_probabilities=probabilities,
        edge_frequencies=stacked("edge_frequencies"),
        edge_weights=stacked("edge_weights"),
        rhat=stacked("rhat").astype(np.float32),
        monte_carlo_error=stacked("monte_carlo_error").astype(np.float32),
        chain_probabilities=stacked("chain_probabilities"),
        best_adjacency=np.stack([selection.adjacency for selection in best]),
        best_weights=best_weights,
        best_order=np.stack([selection.order for selection in best]),
        mean_positions=stacked("mean_positions"),
        variances=variances,
        residual_variances=residual_variances,
        runs=pd.DataFrame(runs | {"best_score": [selection.score for selection in best]}),
        traces=pd.concat(map(_trace_table, groups, posteriors)).astype({"group": "category"}),
        cells=filters.cells.table(cell_names),
        gene_table=filters.genes,
        expressed=np.array([data.is_expressed(group) for group in range(len(groups))]),
        links=pd.DataFrame() if latent else link_table(data, probabilities, judged_links(probabilities)),
        programs=program_table(data, latent) if latent else pd.DataFrame(),
        preprocessing=filters.treatment,
        **of_states,
    )


def _trace_table(group: str, posterior: SampledPosterior) -> pd.DataFrame:
    chain, point = np.indices(posterior.trace_scores.shape).reshape(2, -1)
    columns = {"chain": chain, "step": posterior.trace_steps[point], "score": posterior.trace_scores.ravel()}
    return pd.DataFrame({"group": pd.Series([group] * len(chain), dtype=object)} | columns)


def noise_shares(data: Prepared, variances: Array) -> Array:
    """[group]: the share of the median gene's variance that is counting noise, or NaN without counts."""
    shares = np.full(len(data.groups), np.nan)
    for group in range(len(data.groups) * data.has_counts):
        members, is_on = data.members(group), data.is_expressed(group)
        members, noise = members[:: -(-len(members) // 20_000)], np.zeros(len(data.genes))
        for part, chunk in data.stored_chunks(members):
            noise += np.bincount(chunk.indices, data.counting_noise(chunk, members[part]), len(noise))
        shares[group] = np.median(np.minimum(noise[is_on] / len(members) / variances[group, is_on], 1))
    return shares
