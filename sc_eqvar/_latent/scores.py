"""What the latent model sees of a group's cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.prepared import CHUNK_VALUES, Prepared
from .._types import Array
from ..dag._internal import gene_scores, straightened

PRIOR_COUNTS = 10  # pulls the mean of a donor with few counts toward that of the group


class LatentGroup(NamedTuple):
    scores: Array  # [cell, gene]: latent log expression plus noise, before the adjustment
    noise: Array  # [gene]: D
    gram: Array  # S, times the degrees of freedom
    curvature: Array  # what must be added to the Gram matrix of the adjusted scores to give that, for each cell


def latent_group(data: Prepared, group: int, depth: Array | None = None) -> LatentGroup:
    """Without counts the scores are the logged values, and have no noise. `depth` replaces the cells' own."""
    members, adjustment = data.members(group), data.adjustment(group, depth)
    df, n_genes = adjustment.effective_cells - 1, len(data.genes)
    if not data.has_counts or data.depth is None:
        gram = adjustment.gram(data.value_chunks(members))[0]
        return LatentGroup(data.values(members), np.zeros(n_genes), gram, np.zeros(gram.shape))
    depth = data.depth[members] if depth is None else depth
    donor = np.zeros(len(members), int) if data.sample is None else data.sample.codes[members]
    exposure = np.bincount(donor, depth)
    scores, fits = np.empty((len(members), n_genes), np.float32, order="F"), []
    for part, chunk in data.stored_chunks(members):  # the counts wait in the place of their scores
        scores[part] = chunk.toarray()
    for gene in range(n_genes):
        counts = scores[:, gene].astype(float) / data.noise_factor
        rates = (np.bincount(donor, counts) + PRIOR_COUNTS) / (exposure + PRIOR_COUNTS * depth.sum() / counts.sum())
        scores[:, gene], *fit = gene_scores(counts, rates[donor] * depth)
        fits.append(fit)
    noise, sds, curvature = map(np.array, zip(*fits, strict=True))
    linear = adjustment.gram(_chunks(scores))[0] / df
    covariance = straightened(linear, noise, sds, curvature, df)
    return LatentGroup(scores, noise, covariance * df, covariance - linear)


def _chunks(scores: Array) -> Iterator[tuple[slice, Array]]:
    step = max(256, CHUNK_VALUES // scores.shape[1])
    for start in range(0, len(scores), step):
        yield slice(start, start + step), scores[start : start + step].astype(float)
