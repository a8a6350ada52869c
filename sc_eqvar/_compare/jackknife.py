"""Each pair's slopes under pooled DAGs, and their variances between cells and between donors."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..dag import Selection
from .donors import Design
from .slopes import LeaveOut, Side

N_BLOCKS = 200
BATCH_VALUES = 2**20


class PooledDags(NamedTuple):
    """Several DAGs, and last their common skeleton, in which a gene has all its neighbours as parents."""

    parents: Array  # [network, child, gene]
    source: Array  # [network, pair]
    target: Array

    @classmethod
    def of(cls, dags: list[Selection], allowed: Array) -> "PooledDags":
        """Each pair that may be linked, pointing along each DAG's order where both directions are allowed."""
        position = np.argsort([dag.order for dag in dags], axis=1)
        one, other = np.nonzero(np.triu(allowed | allowed.T))
        forward = allowed[one, other] & ((position[:, one] < position[:, other]) | ~allowed[other, one])
        parents = np.ascontiguousarray([dag.adjacency.T for dag in dags])
        linked = np.mean(parents | parents.transpose(0, 2, 1), axis=0) > 0.5
        parents, forward = np.concatenate([parents, [linked]]), np.vstack([forward, forward.mean(axis=0) > 0.5])
        return cls(parents, np.where(forward, one, other), np.where(forward, other, one))

    def of_pairs(self, values: Array) -> Array:
        return values[..., np.arange(len(self.parents))[:, None], self.target, self.source]


@np.errstate(all="ignore")
def within_group(
    networks: PooledDags, check_in: Callable[[], None], side: Side, seed: np.random.SeedSequence
) -> tuple[Array, Array, int]:
    """One group's slopes and their variances between cells, as [version, network, pair], with their df."""
    n_blocks, parents = min(N_BLOCKS, len(side.rows)), networks.parents
    blocks = LeaveOut(side, parents, np.random.default_rng(seed).permutation(len(side.rows)) % n_blocks, n_blocks)
    squares = sum(_sum_of_squares(blocks.deviations(batch)) for batch in _batches(n_blocks, blocks, check_in))
    # Two sparse genes that never meet in a cell have a jackknife variance near 0, by chance alone.
    variances = np.maximum(squares * (1 - 1 / n_blocks), side.textbook_variances(parents))
    return networks.of_pairs(blocks.slopes), networks.of_pairs(variances), n_blocks - 1


def between_donors(sides: list[Side], networks: PooledDags, design: Design, check_in: Callable[[], None]) -> Array:
    """The jackknife variance of the difference. A donor leaves both groups at once, which keeps any pairing."""
    n_donors, parents = design.sizes.shape[1], networks.parents
    first, second = (LeaveOut(side, parents, own, n_donors) for side, own in zip(sides, design.donor, strict=True))
    scales, total = np.sqrt(1 - 1 / design.n_donors), np.zeros(first.slopes.shape)
    for batch in _batches(n_donors, first, check_in):
        total += _sum_of_squares(scales[1] * second.deviations(batch) - scales[0] * first.deviations(batch))
    return networks.of_pairs(total)


def unit_slopes(sides: list[Side], networks: PooledDags, design: Design) -> Array:
    """[unit, version, network, pair]: each unit's own slopes, from how far its group's move without it."""
    blocks = [
        LeaveOut(side, networks.parents, own, design.sizes.shape[1])
        for side, own in zip(sides, design.donor, strict=True)
    ]
    slopes = []
    for side, donor in zip(*design.units, strict=True):
        moved = blocks[side].deviations(slice(donor, donor + 1))[0]
        slopes.append(networks.of_pairs(blocks[side].slopes - moved * (1 / design.shares[side, donor] - 1)))
    return np.stack(slopes)


def _sum_of_squares(deviations: Array) -> Array:
    return np.einsum("i...,i...->...", deviations, deviations)


def _batches(n_blocks: int, blocks: LeaveOut, check_in: Callable[[], None]) -> Iterator[slice]:
    step = max(1, BATCH_VALUES // blocks.slopes.size)
    for start in range(0, n_blocks, step):
        check_in()
        yield slice(start, min(start + step, n_blocks))
