"""Each pair's slopes under pooled DAGs, and their variances between cells and between donors."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..dag import Selection
from .donors import Design
from .slope_kernels import Terms
from .slopes import LeaveOut, Side, terms_of

N_BLOCKS = 200
BATCH_VALUES, MIN_BATCH = 2**19, 8


class PooledDags(NamedTuple):
    """Several DAGs, and last their common skeleton, in which a gene has all its neighbours as parents."""

    source: Array  # [network, pair]
    target: Array
    term: Array  # [network, pair]: its place in `terms`
    terms: Terms

    @classmethod
    def of(cls, dags: list[Selection], allowed: Array) -> "PooledDags":
        """Each pair that may be linked, pointing along each DAG's order where both directions are allowed."""
        position = np.argsort([dag.order for dag in dags], axis=1)
        one, other = np.nonzero(np.triu(allowed | allowed.T))
        forward = allowed[one, other] & ((position[:, one] < position[:, other]) | ~allowed[other, one])
        parents = np.ascontiguousarray([dag.adjacency.T for dag in dags])
        linked = np.mean(parents | parents.transpose(0, 2, 1), axis=0) > 0.5
        parents, forward = np.concatenate([parents, [linked]]), np.vstack([forward, forward.mean(axis=0) > 0.5])
        source, target = np.where(forward, one, other), np.where(forward, other, one)
        terms, term = terms_of(parents, source, target)
        return cls(source, target, term, terms)

    def of_pairs(self, values: Array) -> Array:
        """From [..., term] to [..., network, pair]."""
        return values.take(self.term, axis=-1)

    @property
    def linked(self) -> Array:
        """[network, pair]"""
        return self.of_pairs(self.terms.place >= 0)


@np.errstate(all="ignore")
def within_group(
    terms: Terms, check_in: Callable[[], None], side: Side, seed: np.random.SeedSequence
) -> tuple[Array, Array, int]:
    """One group's slopes and their variances between cells, as [version, term], with their df."""
    n_blocks = min(N_BLOCKS, len(side.rows))
    blocks = LeaveOut(side, terms, np.random.default_rng(seed).permutation(len(side.rows)) % n_blocks, n_blocks)
    squares = sum(_sum_of_squares(blocks.deviations(batch)) for batch in _batches(n_blocks, blocks, check_in))
    # Two sparse genes that never meet in a cell have a jackknife variance near 0, by chance alone.
    return blocks.slopes, np.maximum(squares * (1 - 1 / n_blocks), side.textbook_variances(terms)), n_blocks - 1


def between_donors(sides: list[Side], terms: Terms, design: Design, check_in: Callable[[], None]) -> Array:
    """The jackknife variance of the difference. A donor leaves both groups at once, which keeps any pairing."""
    first, second = _without_donors(sides, terms, design)
    scales, total = np.sqrt(1 - 1 / design.n_donors), np.zeros(first.slopes.shape)
    for batch in _batches(design.sizes.shape[1], first, check_in):
        total += _sum_of_squares(scales[1] * second.deviations(batch) - scales[0] * first.deviations(batch))
    return total


def unit_slopes(sides: list[Side], terms: Terms, design: Design) -> Array:
    """[unit, version, term]: each unit's own slopes, from how far its group's move without it."""
    blocks, slopes = _without_donors(sides, terms, design), []
    for side, donor in zip(*design.units, strict=True):
        moved = blocks[side].deviations(slice(donor, donor + 1))[..., 0]
        slopes.append(blocks[side].slopes - moved * (1 / design.shares[side, donor] - 1))
    return np.stack(slopes)


def _without_donors(sides: list[Side], terms: Terms, design: Design) -> list[LeaveOut]:
    return [LeaveOut(side, terms, own, design.sizes.shape[1]) for side, own in zip(sides, design.donor, strict=True)]


def _sum_of_squares(deviations: Array) -> Array:
    return np.einsum("...i,...i->...", deviations, deviations)


def _batches(n_blocks: int, blocks: LeaveOut, check_in: Callable[[], None]) -> Iterator[slice]:
    step = max(MIN_BATCH, BATCH_VALUES // blocks.slopes.size)
    for start in range(0, n_blocks, step):
        check_in()
        yield slice(start, min(start + step, n_blocks))
