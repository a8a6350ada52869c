"""One posterior for all groups, in the shape of a posterior for each."""

from dataclasses import replace

import numpy as np

from .._types import Array
from ..dag import SampledPosterior
from ..dag._internal import Problem, Settings, sample_all


def sample_jointly(
    problems: list[Problem], expressed: Array, settings: Settings, seed: int, n_threads: int
) -> list[SampledPosterior]:
    """They are the same but for their weights, and for the edges of genes that are not [group, gene] `expressed`."""
    problem, factors = Problem.joint(problems, expressed)
    (joint,), posteriors = sample_all([problem], settings, seed, n_threads), []
    for group, (is_on, factor) in enumerate(zip(expressed, factors, strict=True)):
        counts, to_own_scale = np.outer(is_on, is_on), np.outer(factor, 1 / factor)
        best = replace(
            joint.best, adjacency=joint.best.adjacency & counts, weights=joint.best.weights[group] * to_own_scale
        )
        of_edges = {
            name: getattr(joint, name) * counts
            for name in ("edge_probabilities", "edge_frequencies", "chain_probabilities")
        }
        posteriors.append(replace(joint, best=best, edge_weights=joint.edge_weights[group] * to_own_scale, **of_edges))
    return posteriors
